"""One step on the shared factors, for samples of the intact grid.

A first solve holds every voltage and predicts the reactive outputs. The limits are then settled in the
small system of the stiffness, which gives the supplies' voltages, and a second solve follows those.
"""

from ddsopf.engines.embedded.flow.compiler import inlined
from ddsopf.engines.embedded.flow.equations import add, advance, pair, solve
from ddsopf.engines.embedded.flow.lanes import LaneArray, Lanes, anywhere, choose, larger, like, load, store
from ddsopf.engines.embedded.flow.saturating.sharing import Shared, reactive_change
from ddsopf.engines.embedded.flow.saturating.small import settle
from ddsopf.engines.embedded.flow.saturating.work import Small, Supplies, Work
from ddsopf.engines.prepared.layout import Pattern
from ddsopf.engines.prepared.response import Response

_HELD = 1e-10  # a voltage this near its set point needs no correction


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
    settle(shared, small, like(step, moving), tolerance / 2)

    inverted = like(step, 0.0)
    for row in range(len(shared.switching)):
        if small.used[row]:
            supply, place = shared.switching[row]["supply"], shared.switching[row]["place"]
            island, stretch = response.supplies[supply]["island"], load(small.stretch, row)
            store(supplies.side, supply, load(small.side, row))
            store(step, 2 * place + 1, stretch)
            add(small.surplus, island, shared.weight[2 * place + 1] * stretch)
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
        store(step, 2 * place + 1, 0.0)
        if shared.given[place]["q_given"]:  # it has no reactive range
            store(step, 2 * place + 1, load(supplies.qmax, supply) - load(supplies.reactive, supply))
        add(worth, island, shared.weight[2 * place] * like(step, load(supplies.share, supply)))
    for place in range(len(response.places)):
        island, (p, q) = response.places[place]["island"], pair(step, place)
        by_p, by_q = pair(shared.weight, place)
        add(surplus, island, by_p * p + by_q * q)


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
        store(small.change, row, 0.0)
        if not small.used[row] and anywhere(larger(abs(side), abs(gap) - _HELD)):
            small.used[row] = small.stale[-1] = True
