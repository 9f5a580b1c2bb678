"""The limit checks and the values. Only the reserve, voltages, flows and angles can be violated."""

import math
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.engines.embedded.flow.checks import angle_across, branch_terms
from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import pair, set_pair
from ddsopf.engines.embedded.flow.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    anywhere,
    choose,
    larger,
    like,
    load,
    store,
)
from ddsopf.engines.embedded.flow.saturating.generators import output, reactive_output
from ddsopf.engines.embedded.flow.saturating.work import INTACT, Work
from ddsopf.engines.prepared.layout import Layout, Table
from ddsopf.engines.prepared.losses import Losses
from ddsopf.engines.prepared.response import Response

# In float32, a flow is off by less than this times its admittances while no squared voltage passes the other.
_ROUNDING, _HIGHEST_SQUARE = 4e-6, 4.0


@inlined
def check(layout: Layout, response: Response, losses: Losses, work: Work, record: bool) -> Lanes:
    """Return a number that is positive in the lanes that violate a limit. Cut-off voltages become NaN."""
    lower, upper, voltage, quantities = response.lower, response.upper, work.voltage, work.quantities
    for lane in range(WIDTH):
        state = losses.states[work.state[lane]]
        for place in losses.items[state["cut_off"] : state["anchors"]]:
            voltage[2 * place, lane] = voltage[2 * place + 1, lane] = np.nan
    intact, excess = load(work.progress, INTACT), like(voltage, 0.0)
    if record:
        _record_generators(response, work)

    first = len(response.generators)
    for island in range(len(work.islands.reserve)):
        reserve = load(work.islands.reserve, island)
        excess = larger(excess, abs(reserve) - upper[0, first + island])
        store(quantities, first + island, reserve)

    first += len(work.islands.reserve) + len(response.supplies)
    highest, rough = like(voltage, 0.0), work.quick.voltage
    for bus in range(len(layout.place)):
        e, f = pair(voltage, layout.place[bus])
        set_pair(rough, layout.place[bus], e, f)
        square = e * e + f * f
        highest = larger(highest, square)
        low, high = _squared(lower, first + bus, intact), _squared(upper, first + bus, intact)
        excess = larger(excess, larger(square - high, low - square))
        if record:
            store(quantities, first + bus, math.sqrt(square))

    first += len(layout.place)
    count = len(layout.branches)
    skim, rough_intact = not (record or anywhere(highest - _HIGHEST_SQUARE)), like(rough, intact)
    for k in range(count):
        branch = layout.branches[k]
        if skim and _far_from_limits(branch, rough, upper[0, first + k], upper[1, first + k], rough_intact):
            continue
        sent, received, off_arc, real, imag = branch_terms(branch, voltage)
        over = larger(larger(sent, received) - _squared(upper, first + k, intact), intact * off_arc)
        excess = larger(excess, over * load(work.closed, k) if work.opened[k] else over)
        if record:
            store(quantities, first + k, math.sqrt(sent))
            store(quantities, first + count + k, math.sqrt(received))
            store(quantities, first + 2 * count + k, angle_across(branch, real, imag))
            if work.opened[k]:
                for row in range(first + k, first + 3 * count, count):
                    store(quantities, row, choose(load(work.closed, k), load(quantities, row), 0.0))
    return excess


@inlined
def _far_from_limits(branch: Table, rough: LaneArray, before: float, after: float, intact: Lanes) -> bool:
    """Whether float32 voltages are enough to clear a branch in every lane. That takes a third of the time."""
    sent, received, off_arc, _, _ = branch_terms(branch, rough)
    size = _size(branch["yff"]) + _size(branch["yft"]) + _size(branch["ytt"])
    rating = choose(intact, before - _ROUNDING * size, after - _ROUNDING * size)
    return not anywhere(
        larger(larger(sent, received) - rating * abs(rating), intact * (off_arc + 8 * _ROUNDING))
    )


@inlined
def _size(admittance: Any) -> Any:
    return abs(admittance.real) + abs(admittance.imag)


@inlined
def _squared(bounds: Floats, index: int, intact: Lanes) -> Lanes:
    """Each lane's bound, squared with its sign."""
    before, after = bounds[0, index], bounds[1, index]
    return choose(intact, before * abs(before), after * abs(after))


@inlined
def _record_generators(response: Response, work: Work) -> None:
    for index in range(len(response.generators)):
        generator = response.generators[index]
        given = output(generator, load(work.islands.signal, generator["island"]))
        store(work.quantities, index, choose(load(work.running, index), given, 0.0))
    first = len(response.generators) + len(work.islands.reserve)
    for supply in range(len(response.supplies)):
        store(work.quantities, first + supply, reactive_output(work.supplies, supply))


@inlined
def turn_to_references(places: Table, losses: Losses, work: Work) -> None:
    """Turn each island so that its reference has the dispatch's angle. This overwrites two of its rows."""
    voltage, cosines, sines = work.voltage, work.islands.inside, work.islands.free
    for lane in range(WIDTH):
        state = losses.states[work.state[lane]]
        for island, place in enumerate(losses.items[state["references"] : state["end"]]):
            turn = places[place]["angle"] - math.atan2(voltage[2 * place + 1, lane], voltage[2 * place, lane])
            cosines[island, lane], sines[island, lane] = math.cos(turn), math.sin(turn)
    for place in range(len(places)):
        cosine, sine = load(cosines, places[place]["island"]), load(sines, places[place]["island"])
        e, f = pair(voltage, place)
        store(voltage, 2 * place, e * cosine - f * sine)
        store(voltage, 2 * place + 1, e * sine + f * cosine)
