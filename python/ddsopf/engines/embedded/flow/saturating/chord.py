"""One step on the shared factors, for samples of the intact grid.

A first solve holds every voltage and predicts the reactive outputs. The limits are then settled in the
small system of the stiffness, which gives the supplies' voltages, and a second solve follows those.

Each lane factorises the small system for its own switched buses. Projected Gauss-Seidel would be simpler,
but needs hundreds of sweeps where two supplies stand close together. Supplies that no lane has switched
are left out. They would only add zeros, so a lane's result does not depend on the others.
"""

import numpy as np

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import advance, pair, solve
from ddsopf.engines.embedded.flow.lanes import LaneArray, Lanes, anywhere, choose, larger, like, load, store
from ddsopf.engines.embedded.flow.saturating.generators import STIFFNESS
from ddsopf.engines.embedded.flow.saturating.sharing import Shared, reactive_change
from ddsopf.engines.embedded.flow.saturating.work import Small, Supplies, Work
from ddsopf.engines.prepared.layout import Pattern
from ddsopf.engines.prepared.response import Response

_ROUNDS = 3  # of switching in one step; more are wasted on a prediction that is still rough
_ONE = np.uint32(1)  # keeps an index unsigned
_HELD = 1e-10  # a voltage this near its set point needs no correction


@inlined
def forget(small: Small) -> None:
    for row in range(len(small.used)):
        small.used[row] = False
    small.stale[-1] = True


@inlined
def chord_step(
    pattern: Pattern, response: Response, shared: Shared, work: Work, moving: Lanes, tolerance: float
) -> Lanes:
    """Move the lanes where `moving` is 1. Return how many pivots of the small system are negative."""
    step, trial, small, supplies = work.quick.step, work.quick.voltage, work.small, work.supplies
    _weigh(response, shared, work)
    _balance(response, shared, work, moving)
    solve(pattern, shared.factors, step, trial)
    _predict(pattern, shared, supplies, trial, small)
    for turn in range(_ROUNDS + 1):
        if small.stale[-1]:
            _restrict(shared, small)
        _factorise(shared, small)
        _solve(small)
        if turn == _ROUNDS or not _switch(shared, small, like(step, moving), tolerance / 2):
            break

    inverted = like(step, 0.0)
    for row in range(len(shared.switching)):
        if small.used[row]:
            supply, place = shared.switching[row]["supply"], shared.switching[row]["place"]
            island, stretch = response.supplies[supply]["island"], load(small.stretch, row)
            store(supplies.side, supply, load(small.side, row))
            store(step, 2 * place + 1, stretch)
            store(small.surplus, island, load(small.surplus, island) + shared.weight[2 * place + 1] * stretch)
            inverted += choose(load(small.inverse, row), 0.0, 1.0)
    _balance(response, shared, work, moving)  # the new voltages change the losses
    advance(pattern, shared.factors, step, work.voltage, moving)
    return like(work.voltage, inverted)


@inlined
def _weigh(response: Response, shared: Shared, work: Work) -> None:
    """What the mismatch, and a unit of generation, are worth at each reference bus."""
    step, supplies, surplus, worth = work.quick.step, work.supplies, work.small.surplus, work.small.worth
    for island in range(len(surplus)):
        store(surplus, island, 0.0)
        store(worth, island, 0.0)
    for supply in range(len(response.supplies)):
        island, place = response.supplies[supply]["island"], response.supplies[supply]["place"]
        fixed = shared.given[place]["q_given"]
        store(
            step,
            2 * place + 1,
            load(supplies.qmax, supply) - load(supplies.reactive, supply)
            if fixed
            else like(work.voltage, 0.0),
        )
        store(
            worth,
            island,
            load(worth, island) + shared.weight[2 * place] * like(step, load(supplies.share, supply)),
        )
    for place in range(len(response.places)):
        island, (p, q) = response.places[place]["island"], pair(step, place)
        by_p, by_q = pair(shared.weight, place)
        store(surplus, island, load(surplus, island) + (by_p * p + by_q * q))


@inlined
def _balance(response: Response, shared: Shared, work: Work, moving: Lanes) -> None:
    """Lower each island's generation by its surplus, so that nothing is left to the reference bus."""
    step, total, surplus = work.quick.step, work.islands.total, work.small.surplus
    for island in range(len(surplus)):
        fall = load(surplus, island) / load(work.small.worth, island)
        store(surplus, island, fall)
        store(total, island, load(total, island) - choose(moving, like(total, fall), 0.0))
    for supply in range(len(response.supplies)):
        island, place = response.supplies[supply]["island"], response.supplies[supply]["place"]
        p = load(step, 2 * place) - like(step, load(work.supplies.share, supply)) * load(surplus, island)
        store(step, 2 * place, p * shared.given[place]["p_given"])
    for island in range(len(surplus)):
        store(surplus, island, 0.0)


@inlined
def _predict(pattern: Pattern, shared: Shared, supplies: Supplies, trial: LaneArray, small: Small) -> None:
    """Set up the small system from the step that holds every voltage."""
    for row in range(len(shared.switching)):
        supply, place = shared.switching[row]["supply"], shared.switching[row]["place"]
        reactive, change = load(supplies.reactive, supply), reactive_change(pattern, shared, trial, place)
        store(small.above, row, like(trial, load(supplies.qmax, supply) - reactive) - change)
        store(small.below, row, like(trial, load(supplies.qmin, supply) - reactive) - change)
        gap, side = like(trial, load(supplies.gap, supply)), like(trial, load(supplies.side, supply))
        store(small.gap, row, choose(abs(gap) - _HELD, gap, 0.0))
        store(small.side, row, side)
        store(small.stretch, row, 0.0)
        if not small.used[row] and anywhere(larger(abs(side), abs(gap) - _HELD)):
            small.used[row] = small.stale[-1] = True


@inlined
def _switch(shared: Shared, small: Small, moving: Lanes, tolerance: float) -> bool:
    """Switch the supplies that the predicted step leaves on the wrong side. Return whether any did."""
    changes, found = small.scratch, False
    for row in range(len(small.used)):
        store(changes, row, 0.0)
    for column in range(len(small.used)):
        if small.used[column]:
            stretch = load(small.stretch, column)
            for k in range(shared.stiffness_start[column], shared.stiffness_start[column + 1]):
                target = shared.stiffness_column[k]
                store(changes, target, load(changes, target) + load(shared.transposed, k) * stretch)
    for row in range(len(small.used)):
        side, change = load(small.side, row), load(changes, row)
        over, under = change - load(small.above, row), load(small.below, row) - change
        to_return = STIFFNESS * side * (load(small.stretch, row) - load(small.gap, row))
        urge = moving * (choose(abs(side), to_return, larger(over, under)) - tolerance)
        if anywhere(urge):
            store(small.side, row, choose(urge, choose(abs(side), 0.0, choose(over, 1.0, -1.0)), side))
            small.stale[-1] |= not small.used[row]
            small.used[row] = small.stale[row] = found = True
    return found


@inlined
def _restrict(shared: Shared, small: Small) -> None:
    """Keep the pattern of the factors in the rows and columns that are used."""
    count = 0
    for row in range(len(small.used)):
        small.start[row], small.stale[row] = count, small.used[row]
        if small.used[row]:
            for column in shared.filled_column[shared.filled_start[row] : shared.filled_start[row + 1]]:
                if column == row:
                    small.diagonal[row] = count
                small.column[count] = column
                count += small.used[column]
    small.start[-1], small.stale[-1] = count, False


@inlined
def _factorise(shared: Shared, small: Small) -> None:
    """As (D + L)(I + U), row by row. Where a lane holds the voltage, the row is the identity's."""
    scratch, factors, start, column = small.scratch, small.factors, small.start, small.column
    for row in range(len(small.used)):
        if not small.stale[row]:
            continue
        small.stale[row] = False
        for k in range(start[row], start[row + 1]):
            store(scratch, column[k], 0.0)
        switched = abs(load(small.side, row))
        for k in range(shared.stiffness_start[row], shared.stiffness_start[row + 1]):
            store(scratch, shared.stiffness_column[k], switched * load(shared.stiffness, k))
        for k in range(start[row], small.diagonal[row]):
            earlier = column[k]
            lower = load(scratch, earlier)
            store(factors, k, lower)
            for j in range(small.diagonal[earlier] + _ONE, start[earlier + 1]):
                store(scratch, column[j], load(scratch, column[j]) - lower * load(factors, j))
        inverse = choose(switched, 1.0 / load(scratch, row), 1.0)
        store(small.inverse, row, inverse)
        for k in range(small.diagonal[row] + _ONE, start[row + 1]):
            store(factors, k, inverse * load(scratch, column[k]))
            small.stale[column[k]] = True


@inlined
def _solve(small: Small) -> None:
    stretch, size = small.stretch, len(small.used)
    for row in range(size):
        if small.used[row]:
            side = load(small.side, row)
            value = choose(
                abs(side), choose(side, load(small.above, row), load(small.below, row)), load(small.gap, row)
            )
            for k in range(small.start[row], small.diagonal[row]):
                value = value - load(small.factors, k) * load(stretch, small.column[k])
            store(stretch, row, value * load(small.inverse, row))
    for row in range(size - 1, -1, -1):
        if small.used[row]:
            value = load(stretch, row)
            for k in range(small.diagonal[row] + _ONE, small.start[row + 1]):
                value = value - load(small.factors, k) * load(stretch, small.column[k])
            store(stretch, row, value)
