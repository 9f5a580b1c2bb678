"""The OPF that withstands a set of outages without forecast errors, as a sequence of solves with cuts.

Each round surveys the outages at the present dispatch, and solves with the near limits linearised, within
a trust region. Earlier cuts stay while they lie below their limit, so that kinks are not crossed twice.
"""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.opf.aftermath import NO_ERRORS, Aftermath
from ddsopf.opf.collapse import collapse_cuts
from ddsopf.opf.elastic import OUTAGE_PENALTY, solve_with_margins, stiffness
from ddsopf.opf.extension import variables_of
from ddsopf.opf.guards import Cuts, Guards
from ddsopf.opf.movers import choose_movers
from ddsopf.opf.nominal import typical_price
from ddsopf.opf.setup import Setup, Stage
from ddsopf.opf.survey import cuts_without_errors, nearest, sight, units
from ddsopf.opf.verdicts import Stuck

KEPT = TOLERANCE / 2  # an outage counts as withstood if no limit is passed by more
_ROUNDS = 40
_FIRST_RADIUS, _RADII = 0.3, (1e-3, 1.0)  # of each set point's range
_POOR, _GOOD = (
    0.25,
    0.7,
)  # the share of the predicted gain below which the radius shrinks, above which it grows
_SHRINK, _GROW = 0.4, 2.0
_REACH = (0.01, 0.08)  # of a rating: limits this near get a cut, the further ones only while steps are long
_MOST_CUTS = 300  # per round; the rest show up in the next
_CUT_LIFE = 4  # rounds; an older cut was made too far away to trust
_STALLED = 0.02  # of the penalty: a smaller predicted gain means that the failing outages stay so
_HOPELESS = 2.0  # times the first-order leeway, which leaves room for curvature


@dataclass(frozen=True)
class Failure:
    limit: int | None  # the worst; None if the power flow has no solution
    excess: float
    size: float  # in units of power, so that outages can be compared
    hopeless: bool = False  # no set points could mend it, whatever the other limits


@dataclass(frozen=True, eq=False)
class Settled:
    stage: Stage
    failing: dict[int, Failure]  # by state


def settle(setup: Setup, stage: Stage, states: Ints, precision: float) -> Settled:
    """Stop when a solve would save less than `precision` of the cost, or cannot mend the failing outages.

    Hopeless outages are reported among those, and left out from the moment that they are seen.
    """
    radius, hopeless, best = _FIRST_RADIUS, {}, None
    earlier: list[Cuts] = []
    failing, cuts = _survey(setup, stage, states, radius)
    for _ in range(_ROUNDS):
        hopeless |= {state: failure for state, failure in failing.items() if failure.hopeless}
        failing = {state: failure for state, failure in failing.items() if state not in hopeless}
        states = np.setdiff1d(states, list(hopeless))
        if not failing and (best is None or setup.cost(stage) < setup.cost(best)):
            best = stage
        if not failing and np.isinf(precision):
            break
        earlier = [_below(setup, old, cuts, states) for old in earlier[-_CUT_LIFE:]]
        cuts = cuts and cuts.only(np.isin(setup.limits.state(cuts.limit), states))
        try:
            trial = solve_with_margins(setup, _guards(setup, stage, Cuts.join(cuts, *earlier), radius), stage)
        except Stuck as stuck:
            if stuck.diagnosis.cause != "solver" or radius <= _RADII[0]:
                raise
            radius = max(radius * _SHRINK**2, _RADII[0])
            continue
        weight = _weights(setup, trial)
        before = _merit(setup, stage, failing, weight)
        predicted = (
            before
            - setup.cost(trial)
            - float(weight @ _by_state(setup, trial.shortfall.limit, trial.shortfall.value))
        )
        short = len(trial.shortfall.above(KEPT)) > 0
        DEBUG and print(
            f"   r={radius:.4f} cost {setup.cost(stage):.2f} fail={ {s: round(f.size, 4) for s, f in list(failing.items())[:8]} } n={len(failing)} pred={predicted:.2f} short={short} cuts={cuts and len(cuts.limit)} nnz={cuts and cuts.gradient.nnz} it={trial.solution.iterations} hopeless={len(hopeless)}"
        )
        if not failing and predicted < precision * abs(setup.cost(stage)):
            best = replace(trial, solution=replace(trial.solution, dispatch=stage.solution.dispatch))
            break
        if failing and short and predicted < _STALLED * (before - setup.cost(stage)):
            stage = replace(stage, price=trial.price, shortfall=trial.shortfall)
            break
        step = variables_of(trial.solution.dispatch) - variables_of(stage.solution.dispatch)
        earlier = [replace(old, excess=old.excess + old.gradient @ step) for old in (*earlier, cuts) if old]
        stage = trial
        failing, cuts = _survey(setup, stage, states, radius)
        gained = before - _merit(setup, stage, failing, weight)
        change = _SHRINK if gained < _POOR * predicted else _GROW if gained > _GOOD * predicted else 1.0
        radius = float(np.clip(radius * change, *_RADII))
    return Settled(best, hopeless) if best else Settled(stage, hopeless | failing)


import os

DEBUG = os.environ.get("DBG")


def _survey(
    setup: Setup, stage: Stage, states: Ints, radius: float
) -> tuple[dict[int, Failure], Cuts | None]:
    limits, dispatch = setup.limits, stage.solution.dispatch
    flows = Aftermath(setup, dispatch, NO_ERRORS)
    seen = sight(flows, states, np.clip(radius / 2, *_REACH) * units(setup))
    priced = stage.price.above(1e-4 * typical_price(setup.network))
    priced = priced[np.isin(limits.state(priced), np.setdiff1d(states, seen.collapsed))]
    cuts, leeway = cuts_without_errors(flows, np.union1d(nearest(setup, seen, _MOST_CUTS), priced))
    hopeless = (
        set(limits.state(cuts.limit[cuts.excess > _HOPELESS * leeway + TOLERANCE]).tolist())
        if cuts
        else set()
    )
    failing, size = {}, seen.excess * stiffness(limits, seen.limit)
    for at in np.flatnonzero(seen.excess > KEPT)[np.argsort(size[seen.excess > KEPT])]:
        state = int(limits.state(seen.limit[at]))
        failing[state] = Failure(
            int(seen.limit[at]), float(seen.excess[at]), float(size[at]), state in hopeless
        )
    collapses = collapse_cuts(setup, dispatch, seen.collapsed)
    size = _by_state(setup, collapses.limit, collapses.excess) if collapses else np.zeros(len(setup.running))
    failing |= {
        state: Failure(None, np.nan, size[state], not size[state] > 0) for state in seen.collapsed.tolist()
    }
    return failing, Cuts.join(cuts, collapses)


def _below(setup: Setup, old: Cuts, fresh: Cuts | None, states: Ints) -> Cuts:
    """The old cuts that still bound their limit from below. One above it lies on the far side of a bend."""
    if fresh is None:
        return old.only(np.zeros(len(old.limit), dtype=bool))
    order = np.argsort(fresh.limit)
    at = order[np.searchsorted(fresh.limit[order], old.limit).clip(max=len(order) - 1)]
    below = (fresh.limit[at] == old.limit) & (old.excess < fresh.excess[at] - KEPT / 10)
    return old.only(below & np.isin(setup.limits.state(old.limit), states))


def _guards(setup: Setup, stage: Stage, cuts: Cuts | None, radius: float) -> Guards:
    dispatch: Dispatch = stage.solution.dispatch
    reserve = np.zeros((2, len(setup.network.references)))
    return Guards(
        response=np.zeros((0, len(dispatch.pg))),
        reserve=reserve,
        far_margin=np.zeros(setup.limits.count),
        movers=choose_movers(setup, stage, reserve, 0 * dispatch.pg),
        holds_voltage=dispatch.holds_voltage,
        cuts=cuts,
        radius=radius,
    )


def _by_state(setup: Setup, limit: Ints, excess: Floats) -> Floats:
    """Each state's largest excess, in units of power."""
    largest = np.zeros(len(setup.running))
    np.maximum.at(largest, setup.limits.state(limit), excess * stiffness(setup.limits, limit))
    return largest


def state_prices(setup: Setup, stage: Stage) -> Floats:
    """Per state: what the solve would save if all its limits gave way by one unit of power."""
    limit = stage.price.limit
    price = stage.price.value / stiffness(setup.limits, limit)
    return np.bincount(setup.limits.state(limit), price, len(setup.running)).astype(float)


def _weights(setup: Setup, trial: Stage) -> Floats:
    """A violation is judged by twice its price. By the whole penalty, no step along a curve would pass."""
    typical = typical_price(setup.network)
    return np.clip(2 * state_prices(setup, trial), typical, OUTAGE_PENALTY * typical)


def _merit(setup: Setup, stage: Stage, failing: dict[int, Failure], weight: Floats) -> float:
    return setup.cost(stage) + sum(weight[state] * failure.size for state, failure in failing.items())
