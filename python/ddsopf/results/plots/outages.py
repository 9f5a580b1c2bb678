"""The secured outages, ranked by their own risk and by what they cost."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from ddsopf.results import outages, summary
from ddsopf.results.plots.chart import (
    BLUE,
    GREY,
    ORANGE,
    ROW,
    Chart,
    label_rows,
    new_figure,
    plain_numbers,
    round_ticks,
)
from ddsopf.results.plots.subject import Subject

_SHOWN = 12


def draw(subject: Subject) -> Chart:
    if not subject.run.outages:
        return Chart(None, "The run tested no outages.")
    riskiest, dearest = (outages.ranked(subject.outage_rows, column) for column in ("risk", "added_cost"))
    if not (riskiest or dearest):
        return Chart(None, "No secured outage adds to the cost, and no sample violated a limit after one.")
    height = min(max(len(riskiest), len(dearest), _SHOWN // 3), _SHOWN)
    figure = new_figure(ROW * height + 0.8)
    panels = list(figure.subplots(1, bool(riskiest) + bool(dearest), squeeze=False)[0])
    if riskiest:
        percents = {row["name"]: 100 * row["risk"] for row in riskiest[:_SHOWN]}
        _draw_bars(panels[0], subject, percents, ORANGE, lambda value: summary.percent(value / 100))
        panels[0].set(title="By risk", xlabel="Samples that violate after it (%)")
    if dearest:
        costs = {row["name"]: row["added_cost"] for row in dearest[:_SHOWN]}
        _draw_bars(panels[-1], subject, costs, BLUE, "{:,.2f}".format)
        panels[-1].set(title="By cost", xlabel="Added by securing it, per hour")
    for axes in panels:
        axes.set_ylim(bottom=height - 0.4)
    return Chart(
        figure,
        f"Of the secured outages, {len(riskiest):,} showed a violation in the check and {len(dearest):,} "
        "raised the cost. One sample may violate after several outages, so their risks do not add up to the "
        "joint risk. The costs are first-order estimates.",
    )


def _draw_bars(
    axes: Axes, subject: Subject, values: dict[str, Any], colour: str, write: Callable[[float], str]
) -> None:
    bars = axes.barh(range(len(values)), list(values.values()), 0.7, color=colour)
    axes.bar_label(bars, [write(value) for value in values.values()], padding=3, color=GREY)
    label_rows(axes, [subject.short(name) for name in values])
    axes.set_xlim(0, 1.25 * max(values.values()))
    axes.xaxis.set_major_locator(round_ticks(4))
    axes.xaxis.set_major_formatter(plain_numbers())
