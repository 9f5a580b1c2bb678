"""The power flow under the saturating response, linearised in one state.

That response is linear in pieces. A piece says which buses are pinned at a reactive limit and which
generators still follow the signal. Each limit is linearised on the piece that its own sample lies on.
The pieces share one factorisation, and differ by a small dense system.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid.derivatives import Derivatives
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Survivors

OFF_SET_POINT = 1e-7  # p.u.: a bus further than this from its set point is pinned
BOUNDLESS = 1e4  # p.u.: stands for the room of a generator without a limit, so that differences are defined
_SOFT_KINK = 0.005  # of its range: a generator clipped by less would follow the signal again within one step


@dataclass(frozen=True, eq=False)
class Slopes:
    """A row for each limit, signed towards it.

    A bus's own voltage stands still until its reactive room is used up. Its row is therefore the piece
    beyond that point: the voltage, less `own` times the room that is left.
    """

    by_injection: Floats  # (limits, active then reactive at each bus), with the signal making up for it
    by_share: Floats  # (limits, generators): per unit of share, and of power that the followers pick up
    picked_up: Floats
    by_set_point: Floats  # (limits, generator buses): per unit of voltage, where that is held
    # (limits, generators): how the limit moves against its nominal self as pg and qg do.
    by_active: Floats
    by_reactive: Floats
    own: Floats
    stiffness: Floats  # per generator bus in `also`: its reactive output per unit of its voltage


class Pieces:
    """The pieces that some solved samples of one state lie on, a sample for each limit."""

    def __init__(
        self,
        network: Network,
        limits: Limits,
        dispatch: Dispatch,
        left: Survivors,
        limit: Ints,
        values: Floats,
    ) -> None:
        self.network, self.limits, self.dispatch = network, limits, dispatch
        self.left, self.limit = left, limit
        generators, supplied = network.generators, network.generator_buses
        self.sign = limits.sign[limits.intact(limit)]
        self._range = np.array(
            [
                network.sum_by_bus(np.where(left.generators, end, 0))[supplied]
                for end in (generators.qmin, generators.qmax)
            ]
        )
        self.holding = dispatch.holds_voltage[supplied] & (self._range[1] > self._range[0])
        self.is_own = limits.is_kind(limit, "voltage") & np.isin(
            limits.elements(limit), supplied[self.holding]
        )
        self.own_bus = np.searchsorted(supplied, limits.elements(limit)) * self.is_own
        moved = values[:, limits.block["voltage"]][:, supplied] - dispatch.vm[supplied]
        self.pinned = self.holding & (np.abs(moved) > OFF_SET_POINT)
        self.pinned[self.is_own, self.own_bus[self.is_own]] = True
        self.output = values[:, limits.block["active"]]
        self.takes_part = left.generators & (dispatch.participation > 0)

    def reactive_room(self, values: Floats) -> Floats:
        """Per limit on a bus's own voltage: the reactive room that still holds that voltage back."""
        output = values[..., self.limits.block["reactive"]]
        output = np.broadcast_to(output, self.pinned.shape)[np.arange(len(self.limit)), self.own_bus]
        least, most = self._range[:, self.own_bus]
        room = np.where(self.sign > 0, output - least, most - output)
        return np.where(self.is_own, room.clip(0, BOUNDLESS), 0.0)

    def slopes(self, derivatives: Derivatives, also: Flags | None = None) -> Slopes:
        """`also` marks buses whose stiffness is wanted."""
        network, left = self.network, self.left
        size, supplied, at = len(network.buses), network.generator_buses, network.generators.bus
        also = np.zeros(len(supplied), dtype=bool) if also is None else also & self.holding
        held = self.holding & (also | ~self.pinned.all(axis=0))
        switching = np.flatnonzero(held & (also | self.pinned.any(axis=0)))
        free = np.tile(self._with_a_power_flow(), 2)
        free[left.references] = free[size + supplied[held]] = False
        # Each balance is a further unknown: the buses' reactive ones, then the islands' active ones.
        balances = np.concatenate([size + supplied[switching], left.references])
        gradient = sparse.csr_array(
            sparse.vstack([self._gradient(derivatives), -derivatives.injection[balances]])
        )
        by_injection = derivatives.adjoint(np.flatnonzero(free)).by_injection(gradient)
        count = len(self.limit)
        by_injection[count + np.arange(len(balances)), balances] += 1
        set_points = size + supplied
        by_set_point = gradient[:, set_points].toarray() - by_injection @ derivatives.injection[:, set_points]
        following = self._following()
        mix = self._mix(by_injection[:, at], by_set_point[:, switching], self.pinned[:, switching], following)
        stiffness = np.zeros(len(supplied))
        stiffness[switching] = -by_set_point[count + np.arange(len(switching)), switching]
        by_injection = by_injection[:count] + mix @ by_injection[count:]
        by_set_point = (by_set_point[:count] + mix @ by_set_point[count:]) * (held & ~self.pinned)
        by_output, by_reactive_output = by_injection[:, at], by_injection[:, size + at]
        in_island = self.limits.islands(self.limit)[:, None] == network.generator_island
        picked_up = ((self.output - self.dispatch.pg) * (following & in_island)).sum(axis=1)
        followed = np.maximum((following & in_island) @ self.dispatch.participation, 1e-12)
        return Slopes(
            by_injection=by_injection,
            by_share=by_output * following / followed[:, None],
            picked_up=picked_up,
            by_set_point=by_set_point,
            by_active=-by_output * self._detached(following, picked_up / followed),
            by_reactive=-by_reactive_output * (self.dispatch.holds_voltage[at] | ~left.generators),
            own=np.abs(by_injection[np.arange(count), size + supplied[self.own_bus]]) * self.is_own,
            stiffness=stiffness,
        )

    def _with_a_power_flow(self) -> Flags:
        """Per bus. No equation fixes the voltage of a lone bus, or of an island with no generator left."""
        network, left = self.network, self.left
        wired = network.island[network.branches.from_bus[left.branches]]
        supplied = network.generator_island[left.generators]
        return left.buses & np.isin(network.island, np.intersect1d(wired, supplied))

    def _gradient(self, derivatives: Derivatives) -> sparse.csr_array:
        """A reserve's row is that of the losses: the demand itself is no function of the voltages."""
        limits, network = self.limits, self.network
        row = limits.quantity[limits.intact(self.limit)] - limits.block["voltage"].start
        gradient, reserve = derivatives.of_network()[row.clip(0)] * (row >= 0)[:, None], row < 0
        if reserve.any():
            members = (
                reserve[:, None] & (limits.islands(self.limit)[:, None] == network.island) & self.left.buses
            )
            gradient += sparse.csr_array(members.astype(float)) @ derivatives.injection[: len(network.buses)]
        return sparse.csr_array(gradient * self.sign[:, None])

    def _following(self) -> Flags:
        """(limits, generators). In an island where all are clipped, all stand in for the missing reserve."""
        network, generators = self.network, self.network.generators
        inside = self.takes_part & (self.output > generators.pmin) & (self.output < generators.pmax)
        members = network.generator_island[:, None] == np.arange(len(network.references))
        return inside | (self.takes_part & ~(inside @ members)[:, network.generator_island])

    def _mix(self, by_output: Floats, by_set_point: Floats, pinned: Flags, following: Flags) -> Floats:
        """(limits, balances): the multiples that leave a limit blind to pinned set points and the signal."""
        network, count = self.network, len(self.limit)
        members = network.generator_island[:, None] == np.arange(len(network.references))
        mix = np.zeros((count, len(by_output) - count))
        for row in range(count):
            shares = members * (following[row] * self.dispatch.participation)[:, None]
            buses, balanced = np.flatnonzero(pinned[row]), np.flatnonzero(shares.any(axis=0))
            unknown = np.append(buses, pinned.shape[1] + balanced)
            used = np.append(row, count + unknown)
            effects = np.hstack([by_set_point[np.ix_(used, buses)], by_output[used] @ shares[:, balanced]])
            try:
                mix[row, unknown] = np.linalg.solve(effects[1:].T, -effects[0])
            except np.linalg.LinAlgError:  # nothing holds any voltage, and no shunt fixes its level
                mix[row, unknown] = np.linalg.lstsq(effects[1:].T, -effects[0])[0]
        return mix

    def _detached(self, following: Flags, signal: Floats) -> Floats:
        """(limits, generators): 1 where the output no longer moves with its set point, 0 where it does."""
        generators, dispatch = self.network.generators, self.dispatch
        overshoot = np.abs(dispatch.pg + np.outer(signal, dispatch.participation) - self.output)
        softened = np.minimum(overshoot / (_SOFT_KINK * (generators.pmax - generators.pmin) + 1e-12), 1.0)
        return np.where(self.left.generators, softened * (self.takes_part & ~following), 1.0)
