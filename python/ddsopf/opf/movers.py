"""Which generators are offered a share of the balancing in the next solve.

A limit's response to the factors is a dense row, so on a large grid only the most promising
generators are offered one. They are chosen afresh from the prices at every iteration.
"""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.design.context import Context, Stage
from ddsopf.engines.protocol import Solution

_OFFERS = 40
_COVER = 3  # the movers can carry at least this many times the reserve
_KEPT_SHARE = 1e-3


def with_first_shares(context: Context, deterministic: Solution) -> Solution:
    """Give the deterministic dispatch factors to be judged with: the given ones, or else by free room."""
    generators, dispatch, shares = (
        context.network.generators,
        deterministic.dispatch,
        context.participation.upper,
    )
    if context.participation.decided:
        room = np.minimum(generators.pmax - dispatch.pg, dispatch.pg - generators.pmin)
        room = np.clip(room, 1e-6, 10.0) * (shares > 0)
        room[room < _KEPT_SHARE * room.max()] = 0
        shares = room / room.sum()
    return replace(deterministic, dispatch=replace(dispatch, participation=shares))


def choose_movers(context: Context, stage: Stage, reserve: tuple[float, float], congestion: Floats) -> Flags:
    """`congestion` is what a generator's share would add to the cost of the network's margins."""
    participation, generators, dispatch = (
        context.participation,
        context.network.generators,
        stage.solution.dispatch,
    )
    able = participation.upper > 0
    if not participation.decided or able.sum() <= 2 * _OFFERS:
        return able
    count, (up, down) = len(generators), reserve
    at_top, at_bottom = stage.price[:count], stage.price[context.limits.size :][:count]
    cost = up * at_top + down * at_bottom + (up + down) * participation.reserve_price + congestion
    order = np.flatnonzero(able)[np.argsort(cost[able], kind="stable")]
    capacity = np.minimum((generators.pmax - generators.pmin)[order] / max(up + down, 1e-9), 1)
    enough = int(np.searchsorted(np.cumsum(capacity), _COVER)) + 1
    movers = able & ((dispatch.participation > _KEPT_SHARE) | context.network.at_reference)
    movers[order[: max(enough, _OFFERS)]] = True
    return movers
