"""Which generators are offered a new share of the balancing in the next solve.

A limit's response to the factors is a dense row, so on a large grid only the most promising
generators are offered one. They are chosen afresh from the prices at every iteration.
"""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.engines.protocol import Solution
from ddsopf.opf.participation import shares_by_range
from ddsopf.opf.setup import Setup, Stage

_OFFERS = 40  # per island; more make the solves slower and the dispatch no cheaper
_COVER = 3  # the movers can carry at least this many times the reserve
_KEPT_SHARE = 1e-3  # a smaller share is the solver's rounding
_ROOM = (1e-6, 10.0)  # p.u.: no generator counts as having less or more, so shares are always defined


def with_first_shares(setup: Setup, deterministic: Solution) -> Solution:
    """Give the deterministic dispatch factors to be judged with: the given ones, or else by free room.

    Generators that may run into their limits need no room both ways, so those share by range.
    """
    network, dispatch, shares = setup.network, deterministic.dispatch, setup.participation.upper
    if setup.participation.decided and setup.saturating:
        shares = shares_by_range(network, shares > 0)
    elif setup.participation.decided:
        room = np.minimum(network.generators.pmax - dispatch.pg, dispatch.pg - network.generators.pmin)
        room = np.clip(room, *_ROOM) * (shares > 0)
        most = np.zeros(len(network.references))
        np.maximum.at(most, network.generator_island, room)
        shares = network.as_shares(np.where(room < _KEPT_SHARE * most[network.generator_island], 0.0, room))
    return replace(deterministic, dispatch=replace(dispatch, participation=shares))


def choose_movers(setup: Setup, stage: Stage, reserve: Floats, congestion: Floats) -> Flags:
    """`reserve` is (up and down, islands). `congestion` is what a share would add to the margins' cost."""
    participation, network = setup.participation, setup.network
    able, span = participation.upper > 0, network.generators.pmax - network.generators.pmin
    if not participation.decided or able.sum() <= 2 * _OFFERS:
        return able
    needed = reserve[:, network.generator_island]
    held = needed * (stage.price[setup.limits.both_sides("active")] + participation.reserve_price)
    # Where generators clip, all keep a share, and only the largest have theirs changed.
    cost = -span if setup.saturating else held.sum(axis=0) + congestion
    sharing = (stage.solution.dispatch.participation > _KEPT_SHARE) & (not setup.saturating)
    movers = able & (sharing | network.at_reference)
    for island, both_ways in enumerate(reserve.sum(axis=0)):
        members = np.flatnonzero(able & (network.generator_island == island))
        order = members[np.argsort(cost[members], kind="stable")]
        capacity = np.minimum(span[order] / max(both_ways, 1e-9), 1)
        enough = int(np.searchsorted(np.cumsum(capacity), _COVER)) + 1
        movers[order[: max(enough, _OFFERS)]] = True
    return movers
