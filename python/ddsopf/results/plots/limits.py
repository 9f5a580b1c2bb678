"""How close each critical limit comes under uncertainty."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ddsopf.arrays import Floats
from ddsopf.results.plots.chart import (
    BLUE,
    INK,
    ORANGE,
    RED,
    ROW,
    Chart,
    label_rows,
    new_figure,
    plain_numbers,
    round_ticks,
)
from ddsopf.results.plots.subject import Subject
from ddsopf.results.records import Operation

_PAST = (RED, 0.1)  # a colour and its opacity
_AXIS_ROWS = 2.2  # the height of a panel's ticks and label


def draw(subject: Subject) -> Chart:
    run = subject.run
    if run.deterministic is None and run.chosen is None:
        return Chart(None, "The run has no dispatch to test against the limits.")
    if not len(subject.critical_while_intact):
        return Chart(None, "No limit of the intact grid binds, and no sample passed one.")
    by_unit: dict[str, list[int]] = {}
    for limit in subject.critical_while_intact.tolist():
        by_unit.setdefault(subject.limits.label(limit).unit, []).append(limit)
    series = [("deterministic OPF", run.deterministic, ORANGE, "D")] if run.deterministic else []
    if run.chosen:
        series.append(
            ("this dispatch" if run.status == "partial" else f"{run.status} dispatch", run.chosen, BLUE, "o")
        )
    heights = [len(group) + 0.2 for group in by_unit.values()]
    figure = new_figure(1.2 * ROW * (sum(heights) + _AXIS_ROWS * len(heights)) + 0.3, gap=0.06)
    panels = figure.subplots(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (unit, group) in zip(panels, by_unit.items(), strict=True):
        for place, (_, operation, colour, marker) in enumerate(series):
            rows = np.arange(len(group), dtype=np.float64) + 0.36 * (place - (len(series) - 1) / 2)
            _draw_ranges(axes, subject, operation, group, rows, colour, marker)
        _finish(axes, subject, group, unit)
    keys = [
        Line2D([], [], color=colour, lw=4, marker=marker, ms=4.5, mfc="white", mec=INK, label=name)
        for name, _, colour, marker in series
    ]
    figure.legend(
        handles=[*keys, Patch(facecolor=_PAST, label="past the limit")], loc="outside upper right", ncols=3
    )
    samples = run.settings["samples_per_iteration"]
    return Chart(
        figure,
        f"Each bar runs between the extremes over one batch of up to {samples:,} samples, and its mark is "
        "the nominal case. Rarer samples go further than the bars do. The limit's own value is on the right."
        + " These are the intact grid's limits and values."
        * bool(run.outages),
    )


def _draw_ranges(
    axes: Axes,
    subject: Subject,
    operation: Operation,
    group: list[int],
    rows: Floats,
    colour: str,
    marker: str,
) -> None:
    to_unit = subject.limits.label(group[0]).to_unit
    mildest, nominal, worst = (excess[group] * to_unit for excess in subject.reach(operation))
    axes.hlines(rows, mildest, worst, color=colour, lw=5)
    axes.plot(nominal, rows, marker, ms=4, mfc="white", mec=INK, mew=0.8)


def _finish(axes: Axes, subject: Subject, group: list[int], unit: str) -> None:
    label_rows(axes, [subject.name(limit) for limit in group])
    for row, limit in enumerate(group):
        bound = f"{subject.limits.label(limit).bound:,.6g} {unit}"
        axes.text(1.015, row, bound, transform=axes.get_yaxis_transform(), va="center")
    # One scale either side puts the limit at the same place in every panel.
    least = 1e-3 * subject.limits.label(group[0]).to_unit
    extent = 1.05 * max(*np.abs(axes.dataLim.intervalx), least)
    axes.set_xlim(-extent, extent)
    axes.axvspan(0, extent, zorder=0, facecolor=_PAST)
    axes.axvline(0, color=RED, lw=1, zorder=1)
    axes.xaxis.set_major_locator(round_ticks(7))
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.set_xlabel(f"Distance past the limit ({unit})", labelpad=2)
