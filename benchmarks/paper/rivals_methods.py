"""Other ways to a dispatch, on the same solver, power flow and samples as a study."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.paper.designer import RankedDesigner, insist
from ddsopf.engines.protocol import Solution
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.opf.extension import tightened
from ddsopf.opf.movers import with_first_shares
from ddsopf.opf.nominal import nominal_problem, solve_tidily
from ddsopf.opf.setup import require_solved
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.sampling import Stream
from paper_runs import Case, Outcome, TimedEngine, context_of

_MOST_ROUNDS = 20
_UNIFORM_DEVIATION = 3**-0.5  # of a factor on [-1, 1]


def deterministic(case: Case, seed: int) -> Outcome:
    """The ordinary OPF. Generators share an imbalance by the room that they have left."""
    engine = TimedEngine()
    return Outcome("solved", _ordinary_opf(context_of(case, seed, engine)).dispatch, engine.seconds)


def random_scenarios(case: Case, seed: int, count: int, **options: str) -> Outcome:
    """The scenario approach: one solve that keeps every limit in the first `count` design samples."""
    engine = TimedEngine()
    context = context_of(case, seed, engine, **options)
    designer, stream = RankedDesigner(context), Stream(context.monte_carlo.model, seed, "design", 0, count)
    try:
        stage = context.stage_of(_ordinary_opf(context), context.monte_carlo.model.loading.shape[1])
        if count:
            samples = np.vstack([stream.draw(chunk) for chunk in stream.chunks])
            stage = insist(context, replace(stage, scenarios=samples))
        else:
            stage, _ = designer.begin(stage)
    except Stuck as stuck:
        return Outcome("infeasible" if stuck.diagnosis.cause == "limits" else "failed", None, engine.seconds)
    return Outcome("solved", stage.solution.dispatch, engine.seconds, min(count, 1), count + 1)


def analytical_margins(case: Case, seed: int, risk: float, joint: bool, **options: str) -> Outcome:
    """Tighten each limit by a normal quantile times its linearised deviation, until the margins settle.

    The factors are fixed: those of `participation`, or else shares by room in the ordinary OPF. Each
    limit gets `risk` to itself or, if `joint`, an equal part of it (Bonferroni). Two things favour the
    method: only limits that the box of errors can reach take a part, and no margin goes past the box.
    """
    engine = TimedEngine()
    context = context_of(case, seed, engine, **options)
    network, limits, solution = context.network, context.limits, _ordinary_opf(context)
    shares, limited = solution.dispatch.participation, np.isfinite(limits.bound)
    problem = replace(nominal_problem(network), participation_min=shares, participation_max=shares)
    deviation, reach = np.zeros((2, limits.size))
    margin, at_risk = np.zeros(len(limited)), np.zeros(len(limited), dtype=bool)
    for solves in range(_MOST_ROUNDS + 1):
        slack = -limits.excess(nominal_values(network, solution.dispatch))
        # After the first round, a limit far out of reach keeps its old margin.
        fresh = np.unique(limits.quantity[slack < 2 * reach[limits.quantity] if solves else limited])
        deviation[fresh], reach[fresh] = linear_spread(context, solution.dispatch, fresh)
        at_risk |= slack + TOLERANCE < reach[limits.quantity]
        quantile = NormalDist().inv_cdf(1 - risk / (max(at_risk.sum(), 1) if joint else 1))
        wanted = np.minimum(quantile * deviation, reach)[limits.quantity] * limited
        # A margin that changes where it leaves its limit slack changes nothing.
        settled = (np.abs(wanted - margin) < TOLERANCE) | (slack > np.maximum(wanted, margin) + TOLERANCE)
        if settled.all() or solves == _MOST_ROUNDS:
            break
        margin = wanted
        if (margin.reshape(2, -1).sum(axis=0) > limits.upper - limits.lower + TOLERANCE / 100).any():
            return Outcome("infeasible", None, engine.seconds, solves)
        narrow = tightened(network, limits, margin)
        solution = solve_tidily(engine, replace(problem, network=narrow, start=solution))
        if solution.status != "optimal":
            return Outcome(solution.status, None, engine.seconds, solves + 1)
    return Outcome("solved" if settled.all() else "unsettled", solution.dispatch, engine.seconds, solves)


def linear_spread(context: Context, dispatch: Dispatch, quantities: Ints) -> tuple[Floats, Floats]:
    """Each quantity's standard deviation under uniform errors, and its largest move within their box."""
    model = context.monte_carlo.model
    slopes = Linearisation(context.network, dispatch).sensitivities(quantities, model.entries) @ model.loading
    return _UNIFORM_DEVIATION * np.linalg.norm(slopes, axis=1), np.abs(slopes).sum(axis=1)


def _ordinary_opf(context: Context) -> Solution:
    solution = solve_tidily(context.engine, nominal_problem(context.network))
    return with_first_shares(context, require_solved(solution))
