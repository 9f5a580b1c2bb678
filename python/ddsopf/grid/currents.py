"""Ratings that limit current. The engines limit apparent power, which at a low voltage allows too much.

So a rating is its current times a voltage, 1 p.u. at first, and falls where an answer shows a lower one.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.grid import columns as col
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.identifiers import per_branch
from ddsopf.grid.limits import FLOWS, TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT
from ddsopf.grid.tables import listing

_NOTE = "The rating limits current, so in MVA it is lowered with the voltage"
_RATINGS = [col.RATE_A, col.RATE_B, col.RATE_C]
_DRIFT = 0.002  # p.u.; room for the next design's voltages to differ, which saves a third run
_TAIL = 2.0  # a batch's extremes are about 2.7 standard deviations out, and a certificate goes further
_AFTER_OUTAGE = 2.0  # errors move a flow twice as far once the circuit beside it is lost


def limits_current(network: Network) -> bool:
    return bool(per_branch(network.case, col.CURRENT_RATED_AT).any())


def derated_at(network: Network, dispatch: Dispatch, *, overloaded_only: bool = True) -> Network | None:
    """The network with ratings for this operating point's voltages, or None if they serve as they are."""
    if not limits_current(network):
        return None
    flows, rate = BranchEnds(network).flows(dispatch.va, dispatch.vm), network.branches.rate
    flow = np.hypot(flows.p, flows.q).reshape(2, -1)
    rate = rate if overloaded_only else np.where(np.isfinite(rate), 0, rate)
    return _lowered(network, _voltages(network, flow, dispatch.vm, rate), 0)


def derated_over(network: Network, limits: Limits, low: Floats, high: Floats) -> Network | None:
    """The same for a batch of samples, given its least and greatest value of each quantity of `limits`."""
    if not limits_current(network):
        return None
    reach = _TAIL * (high - low) / 2
    return _lowered(network, _voltages_near(network, limits, (low + high) / 2, reach, INTACT), _DRIFT)


def derated_after_outages(
    network: Network, limits: Limits, after: Iterable[Floats], width: Floats | None = None
) -> Network | None:
    """The same after outages. `after` has the quantities without errors, in arrays of a row per outage.

    `width` is each quantity's range over a batch of samples in the intact grid.
    """
    reach = np.zeros(limits.size) if width is None else _TAIL * _AFTER_OUTAGE * width / 2
    voltage = np.full(len(network.branches), np.inf)
    for values in after:
        found = _voltages_near(network, limits, values, reach, INTACT + 1)
        voltage = np.minimum(voltage, found.min(axis=0, initial=np.inf))
    return _lowered(network, voltage, 0 if width is None else _DRIFT)


def _voltages_near(network: Network, limits: Limits, values: Floats, reach: Floats, state: int) -> Floats:
    """`_voltages` where each flow is higher by its reach, and each voltage lower, down to its limit."""
    (lower, upper), voltage = limits.range_in(state), limits.block["voltage"]
    flow = np.array([(values + reach)[..., limits.block[end]] for end in FLOWS])
    floor = np.minimum(values, np.maximum(lower, values / 2))
    vm = np.maximum(values - reach, floor)[..., voltage]
    return _voltages(network, flow, vm, upper[limits.block[FLOWS[0]]])


def _voltages(network: Network, flow: Floats, vm: Floats, rate: Floats) -> Floats:
    """Per branch, its power over its current; infinite unless that current is more than `rate` stands for.

    `flow` has the apparent power at the from ends, then at the to ends.
    """
    branches = network.branches
    at_ends = np.array([vm[..., branches.from_bus], vm[..., branches.to_bus]])
    power, current = flow.max(axis=0), (flow / at_ends).max(axis=0)
    rated_at = per_branch(network.case, col.CURRENT_RATED_AT)[branches.row]
    overloaded = current * rated_at > rate * (1 + TOLERANCE / 10)
    return np.divide(power, current, out=np.full(power.shape, np.inf), where=overloaded)


def _lowered(network: Network, voltage: Floats, room: float) -> Network | None:
    case, branches = network.case, network.branches
    rated_at = per_branch(case, col.CURRENT_RATED_AT)
    before = rated_at[branches.row]
    lowered = voltage < before * (1 - TOLERANCE / 10)
    if not lowered.any():
        return None
    rows, table, rate = branches.row[lowered], case.branch.copy(), branches.rate.copy()
    rated_at[rows] = voltage[lowered] - room
    table[rows[:, None], _RATINGS] *= (rated_at[rows] / before[lowered])[:, None]
    rate[lowered] = table[rows, col.RATE_A] / case.base_mva
    so_far = np.union1d(rows, np.flatnonzero((rated_at > 0) & (rated_at < 1) & (table[:, col.RATE_A] > 0)))
    shown = listing(f"{row + 1} (to {rated_at[row]:.3f} p.u.)" for row in so_far)
    notes = *(note for note in network.notes if not note.startswith(_NOTE)), f"{_NOTE}: branch {shown}."
    case = replace(case, branch=table, extras={**case.extras, col.CURRENT_RATED_AT: rated_at[:, None]})
    return replace(network, case=case, branches=replace(branches, rate=rate), notes=notes)
