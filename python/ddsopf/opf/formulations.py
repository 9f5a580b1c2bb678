"""Two ways to solve the OPF that keeps every limit in every scenario of a set."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.engines.protocol import Problem
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.network import Network
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.opf.elastic import solve_with_margins
from ddsopf.opf.extension import ExtensionBuilder, with_both_ends
from ddsopf.opf.guards import Guards
from ddsopf.opf.movers import choose_movers
from ddsopf.opf.nominal import solve_tidily
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.setup import Setup, Stage, require_solved
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.uncertainty.model import ErrorModel

_ROUNDS = 20  # by then the damping has stopped all movement
_NEAR = 2.0  # a limit gets rows if this many of its margins would reach it
_SAME_COST = 1e-6  # relative; the solver's own tolerance
_FIRST_DAMPING = 1e-3  # of the margins' cost, and doubled each round: too little to move the optimum at first
MOST_PREMIUM = 0.01  # of the cost. Prices that say more are the penalty's, and must not set the damping


def total_directions(network: Network, model: ErrorModel) -> Floats:
    """(islands, factors): takes factors to each island's total change in active demand."""
    entries = model.entries
    members = (network.island[entries.bus] == np.arange(len(network.references))[:, None]) & ~entries.reactive
    return np.asarray(model.loading.T @ members.T.astype(float)).T


def solve_full(setup: Setup, model: ErrorModel, stage: Stage, holds_voltage: Flags) -> Stage | None:
    """One copy of the network for each of the stage's scenarios. None if there is no such dispatch."""
    network, limits, participation = setup.network, setup.limits, setup.participation
    builder, both_ways = ExtensionBuilder(network, limits), _reserve(setup, model, stage).sum(axis=0)
    builder.cost[builder.participation] = participation.reserve_price * both_ways[network.generator_island]
    if participation.standing_reserve:
        limit = limits.both_sides("active")[:, (participation.upper > 0) & ~network.at_reference].ravel()
        rows = builder.limit_rows(limit, limits.bound[limit])
        builder.term(rows, builder.participation[limits.elements(limit)], participation.standing_reserve)
    problem = Problem(
        network,
        holds_voltage,
        participation.lower,
        participation.upper,
        model.entries.by_bus(model.changes(stage.scenarios), len(network.buses)),
        builder.build(),
        stage.solution,
        setup.seconds_left,
    )
    solution = solve_tidily(setup.engine, problem)
    if solution.status in ("infeasible", "failed"):
        return None
    return replace(stage, solution=require_solved(solution), shortfall=PerLimit())


def solve_by_margins(setup: Setup, monte_carlo: MonteCarlo, stage: Stage, holds_voltage: Flags) -> Stage:
    """The nominal network alone, solved again until the margins are those that the scenarios need.

    Where no dispatch exists, the stage that comes back has a shortfall.
    """
    dispatch, last_cost, limits = (
        replace(stage.solution.dispatch, holds_voltage=holds_voltage),
        np.inf,
        setup.limits,
    )
    for round_ in range(_ROUNDS):
        guards, needed = measure_guards(setup, monte_carlo, stage, dispatch)
        excess = (
            limits.excess(nominal_values(setup.network, dispatch)) + needed - stage.shortfall[limits.every]
        )
        settled = abs(setup.cost(stage) - last_cost) < _SAME_COST * abs(setup.cost(stage))
        if round_ > 1 and settled and excess.max() < TOLERANCE / 2:
            break
        last_cost = setup.cost(stage)
        # Margins move with the set points. Damping that grows each round makes the two agree in the end.
        premium = min(float(stage.price[limits.every] @ needed), MOST_PREMIUM * abs(last_cost))
        damping = premium * _FIRST_DAMPING * 2.0**round_ * (round_ > 1)
        stage = solve_with_margins(setup, replace(guards, damping=damping), stage)
        dispatch = stage.solution.dispatch
    return stage


def measure_guards(
    setup: Setup, monte_carlo: MonteCarlo, stage: Stage, dispatch: Dispatch
) -> tuple[Guards, Floats]:
    """Run the scenarios' power flows. Returns their rows, and the margin that each limit needs."""
    network, limits, model = setup.network, setup.limits, monte_carlo.model
    nominal = nominal_values(network, dispatch)
    moved = np.nan_to_num(monte_carlo.solve(dispatch, stage.scenarios).values - nominal)
    moved = moved[:, limits.quantity] * limits.sign
    needed = np.where(np.isfinite(limits.bound), moved.max(axis=0, initial=0), 0)
    carried = (needed > TOLERANCE / 100) & ~limits.is_kind(limits.every, "active")
    near = with_both_ends(limits, carried & (-limits.excess(nominal) < _NEAR * needed))
    limit = np.flatnonzero(near)
    _, by_output = Linearisation(network, dispatch).responses(limits.quantity[limit], model.entries)
    response, moved = by_output * limits.sign[limit, None], moved[:, limit]
    change = (stage.scenarios @ total_directions(network, model).T)[:, limits.islands(limit)]
    leading = change[moved.argmax(axis=0), np.arange(len(limit))] if len(moved) else np.zeros(len(limit))
    reserve = _reserve(setup, model, stage)
    movers = choose_movers(setup, stage, reserve, (stage.price[limit] * leading) @ response)
    # A scenario needs a row only if some choice of factors could make it its limit's worst.
    steer = (response[:, movers] - (response @ dispatch.participation)[:, None]) * setup.participation.decided
    ahead = change - leading
    gain = np.maximum(ahead * steer.max(axis=1), ahead * steer.min(axis=1))
    scenario, guard = np.nonzero(moved + np.maximum(gain, 0) >= needed[limit])
    guards = Guards(
        limit=limit,
        response=response,
        guard=guard,
        movement=moved[scenario, guard],
        total_change=change[scenario, guard],
        reserve=reserve,
        far_margin=np.where(carried & ~near, needed, 0.0),
        movers=movers,
        origin=dispatch,
    )
    return guards, needed


def _reserve(setup: Setup, model: ErrorModel, stage: Stage) -> Floats:
    change = stage.scenarios @ total_directions(setup.network, model).T
    return np.stack([change, -change]).max(axis=1, initial=setup.participation.standing_reserve)
