"""The caller's rows: checked, shared among threads, and turned into lanes and back."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil
from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.lanes import WIDTH, LaneArray, store
from ddsopf.engines.prepared.buffers import check_buffers
from ddsopf.engines.prepared.layout import Indices, Layout
from ddsopf.engines.protocol import FlowBuffers

# Samples times buses in one call of the kernel: a few milliseconds. That is long enough to pay for a
# thread and the call, and short enough to balance the threads and to answer Ctrl-C.
_PIECE = 80_000
_TILE = 64  # rows of a lane array that are transposed at a time, so that they stay in the first cache
_NOT_WANTED = np.empty((0, 0))


class Outputs(NamedTuple):
    """FlowBuffers, with an array of no columns for each one that is not wanted."""

    converged: Flags
    violated: Flags
    values: Floats
    voltage: Floats


def one_verdict() -> Outputs:
    return Outputs(np.empty(1, bool), np.empty(1, bool), _NOT_WANTED, _NOT_WANTED)


def checked_outputs(layout: Layout, entries: int, changes: Floats, out: FlowBuffers) -> Outputs:
    check_buffers(layout, entries, changes, out)
    return Outputs(
        out.converged,
        out.violated,
        _NOT_WANTED if out.values is None else out.values,
        _NOT_WANTED if out.voltage is None else out.voltage.view(np.float64),
    )


def read_only(array: Floats) -> Floats:
    """Numba compiles anew for each mix of writeable and read-only arguments, so it sees only one."""
    view = array.view()
    view.flags.writeable = False
    return view


def share_rows(rows: Ints, effort: int, threads: int, solver: Callable[[], Callable[[Ints], None]]) -> None:
    """Each thread makes one solver and feeds it pieces. `effort` is a row's, in buses of an affine flow."""
    if not len(rows):
        return
    size = WIDTH * ceil(_PIECE / (WIDTH * effort))
    firsts = range(0, len(rows), size)
    waiting = iter(firsts)  # shared: each thread takes the next piece when it is free

    def take_pieces() -> None:
        try:
            solve = solver()
            for first in waiting:
                solve(rows[first : first + size])
        finally:
            list(waiting)  # after an error or Ctrl-C, leave the other threads nothing to take

    helpers = min(threads, len(firsts)) - 1
    if helpers < 1:
        take_pieces()
        return
    with ThreadPoolExecutor(helpers) as pool:
        others = [pool.submit(take_pieces) for _ in range(helpers)]
        take_pieces()
        for other in others:
            other.result()


@inlined
def read(changes: Floats, group: Ints, change: LaneArray) -> None:
    """Turn rows into lanes. Spare lanes repeat the last row, so they need no more steps than it does."""
    entries = changes.shape[1]
    for first in range(0, entries, _TILE):
        tile = change[first : first + _TILE]
        for lane in range(WIDTH):
            source = changes[group[lane if lane < len(group) else -1], first : first + _TILE]
            for k in range(len(source)):
                tile[k, lane] = source[k]
    store(change, entries, 0.0)


@inlined
def write(lanes: LaneArray, order: Indices, group: Ints, converged: Flags, target: Floats) -> None:
    """Turn lanes into rows: column k of `target` is row `order[k]` of `lanes`."""
    for first in range(0, target.shape[1], _TILE):
        tile = order[first : first + _TILE]
        for lane, row in enumerate(group):
            part, solved = target[row, first : first + _TILE], converged[row]
            for k in range(len(tile)):
                part[k] = lanes[tile[k], lane] if solved else np.nan
