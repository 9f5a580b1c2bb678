"""Three ways to solve with margins that may not all fit: pay for a lack, scale them down, or lose least."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Solution
from ddsopf.grid.limits import FLOWS, Limits
from ddsopf.opf.extension import variables_of
from ddsopf.opf.guards import Cuts, Guards
from ddsopf.opf.margins import MarginProblem
from ddsopf.opf.nominal import bound_prices, typical_price
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.setup import Setup, Stage

_PENALTY = 1e3  # times the typical price, for each unit of margin that cannot be found
OUTAGE_PENALTY = 300  # likewise after an outage. It is less, so that an outage yields before the intact grid
_STIFF_KINDS = 30  # a unit of voltage or angle is worth at least this many of power
_DWARFS_COST = 100  # times the dispatch's cost: what the whole uncertainty is worth when cost must not count
_THINNEST = 1e-5  # p.u.: a smaller margin or shortfall is the solver's rounding
_STEEPEST = 10  # times the penalty: the most that a fallback pays for a margin
_CAPS_THE_SHARE = 0.01  # a limit that carries this part of that worth is named


def solve_with_margins(setup: Setup, guards: Guards, last: Stage) -> Stage:
    """Margins are elastic, so there is always a solution. `Stage.shortfall` says where they gave way."""
    problem, unit_cost = MarginProblem(setup, guards, last), typical_price(setup.network)
    limit = np.unique(problem.row_limit)
    cost = guards.penalty * _PENALTY * unit_cost * stiffness(setup.limits, limit)
    excess = problem.builder.variables(last.shortfall[limit], 0.0, np.inf, cost)
    problem.builder.term(problem.rows, excess[np.searchsorted(limit, problem.row_limit)], -1.0)
    cut_rows = _add_cuts(setup, problem, guards.cuts, last, OUTAGE_PENALTY * unit_cost)
    solution = problem.solve()
    stage = _stage(setup, guards, problem, last, solution)
    stage = replace(stage, shortfall=PerLimit.of(limit, problem.builder.extra(solution.extra, excess)))
    return _with_cuts(stage, guards.cuts, cut_rows, last) if guards.cuts else stage


def carried_share(setup: Setup, guards: Guards, last: Stage) -> tuple[float, Ints, Floats]:
    """The largest share of the intact grid's margins that fits, the limits that cap it, and their lack."""
    bare = replace(guards, far_margin=0 * guards.far_margin, damping=0.0, radius=np.inf, cuts=None)
    problem, worth = MarginProblem(setup, bare, last), _worth(setup, last)
    given_up = problem.builder.variables(np.ones(1), 0.0, np.inf, worth)
    size = PerLimit.of(problem.row_limit, problem.movement(last.solution), np.maximum)
    problem.builder.term(problem.rows, given_up, -size[problem.row_limit])
    solution = problem.solve()
    lost = float(np.clip(problem.builder.extra(solution.extra, given_up)[0], 0, 1))
    carried = solution.row_price[problem.rows] * size[problem.row_limit]
    capping = np.unique(problem.row_limit[carried > _CAPS_THE_SHARE * worth])
    return 1 - lost, capping, lost * size[capping]


def solve_safest(setup: Setup, guards: Guards, last: Stage, lost: Floats, chance: Floats) -> Stage:
    """Give up the margins whose loss adds the least chance of a violation.

    `chance` is (guards, then reserves up and down, steps): what is left once each share in `lost` is gone.
    """
    problem, limits = MarginProblem(setup, guards, last), setup.limits
    size = PerLimit.of(problem.row_limit, problem.movement(last.solution), np.maximum)
    limit, owner = np.unique(problem.row_limit, return_inverse=True)
    is_reserve, side = limits.is_kind(limit, "active", "reserve"), (limits.sign[limit] < 0).astype(int)
    reserve_row = len(guards.limit) + side * len(setup.network.references) + limits.islands(limit)
    row = np.where(is_reserve, reserve_row, np.searchsorted(guards.limit, limit))
    width = np.outer(np.maximum(size[limit], _THINNEST), np.diff(lost))
    # Each further piece must cost more than the last, or the solver would take it first.
    slope = np.maximum.accumulate(np.diff(chance[row]) / width, axis=1)
    # Only the slopes' ratios matter, so they are scaled to the penalties that the solver is known to manage.
    dearest = _STEEPEST * _PENALTY * typical_price(setup.network) * stiffness(limits, limit)[:, None]
    short = (dearest / np.maximum(slope, 1e-100))[last.shortfall[limit] > _THINNEST]
    cost = np.minimum(slope * short.min(initial=_worth(setup, last)), dearest)
    width[:, -1] = np.inf
    pieces = problem.builder.variables(np.zeros(width.size), 0.0, width.ravel(), cost.ravel())
    problem.builder.term(problem.rows[:, None], pieces.reshape(width.shape)[owner], -1.0)
    cut_rows = _add_cuts(setup, problem, guards.cuts, last, OUTAGE_PENALTY * typical_price(setup.network))
    solution = problem.solve()
    given = problem.builder.extra(solution.extra, pieces).reshape(width.shape).sum(axis=1)
    stage = replace(_stage(setup, guards, problem, last, solution), shortfall=PerLimit.of(limit, given))
    return _with_cuts(stage, guards.cuts, cut_rows, last) if guards.cuts else stage


def stiffness(limits: Limits, limit: Ints) -> Floats:
    """What a unit of each limit counts for, in units of power."""
    return np.where(limits.is_kind(limit, "voltage", "angle"), _STIFF_KINDS, 1.0)


def _worth(setup: Setup, last: Stage) -> float:
    return _DWARFS_COST * max(abs(setup.cost(last)), typical_price(setup.network))


def _stage(setup: Setup, guards: Guards, problem: MarginProblem, last: Stage, solution: Solution) -> Stage:
    limits = setup.limits
    # A flow's price is on its nonlinear limit, where the engine reports it.
    on_rows = np.maximum(solution.row_price[problem.rows], 0) * ~limits.is_kind(problem.row_limit, *FLOWS)
    limit = np.append(limits.every, problem.row_limit)
    price = PerLimit.of(limit, np.append(bound_prices(setup.network, limits, solution), on_rows))
    margin = PerLimit.of(limit, np.append(guards.far_margin, problem.movement(solution)), np.maximum)
    return replace(last, solution=solution, price=price, margin=margin)


def _add_cuts(setup: Setup, problem: MarginProblem, cuts: Cuts | None, last: Stage, cost: float) -> Ints:
    """All of an outage's cuts share one slack, so a hopeless limit does not drag the others along."""
    if cuts is None:
        return np.zeros(0, dtype=np.int64)
    builder, weight = problem.builder, stiffness(setup.limits, cuts.limit)
    _, twin, twins = np.unique(cuts.limit, return_inverse=True, return_counts=True)
    upper = cuts.gradient @ variables_of(last.solution.dispatch) - cuts.excess
    rows = builder.rows(-np.inf, upper, last.price[cuts.limit] / twins[twin])
    builder.terms(rows, cuts.gradient)
    states, owner = np.unique(setup.limits.state(cuts.limit), return_inverse=True)
    start = np.zeros(len(states))
    np.maximum.at(start, owner, cuts.excess * weight)
    builder.term(rows, builder.variables(start, 0.0, np.inf, cost)[owner], -1 / weight)
    return rows


def _with_cuts(stage: Stage, cuts: Cuts, rows: Ints, last: Stage) -> Stage:
    step = variables_of(stage.solution.dispatch) - variables_of(last.solution.dispatch)
    return replace(
        stage,
        price=stage.price + PerLimit.of(cuts.limit, np.maximum(stage.solution.row_price[rows], 0)),
        margin=stage.margin + PerLimit.of(cuts.limit, cuts.margin, np.maximum),
        shortfall=stage.shortfall + PerLimit.of(cuts.limit, cuts.excess + cuts.gradient @ step, np.maximum),
    )
