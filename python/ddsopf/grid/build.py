"""From a case's tables to a checked Network. The same case always gives the same network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddsopf.arrays import Complexes, Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.costs import build_costs
from ddsopf.grid.network import Branches, Buses, Generators, Network
from ddsopf.grid.references import choose_references
from ddsopf.grid.tables import HUGE, Table, listing
from ddsopf.grid.topology import islands
from ddsopf.grid.unlimited import unlimited_notes

_LARGEST_NUMBER = 2**53  # floats hold every whole number up to here
_ROUNDING = 1e-12  # the most, relative to its terms, that is left of a sum that cancels


@np.errstate(all="ignore")
def build_network(case: Case, reference_bus: int | Sequence[int] | None = None) -> Network:
    """Check a case and convert what is in service. Each `reference_bus` overrides its island's choice."""
    if not 1 / HUGE < case.base_mva < HUGE:
        raise InputError(f"{case.name}: baseMVA is {case.base_mva:g}; it must be a positive number.")
    notes = [*case.notes, *(each.message for each in case.obstacles)]
    bus, gen, branch, dcline = _in_service(case, notes)
    demand = _transfers(bus, dcline, notes) + bus.pair(col.PD, col.QD)
    buses = _buses(case, bus, demand)
    generators = _generators(gen, bus, case.base_mva)
    branches = _branches(branch, bus, case.base_mva)
    costs = build_costs(case, gen.rows, notes)
    island = _islands(case.name, buses, generators, branches)
    asked = [] if reference_bus is None else np.ravel(reference_bus).tolist()
    marked = bus.raw(col.BUS_TYPE) == col.REF
    references = choose_references(case.name, buses.number, marked, island, generators, asked, notes)
    network = Network(case, buses, generators, branches, costs, references, island, ())
    return replace(network, notes=(*notes, *unlimited_notes(network)))


def _in_service(case: Case, notes: list[str]) -> tuple[Table, Table, Table, Table]:
    """The bus, generator, branch and DC line rows of the islands that have load or generation."""
    bus, gen, branch, dcline = (Table(case, name) for name in ("bus", "gen", "branch", "dcline"))
    if not len(bus):
        raise InputError(f"{case.name}: the bus table is empty.")
    number, kind = bus.finite(col.BUS_I), bus.raw(col.BUS_TYPE)
    whole = (number >= 1) & (number % 1 == 0) & (number < _LARGEST_NUMBER)
    bus.refuse(~whole, col.BUS_I, "it must be a positive whole number")
    bus.refuse(_locate(bus, bus, col.BUS_I) != bus.rows, col.BUS_I, "an earlier row has that number too")
    bus.refuse(~np.isin(kind, (col.PQ, col.PV, col.REF, col.NONE)), col.BUS_TYPE, "it must be 1, 2, 3 or 4")
    branch.refuse(~np.isin(branch.raw(col.BR_STATUS), (0, 1)), col.BR_STATUS, "it must be 0 or 1")
    gen = gen.where(gen.finite(col.GEN_STATUS) > 0)
    branch = branch.where(branch.raw(col.BR_STATUS) > 0)
    dcline = dcline.where(dcline.finite(col.DC_STATUS) > 0)

    def attached(table: Table, columns: tuple[int, ...], buses: Flags) -> Table:
        return table.where(np.all([buses[_locate(bus, table, column)] for column in columns], axis=0))

    on, ends = kind != col.NONE, (col.F_BUS, col.T_BUS)
    gen, branch, dcline = (
        attached(gen, (col.GEN_BUS,), on),
        *(attached(t, ends, on) for t in (branch, dcline)),
    )
    if not len(gen):
        raise InputError(f"{case.name}: no generator is in service, so nothing can supply the load.")
    island = islands(len(bus), *(_locate(bus, branch, end) for end in ends))
    active = on & ((bus.raw(col.PD) != 0) | (bus.raw(col.QD) != 0))
    active[_locate(bus, gen, col.GEN_BUS)] = True
    for end in ends:
        active[_locate(bus, dcline, end)] = True
    kept = np.isin(island, island[active])
    if (dropped := on & ~kept).any():
        notes.append(
            f"Bus {listing(number[dropped].astype(np.int64))}: not connected to the grid and without load or "
            "generation, so left out."
        )
    return bus.where(kept), gen, attached(branch, ends, kept), dcline


def _locate(bus: Table, table: Table, column: int) -> Ints:
    """Where among `bus` each of a column's bus numbers first stands."""
    number, wanted = bus.raw(col.BUS_I), table.raw(column)
    order = np.argsort(number, kind="stable")
    found = order[np.minimum(np.searchsorted(number[order], wanted), len(order) - 1)]
    table.refuse(number[found] != wanted, column, "the bus table has no such bus")
    return found


def _islands(name: str, buses: Buses, generators: Generators, branches: Branches) -> Ints:
    """Each bus's island, counted from the one with the most buses."""
    first = islands(len(buses), branches.from_bus, branches.to_bus)
    if (unsupplied := ~np.isin(first, first[generators.bus])).any():
        raise InputError(
            f"{name}: bus {listing(buses.number[unsupplied])} has load or a DC line in an island with no "
            "generator in service, so nothing can balance it. Connect it, or take it out of service."
        )
    _, label, size = np.unique(first, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-size, kind="stable"))[label]


def _transfers(bus: Table, dcline: Table, notes: list[str]) -> Complexes:
    """The demand that DC lines add at each bus, in MW and MVAr."""
    demand = np.zeros(len(bus), dtype=complex)
    if len(dcline):
        sent = dcline.finite(col.DC_PF)
        received = sent - dcline.finite(col.DC_LOSS0) - dcline.finite(col.DC_LOSS1) * sent
        np.add.at(demand, _locate(bus, dcline, col.F_BUS), sent - 1j * dcline.finite(col.DC_QF))
        np.add.at(demand, _locate(bus, dcline, col.T_BUS), -received - 1j * dcline.finite(col.DC_QT))
        lines = listing(
            f"{row[col.DC_PF]:g} MW from bus {row[0]:.0f} to {row[1]:.0f}" for row in dcline.values
        )
        notes.append(f"Each DC line is a fixed transfer at its scheduled value: {lines}.")
    return demand


def _buses(case: Case, bus: Table, demand: Complexes) -> Buses:
    vmin, vmax = bus.limits(col.VMIN, col.VMAX)
    bus.refuse(vmax <= 0, col.VMAX, "it must be positive")
    area = bus.raw(col.BUS_AREA)
    bus.refuse(~(np.abs(area) < _LARGEST_NUMBER) | (area % 1 != 0), col.BUS_AREA, "it must be a whole number")
    zone = bus.raw(col.ZONE)
    names = _bus_names(case)
    return Buses(
        number=bus.raw(col.BUS_I).astype(np.int64),
        row=bus.rows,
        name=tuple(names[row] for row in bus.rows.tolist()),
        area=area.astype(np.int64),
        zone=np.where((np.abs(zone) < _LARGEST_NUMBER) & (zone % 1 == 0), zone, 0).astype(np.int64),
        load=_load(case, bus) / case.base_mva,
        demand=demand / case.base_mva,
        shunt=bus.pair(col.GS, col.BS) / case.base_mva,
        vmin=vmin,
        vmax=vmax,
    )


def _load(case: Case, bus: Table) -> Complexes:
    """The load itself, where PD and QD are net of generation."""
    load, rows = bus.pair(col.PD, col.QD), case.extras.get(col.LOAD_OFFSET)
    if rows is None:
        return load
    if not isinstance(rows, np.ndarray) or rows.shape[1:] != (3,) or not np.isfinite(rows).all():
        raise InputError(
            f"{case.name}: the field {col.LOAD_OFFSET} must have rows of bus number, MW and MVAr. Correct "
            "it, or rename it if it means something else."
        )
    by_bus = {number: complex(p, q) for number, p, q in rows.tolist()}
    offset = np.array([by_bus.get(number, 0) for number in bus.raw(col.BUS_I).tolist()], dtype=complex)
    load += offset
    for part, added in ((load.real, offset.real), (load.imag, offset.imag)):
        part[np.abs(part) < _ROUNDING * np.abs(added)] = 0  # or a bus with generation alone would be a load
    return load


def _bus_names(case: Case) -> list[str]:
    cells = case.extras.get("bus_name")
    if isinstance(cells, tuple) and cells:
        names = cells[0] if len(cells) == 1 else [row[0] for row in cells if row]
        if len(names) == len(case.bus):
            return [name.strip() if isinstance(name, str) else f"{name:.15g}" for name in names]
    return [""] * len(case.bus)


def _generators(gen: Table, bus: Table, base_mva: float) -> Generators:
    pmin, pmax = gen.limits(col.PMIN, col.PMAX)
    qmin, qmax = gen.limits(col.QMIN, col.QMAX)
    apf = gen.raw(col.APF)
    return Generators(
        row=gen.rows,
        bus=_locate(bus, gen, col.GEN_BUS),
        pmin=pmin / base_mva,
        pmax=pmax / base_mva,
        qmin=qmin / base_mva,
        qmax=qmax / base_mva,
        apf=np.where(np.isnan(apf), 0.0, apf),
    )


def _branches(branch: Table, bus: Table, base_mva: float) -> Branches:
    from_bus, to_bus = _locate(bus, branch, col.F_BUS), _locate(bus, branch, col.T_BUS)
    branch.refuse(from_bus == to_bus, col.T_BUS, "a branch must join two different buses")
    impedance = branch.pair(col.BR_R, col.BR_X)
    branch.refuse(
        np.abs(impedance) < 1 / HUGE,
        col.BR_X,
        "a branch needs an impedance, so give it one or merge its buses",
    )
    tap, rate = branch.finite(col.TAP), branch.limit(col.RATE_A, np.inf)
    branch.refuse((tap != 0) & (tap < 1 / HUGE), col.TAP, "it must be positive, or 0 for a line")
    branch.refuse(rate < 0, col.RATE_A, "it must be positive, or 0 for no limit")
    angle_min, angle_max = _angle_limits(branch)
    return Branches(
        row=branch.rows,
        from_bus=from_bus,
        to_bus=to_bus,
        impedance=impedance,
        charging=branch.finite(col.BR_B),
        tap=np.where(tap == 0, 1.0, tap),
        shift=np.radians(branch.finite(col.SHIFT)),
        rate=np.where(rate == 0, np.inf, rate / base_mva),
        angle_min=angle_min,
        angle_max=angle_max,
    )


def _angle_limits(branch: Table) -> tuple[Floats, Floats]:
    lower, upper = branch.limit(col.ANGMIN, -np.inf), branch.limit(col.ANGMAX, np.inf)
    if branch.values.shape[1] <= col.ANGMAX:
        upper = np.where(lower == 0, 0.0, np.inf)
    free = (lower == 0) & (upper == 0)
    lower = np.where(free | (np.abs(lower) >= 360), -np.inf, lower)
    upper = np.where(free | (np.abs(upper) >= 360), np.inf, upper)
    branch.refuse(lower > upper, col.ANGMIN, "it must not be above ANGMAX")
    return np.radians(lower), np.radians(upper)
