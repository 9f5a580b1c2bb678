"""Marginal prices by bus, and what the binding limits add to the cost."""

import numpy as np
from matplotlib.axes import Axes

from ddsopf.arrays import Floats
from ddsopf.results import tables
from ddsopf.results.plots.chart import (
    BLUE,
    GREY,
    ROW,
    Chart,
    label_rows,
    new_figure,
    plain_numbers,
    round_ticks,
)
from ddsopf.results.plots.subject import Subject

_SHOWN_LIMITS = 10
_LEAST_COST = 0.005


def draw(subject: Subject) -> Chart:
    run = subject.run
    if run.chosen is None:
        return Chart(None, "The run found no dispatch, so it has no prices.")
    if np.isnan(run.marginal_price).any():
        return Chart(None, "This dispatch does not keep its margins, so it has no prices.")
    added = tables.binding(run)["added_cost"]
    dearest = np.flatnonzero(added >= _LEAST_COST)[:_SHOWN_LIMITS]
    figure = new_figure(ROW * _SHOWN_LIMITS + 0.8)
    panels = figure.subplots(1, 2 if len(dearest) else 1, squeeze=False)[0]
    buses = tables.buses(run)
    order = np.argsort(-buses["marginal_price"], kind="stable")
    price, number = buses["marginal_price"][order], buses["bus"][order]
    _draw_prices(panels[0], price)
    caption = (
        "A bus's price is the cost of one more MW of demand there in the nominal case. Prices run from "
        f"{price[-1]:,.2f} per MWh at bus {number[-1]} to {price[0]:,.2f} at bus {number[0]}."
    )
    if len(dearest):
        _draw_costs(panels[1], [subject.name(limit) for limit in run.binding.limit[dearest]], added[dearest])
        caption += (
            " What a limit adds is a first-order estimate: its price times the margin kept from it, scaled "
            "down where these parts would sum to more than the premium."
        )
    return Chart(figure, caption)


def _draw_prices(axes: Axes, price: Floats) -> None:
    axes.stairs(price, np.arange(len(price) + 1), baseline=None, color=BLUE, lw=1.8)
    axes.set(title="Marginal price", xlabel="Buses, dearest first (count)", ylabel="Price per MWh")
    room = max(0.06 * np.ptp(price), 0.01)
    axes.set_ylim(price[-1] - room, price[0] + room)
    axes.margins(x=0.02)
    axes.grid(axis="y")
    axes.xaxis.set_major_locator(round_ticks(4, integer=True))
    axes.xaxis.set_major_formatter(plain_numbers())
    axes.yaxis.set_major_formatter(plain_numbers())


def _draw_costs(axes: Axes, names: list[str], added: Floats) -> None:
    bars = axes.barh(range(len(names)), added, 0.7, color=BLUE)
    axes.bar_label(bars, [f"{cost:,.2f}" for cost in added], padding=3, color=GREY)
    label_rows(axes, names)
    axes.set_ylim(bottom=max(len(names), _SHOWN_LIMITS // 2) - 0.4)
    axes.set(title="Added by each margin", xlabel="Cost per hour", xlim=(0, 1.35 * added.max()))
    axes.xaxis.set_major_locator(round_ticks(3))
    axes.xaxis.set_major_formatter(plain_numbers())
