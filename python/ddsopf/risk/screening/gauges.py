"""The limits that hold after an outage, as gauges: a power flow violates one where its gauge is above 0.

A held voltage stays at its set point and the reserve stays at zero until generators run out, so neither
shows how near its limit is. Their gauges therefore also count the output that is left. Where such a limit
is passed none is left, and the gauge is the plain excess.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT
from ddsopf.grid.sensitivity import admittance_matrix

_UNLIMITED = 1e3  # p.u.; stands in for an infinite limit, so that differences stay finite
_BUSES_AT_ONCE = 64


class Gauges:
    """In order: high and low voltage per bus, flow per branch, upward and downward reserve per island.

    A reading has the angle across each branch after these. That is no gauge, but it tells which way the
    power flows.
    """

    def __init__(self, network: Network, dispatch: Dispatch, limits: Limits) -> None:
        self._network, self._block, self._outages = network, limits.block, limits.rules.outages
        buses, branches, islands = len(network.buses), len(network.branches), len(network.references)
        ends = np.cumsum([0, buses, buses, branches, islands, islands, branches]).tolist()
        self.high, self._low, self._flow, self._up, self._down, self._angle = map(slice, ends, ends[1:])
        self.count: int = self._angle.start
        self.width: int = self._angle.stop
        lower, upper = limits.range_in(INTACT + 1)
        self._lower, self._upper = _finite(lower - TOLERANCE), _finite(upper + TOLERANCE)

        self.held = np.flatnonzero(dispatch.holds_voltage)
        self._held_output = self._block["reactive"].start + np.searchsorted(
            network.generator_buses, self.held
        )
        set_point, voltage = dispatch.vm[self.held], self._block["voltage"].start + self.held
        slope = _voltage_per_reactive(network, dispatch.holds_voltage)
        # A set point outside its range violates with output to spare.
        self._high_slope = slope * (set_point < self._upper[voltage])
        self._low_slope = slope * (set_point > self._lower[voltage])
        self._at_held = _membership(network.generators.bus, buses)[:, self.held]
        self._in_island = _membership(network.generator_island, islands)
        self._takes_part = dispatch.participation > 0

    def read(self, values: Floats, states: Ints | None = None) -> Floats:
        """(rows, width) from the values of power flows. NaN where one failed, or a bus is cut off."""
        block, generators = self._block, self._network.generators
        voltage, reading = values[:, block["voltage"]], np.empty((len(values), self.width))
        np.subtract(voltage, self._upper[block["voltage"]], out=reading[:, self.high])
        np.subtract(self._lower[block["voltage"]], voltage, out=reading[:, self._low])
        np.maximum(values[:, block["flow_from"]], values[:, block["flow_to"]], out=reading[:, self._flow])
        reading[:, self._flow] -= self._upper[block["flow_from"]]
        reading[:, self._angle] = values[:, block["angle"]]

        running = self._running(voltage, states)
        reactive = values[:, self._held_output]
        least, most = ((running * _finite(it)) @ self._at_held for it in (generators.qmin, generators.qmax))
        reading[:, self.high.start + self.held] -= self._high_slope * (reactive - least)
        reading[:, self._low.start + self.held] -= self._low_slope * (most - reactive)

        active, reserve, sharing = (
            values[:, block["active"]],
            values[:, block["reserve"]],
            running & self._takes_part,
        )
        above = (sharing * (_finite(generators.pmax) - active)) @ self._in_island
        below = (sharing * (active - _finite(generators.pmin))) @ self._in_island
        reading[:, self._up] = reserve - above - TOLERANCE
        reading[:, self._down] = -reserve - below - TOLERANCE
        return reading

    def causes(self, state: int) -> Ints:
        """The intact readings of what an outage takes away. To first order, its effect follows from them."""
        network, outage = self._network, self._outages[state - 1]
        lost = np.array(outage.branches, dtype=np.int64)
        ends = network.branches.from_bus[lost], network.branches.to_bus[lost]
        buses = np.unique(np.concatenate([*ends, network.generators.bus[list(outage.generators)]]))
        reserves = self._up.start + np.unique(network.island[buses])
        return np.concatenate(
            [reserves, self._angle.start + lost, self._flow.start + lost, self.high.start + buses]
        )

    def own(self, gauge: int) -> list[int]:
        """The intact readings of a gauge's own element."""
        if self._flow.start <= gauge < self._flow.stop:
            return [gauge, gauge - self._flow.start + self._angle.start]
        return [gauge]

    def _running(self, voltage: Floats, states: Ints | None) -> Flags:
        """(rows, generators), or one row for all."""
        bus = self._network.generators.bus
        if states is None:
            return np.ones((1, len(bus)), dtype=bool)
        running = ~np.isnan(voltage[:, bus])
        for state in np.setdiff1d(states, [INTACT]):
            if lost := self._outages[state - 1].generators:
                running[np.ix_(states == state, lost)] = False
        return running


def _finite(bound: Floats) -> Floats:
    return np.where(np.isinf(bound), np.sign(bound) * _UNLIMITED, bound)


def _membership(group: Ints, groups: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), (len(group), groups))


def _voltage_per_reactive(network: Network, holds: Flags) -> Floats:
    """Per held bus, roughly how its voltage rises with its output while the other ones hold theirs.

    Any positive figure gives a true gauge. This one lets it rise about as fast before a switch as after.
    """
    coupling = abs(admittance_matrix(network))
    coupling = coupling - sparse.diags_array(coupling.diagonal())
    stiffness = (sparse.diags_array(coupling.sum(axis=1)) - coupling).tocsr()
    held, free = np.flatnonzero(holds), np.flatnonzero(~holds)
    own = stiffness.diagonal()[held]
    reduced = own.copy()
    if len(free):
        factors, links = splu(stiffness[free][:, free].tocsc()), stiffness[held][:, free]
        for start in range(0, len(held), _BUSES_AT_ONCE):
            some = links[start : start + _BUSES_AT_ONCE].toarray().T
            reduced[start : start + _BUSES_AT_ONCE] -= (some * factors.solve(some)).sum(axis=0)
    # An island's only held bus has nothing to push against.
    return 1 / np.maximum(reduced, np.maximum(0.05 * own, 1.0))
