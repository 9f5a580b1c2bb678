"""A dispatch written into a case's tables, and read back from them."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.dispatch import Dispatch, default_voltage_roles
from ddsopf.grid.network import Network
from ddsopf.grid.tables import HUGE, Table, listing, widened

# The fields in which MATPOWER and PYPOWER leave an earlier solution.
_RESULT_FIELDS = {"f", "x", "success", "et", "iterations", "mu", "var", "lin", "nle", "nli", "nln", "raw"}
_FACTORS = {
    "MATPOWER": "APF, column 21 of gen",
    "PowerModels": "apf",
    "pandapower": "slack_weight, with the option distributed_slack",
    "PSS/E": "an .inl file of the same name",
}


def solved_case(network: Network, dispatch: Dispatch) -> Case:
    """The network's case with the dispatch's set points, bus roles and participation factors.

    An earlier solution's flows, prices and multipliers no longer hold, so they are removed.
    """
    case, buses, generators = network.case, network.buses, network.generators
    bus = case.bus[:, : col.VMIN + 1].copy()
    bus[buses.row, col.BUS_TYPE] = np.where(dispatch.holds_voltage, col.PV, col.PQ)
    bus[buses.row[network.references], col.BUS_TYPE] = col.REF
    bus[buses.row, col.VM] = dispatch.vm
    bus[buses.row, col.VA] = np.degrees(dispatch.va)
    # Another tool's power flow would be singular on a bus that we dropped as unconnected.
    bus[np.setdiff1d(np.arange(len(bus)), buses.row), col.BUS_TYPE] = col.NONE

    gen = widened(case.gen[:, : col.APF + 1], col.APF + 1)
    gen[generators.row, col.PG] = dispatch.pg * case.base_mva
    gen[generators.row, col.QG] = dispatch.qg * case.base_mva
    gen[generators.row, col.VG] = dispatch.vm[generators.bus]
    gen[generators.row, col.APF] = dispatch.participation
    return replace(
        case,
        bus=bus,
        gen=gen,
        branch=case.branch[:, : col.ANGMAX + 1],
        dcline=None if case.dcline is None else case.dcline[:, : col.DC_LOSS1 + 1],
        extras={name: value for name, value in case.extras.items() if not _is_result(case, name)},
    )


def _is_result(case: Case, field: str) -> bool:
    return "success" in case.extras and field.partition(".")[0] in _RESULT_FIELDS


def dispatch_from_case(network: Network) -> tuple[Dispatch, tuple[str, ...]]:
    """The dispatch that a solved case holds, as MATPOWER's power flow would take it, and notes on it."""
    if obstacles := [each.message for each in network.case.obstacles if each.stops_evaluation]:
        raise InputError(f"{network.name} cannot be evaluated. {' '.join(obstacles)}")
    bus = Table(network.case, "bus", network.buses.row)
    gen = Table(network.case, "gen", network.generators.row)
    at = network.generators.bus
    notes: list[str] = []
    holds = _voltage_roles(network, bus, notes)

    guess = bus.raw(col.VM)
    vm = np.where(np.isfinite(guess) & (guess > 0), guess, 1.0)
    holding = gen.where(holds[at])
    holding.refuse(holding.finite(col.VG) <= 0, col.VG, "a voltage set point must be positive")
    place, set_point = at[holds[at]], holding.raw(col.VG)
    held, last = np.unique(place[::-1], return_index=True)
    vm[held] = set_point[::-1][last]
    if (differs := np.abs(vm[place] - set_point) > 1e-6).any():
        notes.append(
            f"The generators at bus {listing(np.unique(network.buses.number[place[differs]]))} differ in VG. "
            "As in MATPOWER, the last one's is the set point."
        )
    va = np.radians(np.nan_to_num(bus.raw(col.VA), posinf=0.0, neginf=0.0))
    dispatch = Dispatch(
        pg=gen.finite(col.PG) / network.base_mva,
        qg=gen.finite(col.QG) / network.base_mva,
        participation=_participation(network, gen, notes),
        vm=vm,
        va=va - va[network.references][network.island],
        holds_voltage=holds,
    )
    return dispatch, tuple(notes)


def _voltage_roles(network: Network, bus: Table, notes: list[str]) -> Flags:
    holds = np.zeros(len(bus), dtype=bool)
    holds[network.generator_buses] = bus.raw(col.BUS_TYPE)[network.generator_buses] != col.PQ
    holds[network.references] = True
    default, number = default_voltage_roles(network), network.buses.number
    if (fixed := default & ~holds).any():
        notes.append(
            f"Bus {listing(number[fixed])}: on fixed reactive output, as the case has it (type 1), although "
            "there is reactive range to hold the voltage."
        )
    if (held := holds & ~default).any():
        notes.append(
            f"Bus {listing(number[held])}: holds its voltage, as the case has it (type 2 or 3), although "
            "there is no reactive range to do it with."
        )
    return holds


def _participation(network: Network, gen: Table, notes: list[str]) -> Floats:
    apf = network.generators.apf
    gen.refuse((apf < 0) | (apf > HUGE), col.APF, "a participation factor must be finite and not negative")
    total = network.sum_by_island(apf)
    if (scaled := (total > 0) & (np.abs(total - 1) > 1e-6)).any():
        sums = listing(f"{each:.6g}" for each in total[scaled])
        notes.append(f"The participation factors (APF) sum to {sums} and were scaled to sum to 1.")
    if not total.all():
        without = network.buses.number[network.references[total == 0]]
        where = f"island of bus {listing(without)}" if total.any() else "case"
        notes.append(
            f"The {where} has no participation factors ({_FACTORS[network.case.format]}), so the generators "
            "share each imbalance in proportion to their active ranges."
        )
    span = network.generators.pmax - network.generators.pmin
    weights: Floats = network.at_reference.astype(float)
    for better in (np.where(np.isinf(span), 0.0, span), np.isinf(span) * 1.0, apf):
        weights = np.where(network.sum_by_island(better)[network.generator_island] > 0, better, weights)
    return network.as_shares(weights)
