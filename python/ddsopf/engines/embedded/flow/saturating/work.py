"""One thread's scratch space. Rows of lanes that belong together stand side by side."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ddsopf.arrays import Flags
from ddsopf.engines.embedded.flow.lanes import WIDTH, LaneArray, lane_array
from ddsopf.engines.embedded.flow.saturating.sharing import Shared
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


class Small(NamedTuple):
    """The small system of a step on shared factors, in float32. Its rows are `Shared.switching`."""

    above: LaneArray  # the room to qmax that the first solve predicts
    below: LaneArray
    gap: LaneArray
    side: LaneArray
    stretch: LaneArray  # the solution: each supply's relative change in voltage
    change: LaneArray  # in its reactive output, from all stretches
    inverse: LaneArray  # of the pivots
    scratch: LaneArray
    surplus: LaneArray  # these two are per island
    worth: LaneArray
    used: Flags  # whether any lane of the group has switched it
    start: Indices  # the factors in the used rows and columns
    diagonal: Indices
    column: Indices
    factors: LaneArray
    stale: Flags  # per row, whether its factors are out of date; then whether the used rows have changed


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
    quick: Linear  # one of these two has no step; this one's voltage also serves as scratch space
    careful: Linear
    small: Small
    progress: LaneArray
    quantities: LaneArray


(  # The rows of Work.progress.
    INTACT,  # 1 or 0, as are the next two
    MOVING,
    ADVANCING,  # to the next stage, in this step
    CONVERGED,  # after how many steps, or 0
    MISMATCH,
    URGE,  # the strongest among the supplies
    THRESHOLD,  # the urge above which a supply switches in this step
    STAGES,  # still to come
    ROUNDS,  # of switching, so far in this stage
    INVERTED,  # pivots in the last step
    EXCESS,
) = range(11)


def allocate(
    layout: Layout, plan: Elimination, response: Response, shared: Shared, entries: int, *, careful: bool
) -> Work:
    buses, branches, islands = len(layout.place), len(layout.branches), len(response.knot_start) - 1

    def zeros(rows: int, dtype: DTypeLike = np.float64) -> LaneArray:
        array = lane_array(rows, dtype)
        array[:] = 0
        return array

    def linear(dtype: DTypeLike, used: bool) -> Linear:
        return Linear(
            voltage=lane_array(2 * buses, dtype),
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
        small=_small(len(shared.switching), len(shared.filled_column), islands),
        progress=lane_array(EXCESS + 1),
        quantities=lane_array(len(layout.lower)),
    )


def _small(rows: int, filled: int, islands: int) -> Small:
    def lanes(count: int) -> LaneArray:
        return lane_array(count, np.float32)

    return Small(
        above=lanes(rows),
        below=lanes(rows),
        gap=lanes(rows),
        side=lanes(rows),
        stretch=lanes(rows),
        change=lanes(rows),
        inverse=lanes(rows),
        scratch=lanes(rows),
        surplus=lanes(islands),
        worth=lanes(islands),
        used=np.empty(rows, bool),
        start=np.empty(rows + 1, np.uint32),
        diagonal=np.empty(rows, np.uint32),
        column=np.empty(filled + 1, np.uint32),
        factors=lanes(filled),
        stale=np.empty(rows + 1, bool),
    )
