"""Settle the reactive limits in the small system of the stiffness.

Each lane factorises it for its own switched buses. Projected Gauss-Seidel would be simpler, but needs
hundreds of sweeps where two supplies stand close together. Supplies that no lane has switched are left
out. They would only add zeros, so a lane's result does not depend on the others.
"""

import numpy as np

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.lanes import Lanes, anywhere, choose, larger, like, load, store
from ddsopf.engines.embedded.flow.saturating.generators import STIFFNESS
from ddsopf.engines.embedded.flow.saturating.sharing import Shared
from ddsopf.engines.embedded.flow.saturating.work import Small

_ROUNDS = 3  # of switching in one step; more are wasted on a prediction that is still rough
_ONE = np.uint32(1)  # keeps an index unsigned


@inlined
def forget(small: Small) -> None:
    for row in range(len(small.used)):
        small.used[row] = False
    small.stale[-1] = True


@inlined
def settle(shared: Shared, small: Small, moving: Lanes, tolerance: float) -> None:
    """Solve and switch in turns. A lane that switches nothing gets one more correction, and then rests."""
    switching = correcting = moving
    for turn in range(_ROUNDS + 1):
        if small.stale[-1]:
            _restrict(shared, small)
        _factorise(shared, small)
        _correct(small, correcting)
        if turn == _ROUNDS or not anywhere(switching):
            break
        _respond(shared, small)
        correcting, switching = switching, _switch(small, switching, tolerance)


@inlined
def _respond(shared: Shared, small: Small) -> None:
    """The change in each supply's reactive output that the stretches bring."""
    columns = shared.fine
    for row in range(len(small.used)):
        store(small.change, row, 0.0)
    for column in range(len(small.used)):
        if small.used[column]:
            stretch = load(small.stretch, column)
            for k in range(columns.start[column], columns.start[column + 1]):
                row = columns.other[k]
                store(small.change, row, load(small.change, row) + load(columns.value, k) * stretch)


@inlined
def _switch(small: Small, allowed: Lanes, tolerance: float) -> Lanes:
    """Switch the supplies that the step leaves on the wrong side. Return 1 in the lanes where any did."""
    found = like(small.side, 0.0)
    for row in range(len(small.used)):
        side, change = load(small.side, row), load(small.change, row)
        over, under = change - load(small.above, row), load(small.below, row) - change
        to_return = STIFFNESS * side * (load(small.stretch, row) - load(small.gap, row))
        urge = allowed * (choose(abs(side), to_return, larger(over, under)) - tolerance)
        if anywhere(urge):
            store(small.side, row, choose(urge, choose(abs(side), 0.0, choose(over, 1.0, -1.0)), side))
            small.stale[-1] |= not small.used[row]
            small.used[row] = small.stale[row] = True
            found = choose(urge, 1.0, found)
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
        for k in range(shared.coarse.start[row], shared.coarse.start[row + 1]):
            store(scratch, shared.coarse.other[k], switched * load(shared.coarse.value, k))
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
def _correct(small: Small, correcting: Lanes) -> None:
    """Move the stretches so that the switched supplies meet their limits, and the others their set points."""
    correction, size = small.scratch, len(small.used)
    for row in range(size):
        if small.used[row]:
            side = load(small.side, row)
            to_limit = choose(side, load(small.above, row), load(small.below, row)) - load(small.change, row)
            value = choose(abs(side), to_limit, load(small.gap, row) - load(small.stretch, row))
            for k in range(small.start[row], small.diagonal[row]):
                value = value - load(small.factors, k) * load(correction, small.column[k])
            store(correction, row, value * load(small.inverse, row))
    for row in range(size - 1, -1, -1):
        if small.used[row]:
            value = load(correction, row)
            for k in range(small.diagonal[row] + _ONE, small.start[row + 1]):
                value = value - load(small.factors, k) * load(correction, small.column[k])
            store(correction, row, value)
            store(small.stretch, row, load(small.stretch, row) + choose(correcting, value, 0.0))
