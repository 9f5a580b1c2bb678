"""One step on the shared factors, for samples of the intact grid.

A first solve holds every voltage and predicts the reactive outputs. The limits are then settled in the
small system of the stiffness, which gives the supplies' voltages, and a second solve follows those.

Each lane factorises the small system for its own switched buses. Projected Gauss-Seidel would be simpler,
but needs hundreds of sweeps where two supplies stand close together. Supplies that no lane has switched
are left out. They would only add zeros, so a lane's result does not depend on the others.
"""

import numpy as np

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import advance, pair, set_pair, solve
from ddsopf.engines.embedded.flow.lanes import Lanes, anywhere, choose, larger, like, load, store
from ddsopf.engines.embedded.flow.saturating.generators import STIFFNESS
from ddsopf.engines.embedded.flow.saturating.sharing import Shared, reactive_change
from ddsopf.engines.embedded.flow.saturating.work import Small, Work
from ddsopf.engines.prepared.layout import Pattern
from ddsopf.engines.prepared.response import Response

_ROUNDS = 3  # of switching in one step; more are wasted on a prediction that is still rough
_ONE = np.uint32(1)  # keeps an index unsigned
_HELD = 1e-10  # a voltage this near its set point needs no correction
_NEW_ROWS, _NEW_SIDES, _CURRENT = 2, 1, 0  # what of the small system's factors is out of date


@inlined
def forget(small: Small) -> None:
    for row in range(len(small.used)):
        small.used[row] = False
    small.stale[0] = _NEW_ROWS


@inlined
def chord_step(
    pattern: Pattern, response: Response, shared: Shared, work: Work, moving: Lanes, tolerance: float
) -> Lanes:
    """Move the lanes where `moving` is 1. Return how many pivots of the small system are negative."""
    step, trial, small, supplies = work.quick.step, work.quick.voltage, work.small, work.supplies
    _balance(response, shared, work, moving)
    for place in range(len(shared.given)):
        p, q = pair(step, place)
        p, q = p * shared.given[place]["p_given"], q * shared.given[place]["q_given"]
        set_pair(step, place, p, q)
        set_pair(trial, place, p, q)
    solve(pattern, shared.factors, trial)

    for row in range(len(shared.switching)):
        supply, place = shared.switching[row]["supply"], shared.switching[row]["place"]
        reactive, change = load(supplies.reactive, supply), reactive_change(pattern, shared, trial, place)
        store(small.above, row, like(step, load(supplies.qmax, supply) - reactive) - change)
        store(small.below, row, like(step, load(supplies.qmin, supply) - reactive) - change)
        gap, side = like(step, load(supplies.gap, supply)), like(step, load(supplies.side, supply))
        store(small.gap, row, choose(abs(gap) - _HELD, gap, 0.0))
        store(small.side, row, side)
        store(small.stretch, row, 0.0)
        if not small.used[row] and anywhere(larger(abs(side), abs(gap) - _HELD)):
            small.used[row], small.stale[0] = True, _NEW_ROWS
    for turn in range(_ROUNDS + 1):
        if small.stale[0] == _NEW_ROWS:
            _restrict(shared, small)
        if small.stale[0] != _CURRENT:
            _factorise(shared, small)
            small.stale[0] = _CURRENT
        _solve(small)
        if turn == _ROUNDS or not _switch(shared, small, like(step, moving), tolerance / 2):
            break

    inverted = like(step, 0.0)
    for row in range(len(shared.switching)):
        if small.used[row]:
            store(supplies.side, shared.switching[row]["supply"], load(small.side, row))
            store(step, 2 * shared.switching[row]["place"] + 1, load(small.stretch, row))
            inverted += choose(load(small.inverse, row), 0.0, 1.0)
    advance(pattern, shared.factors, step, work.voltage, moving)
    return like(work.voltage, inverted)


@inlined
def _balance(response: Response, shared: Shared, work: Work, moving: Lanes) -> None:
    """Change each island's generation so that nothing is left to its reference bus."""
    step, islands, shares = work.quick.step, work.islands, work.supplies.share
    surplus, worth = work.small.surplus, work.small.worth
    for island in range(len(surplus)):
        store(surplus, island, 0.0)
        store(worth, island, 0.0)
    for place in range(len(response.places)):
        island, (p, q) = response.places[place]["island"], pair(step, place)
        by_p, by_q = pair(shared.weight, place)
        store(surplus, island, load(surplus, island) + (by_p * p + by_q * q))
    for supply in range(len(response.supplies)):
        island, place = response.supplies[supply]["island"], response.supplies[supply]["place"]
        store(
            worth, island, load(worth, island) + shared.weight[2 * place] * like(step, load(shares, supply))
        )
    for island in range(len(surplus)):
        fall = load(surplus, island) / load(worth, island)
        store(surplus, island, fall)
        store(
            islands.total,
            island,
            load(islands.total, island) - choose(moving, like(islands.total, fall), 0.0),
        )
    for supply in range(len(response.supplies)):
        island, place = response.supplies[supply]["island"], response.supplies[supply]["place"]
        store(
            step, 2 * place, load(step, 2 * place) - like(step, load(shares, supply)) * load(surplus, island)
        )


@inlined
def _switch(shared: Shared, small: Small, moving: Lanes, tolerance: float) -> bool:
    """Switch the supplies that the predicted step leaves on the wrong side. Return whether any did."""
    for row in range(len(shared.switching)):
        change = like(small.side, 0.0)
        for k in range(shared.stiffness_start[row], shared.stiffness_start[row + 1]):
            change = change + load(shared.stiffness, k) * load(small.stretch, shared.stiffness_column[k])
        side, over = load(small.side, row), change - load(small.above, row)
        to_return = STIFFNESS * side * (load(small.stretch, row) - load(small.gap, row))
        urge = moving * (
            choose(abs(side), to_return, larger(over, load(small.below, row) - change)) - tolerance
        )
        if anywhere(urge):
            store(small.side, row, choose(urge, choose(abs(side), 0.0, choose(over, 1.0, -1.0)), side))
            if not small.used[row]:
                small.used[row], small.stale[0] = True, _NEW_ROWS
            elif small.stale[0] == _CURRENT:
                small.stale[0] = _NEW_SIDES
    return small.stale[0] != _CURRENT


@inlined
def _restrict(shared: Shared, small: Small) -> None:
    """Keep the pattern of the factors in the rows and columns that are used."""
    count = 0
    for row in range(len(small.used)):
        small.start[row] = count
        if small.used[row]:
            for column in shared.filled_column[shared.filled_start[row] : shared.filled_start[row + 1]]:
                if column == row:
                    small.diagonal[row] = count
                small.column[count] = column
                count += small.used[column]
    small.start[len(small.used)] = count


@inlined
def _factorise(shared: Shared, small: Small) -> None:
    """As (D + L)(I + U), row by row. Where a lane holds the voltage, the row is the identity's."""
    scratch, factors, start, column = small.scratch, small.factors, small.start, small.column
    for row in range(len(small.used)):
        if not small.used[row]:
            continue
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
