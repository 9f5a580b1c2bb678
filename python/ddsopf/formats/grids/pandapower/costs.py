"""A net's polynomial and piecewise costs, which pandapower's own converter cannot mix."""

from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.grids.pandapower.internal import CONSUMERS, Unit
from ddsopf.formats.grids.parts import piecewise_row, polynomial_row, stacked
from ddsopf.grid.tables import listing

_POLYNOMIALS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def gencost(net: Any, units: list[Unit], notes: list[str]) -> Floats | None:
    """A consumer's cost is a function of what it takes, which is minus its output here."""
    rows: dict[tuple[str, str, int], list[float]] = {}

    def add(power: str, cost: Any, row: list[float]) -> None:
        if rows.setdefault((power, cost.et, cost.element), row) is not row:
            raise InputError(f"{cost.et} {cost.element} has two costs in poly_cost and pwl_cost. Remove one.")

    for cost in net.poly_cost.itertuples():
        for power, fields in _POLYNOMIALS.items():
            square, linear, constant = (getattr(cost, field) for field in fields)
            if square or linear or constant:
                sign = -1 if cost.et in CONSUMERS else 1
                add(power, cost, polynomial_row([square, sign * linear, constant]))
    for cost in net.pwl_cost.itertuples():
        lower, upper, slope = np.array(cost.points, dtype=float).T
        if (lower[1:] != upper[:-1]).any():
            raise ValueError(f"the ranges in pwl_cost {cost.Index} do not follow on from each other")
        value = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        output = np.append(lower[0], upper) * (-1 if cost.et in CONSUMERS else 1)
        add(cost.power_type, cost, piecewise_row(sorted(zip(output, value, strict=True))))
    if net.poly_cost.empty and net.pwl_cost.empty:
        return None
    if unused := sorted({key[1:] for key in rows} - set(units)):
        elements = listing(f"{kind} {index}" for kind, index in unused)
        notes.append(f"The cost of {elements} is left out, as it is fixed or out of service.")
    priced = {
        (cost.et, cost.element) for table in (net.poly_cost, net.pwl_cost) for cost in table.itertuples()
    }
    if free := [unit for unit in units if unit not in priced and _is_dispatched(net, *unit)]:
        elements = listing(f"{kind} {index}" for kind, index in free)
        notes.append(f"There is no cost for {elements}, so that power is free, as in runopp.")
    powers = "pq" if any(key[0] == "q" for key in rows) else "p"
    return stacked([rows.get((power, *unit), polynomial_row([0])) for power in powers for unit in units])


def _is_dispatched(net: Any, kind: str, index: int) -> bool:
    return kind in ("ext_grid", "sgen", *CONSUMERS) or (kind == "gen" and net.gen.controllable[index])
