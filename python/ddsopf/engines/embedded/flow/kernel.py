"""The compiled loop: take a group of samples into lanes, iterate, check the limits, write the results.

A lane stops moving as soon as its own sample converges or diverges. So a result does not depend on the
samples beside it, nor on how rows are shared among threads.
"""

from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded.flow.checks import check
from ddsopf.engines.embedded.flow.compiler import entry_point, inlined
from ddsopf.engines.embedded.flow.equations import advance, factorise, mismatch, nominal_mismatch
from ddsopf.engines.embedded.flow.lanes import WIDTH, LaneArray, Lanes, lane_array, like, load, store
from ddsopf.engines.embedded.flow.rows import Outputs, read, write
from ddsopf.engines.embedded.flow.tables import Schedule
from ddsopf.engines.prepared.layout import Indices, Layout

_MAX_STEPS = 30
# A sample is given up when its mismatch is this many times its smallest so far.
_SHARED_PATIENCE = 1e2
_NEWTON_PATIENCE = 1e6

_MISMATCH, _SMALLEST, _MOVING, _EXCESS = range(4)  # the rows of Work.state


class Start(NamedTuple):
    """Where every sample starts."""

    voltage: Floats  # real and imaginary part by place
    factors: LaneArray  # float32, of the Jacobian there; empty to ask for full Newton


class Work(NamedTuple):
    """One thread's scratch space."""

    change: LaneArray  # the entries, then a row of zeros, then each island's sum of dP
    voltage: LaneArray
    quantities: LaneArray
    state: LaneArray
    shared_step: LaneArray
    newton_step: LaneArray
    newton_factors: LaneArray
    slot: Indices


def allocate(layout: Layout, schedule: Schedule, entries: int, start: Start, out: Outputs) -> Work:
    buses, newton = len(layout.place), len(start.factors) == 0
    return Work(
        change=lane_array(entries + len(schedule.island_start)),
        voltage=lane_array(2 * buses),
        quantities=lane_array(out.values.shape[1]),
        state=lane_array(4),
        shared_step=lane_array(0 if newton else 2 * buses, np.float32),
        newton_step=lane_array(2 * buses if newton else 0),
        newton_factors=lane_array(4 * (len(layout.pattern.block_column) + buses) if newton else 0),
        slot=np.empty(buses, np.uint32),
    )


@entry_point
def solve_rows(
    layout: Layout, schedule: Schedule, start: Start, changes: Floats, rows: Ints, work: Work, out: Outputs
) -> None:
    """Solve these rows of `changes` into the same rows of `out`.

    Full Newton leaves the factors of its last Jacobian in `work`.
    """
    pattern, places, change, voltage = layout.pattern, schedule.places, work.change, work.voltage
    state, tolerance = work.state, layout.mismatch
    for first in range(0, len(rows), WIDTH):
        group = rows[first : first + WIDTH]
        read(changes, group, change)
        _sum_by_island(schedule, change, changes.shape[1])
        for k in range(len(start.voltage)):
            store(voltage, k, start.voltage[k])
        store(state, _SMALLEST, np.inf)
        store(state, _MOVING, 1.0)
        if len(start.factors):
            nominal_mismatch(places, change, work.shared_step)
            for _ in range(_MAX_STEPS):
                advance(pattern, start.factors, work.shared_step, voltage, load(state, _MOVING))
                worst = mismatch(pattern, places, change, voltage, work.shared_step)
                if not _any_moving(state, worst, tolerance, _SHARED_PATIENCE):
                    break
        else:
            mismatch(pattern, places, change, voltage, work.newton_step)
            for _ in range(_MAX_STEPS):
                factorise(pattern, places, voltage, work.newton_factors, work.slot)
                advance(pattern, work.newton_factors, work.newton_step, voltage, load(state, _MOVING))
                worst = mismatch(pattern, places, change, voltage, work.newton_step)
                if not _any_moving(state, worst, tolerance, _NEWTON_PATIENCE):
                    break
        store(state, _EXCESS, check(layout, schedule, change, voltage, work.quantities))
        for lane, row in enumerate(group):
            out.converged[row] = state[_MISMATCH, lane] <= tolerance
            out.violated[row] = state[_EXCESS, lane] > 0 or not out.converged[row]
        write(work.quantities, layout.quantity_rows, group, out.converged, out.values)
        write(voltage, layout.voltage_rows, group, out.converged, out.voltage)


@inlined
def _any_moving(state: LaneArray, worst: Lanes, tolerance: float, patience: float) -> bool:
    """Record each lane's mismatch, and stop the lanes that have converged or diverged."""
    store(state, _MISMATCH, worst)
    found = False
    for lane in range(WIDTH):
        size = state[_MISMATCH, lane]
        if state[_MOVING, lane] > 0 and tolerance < size < patience * state[_SMALLEST, lane]:
            found = True
            if size < state[_SMALLEST, lane]:
                state[_SMALLEST, lane] = size
        else:
            state[_MOVING, lane] = 0.0
    return found


@inlined
def _sum_by_island(schedule: Schedule, change: LaneArray, entries: int) -> None:
    for island in range(len(schedule.island_start) - 1):
        total = like(change, 0.0)
        for k in range(schedule.island_start[island], schedule.island_start[island + 1]):
            total += load(change, schedule.active_entries[k])
        store(change, entries + 1 + island, total)
