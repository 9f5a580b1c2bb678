"""Limits that a grid lacks: which the optimisation cannot do without, and how many there are."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid.case import Case
from ddsopf.grid.identifiers import generator_names, marked_buses
from ddsopf.grid.network import Costs, Network
from ddsopf.grid.tables import listing
from ddsopf.grid.topology import islands

NO_VMAX = 2.0  # p.u.; pandapower and the converters write this, and a VMIN of 0, for no limit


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
    return marked_buses(case, "star_bus") | marked_buses(case, "inner_bus")


def unlimited_notes(network: Network) -> list[str]:
    count, notes = count_unlimited(network), []
    if count.buses:
        notes.append(
            f"No voltage limit at {count.buses} of {len(network.buses)} buses, so any voltage there counts "
            "as safe. Set one with --voltage-limits 0.9,1.1 (voltage_limits=)."
        )
    if count.branches:
        nameplates = "branch_nameplate" in network.case.extras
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
        return
    generators, branches = network.generators, network.branches
    asks, bids = _far_prices(network.costs, len(generators))
    asks, bids = (
        np.where(generators.pmax == np.inf, asks, np.inf),
        np.where(generators.pmin == -np.inf, bids, -np.inf),
    )
    unrated = np.isinf(branches.rate) & np.isinf(branches.angle_min) & np.isinf(branches.angle_max)
    region = islands(len(network.buses), branches.from_bus[unrated], branches.to_bus[unrated])[generators.bus]
    for seller in np.flatnonzero(asks < bids.max()):
        buyers = (region == region[seller]) & (bids > asks[seller])
        buyers[seller] = False
        if buyers.any():
            names = np.array(generator_names(network.case))[generators.row]
            upper, lower = (
                ("max_p_mw", "min_p_mw") if "pandapower" in network.case.extras else ("PMAX", "PMIN")
            )
            raise InputError(
                f"{network.name} cannot be optimised: {names[seller]} has no upper limit of active power "
                f"({upper}), {listing(names[buyers])} no lower one ({lower}), and no branch rating lies "
                "between them, so they would trade power until the voltage collapses. Give one of the two."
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
