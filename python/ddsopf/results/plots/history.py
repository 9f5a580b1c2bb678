"""Risk and cost by iteration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ddsopf.results import summary, tables
from ddsopf.results.plots.chart import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Chart,
    new_figure,
    plain_numbers,
    round_ticks,
)
from ddsopf.results.plots.subject import Subject
from ddsopf.results.run import Run

_RISK_NAMES = {
    "joint": "Probability of violating any limit",
    "individual": "Probability at the riskiest limit",
    "largest": "Mean largest relative violation",
    "weighted": "Weighted sum of probabilities",
    "custom": "Mean of the custom measure",
}
_MOST_ANNOTATED = 5  # iterations, beyond which counts would collide
_MOST_DECADES = 6  # labelled on the risk axis


def draw(subject: Subject) -> Chart:
    run = subject.run
    if not run.steps:
        return Chart(None, "The run ended before its first iteration.")
    figure, steps = new_figure(2.9), tables.history(run)
    risk, cost = figure.subplots(1, 2, sharex=True)
    _draw_risk(risk, run, steps)
    _draw_cost(cost, run, steps)
    for axes in (risk, cost):
        axes.set_xlabel("Iteration")
        axes.set_xlim(-0.3, run.iterations + 0.3)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(axis="y")
    figure.legend(loc="outside lower center", ncols=5, columnspacing=1.6)
    fewest, most = steps["samples"].min(), steps["samples"].max()
    samples = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return Chart(
        figure,
        "Iteration 0 has the nominal case alone; each later one guards against the scenarios designed so "
        f"far. Each estimate rests on {samples} samples, and is 0 where none violated. Only a bound, "
        "taken on fresh samples, can certify.",
    )


def _draw_risk(axes: Axes, run: Run, steps: tables.Columns) -> None:
    target, bounds = run.settings["risk"], steps["upper_bound"].copy()
    if run.risk:
        # A run that stops short checks its best dispatch after the last iteration.
        bounds[np.flatnonzero(steps["cost"] == run.cost)[-1:]] = run.risk.upper_bound
    axes.plot(steps["iteration"], steps["risk"], "o-", color=BLUE, label="estimated risk", clip_on=False)
    if len(run.steps) <= _MOST_ANNOTATED:
        # A zero from a small batch says little, so it shows its count.
        for step in (step for step in run.steps if step.iteration and not step.violations):
            count, at = f"0 of {step.samples:,}", (step.iteration, 0)
            axes.annotate(count, at, (-10, 3), textcoords="offset points", ha="right", size=8, color=GREY)
    if np.isfinite(bounds).any():
        label = f"bound at {summary.percent(run.settings['confidence'])} confidence"
        axes.plot(steps["iteration"], bounds, "v", color=INK, markersize=7, label=label)
    axes.axhline(target, color=RED, ls="--", lw=1.2, label=f"target, {summary.risk_figure(run, target)}")
    shown = np.concatenate([steps["risk"], bounds, [target]])
    decades = np.log10(shown[shown > 0])
    lowest, highest = int(np.floor(decades.min() - 0.1)), int(np.ceil(decades.max()))
    # Logarithmic, but with a place for an estimate of zero.
    axes.set_yscale("symlog", linthresh=10.0**lowest, linscale=0.5)
    stride = 1 + (highest - lowest) // _MOST_DECADES
    axes.set_yticks([0, *10.0 ** np.arange(highest, lowest - 1, -stride)])
    axes.set_ylim(0, 1.5 * 10.0**highest)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: summary.risk_figure(run, value)))
    axes.set_title("Risk")
    axes.set_ylabel(_RISK_NAMES[run.settings["measure"]], fontsize=8.5)


def _draw_cost(axes: Axes, run: Run, steps: tables.Columns) -> None:
    base = run.deterministic_cost or 0.0
    axes.plot(steps["iteration"], steps["cost"], "s-", color=GREY, markersize=5, label="cost")
    axes.axhline(base, color=ORANGE, ls=":", lw=1.8, label="deterministic OPF")
    low, high = min(steps["cost"].min(), base), max(steps["cost"].max(), base)
    room = max(0.1 * (high - low), 1e-6 * abs(base), 0.01)  # or the solver's noise would fill the panel
    axes.set_ylim(low - room, high + room)
    axes.yaxis.set_major_locator(round_ticks(6))
    axes.yaxis.set_major_formatter(plain_numbers())
    axes.set_title("Cost")
    axes.set_ylabel("Cost per hour")
    if base:
        # Cost to percent above the deterministic cost, and back.
        ratio = 100 / abs(base)
        scales = np.poly1d([ratio, -base * ratio]), np.poly1d([1 / ratio, base])
        premium = axes.secondary_yaxis("right", functions=scales)
        premium.yaxis.set_major_locator(round_ticks(6))
        premium.yaxis.set_major_formatter(plain_numbers("%"))
        premium.set_ylabel("Premium")
