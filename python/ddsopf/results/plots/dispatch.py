"""The change in dispatch, the reserves and the participation factors."""

import numpy as np

from ddsopf.results import tables
from ddsopf.results.plots.chart import (
    BLUE,
    GREEN,
    GREY,
    ROW,
    SKY,
    Chart,
    label_rows,
    new_figure,
    plain_numbers,
    round_ticks,
)
from ddsopf.results.plots.subject import Subject

_SHOWN = 15
_LEAST_MW = 0.005


def draw(subject: Subject) -> Chart:
    if subject.run.chosen is None:
        return Chart(None, "The run found no dispatch.")
    if subject.run.deterministic is None:
        return Chart(None, "There is no deterministic optimum to compare this dispatch with.")
    table = tables.generators(subject.run)
    change = table["p_mw"] - table["deterministic_p_mw"]
    up, down = table["reserve_up_mw"], table["reserve_down_mw"]
    size = np.maximum(abs(change), np.maximum(up, down))
    involved = int((size >= _LEAST_MW).sum())
    if not involved:
        return Chart(None, "Every generator keeps its deterministic output, and none holds a reserve.")
    shown = np.argsort(-size, kind="stable")[: min(involved, _SHOWN)]
    rows = np.arange(len(shown))
    figure = new_figure(ROW * len(shown) + 0.9)
    moved, reserve, share = panels = figure.subplots(1, 3, sharey=True, width_ratios=(3, 3, 2))
    moved.barh(rows, change[shown], 0.7, color=BLUE)
    moved.set(title="Change in output", xlabel="From the deterministic OPF (MW)")
    reserve.barh(rows, -down[shown], 0.7, color=SKY)
    reserve.barh(rows, up[shown], 0.7, color=GREEN)
    reserve.set(title="Reserve", xlabel="Down (\u2212) and up (+) (MW)")
    share.barh(rows, 100 * table["participation"][shown], 0.7, color=GREY)
    share.set(title="Participation", xlabel="Share of balancing (%)")
    for axes, amounts in ((moved, change), (reserve, np.maximum(up, down))):
        extent = 1.08 * max(abs(amounts[shown]).max(), _LEAST_MW)
        axes.set_xlim(-extent, extent)
    share.set_xlim(left=0)
    names = [f"generator {table['row'][index]} (bus {table['bus'][index]})" for index in shown]
    for axes in panels:
        label_rows(axes, names)
        axes.axvline(0, color=GREY, lw=0.8, clip_on=False)
        axes.grid(axis="x")
        axes.xaxis.set_major_locator(round_ticks(5))
        axes.xaxis.set_major_formatter(plain_numbers())
    largest = f"; the {len(shown)} largest are shown" if involved > len(shown) else ""
    return Chart(
        figure,
        f"Generators that move or hold a reserve: {involved:,} of {len(size):,}{largest}. In all, outputs "
        f"rise by {change.clip(min=0).sum():,.2f} MW and fall by {abs(change.clip(max=0).sum()):,.2f} MW, "
        f"and the reserves are {up.sum():,.2f} MW up and {down.sum():,.2f} MW down.",
    )
