"""What the generators do: share out each island's total, and switch at their reactive limits."""

import math

import numpy as np

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import add, pair
from ddsopf.engines.embedded.flow.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    choose,
    larger,
    like,
    load,
    smaller,
    store,
)
from ddsopf.engines.embedded.flow.saturating.work import Islands, Supplies
from ddsopf.engines.prepared.layout import Indices, Table
from ddsopf.engines.prepared.losses import Losses
from ddsopf.engines.prepared.response import Response

_BEYOND = 1e300  # a signal past every knot
# p.u. of reactive power that a p.u. of voltage counts as, where the two are held to one tolerance.
STIFFNESS = 10.0


@inlined
def find_signals(response: Response, losses: Losses, states: Indices, islands: Islands) -> None:
    """From each island's total, by bisection over its knots."""
    knots, generators = response.knots, response.generators
    for lane in range(WIDTH):
        state = losses.states[states[lane]]
        lost = losses.items[state["generators"] : state["cut_off"]]
        for island in range(len(response.knot_start) - 1):
            total = islands.total[island, lane]
            # The two ends start outside the table, and stay there if the total is out of reach.
            first, last = np.int64(response.knot_start[island]) - 1, np.int64(response.knot_start[island + 1])
            low, high, over, under = first, last, 0.0, 0.0
            while high - low > 1:
                middle = (low + high) >> 1
                spare = total - knots[middle]["total"]
                for index in lost:
                    if generators[index]["island"] == island:
                        lost_one = generators[index]
                        wanted = lost_one["p"] + lost_one["share"] * knots[middle]["signal"]
                        spare += min(max(wanted, lost_one["pmin"]), lost_one["pmax"])
                if spare >= 0:
                    low, over = middle, spare
                else:
                    high, under = middle, spare
            if high == last:
                signal, inside, reserve = _BEYOND, _BEYOND, over
            elif low == first:
                signal, inside, reserve = -_BEYOND, -_BEYOND, under
            else:
                left, right = knots[low]["signal"], knots[high]["signal"]
                slope = (right - left) / (over - under)
                signal = left + over * slope if over < -under else right + under * slope
                inside, reserve = (left + right) / 2, 0.0
            islands.signal[island, lane], islands.inside[island, lane] = signal, inside
            islands.reserve[island, lane] = reserve


@inlined
def output(generator: Table, signal: Lanes) -> Lanes:
    return smaller(larger(generator["p"] + generator["share"] * signal, generator["pmin"]), generator["pmax"])


@inlined
def _free_share(generator: Table, signal: Lanes) -> Lanes:
    wanted = generator["p"] + generator["share"] * signal
    return choose(smaller(wanted - generator["pmin"], generator["pmax"] - wanted), generator["share"], 0.0)


@inlined
def share_out(response: Response, running: LaneArray, islands: Islands, supplies: Supplies) -> None:
    """Set each supply's active output, and its share of any more."""
    for supply in range(len(response.supplies)):
        store(supplies.active, supply, 0.0)
        store(supplies.share, supply, 0.0)
    for island in range(len(islands.free)):
        store(islands.free, island, 0.0)
    for index in range(len(response.generators)):
        generator, runs = response.generators[index], load(running, index)
        supply, island = generator["supply"], generator["island"]
        free = runs * _free_share(generator, load(islands.inside, island))
        given = runs * output(generator, load(islands.signal, island))
        add(islands.free, island, free)
        add(supplies.share, supply, free)
        add(supplies.active, supply, given)
    for supply in range(len(response.supplies)):
        island = response.supplies[supply]["island"]
        free, by_size = load(islands.free, island), load(supplies.size, supply)
        store(supplies.share, supply, choose(free, load(supplies.share, supply) / free, by_size))
        add(supplies.active, supply, by_size * load(islands.reserve, island))


@inlined
def survey(response: Response, voltage: LaneArray, supplies: Supplies) -> tuple[Lanes, Lanes]:
    """Return the supplies' largest mismatch as they stand, and their largest urge to switch."""
    worst = strongest = like(voltage, 0.0)
    for supply in range(len(response.supplies)):
        e, f = pair(voltage, response.supplies[supply]["place"])
        gap = response.supplies[supply]["set_point"] / math.sqrt(e * e + f * f) - 1.0
        side, reactive = load(supplies.side, supply), load(supplies.reactive, supply)
        qmin, qmax = load(supplies.qmin, supply), load(supplies.qmax, supply)
        to_return = choose(qmax - qmin, -STIFFNESS * side * gap, 0.0)
        urge = choose(abs(side), to_return, larger(reactive - qmax, qmin - reactive))
        worst = larger(worst, abs(choose(abs(side), choose(side, qmax, qmin) - reactive, STIFFNESS * gap)))
        strongest = larger(strongest, urge)
        store(supplies.gap, supply, gap)
        store(supplies.urge, supply, urge)
    return worst, strongest


@inlined
def reactive_output(supplies: Supplies, supply: int) -> Lanes:
    """What a supply gives: its limit if it has switched, and otherwise what is asked, within its range."""
    side, qmin, qmax = load(supplies.side, supply), load(supplies.qmin, supply), load(supplies.qmax, supply)
    held = smaller(larger(load(supplies.reactive, supply), qmin), qmax)
    return choose(abs(side), choose(side, qmax, qmin), held)


@inlined
def switch(response: Response, supplies: Supplies, threshold: Lanes, step: LaneArray) -> None:
    """Switch the supplies whose urge passes the threshold, and write each one's second mismatch."""
    for supply in range(len(response.supplies)):
        side, reactive = load(supplies.side, supply), load(supplies.reactive, supply)
        qmin, qmax = load(supplies.qmin, supply), load(supplies.qmax, supply)
        other = choose(abs(side), 0.0, choose(reactive - qmax, 1.0, -1.0))
        side = choose(load(supplies.urge, supply) - threshold, other, side)
        store(supplies.side, supply, side)
        mismatch = choose(abs(side), choose(side, qmax, qmin) - reactive, load(supplies.gap, supply))
        store(step, 2 * response.supplies[supply]["place"] + 1, mismatch)
