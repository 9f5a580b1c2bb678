"""Two ways to solve the OPF that keeps every limit in every scenario of a set."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.design.context import Context, Stage, require_solved
from ddsopf.engines.protocol import Problem
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.opf.extension import ExtensionBuilder, is_kind, with_both_ends
from ddsopf.opf.margins import Guards, solve_with_margins
from ddsopf.opf.movers import choose_movers
from ddsopf.opf.nominal import solve_tidily

_ROUNDS = 20
_NEAR = 2.0  # a limit gets rows if this many of its margins would reach it


def solve_full(context: Context, stage: Stage, holds_voltage: Flags) -> Stage | None:
    """One copy of the network for each of the stage's scenarios. None if there is no such dispatch."""
    network, limits, participation = context.network, context.limits, context.participation
    model, builder = context.monte_carlo.model, ExtensionBuilder(network, limits)
    builder.cost[builder.participation] = participation.reserve_price * sum(_reserve(context, stage))
    if participation.standing_reserve:
        moving = np.flatnonzero((participation.upper > 0) & ~network.at_reference)
        limit = np.concatenate([moving, moving + limits.size])
        rows = builder.limit_rows(limit, limits.bound[limit])
        builder.term(rows, builder.participation[np.tile(moving, 2)], participation.standing_reserve)
    problem = Problem(
        network,
        holds_voltage,
        participation.lower,
        participation.upper,
        model.entries.by_bus(model.changes(stage.scenarios), len(network.buses)),
        builder.build(),
        stage.solution,
        context.seconds_left,
    )
    solution = solve_tidily(context.engine, problem)
    if solution.status in ("infeasible", "failed"):
        return None
    return replace(stage, solution=require_solved(solution), shortfall=0 * stage.shortfall)


def solve_by_margins(context: Context, stage: Stage, holds_voltage: Flags) -> Stage:
    """The nominal network alone, solved again until the margins are those that the scenarios need.

    Where no dispatch exists, the stage that comes back has a shortfall.
    """
    dispatch, last_cost = replace(stage.solution.dispatch, holds_voltage=holds_voltage), np.inf
    for round_ in range(_ROUNDS):
        guards, needed = measure_guards(context, stage, dispatch)
        excess = context.limits.excess(nominal_values(context.network, dispatch)) + needed - stage.shortfall
        settled = abs(context.cost(stage) - last_cost) < 1e-6 * abs(context.cost(stage))
        if round_ > 1 and settled and excess.max() < TOLERANCE / 2:
            break
        last_cost = context.cost(stage)
        # Margins move with the set points. Damping that grows each round makes the two agree in the end.
        damping = min(float(stage.price @ needed), 0.01 * abs(last_cost)) * 1e-3 * 2.0**round_ * (round_ > 1)
        stage = solve_with_margins(context, replace(guards, damping=damping), stage)
        dispatch = stage.solution.dispatch
    return stage


def measure_guards(context: Context, stage: Stage, dispatch: Dispatch) -> tuple[Guards, Floats]:
    """Run the scenarios' power flows. Returns their rows, and the margin that each limit needs."""
    limits, model = context.limits, context.monte_carlo.model
    nominal, change = nominal_values(context.network, dispatch), stage.scenarios @ context.total_direction
    moved = np.nan_to_num(context.monte_carlo.solve(dispatch, stage.scenarios).values - nominal)
    moved = np.hstack([moved, -moved])
    needed = np.where(np.isfinite(limits.bound), moved.max(axis=0, initial=0), 0)
    carried = (needed > TOLERANCE / 100) & ~is_kind(limits, np.arange(len(needed)), "active")
    near = with_both_ends(limits, carried & (-limits.excess(nominal) < _NEAR * needed))
    limit = np.flatnonzero(near)
    _, by_output = Linearisation(context.network, dispatch).responses(limits.quantity[limit], model.entries)
    response, moved = by_output * limits.sign[limit, None], moved[:, limit]
    leader, reserve = moved.argmax(axis=0) if len(moved) else limit, _reserve(context, stage)
    movers = choose_movers(context, stage, reserve, (stage.price[limit] * change[leader]) @ response)
    # A scenario needs a row only if some choice of factors could make it its limit's worst.
    steer = (
        response[:, movers] - (response @ dispatch.participation)[:, None]
    ) * context.participation.decided
    ahead = change[:, None] - change[leader]
    gain = np.maximum(ahead * steer.max(axis=1), ahead * steer.min(axis=1))
    scenario, guard = np.nonzero(moved + np.maximum(gain, 0) >= needed[limit])
    far_margin = np.where(carried & ~near, needed, 0.0)
    rows = guard, moved[scenario, guard], change[scenario]
    return Guards(limit, response, *rows, reserve, far_margin, movers, dispatch.holds_voltage), needed


def _reserve(context: Context, stage: Stage) -> tuple[float, float]:
    change, least = stage.scenarios @ context.total_direction, context.participation.standing_reserve
    return float(change.max(initial=least)), float((-change).max(initial=least))
