"""The problem with the nominal case alone, and what every solution goes through."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.engines.protocol import Engine, Problem, Solution
from ddsopf.grid.collapse import on_low_voltage_branch, refuse_collapse, with_voltage_floor
from ddsopf.grid.dispatch import default_voltage_roles
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.unlimited import require_limits

_NO_SHARE = 1e-7  # an interior-point solver leaves this much where it means zero


def nominal_problem(network: Network) -> Problem:
    require_limits(network)
    shares = network.as_shares(network.at_reference.astype(float))
    no_scenarios = np.zeros((0, len(network.buses)), dtype=complex)
    return Problem(network, default_voltage_roles(network), shares, shares, no_scenarios)


def solve_tidily(engine: Engine, problem: Problem) -> Solution:
    """Solve, then settle what the optimum leaves open, so that both engines give one dispatch."""
    network, problem = problem.network, replace(problem, network=_with_one_free_unit(problem.network))
    solution = engine.solve(problem)
    if solution.status != "optimal":
        return solution
    if on_low_voltage_branch(problem.network, solution.dispatch):
        floored = with_voltage_floor(problem.network, solution.dispatch)
        again = engine.solve(replace(problem, network=floored, start=None))
        if again.status != "optimal" and problem.start:
            return again  # a later solve: the run keeps the dispatch that it has
        solution = again if again.status == "optimal" else solution
        refuse_collapse(problem.network, solution.dispatch)
    shares = solution.dispatch.participation
    shares = np.where(shares > _NO_SHARE, shares, 0.0)
    qg = _share_reactive_output(network, solution.dispatch.qg)
    return replace(
        solution, dispatch=replace(solution.dispatch, participation=network.as_shares(shares), qg=qg)
    )


def _with_one_free_unit(network: Network) -> Network:
    """Two units without reactive limits at one bus could trade any amount, which defeats the solver."""
    generators, free = network.generators, np.flatnonzero(_is_free(network))
    further = np.delete(free, np.unique(generators.bus[free], return_index=True)[1])
    if not len(further):
        return network
    qmin, qmax = generators.qmin.copy(), generators.qmax.copy()
    qmin[further] = qmax[further] = 0.0
    return replace(network, generators=replace(generators, qmin=qmin, qmax=qmax))


def _is_free(network: Network) -> Flags:
    generators = network.generators
    return np.isinf(generators.qmin) & np.isinf(generators.qmax) & ~_has_reactive_cost(network)


def _has_reactive_cost(network: Network) -> Flags:
    count, costs = len(network.generators), network.costs
    assert costs is not None
    priced = np.count_nonzero(costs.polynomial[count:, 1:], axis=1) > 0
    priced[costs.segment_output[costs.segment_output >= count] - count] = True
    return priced


def _share_reactive_output(network: Network, qg: Floats) -> Floats:
    """Put a bus's generators at equal fractions of their ranges, or equal outputs if they have no limits."""
    generators, priced, free = network.generators, _has_reactive_cost(network), _is_free(network)
    span = generators.qmax - generators.qmin
    bus_span = network.sum_by_bus(span)[generators.bus]
    shared = ~np.isin(generators.bus, generators.bus[priced]) & np.isfinite(bus_span) & (bus_span > 0)
    above_least = network.sum_by_bus(qg - generators.qmin)[generators.bus]
    qg = qg.copy()
    qg[shared] = generators.qmin[shared] + span[shared] * above_least[shared] / bus_span[shared]
    buses = generators.bus[free]
    qg[free] = network.sum_by_bus(qg * free)[buses] / np.bincount(buses)[buses]
    return qg


def typical_price(network: Network) -> float:
    """The generators' mean marginal cost: the yardstick for all other prices."""
    generators, demand = network.generators, np.abs(network.buses.demand).sum() + 1e-6
    least, most = np.clip([generators.pmin, generators.pmax], -demand, demand)
    rise = network.cost(most, 0 * most) - network.cost(least, 0 * least)
    return max(abs(rise) / max(float((most - least).sum()), 1e-6), 1.0)


def bound_prices(network: Network, limits: Limits, solution: Solution) -> Floats:
    """Per limit, the price that the engine found on the nominal network's own bounds."""
    prices, generators = solution.prices, network.generators

    def by_bus(price: Floats, span: Floats) -> Floats:
        # A sum is at its limit only when all its generators are, and the one least pressed gives way.
        least = np.full(len(network.buses), np.inf)
        np.minimum.at(least, generators.bus[span > 0], price[span > 0])
        return np.where(np.isfinite(least), least, 0.0)

    sides, balances = [], not limits.rules.saturating
    for sign in (1, -1):
        sides += [
            sign * prices.pg,
            by_bus(sign * prices.pg, generators.pmax - generators.pmin)[network.references] * balances,
            by_bus(sign * prices.qg, generators.qmax - generators.qmin)[network.generator_buses],
            sign * prices.vm,
            sign * prices.flow.ravel(),
            sign * prices.angle,
        ]
    return np.where(np.isfinite(limits.bound), np.maximum(np.concatenate(sides), 0.0), 0.0)
