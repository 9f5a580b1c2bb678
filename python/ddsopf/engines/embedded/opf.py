"""Solves a scenario OPF with Ipopt: starting points, options, and the way back to a Solution."""

import time

import numpy as np

from ddsopf.engines.embedded.ipopt import Outcome, Point, minimise
from ddsopf.engines.embedded.opf_layout import Layout
from ddsopf.engines.embedded.opf_program import ScenarioProgram, midpoint
from ddsopf.engines.protocol import Prices, Problem, Solution
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.topology import flat_angles

_COLD: dict[str, str | float] = {
    "nlp_scaling_method": "user-scaling",
    "tol": 1e-7,
    "constr_viol_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 500,
    "min_refinement_steps": 0,  # refine a step only if its residual asks for it
    "mumps_pivot_order": 0,  # approximate minimum degree
}
_WARM: dict[str, str | float] = {
    **_COLD,
    "warm_start_init_point": "yes",
    "mu_init": 1e-3,
    # A start that hugs its bounds allows only tiny steps, so it is pushed well inside them.
    "warm_start_bound_push": 1e-2,
    "warm_start_bound_frac": 1e-2,
    "warm_start_slack_bound_push": 1e-2,
    "warm_start_slack_bound_frac": 1e-2,
    "warm_start_mult_bound_push": 0.3,
    # Lowering the barrier a little at every step takes a third fewer steps than a few large drops.
    "barrier_tol_factor": 1e3,
    "mu_superlinear_decrease_power": 1.01,
    "mu_allow_fast_monotone_decrease": "no",
    "tol": 1e-6,
    "compl_inf_tol": 1e-2,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "max_iter": 100,
}
# Where elastic limits give way, their penalties dwarf the cost that the scales were chosen for.
_PENALISED: dict[str, str | float] = {
    **_WARM,
    "obj_scaling_factor": 1e-3,
    "mu_init": 0.1,
    "mu_strategy": "adaptive",
    "max_iter": 150,
}
_DWARFS = 1.0  # times the cost: a start with such a penalty does not try the ordinary warm start first


def solve(problem: Problem) -> Solution:
    """A warm start that fails is followed by a cold one, so that it never decides the status."""
    program, deadline = ScenarioProgram(Layout(problem)), time.monotonic() + problem.seconds
    attempts = [(_flat_start(program), _COLD)]
    if problem.start:
        warm = _warm_start(program, problem.start)
        attempts[:0] = [(warm, options) for options in _warm_options(problem, problem.start)]
    for start, options in attempts:
        outcome = minimise(program, start, options, deadline - time.monotonic())
        if outcome.status in ("optimal", "out_of_time"):
            break
    return _solution(program.layout, outcome)


def _warm_options(problem: Problem, start: Solution) -> list[dict[str, str | float]]:
    extension = problem.extension
    if extension is None or not len(extension.extra_lower):
        return [_WARM]
    cost = abs(problem.network.cost(start.dispatch.pg, start.dispatch.qg))
    return [_PENALISED] if extension.linear_cost @ extension.anchor > _DWARFS * cost else [_WARM, _PENALISED]


def _flat_start(program: ScenarioProgram) -> Point:
    layout = program.layout
    x = midpoint(program.lower, program.upper)
    x[layout.vm] = np.clip(1.0, program.lower[layout.vm], program.upper[layout.vm])
    x[layout.va] = flat_angles(layout.problem.network)
    x[layout.participation] = layout.problem.network.as_shares(x[layout.participation])
    if layout.problem.extension:
        x[layout.extra] = layout.problem.extension.anchor[layout.extra]
    _settle_piecewise_costs(layout, x)
    return Point(x, np.zeros(len(x)), np.zeros(len(program.row_lower)))


def _warm_start(program: ScenarioProgram, start: Solution) -> Point:
    layout, dispatch, prices, warm = program.layout, start.dispatch, start.prices, start.warm
    point = _flat_start(program)
    x, bound_price, row_price = point.x, point.bound_price, point.row_price
    known = min(layout.copies, len(warm["va"]))
    x[layout.va], x[layout.vm] = dispatch.va, dispatch.vm
    x[layout.va[:known]], x[layout.vm[:known]] = warm["va"][:known], warm["vm"][:known]
    x[layout.pg], x[layout.qg], x[layout.participation] = dispatch.pg, dispatch.qg, dispatch.participation
    _settle_piecewise_costs(layout, x)
    bound_price[layout.vm[:known]] = warm["vm_price"][:known]
    bound_price[layout.pg], bound_price[layout.qg] = prices.pg, prices.qg
    bound_price[layout.participation] = warm["participation_price"]
    row_price[layout.p_balance[:known]] = warm["p_price"][:known]
    row_price[layout.q_balance[:known]] = warm["q_price"][:known]
    row_price[layout.flow[:known]] = warm["flow_price"][:known, layout.rated]
    row_price[layout.angle[:known]] = warm["angle_price"][:known, layout.angled]
    row_price[layout.shares] = warm["shares_price"][layout.sharing]
    row_price[layout.segments] = warm["segment_price"]
    if layout.problem.extension:
        row_price[layout.extension_rows] = layout.problem.extension.row_price
        # An elastic variable's bound carries nearly all of its large penalty.
        left_over = (
            -(layout.linear.T @ row_price)[layout.extra] - layout.problem.extension.linear_cost[layout.extra]
        )
        bound_price[layout.extra] = left_over * (x[layout.extra] <= program.lower[layout.extra])
    return point


def _settle_piecewise_costs(layout: Layout, x: np.ndarray) -> None:
    costs = layout.problem.network.costs
    assert costs is not None
    cost = costs.by_output(x[layout.pg], x[layout.qg])
    x[layout.piecewise] = cost[layout.piecewise_output] / layout.piecewise_unit


def _solution(layout: Layout, outcome: Outcome) -> Solution:
    x, bound_price, row_price = outcome.point.x, outcome.point.bound_price, outcome.point.row_price
    branches = len(layout.problem.network.branches)
    flow, angle = np.zeros((layout.copies, 2 * branches)), np.zeros((layout.copies, branches))
    flow[:, layout.rated], angle[:, layout.angled] = row_price[layout.flow], row_price[layout.angle]
    per_apparent_power = flow[0].copy()
    per_apparent_power[layout.rated[layout.margined]] *= 1 - x[layout.margin] / layout.rate[layout.margined]
    dispatch = Dispatch(
        pg=x[layout.pg],
        qg=x[layout.qg],
        participation=x[layout.participation],
        vm=x[layout.vm[0]],
        va=x[layout.va[0]],
        holds_voltage=layout.problem.holds_voltage,
    )
    prices = Prices(
        demand=row_price[layout.p_balance[0]] + 1j * row_price[layout.q_balance[0]],
        pg=bound_price[layout.pg],
        qg=bound_price[layout.qg],
        vm=bound_price[layout.vm[0]],
        flow=per_apparent_power.reshape(2, branches),
        angle=angle[0],
    )
    warm = {
        "va": x[layout.va],
        "vm": x[layout.vm],
        "vm_price": bound_price[layout.vm],
        "participation_price": bound_price[layout.participation],
        "p_price": row_price[layout.p_balance],
        "q_price": row_price[layout.q_balance],
        "flow_price": flow,
        "angle_price": angle,
        "shares_price": np.bincount(
            layout.sharing, row_price[layout.shares], len(layout.problem.network.references)
        ).astype(float),
        "segment_price": row_price[layout.segments],
    }
    return Solution(
        status=outcome.status,
        message=outcome.message,
        dispatch=dispatch,
        objective=outcome.objective,
        prices=prices,
        extra=x[layout.extra],
        row_price=row_price[layout.extension_rows],
        iterations=outcome.iterations,
        warm=warm,
    )
