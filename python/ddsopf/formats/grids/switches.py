"""PowerModels' closed switches. As short branches, they keep their ratings and their buses' numbers."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.tables import Table, listing, widened

_REACTANCE = 1e-5  # p.u.: far below any line's, yet a power flow still converges to 1e-8
_COLUMNS = "f_bus t_bus psw qsw state thermal_rating status"
_STATE, _RATING, _STATUS = 4, 5, 6


def with_switch_table(case: Case) -> Case:
    """Convert the field `switch` of a .m file. Its closed rows leave it, so an export has none twice."""
    table = case.extras.get("switch")
    if not isinstance(table, np.ndarray) or not table.size:
        return case
    if table.shape[1] <= _STATUS:
        raise InputError(f"{case.name}: the switch table needs the columns {_COLUMNS}.")
    case = with_switches(case, table)
    return replace(case, extras={**case.extras, "switch": table[~_closed(table)]})


def with_switches(case: Case, table: Floats) -> Case:
    if not (closed := _closed(table)).any():
        return case
    ends = table[:, : col.T_BUS + 1]
    known = np.isin(ends, Table(case, "bus").raw(col.BUS_I)).all(axis=1) & (ends[:, 0] != ends[:, 1])
    if (bad := closed & ~(known & (table[:, _RATING] >= 0))).any():
        raise InputError(
            f"{case.name}: switch {listing(np.flatnonzero(bad) + 1)} must join two buses of the bus table, "
            "and its thermal_rating must not be negative."
        )
    old = widened(Table(case, "branch").values, col.ANGMAX + 1)
    new = np.zeros((closed.sum(), old.shape[1]))
    new[:, : col.T_BUS + 1], new[:, col.RATE_A] = ends[closed], table[closed, _RATING]
    new[:, col.BR_X], new[:, col.BR_STATUS] = _REACTANCE, 1
    note = (
        f"Closed switch {listing(np.flatnonzero(closed) + 1)}: joins its buses as branch "
        f"{listing(len(old) + 1 + np.arange(len(new)))}, with {_REACTANCE:g} p.u. of reactance and the "
        "switch's rating."
    )
    return replace(case, branch=np.vstack([old, new]), notes=(*case.notes, note))


def _closed(table: Floats) -> Flags:
    return (table[:, _STATE] != 0) & (table[:, _STATUS] != 0)
