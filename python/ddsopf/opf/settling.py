"""The OPF that withstands a set of outages, as a sequence of solves with cuts.

Each round surveys the outages at the present dispatch, and solves with the near limits linearised. Earlier
cuts stay while they lie below their limit, so that a kink is not crossed twice. The rounds first search for
savings, and then only restore feasibility.
"""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.opf.elastic import OUTAGE_PENALTY, solve_with_margins, stiffness
from ddsopf.opf.extension import variables_of
from ddsopf.opf.guards import Cuts, Guards
from ddsopf.opf.nominal import typical_price
from ddsopf.opf.pace import SMALLEST_RADIUS, Pace
from ddsopf.opf.setup import Setup, Stage
from ddsopf.opf.survey import KEPT, Failure, Survey, Targets, largest_by_state, survey
from ddsopf.opf.verdicts import Stuck

FEASIBLE = np.inf  # as a precision: any dispatch that withstands the outages will do

_ROUNDS = 40  # twice what the hardest PGLib outages were seen to need
_CUT_LIFE = 4  # rounds; an older cut was made too far away to trust
_NEARLY = 1e-3  # p.u. from binding
_PRICED = 1e-5  # of the highest price; a solver leaves less on slack rows
_STALLED = 0.02  # of the penalty: a smaller predicted gain means that the failing outages stay so
_PROGRESS = 0.8  # so does a penalty that keeps this share of itself over some rounds:
_PATIENCE, _SMALL_GRID = (6, 2), 300  # more up to this many buses, where a round takes under 0.1 s


@dataclass(frozen=True, eq=False)
class Task:
    """What each round must meet."""

    guards: Guards  # the intact grid's rows
    targets: Targets | None = None  # limits after outages with their scenarios; None without errors


@dataclass(frozen=True, eq=False)
class Settled:
    stage: Stage
    failing: dict[int, Failure]  # by state


def settle(setup: Setup, task: Task, stage: Stage, states: Ints, precision: float) -> Settled:
    """Stop when a solve would save less than `precision` of the cost, or cannot mend the failing outages.

    Hopeless outages are reported among those, and left out from the moment that they are seen.
    """
    scale, best = max(abs(setup.cost(stage)), typical_price(setup.network)), None
    pace = Pace.first(task.guards.damping / scale, searching=precision != FEASIBLE)
    hopeless: dict[int, Failure] = {}
    earlier: list[Cuts] = []
    penalties: list[float] = []
    found = survey(setup, stage, states, task.targets)
    for round_ in range(_ROUNDS):
        hopeless |= {state: failure for state, failure in found.failing.items() if failure.hopeless}
        states = np.setdiff1d(states, list(hopeless))
        found = found.of(setup, states)
        guarded = round_ > 0 or task.targets is None  # new margins hold only from the first solve on
        if guarded and not found.failing:
            best = stage if best is None or setup.cost(stage) < setup.cost(best) else best
            if not pace.searching:
                break
        earlier = [_still_valid(old, found.cuts) for old in earlier[-_CUT_LIFE:]] if found.cuts else []
        trial, lack = _solve(setup, task.guards, Cuts.join(found.cuts, *earlier), stage, pace, scale)
        weight = _weights(setup, trial)
        penalty = _penalty(found, weight)
        predicted = setup.cost(stage) + penalty - setup.cost(trial) - float(weight @ lack)
        short = {state: failure for state, failure in found.failing.items() if lack[state] > KEPT}
        penalties = [*penalties, penalty] if short else []
        if guarded and short and (predicted < _STALLED * penalty or _is_stuck(setup, penalties)):
            found = replace(found, failing=short)
            break
        exhausted = not short and abs(predicted) < precision * scale
        if guarded and exhausted and best is stage:
            best = replace(stage, price=trial.price)
            break
        step = variables_of(trial.solution.dispatch) - variables_of(stage.solution.dispatch)
        earlier = [_moved(old, step, trial) for old in (*earlier, found.cuts) if old]
        found = survey(setup, trial, states, task.targets, found.near)
        gained = setup.cost(stage) + penalty - setup.cost(trial) - _penalty(found, weight)
        ratio = gained / predicted if guarded and predicted > 0 else 0.5
        stage, pace = trial, pace.after(ratio, short=bool(short), exhausted=exhausted)
    return Settled(best, hopeless) if best else Settled(stage, hopeless | found.failing)


def _solve(
    setup: Setup, guards: Guards, cuts: Cuts | None, stage: Stage, pace: Pace, scale: float
) -> tuple[Stage, Floats]:
    """The next stage, and what each state lacks in it. A solver that fails gets a smaller region."""
    guards = replace(
        guards, cuts=cuts and replace(cuts, excess=cuts.excess + pace.cushion(setup.limits, cuts))
    )
    radius = pace.radius
    while True:
        try:
            trial = solve_with_margins(
                setup, replace(guards, damping=pace.damping * scale, radius=radius), stage
            )
            break
        except Stuck as stuck:
            if stuck.diagnosis.cause != "solver" or radius <= SMALLEST_RADIUS:
                raise
            radius /= 5
    if cuts is None:
        return trial, np.zeros(len(setup.running))
    step = variables_of(trial.solution.dispatch) - variables_of(stage.solution.dispatch)
    return trial, largest_by_state(setup, cuts.limit, cuts.excess + cuts.gradient @ step)


def _is_stuck(setup: Setup, penalties: list[float]) -> bool:
    patience = _PATIENCE[len(setup.network.buses) > _SMALL_GRID]
    return len(penalties) > patience and min(penalties[-patience:]) > _PROGRESS * min(penalties[:-patience])


def _moved(cuts: Cuts, step: Floats, trial: Stage) -> Cuts:
    """The cuts after a step. Those of a limit that did not bind, or nearly, have taught nothing."""
    moved = replace(cuts, excess=cuts.excess + cuts.gradient @ step)
    return moved.only(
        (moved.excess > -_NEARLY) | (trial.price[cuts.limit] > _PRICED * trial.price.value.max(initial=0))
    )


def _still_valid(old: Cuts, fresh: Cuts) -> Cuts:
    """The old cuts that bound their limit from below. One far above it lies on the other side of a bend."""
    order = np.argsort(fresh.limit)
    at = order[np.searchsorted(fresh.limit[order], old.limit).clip(max=len(order) - 1)]
    lowered = replace(old, excess=np.minimum(old.excess, fresh.excess[at] - KEPT / 10))
    return lowered.only((fresh.limit[at] == old.limit) & (old.excess < fresh.excess[at] + KEPT))


def state_prices(setup: Setup, stage: Stage) -> Floats:
    """Per state: what a solve would save if all its limits gave way by one unit of power."""
    price = stage.price.value / stiffness(setup.limits, stage.price.limit)
    return np.bincount(setup.limits.state(stage.price.limit), price, len(setup.running)).astype(float)


def _weights(setup: Setup, trial: Stage) -> Floats:
    """Per state, what a violation counts for: twice its price. At the whole penalty, no step would pass."""
    typical = typical_price(setup.network)
    return np.clip(2 * state_prices(setup, trial), typical, OUTAGE_PENALTY * typical)


def _penalty(found: Survey, weight: Floats) -> float:
    return float(sum(weight[state] * failure.size for state, failure in found.failing.items()))
