"""A net's limits, where pandapower's matrices lose, misplace or invent them."""

from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.formats.grids.pandapower.internal import CONSUMERS, RATED, Matrices, column
from ddsopf.grid import columns as col
from ddsopf.grid.case import Extra, Obstacle
from ddsopf.grid.tables import listing

_NO_LIMIT = 1e9  # what pandapower puts for a missing power limit
_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def set_voltage_limits(net: Any, grid: Matrices) -> None:
    """A bus keeps within the limits of every bus that is merged into it, and of its gens."""
    gens = net.gen[grid.fixed["gen"]]
    for table, buses in ((net.bus, net.bus.index), (gens, gens.bus)):
        rows = grid.place[buses.to_numpy(int)]
        np.fmax.at(grid.bus[:, col.VMIN], rows, column(table, "min_vm_pu"))
        np.fmin.at(grid.bus[:, col.VMAX], rows, column(table, "max_vm_pu"))
    for kind in ("ext_grid", "gen"):
        pinned = net[kind][grid.fixed[kind] & ~net[kind].controllable.to_numpy()]
        rows = grid.place[pinned.bus.to_numpy(int)]
        grid.bus[rows, col.VMIN] = grid.bus[rows, col.VMAX] = column(pinned, "vm_pu")


def set_power_limits(net: Any, grid: Matrices) -> list[Obstacle]:
    columns = [col.QMAX, col.QMIN, col.PMAX, col.PMIN]
    limits = grid.gen[:, columns]
    grid.gen[:, columns] = np.where(abs(limits) < _NO_LIMIT, limits, limits * np.inf)
    lacking = []
    records = {kind: net[kind].to_dict("index") for kind in {kind for kind, _ in grid.units}}
    for row, (kind, index) in zip(grid.gen, grid.units, strict=True):
        unit = records[kind][index]
        if kind == "gen" and not unit["controllable"]:
            row[[col.PMIN, col.PMAX]] = row[col.PG]  # its own OPF forgets the scaling here
        elif kind in ("gen", "sgen", *CONSUMERS) and unit.get("slack") is not True:
            missing = [name for name in _POWER_LIMITS if np.isnan(np.array(unit.get(name), dtype=float))]
            if set(missing) & {"min_p_mw", "max_p_mw"}:
                lacking.append(f"{kind} {index} ({', '.join(missing)})")
    unbounded = (
        f"Limits are missing for {listing(lacking)}, so the output could be anything. Give them, or set "
        "controllable to False to keep p_mw."
    )
    return [Obstacle(unbounded, False)] * bool(lacking)


def curve_ranges(net: Any, grid: Matrices) -> tuple[Floats, Floats]:
    """Per generator, the reactive range that its capability curve allows throughout; NaN if it has none."""
    low, high = np.full((2, len(grid.units)), np.nan)
    if (table := net.get("q_capability_curve_table")) is None:
        return low, high
    for row, (kind, index) in enumerate(grid.units):
        unit = net[kind].loc[index].to_dict() if kind in ("gen", "sgen") else {}
        if unit.get("reactive_capability_curve") is not True:
            continue
        curve = table[table.id_q_capability_curve == unit["id_q_capability_characteristic"]].sort_values(
            "p_mw"
        )
        if len(points := column(curve, "p_mw")):
            outputs = np.clip([*points, -np.inf, np.inf], *grid.gen[row, [col.PMIN, col.PMAX]])
            low[row] = np.interp(outputs, points, column(curve, "q_min_mvar")).max()
            high[row] = np.interp(outputs, points, column(curve, "q_max_mvar")).min()
    return low, high


def set_ratings(net: Any, grid: Matrices) -> dict[str, Extra]:
    """Remove the ratings that are no limits, and return them as nameplates, with what current means."""
    kinds = np.array([kind for kind, _ in grid.elements], dtype=str)
    nameplate, rated_at = np.zeros((2, len(kinds)))
    rate = grid.branch[:, col.RATE_A]
    rate[np.isnan(rate) | ~np.isin(kinds, (*RATED, "impedance"))] = 0  # its matrices give the rest 250 MVA
    for kind in RATED:
        rows = np.flatnonzero(kinds == kind)
        free = rows[np.resize(np.isnan(column(net[kind], "max_loading_percent")), len(rows))]
        nameplate[free], rate[free] = rate[free], 0
        rated_at[rows] = _rated_voltage(net, kind)
    grid.branch[:, [col.RATE_B, col.RATE_C]] = 0
    if (net.get("user_pf_options") or {}).get("trafo_loading") == "power":
        rated_at[kinds != "line"] = 0
    return {col.NAMEPLATE: nameplate[:, None], col.CURRENT_RATED_AT: rated_at[:, None]}


def _rated_voltage(net: Any, kind: str) -> Floats:
    """Per row, the bus voltage in p.u. at which the rated current carries the rated power."""

    def of(side: str) -> Floats:
        table = net[kind]
        return column(table, f"vn_{side}_kv") / column(net.bus.loc[table[f"{side}_bus"]], "vn_kv")

    if kind == "line":
        return np.ones(len(net.line))
    return (
        np.maximum(of("hv"), of("lv")) if kind == "trafo" else np.concatenate([of("hv"), of("mv"), of("lv")])
    )
