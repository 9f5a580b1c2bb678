"""Cuts for outages after which the power flow has no solution.

There is then nothing to linearise. So the outage is taken only part of the way, with injections standing
in for the rest of what was lost. The voltage that falls fastest there shows how to get further.
"""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.outages import survivors
from ddsopf.opf.aftermath import Aftermath, every_injection
from ddsopf.opf.guards import Cuts
from ddsopf.opf.setup import Setup

_WAY = np.arange(16) / 16  # one block of the power flow's lanes
_WHOLE_WAY, _FLATTEST = 0.1, 1e-3  # p.u. of voltage: what all of the way counts for at most, and at least
_PAST_THE_END = 0.03  # of the way: aim a little further, as a solution right at the nose is hard to find


def collapse_cuts(
    setup: Setup, dispatch: Dispatch, states: Ints, entries: Entries, errors: Floats
) -> Cuts | None:
    """`errors` is (states, entries): the sample under which each collapses."""
    if not len(states):
        return None
    buses = len(setup.network.buses)
    flows, demand = Aftermath(setup, dispatch, every_injection(buses)), entries.by_bus(errors, buses)
    by_injection = np.hstack([demand.real, demand.imag])
    return Cuts.join(*(_cut(flows, *pair) for pair in zip(states.tolist(), by_injection, strict=True)))


def _cut(flows: Aftermath, state: int, error: Floats) -> Cuts | None:
    limits, start = flows.setup.limits, _standing_in(flows, state)
    solved = flows.solve(np.full(len(_WAY), state), start + np.outer(_WAY, error - start), voltage=True)
    assert solved.values is not None
    last = int(np.append(solved.converged, False).argmin()) - 1
    if last < 0:
        return None
    voltage = solved.values[:, limits.block["voltage"]]
    falling = voltage[last - 1] - voltage[last] if last else -voltage[0]
    limit = limits.in_state(limits.of("voltage", "min")[[np.nanargmax(falling)]], state)
    pieces, slopes, derivatives = flows.linearise(limit, solved, np.array([last]))
    slope = np.maximum(np.abs(slopes.by_injection @ (error - start)), _FLATTEST)
    passed = flows.signed(solved.values[[last]], np.array([state]), limit)[0] - limits.bounds(limit)
    # Near the nose the slope is boundless, so the cut is scaled to measure the way that is left.
    scale = np.minimum(_WHOLE_WAY / slope, 1.0)
    excess = scale * (np.maximum(passed, 0) + slope * (1 + _PAST_THE_END - _WAY[last]))
    return Cuts(limit, excess, 0 * excess, flows.gradient(pieces, slopes, derivatives) * float(scale[0]))


def _standing_in(flows: Aftermath, state: int) -> Floats:
    """The demand under which the nominal voltages solve this state."""
    network, dispatch = flows.setup.network, flows.dispatch
    left, ends = survivors(network, flows.setup.limits.rules, state), BranchEnds(network)
    carried, lost = ends.flows(dispatch.va, dispatch.vm), ~np.tile(left.branches, 2)
    return np.concatenate(
        [
            np.bincount(ends.near, flow * lost, len(network.buses))
            - network.sum_by_bus(output * ~left.generators)
            for flow, output in ((carried.p, dispatch.pg), (carried.q, dispatch.qg))
        ]
    )
