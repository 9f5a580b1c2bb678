"""Ratings that limit current. The engines limit apparent power, which at a low voltage allows too much.

So a rating is its current times a voltage, 1 p.u. at first, and falls where an answer shows a lower one.
"""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.grid import columns as col
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.identifiers import per_branch
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.tables import listing

_NOTE = "The rating limits current, so in MVA it is lowered with the voltage"
_RATINGS = [col.RATE_A, col.RATE_B, col.RATE_C]
_DRIFT = 0.002  # p.u.; room for the next design's voltages to differ, which saves a third run


def derated_at(network: Network, dispatch: Dispatch, *, overloaded_only: bool = True) -> Network | None:
    """The network with ratings for this operating point's voltages, or None if they serve as they are."""
    if col.CURRENT_RATED_AT not in network.case.extras:
        return None
    flows = BranchEnds(network).flows(dispatch.va, dispatch.vm)
    return _derated(network, np.hypot(flows.p, flows.q).reshape(2, -1), dispatch.vm, overloaded_only, 0)


def derated_over(network: Network, limits: Limits, low: Floats, high: Floats) -> Network | None:
    """The same for samples, given the least and greatest value of each quantity of `limits`."""
    flow = np.array([high[limits.block[end]] for end in ("flow_from", "flow_to")])
    return _derated(network, flow, low[limits.block["voltage"]], True, _DRIFT)


def _derated(
    network: Network, flow: Floats, vm: Floats, overloaded_only: bool, room: float
) -> Network | None:
    """`flow` has the apparent power at the from ends, then at the to ends."""
    case, branches = network.case, network.branches
    rated_at = per_branch(case, col.CURRENT_RATED_AT)
    power, current = flow.max(axis=0), (flow / vm[[branches.from_bus, branches.to_bus]]).max(axis=0)
    before = rated_at[branches.row]
    voltage = np.divide(power, current, out=before.copy(), where=current > 0)
    lowered = np.isfinite(branches.rate) & (voltage < before * (1 - TOLERANCE / 10))
    if overloaded_only:
        lowered &= current * before > branches.rate * (1 + TOLERANCE / 10)
    if not lowered.any():
        return None
    rows, table, rate = branches.row[lowered], case.branch.copy(), branches.rate.copy()
    rated_at[rows] = voltage[lowered] - room
    table[np.ix_(rows, _RATINGS)] *= (rated_at[rows] / before[lowered])[:, None]
    rate[lowered] = table[rows, col.RATE_A] / case.base_mva
    so_far = np.union1d(rows, np.flatnonzero((rated_at > 0) & (rated_at < 1) & (table[:, col.RATE_A] > 0)))
    shown = listing(f"{row + 1} (to {rated_at[row]:.3f} p.u.)" for row in so_far)
    notes = *(note for note in network.notes if not note.startswith(_NOTE)), f"{_NOTE}: branch {shown}."
    case = replace(case, branch=table, extras={**case.extras, col.CURRENT_RATED_AT: rated_at[:, None]})
    return replace(network, case=case, branches=replace(branches, rate=rate), notes=notes)
