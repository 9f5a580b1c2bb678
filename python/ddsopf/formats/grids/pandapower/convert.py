"""pandapower turns its elements into admittances. We add what that loses, and check against its runpp."""

import copy
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.grids.capability import within_curves
from ddsopf.formats.grids.comparison import imbalances
from ddsopf.formats.grids.pandapower import internal, limits
from ddsopf.formats.grids.pandapower.costs import gencost
from ddsopf.formats.grids.pandapower.demand import complete_demand, depends_on_voltage
from ddsopf.formats.grids.pandapower.from_json import net_from_json
from ddsopf.formats.grids.pandapower.internal import CONSUMERS, Matrices, Unit, column
from ddsopf.formats.grids.parts import dcline_row, move_end_shunts, stacked
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Extra, Obstacle
from ddsopf.grid.tables import listing, widened

_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_BUS_COLUMNS = {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"}
_ROUNDING = 1e-10  # p.u., in runpp's voltages
_SOLVED_TO = 1e-6  # p.u. of power; a hundred times runpp's tolerance


def is_pandapower(data: Mapping[str, Any]) -> bool:
    return type(data).__name__ == "pandapowerNet" or data.get("_class") == "pandapowerNet"


def case_from_pandapower(data: Mapping[str, Any], name: str) -> Case:
    """`data` is a net, which is left as it is, or the plain content of its JSON."""
    with _quiet():
        try:
            import pandapower  # noqa: F401
        except ImportError:
            raise InputError(f'{name} is a pandapower net. Run: pip install "ddsopf[pandapower]"') from None
        try:
            return _convert(net_from_json(data, name) if "_class" in data else copy.deepcopy(data), name)
        except InputError:
            raise
        except Exception as error:  # pandapower checks little, so a bad net fails in any way
            raise InputError(
                f"{name}: pandapower cannot convert this net ({type(error).__name__}: {error}). "
                "Check that pandapower.runpp accepts it."
            ) from error


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _convert(net: Any, name: str) -> Case:
    _prepare(net, name)
    grid, solved, base = internal.matrices(net), internal.power_flow(net), float(net.sn_mva)
    number, order, notes = _bus_numbers(net, grid)
    limits.set_voltage_limits(net, grid)
    obstacles = limits.set_power_limits(net, grid) + _obstacles(net, grid)
    extras = limits.set_ratings(net, grid)
    grid = _with_converters(net, grid)
    if solved is not None:
        _take_solution(solved, grid)
    offsets, on_demand = complete_demand(net, grid, number)
    bus, gen, branch = (
        grid.bus[:, : col.VMIN + 1].copy(),
        grid.gen.copy(),
        grid.branch[:, : col.ANGMAX + 1].copy(),
    )
    for table, columns in ((bus, [col.BUS_I]), (gen, [col.GEN_BUS]), (branch, [col.F_BUS, col.T_BUS])):
        table[:, columns] = number[table[:, columns].astype(int)]
    gen[:, col.MBASE] = np.nan_to_num(gen[:, col.MBASE], nan=base)
    _set_zones(net, grid, bus)
    if internal.options(net)["distributed_slack"]:
        gen = widened(gen, col.APF + 1)
        gen[:, col.APF] = [
            net[kind].slack_weight[at] if kind in ("ext_grid", "gen") else 0 for kind, at in grid.units
        ]
    notes += on_demand + _notes(net, bus) + move_end_shunts(bus, branch, _end_shunts(grid.branch, base, name))
    dcline = [
        _dcline_row(line, *number[grid.place[[line.from_bus, line.to_bus]]])
        for line in net.dcline.itertuples()
    ]
    costs = gencost(net, grid.units, notes)
    case = Case(
        name,
        base,
        bus[order],
        gen,
        branch,
        costs,
        stacked(dcline) if dcline else None,
        _names(net, grid, number, order) | extras | offsets.extras(),
        tuple(notes),
        tuple(obstacles),
        "pandapower",
    )
    case = within_curves(case, *limits.curve_ranges(net, grid))
    # With loads that depend on the voltage, runpp reports its generators' outputs as if they did not.
    return _compared(case, solved is not None, all_outputs=not depends_on_voltage(grid))


def _prepare(net: Any, name: str) -> None:
    for kind in _UNSUPPORTED:
        if kind in net and net[kind].in_service.any():
            raise InputError(
                f"{name}: the model has no such element as {kind} "
                f"{listing(net[kind].index[net[kind].in_service])}. Replace it or switch it off."
            )
    for kind, table in net.items():
        fields = set(getattr(table, "columns", ()))
        for field in sorted(fields & _BUS_COLUMNS) if "in_service" in fields else ():
            buses = table[field][table.in_service.astype(bool)]
            for index, bus in buses[~buses.isin(net.bus.index)].items():
                raise InputError(f"{name}: {kind} {index} has {field} {bus}, which is not in the bus table.")
    net.pop("q_capability_characteristic", None)  # objects, which JSON cannot give; limits.py has their table
    for kind in ("ext_grid", "gen", "sgen", *CONSUMERS):
        given = net[kind].get("controllable")
        net[kind]["controllable"] = (
            kind == "gen" if given is None else given.fillna(kind == "gen").astype(bool)
        )


def _obstacles(net: Any, grid: Matrices) -> list[Obstacle]:
    lines = net.dcline[net.dcline.in_service.astype(bool)]
    over = lines.index[np.abs(column(lines, "p_mw")) > column(lines, "max_p_mw")]
    ends = grid.place[lines[["from_bus", "to_bus"]].to_numpy(int)]
    dead = lines.index[(grid.bus[ends, col.BUS_TYPE] == col.NONE).sum(axis=1) == 1]
    facts = {
        f"dcline {listing(dead)} ends in a part of the net that has no slack. Give that part an ext_grid or "
        "a gen with slack=True, or switch the line off.": len(dead),
        f"dcline {listing(over)} is fixed at p_mw, which is more than its max_p_mw. Lower it.": len(over),
        "The model has no temperature-dependent power flow. Remove tdpf from user_pf_options.": (
            net.get("user_pf_options") or {}
        ).get("tdpf"),
    }
    return [Obstacle(message) for message, applies in facts.items() if applies]


def _notes(net: Any, bus: Floats) -> list[str]:
    rated = net.switch.index[net.switch.closed.to_numpy(bool) & (column(net.switch, "in_ka") > 0)]
    pinned = (bus[:, col.VMIN] == bus[:, col.VMAX]) & (bus[:, col.BUS_TYPE] != col.NONE)
    facts = {
        f"Bus {listing(bus[pinned, col.BUS_I].astype(int))}: the voltage is fixed, as in pandapower's OPF at "
        "an ext_grid or gen that is not controllable.": pinned.any(),
        "Controllers are left out, as in runpp: taps and set points stay as they stand.": len(
            net.get("controller", ())
        ),
        "Each dcline's ends are the last generators, of reactive power.": net.dcline.in_service.any(),
        f"Switch {listing(rated)}: in_ka is no limit, as in runopp. To keep within it, lower the max_i_ka of "
        "the lines that feed it.": len(rated),
    }
    return [note for note, applies in facts.items() if applies]


def _with_converters(net: Any, grid: Matrices) -> Matrices:
    """The ends of a DC line hold their voltages, within their reactive limits."""
    rows, units = [], []
    for index, line in net.dcline[net.dcline.in_service.astype(bool)].iterrows():
        for end in ("from", "to"):
            at = grid.place[line[f"{end}_bus"]]
            given = np.array([line[f"max_q_{end}_mvar"], line[f"min_q_{end}_mvar"]], dtype=float)
            qmax, qmin = np.where(np.isnan(given), [np.inf, -np.inf], given)
            rows.append([at, 0, 0, qmax, qmin, line[f"vm_{end}_pu"], np.nan, 1, 0, 0])
            units.append((f"{end} end of dcline", index))
            if grid.bus[at, col.BUS_TYPE] == col.PQ:
                grid.bus[at, col.BUS_TYPE] = col.PV
    return replace(grid, gen=np.vstack([grid.gen, *rows]), units=grid.units + units)


def _take_solution(solved: Any, grid: Matrices) -> None:
    """With runpp's outputs as set points, a second ext_grid in an island gives what it gives there."""
    bus, gen = internal.solved_matrices(solved)
    live = np.flatnonzero(grid.bus[:, col.BUS_TYPE] != col.NONE)
    grid.bus[live, col.VM], grid.bus[live, col.VA] = bus[live, col.VM], bus[live, col.VA]
    xwards = iter(gen[len(gen) - sum(kind == "xward" for kind, _ in grid.units) :])
    for row, (kind, index) in zip(grid.gen, grid.units, strict=True):
        if kind in ("ext_grid", "gen"):
            row[col.PG], row[col.QG] = (solved[f"res_{kind}"].at[index, each] for each in ("p_mw", "q_mvar"))
        elif kind == "xward":
            row[col.QG] = next(xwards)[col.QG]
        elif kind.endswith("dcline"):
            row[col.QG] = -np.nan_to_num(solved.res_dcline.at[index, f"q_{kind.split()[0]}_mvar"])
        row[col.VG] = grid.bus[int(row[col.GEN_BUS]), col.VM]


def _compared(case: Case, solved: bool, *, all_outputs: bool) -> Case:
    if not solved:
        note = "runpp does not solve the net as it stands, so the conversion was not checked against it."
        return replace(case, notes=(*case.notes, note))
    tolerance = _SOLVED_TO * case.base_mva
    if not (where := imbalances(case, rounding=_ROUNDING, tolerance=tolerance, all_outputs=all_outputs)):
        return case
    message = (
        f"At runpp's solution, the converted grid is out of balance at bus {where}, so something there was "
        "not converted. Replace it with a load, an sgen or a shunt."
    )
    return replace(case, obstacles=(*case.obstacles, Obstacle(message)))


def _set_zones(net: Any, grid: Matrices, bus: Floats) -> None:
    import pandas as pd

    zone = pd.to_numeric(net.bus.zone, errors="coerce").dropna()[::-1]  # of merged buses, the first one's
    bus[grid.place[zone.index.to_numpy(int)], col.ZONE] = zone


def _names(net: Any, grid: Matrices, number: Ints, order: Ints) -> dict[str, Extra]:
    def cells(units: list[Unit]) -> Extra:
        return tuple((f"{kind} {index}",) for kind, index in units)

    names = dict(zip(grid.place[net.bus.index[::-1]].tolist(), net.bus.name.fillna("")[::-1], strict=True))
    inner = [
        number[row] for row in order.tolist() if row not in names and grid.bus[row, col.BUS_TYPE] != col.NONE
    ]
    return {
        "bus_name": tuple((str(names.get(row, "")),) for row in order.tolist()),
        "gen_name": cells(grid.units),
        "branch_name": cells(grid.elements),
    } | ({col.INNER_BUS: np.array(inner, dtype=float)[:, None]} if inner else {})


def _bus_numbers(net: Any, grid: Matrices) -> tuple[Ints, Ints, list[str]]:
    """Each converted bus's number, the order that restores the net's own, and notes."""
    index, kinds = net.bus.index.to_numpy(), grid.bus[:, col.BUS_TYPE]
    own = index + (index.min() < 1)
    notes = ["Bus numbers are pandapower's indices plus 1, as they must be positive."] * bool(index.min() < 1)
    place = grid.place[index]
    rows, first = np.unique(place, return_index=True)
    added = np.setdiff1d(np.arange(len(kinds)), rows)
    number = np.zeros(len(kinds), dtype=np.int64)
    number[rows], number[added] = own[first], own.max() + 1 + np.arange(len(added))
    if (fused := number[place] != own).any():
        pairs = (f"{bus} into {kept}" for bus, kept in zip(own[fused], number[place][fused], strict=True))
        notes.append(f"Closed switches merge bus {listing(pairs)}.")
    if len(inner := added[kinds[added] != col.NONE]):
        notes.append(
            f"Bus {listing(number[inner])}: added for a star point, an xward or a branch's open end."
        )
    if (unsupplied := net.bus.in_service.to_numpy(bool) & (kinds[place] == col.NONE)).any():
        loads = net.load[net.load.in_service.astype(bool) & net.load.bus.isin(index[unsupplied])]
        notes.append(
            f"Bus {listing(own[unsupplied])}: not connected to a slack, so left out, as in pandapower, with "
            f"{(loads.p_mw * loads.scaling).sum():,.6g} MW of load."
        )
    return number, np.concatenate([rows[np.argsort(first)], added]), notes


def _end_shunts(branch: Floats, base: float, name: str) -> list[list[complex]]:
    from pandapower.pypower.idx_brch import BR_B_ASYM, BR_G, BR_G_ASYM, BR_R_ASYM, BR_X_ASYM

    if branch[branch[:, col.BR_STATUS] != 0][:, [BR_R_ASYM, BR_X_ASYM]].any():
        raise InputError(
            f"{name}: an impedance element differs between its two directions, which the model cannot "
            "represent. Make rft_pu equal rtf_pu and xft_pu equal xtf_pu."
        )
    at_from = branch[:, BR_G] / np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP]) ** 2
    at_to = branch[:, BR_G] + branch[:, BR_G_ASYM] + 1j * branch[:, BR_B_ASYM]
    return (base / 2 * np.column_stack([at_from, at_to])).tolist()


def _dcline_row(line: Any, from_bus: float, to_bus: float) -> list[float]:
    sent = abs(line.p_mw)
    ends = (from_bus, to_bus) if line.p_mw > 0 else (to_bus, from_bus)
    return dcline_row(*ends, line.in_service, sent, sent * (1 - line.loss_percent / 100) - line.loss_mw)
