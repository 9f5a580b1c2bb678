"""Limits that a grid lacks: which the optimisation cannot do without, and how many there are."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.identifiers import marked_buses, per_branch
from ddsopf.grid.network import Costs, Network
from ddsopf.grid.tables import listing
from ddsopf.grid.topology import islands
from ddsopf.grid.wording import column_name, no_costs, row_name

NO_VMAX = 2.0  # p.u.; pandapower and the converters write this, and a VMIN of 0, for no limit
_NO_POWER_LIMIT = 9999.0  # MW; what PSS/E, and files that came from it, write for no limit


@dataclass(frozen=True)
class Unlimited:
    """How many buses lack a voltage limit on either side, and how many branches a rating."""

    buses: int
    branches: int


def count_unlimited(network: Network) -> Unlimited:
    buses = network.buses
    lacking = ((buses.vmin <= 0) | (buses.vmax >= NO_VMAX)) & ~is_inner_bus(network.case)[buses.row]
    return Unlimited(int(lacking.sum()), int(np.isinf(network.branches.rate).sum()))


def is_inner_bus(case: Case) -> Flags:
    """Per row of the bus table, whether a converter added it inside an element, where no limit belongs."""
    return marked_buses(case, col.STAR_BUS) | marked_buses(case, col.INNER_BUS)


def unlimited_notes(network: Network) -> list[str]:
    count, notes = count_unlimited(network), []
    if count.buses:
        notes.append(
            f"No voltage limit at {count.buses} of {len(network.buses)} buses, so any voltage there counts "
            "as safe. Set one with --voltage-limits 0.9,1.1 (voltage_limits=)."
        )
    if count.branches:
        branches = network.branches
        nameplates = per_branch(network.case, col.NAMEPLATE)[branches.row[np.isinf(branches.rate)]].any()
        option = "--max-loading 100% (max_loading=)" if nameplates else "--branch-rating MVA (branch_rating=)"
        notes.append(
            f"No loading limit on {count.branches} of {len(network.branches)} branches, so any flow there "
            f"counts as safe. Set one with {option}."
        )
    return notes


def require_limits(network: Network) -> None:
    """Refuse a grid whose optimum would mean nothing, for want of limits or of something left out."""
    if obstacles := network.case.obstacles:
        raise InputError(
            f"{network.name} cannot be optimised. {' '.join(each.message for each in obstacles)}"
        )
    if network.costs is None:
        raise InputError(no_costs(network.case))
    _refuse_endless_trade(network, network.costs)


def _refuse_endless_trade(network: Network, costs: Costs) -> None:
    """One unbounded generator, such as a slack, is fine. Two are not if one pays more than the other asks."""
    case, generators, branches = network.case, network.generators, network.branches
    asks, bids = _far_prices(costs, len(generators))
    asks[generators.pmax < _NO_POWER_LIMIT / case.base_mva] = np.inf
    bids[generators.pmin > -_NO_POWER_LIMIT / case.base_mva] = -np.inf
    free = np.isinf(branches.rate) & np.isinf(branches.angle_min) & np.isinf(branches.angle_max)
    region = islands(len(network.buses), branches.from_bus[free], branches.to_bus[free])[generators.bus]
    for seller in np.flatnonzero(asks < bids.max()):
        buyers = (region == region[seller]) & (bids > asks[seller])
        buyers[seller] = False
        if buyers.any():
            others = listing(row_name(case, "gen", row) for row in generators.row[buyers])
            raise InputError(
                f"{case.name} cannot be optimised: {row_name(case, 'gen', generators.row[seller])} has no "
                f"upper limit of active power ({column_name(case, 'gen', col.PMAX)}), {others} no lower one "
                f"({column_name(case, 'gen', col.PMIN)}), and no branch rating lies between them, so they "
                "would trade power until the voltage collapses. Give one of those limits."
            )


def _far_prices(costs: Costs, count: int) -> tuple[Floats, Floats]:
    """Each generator's marginal cost at an endlessly high output, and at an endlessly low one."""
    polynomial, active = costs.polynomial[:count], costs.segment_output < count
    highest, lowest = np.full(count, np.nan), np.full(count, np.nan)
    np.fmax.at(highest, costs.segment_output[active], costs.segment_slope[active])
    np.fmin.at(lowest, costs.segment_output[active], costs.segment_slope[active])
    highest, lowest = (polynomial[:, 1] + np.nan_to_num(slope) for slope in (highest, lowest))
    for power in range(2, polynomial.shape[1]):
        rules = polynomial[:, power] != 0
        highest[rules] = np.copysign(np.inf, polynomial[rules, power])
        lowest[rules] = highest[rules] * (-1) ** (power - 1)
    return highest, lowest
