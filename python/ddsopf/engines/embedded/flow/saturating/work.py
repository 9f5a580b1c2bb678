"""One thread's scratch space. Rows of lanes that belong together stand side by side."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ddsopf.arrays import Flags
from ddsopf.engines.embedded.flow.lanes import WIDTH, LaneArray, lane_array
from ddsopf.engines.prepared.elimination import Elimination
from ddsopf.engines.prepared.layout import Indices, Layout
from ddsopf.engines.prepared.response import Response


class Linear(NamedTuple):
    """Newton's linear system, in one precision."""

    voltage: LaneArray
    step: LaneArray  # per place the mismatch, then the step; and a pair for each island's column
    row: LaneArray  # the blocks of the row in hand; zero between rows
    upper: LaneArray


class Supplies(NamedTuple):
    """Per bus with generators. One more row stands for all other buses: no output, and never held."""

    active: LaneArray
    share: LaneArray  # of one more unit of its island's generation
    reactive: LaneArray  # what the present voltages ask of it
    size: LaneArray  # its running generators' part of the island's
    qmin: LaneArray
    qmax: LaneArray
    side: LaneArray  # 1 at qmax, -1 at qmin, 0 while it holds its voltage
    gap: LaneArray  # set point over voltage, less 1
    urge: LaneArray  # how far it is on the wrong side of its switching condition


class Islands(NamedTuple):
    total: LaneArray  # of active generation
    signal: LaneArray
    inside: LaneArray  # a signal between the same two knots, and on neither
    reserve: LaneArray
    free: LaneArray  # the summed participation of the generators that can still move
    size: LaneArray  # the summed size of those that run
    anchor: LaneArray  # a place


class Work(NamedTuple):
    state: Indices  # per lane, its place in Losses.states
    change: LaneArray
    demand: LaneArray  # P and Q by place
    relief: LaneArray  # careful only: the change in demand that would make the start a solution
    voltage: LaneArray
    running: LaneArray  # per generator, 1 or 0
    # Only where some lane of the group differs from the intact grid are these lanes filled and read.
    altered: Flags  # per place
    admittance: LaneArray
    opened: Flags  # per branch
    closed: LaneArray
    anchoring: Flags  # per place
    supplies: Supplies
    islands: Islands
    quick: Linear  # one of these two is empty
    careful: Linear
    progress: LaneArray
    quantities: LaneArray


# The rows of Work.progress.
MOVING, CONVERGED, MISMATCH, URGE, THRESHOLD, STAGES, ADVANCING, ROUNDS, INVERTED, INTACT, EXCESS = range(11)


def allocate(layout: Layout, plan: Elimination, response: Response, entries: int, *, careful: bool) -> Work:
    buses, branches, islands = len(layout.place), len(layout.branches), len(response.knot_start) - 1

    def zeros(rows: int, dtype: DTypeLike = np.float64) -> LaneArray:
        array = lane_array(rows, dtype)
        array[:] = 0
        return array

    def linear(dtype: DTypeLike, used: bool) -> Linear:
        return Linear(
            voltage=lane_array(used * 2 * buses, dtype),
            step=lane_array(used * 2 * (buses + islands), dtype),
            row=zeros(used * 4 * plan.slots, dtype),
            upper=lane_array(used * 4 * len(plan.upper_column), dtype),
        )

    supplies = Supplies(*(zeros(len(response.supplies) + 1) for _ in Supplies._fields))
    supplies.side[-1] = 1
    return Work(
        state=np.empty(WIDTH, np.uint32),
        change=lane_array(entries + 1),
        demand=lane_array(2 * buses),
        relief=lane_array(careful * 2 * buses),
        voltage=lane_array(2 * buses),
        running=lane_array(len(response.generators)),
        altered=np.empty(buses, bool),
        admittance=lane_array(len(layout.pattern.admittance)),
        opened=np.empty(branches, bool),
        closed=lane_array(branches),
        anchoring=np.empty(buses, bool),
        supplies=supplies,
        islands=Islands(*(lane_array(islands) for _ in Islands._fields)),
        quick=linear(np.float32, not careful),
        careful=linear(np.float64, careful),
        progress=lane_array(EXCESS + 1),
        quantities=lane_array(len(layout.lower)),
    )
