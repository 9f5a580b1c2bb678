"""Put a group's demand and outages into lanes.

A bus that is cut off keeps its place, with no demand, admittance or generator. Its mismatch and its
steps are then zero, so the solver need not know of it.
"""

from ddsopf.arrays import Floats
from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import add, set_pair
from ddsopf.engines.embedded.flow.lanes import WIDTH, choose, load, store
from ddsopf.engines.embedded.flow.saturating.work import INTACT, Islands, Supplies, Work
from ddsopf.engines.prepared.attempts import Start
from ddsopf.engines.prepared.layout import Layout
from ddsopf.engines.prepared.losses import Losses
from ddsopf.engines.prepared.response import Response


@inlined
def begin(layout: Layout, response: Response, losses: Losses, start: Start, work: Work) -> None:
    """Expects `work.change` and `work.state`."""
    for place in range(len(response.places)):
        bus = response.places[place]
        dp, dq = load(work.change, bus["p_entry"]), load(work.change, bus["q_entry"])
        set_pair(work.demand, place, bus["p"] + dp, bus["q"] + dq)
        set_pair(work.voltage, place, load(start.voltage, 2 * place), load(start.voltage, 2 * place + 1))
        work.altered[place] = work.anchoring[place] = False
    for branch in range(len(work.opened)):
        work.opened[branch] = False
    for generator in range(len(response.generators)):
        store(work.running, generator, 1.0)
    for lane in range(WIDTH):
        _take_away(layout, response, losses, work, lane)

    islands = work.islands
    for island in range(len(start.loss)):
        store(islands.total, island, start.loss[island])
        store(islands.size, island, 0.0)
    for place in range(len(response.places)):
        island = response.places[place]["island"]
        add(islands.total, island, load(work.demand, 2 * place))
    _sum_generators(response, start.side, work.running, work.supplies, islands)


@inlined
def _take_away(layout: Layout, response: Response, losses: Losses, work: Work, lane: int) -> None:
    pattern, items, state = layout.pattern, losses.items, losses.states[work.state[lane]]
    work.progress[INTACT, lane] = state["intact"]
    for index in items[state["branches"] : state["generators"]]:
        branch = layout.branches[index]
        for place in (branch["from_place"], branch["to_place"]):
            if not work.altered[place]:
                work.altered[place] = True
                for k in range(2 * pattern.admittance_start[place], 2 * pattern.admittance_start[place + 1]):
                    store(work.admittance, k, pattern.admittance[k])
        for term, value in enumerate((branch["yff"], branch["yft"], branch["ytf"], branch["ytt"])):
            entry = response.branch_entries[index, term]
            work.admittance[2 * entry, lane] -= value.real
            work.admittance[2 * entry + 1, lane] -= value.imag
        if not work.opened[index]:
            work.opened[index] = True
            store(work.closed, index, 1.0)
        work.closed[index, lane] = 0.0
    for generator in items[state["generators"] : state["cut_off"]]:
        work.running[generator, lane] = 0.0
    for place in items[state["cut_off"] : state["anchors"]]:
        work.demand[2 * place, lane] = work.demand[2 * place + 1, lane] = 0.0
        for k in range(2 * pattern.admittance_start[place], 2 * pattern.admittance_start[place + 1]):
            work.admittance[k, lane] = 0.0
    for island, place in enumerate(items[state["anchors"] : state["references"]]):
        work.islands.anchor[island, lane] = place
        work.anchoring[place] = True


@inlined
def _sum_generators(
    response: Response, side: Floats, running: Floats, supplies: Supplies, islands: Islands
) -> None:
    for supply in range(len(response.supplies)):
        store(supplies.size, supply, 0.0)
        store(supplies.qmin, supply, 0.0)
        store(supplies.qmax, supply, 0.0)
    for index in range(len(response.generators)):
        generator, runs = response.generators[index], load(running, index)
        supply, island = generator["supply"], generator["island"]
        add(supplies.qmin, supply, choose(runs, generator["qmin"], 0.0))
        add(supplies.qmax, supply, choose(runs, generator["qmax"], 0.0))
        add(supplies.size, supply, runs * generator["size"])
        add(islands.size, island, runs * generator["size"])
    for supply in range(len(response.supplies)):
        whole = load(islands.size, response.supplies[supply]["island"])
        store(supplies.size, supply, choose(whole, load(supplies.size, supply) / whole, 0.0))
        width = load(supplies.qmax, supply) - load(supplies.qmin, supply)
        store(supplies.side, supply, choose(width, side[supply], 1.0))
