"""What the converters from other models share."""

from collections.abc import Sequence

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.tables import Table, listing


def stacked(rows: Sequence[Sequence[float]]) -> Floats:
    """Rows of any lengths as one table, padded with zeros."""
    table = np.zeros((len(rows), max(map(len, rows), default=0)))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def polynomial_row(highest_first: Sequence[float]) -> list[float]:
    return [col.POLYNOMIAL, 0, 0, len(highest_first), *highest_first]


def piecewise_row(points: Sequence[tuple[float, float]]) -> list[float]:
    """A cost row from (MW, cost) points."""
    return [col.PW_LINEAR, 0, 0, len(points), *(value for point in points for value in point)]


def needs_cost(case: Case) -> Flags:
    """Per row of the gen table: in service, and able to give or take active power."""
    gen = Table(case, "gen")
    return (gen.raw(col.GEN_STATUS) > 0) & ((gen.raw(col.PMAX) != 0) | (gen.raw(col.PMIN) != 0))


def dcline_row(from_bus: float, to_bus: float, status: float, sent: float, received: float) -> list[float]:
    """A DC line that is fixed at this transfer, in MW, and exchanges no reactive power."""
    return [from_bus, to_bus, status, sent, received, 0, 0, 1, 1, sent, sent, 0, 0, 0, 0, sent - received, 0]


def move_end_shunts(bus: Floats, branch: Floats, ends: Sequence[Sequence[complex]]) -> list[str]:
    """Add to the buses what a MATPOWER branch cannot hold, and return a note if there was any.

    `ends` has each branch's admittance to ground as its from and to bus see it, in MW and MVAr at 1 p.u.
    """
    place = {number: row for row, number in enumerate(bus[:, col.BUS_I].tolist())}
    moved = []
    for row, admittances in enumerate(ends):
        if not (any(admittances) and branch[row, col.BR_STATUS]):
            continue
        at = [place[number] for number in branch[row, : col.T_BUS + 1].tolist() if number in place]
        if len(at) == 2 and col.NONE not in bus[at, col.BUS_TYPE]:
            bus[at, col.GS] += np.real(admittances)
            bus[at, col.BS] += np.imag(admittances)
            moved.append(row + 1)
    if not moved:
        return []
    return [
        f"Branch {listing(moved)}: conductance, magnetising or unequal charging became shunts at the end "
        "buses. Voltages are exact; the flow that is held against the rating leaves those shunts out, and "
        "they stay when the branch is lost."
    ]
