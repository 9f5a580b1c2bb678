"""A dispatch's power flows under the saturating response, in any state, as the OPF's rows need them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.derivatives import Derivatives
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.outages import survivors
from ddsopf.grid.saturation import BOUNDLESS, Pieces, Slopes
from ddsopf.opf.elastic import stiffness
from ddsopf.opf.setup import Setup

# A term that moves its row by less than this in a typical step is dropped. That keeps the rows local to
# the outage. It costs no accuracy in the end, as each solve's result is measured by a power flow again.
_NEGLIGIBLE = 2e-5
_TYPICAL_FLOW_STEP, _TYPICAL_VOLTAGE_STEP, _TYPICAL_SHARE_STEP = 0.2, 0.01, 0.05
_STATES_AT_ONCE = 128  # so that memory does not grow with the outages
NO_ERRORS = Entries(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=bool))


def every_injection(buses: int) -> Entries:
    """Active demand at each bus, then reactive demand: the order of `Slopes.by_injection`."""
    return Entries(np.tile(np.arange(buses), 2), np.repeat([False, True], buses))


def a_few_at_a_time(states: Ints) -> list[Ints]:
    return np.split(states, range(_STATES_AT_ONCE, len(states), _STATES_AT_ONCE))


class Aftermath:
    def __init__(self, setup: Setup, dispatch: Dispatch, entries: Entries) -> None:
        self.setup, self.dispatch, self.entries = setup, dispatch, entries
        self._flow = setup.engine.power_flow(setup.network, dispatch, entries, setup.limits.rules)

    def solve(self, states: Ints, changes: Floats | None = None, *, voltage: bool = False) -> FlowBuffers:
        """A row for each of `states`, by default without forecast errors."""
        count, setup = len(states), self.setup
        out = FlowBuffers.empty(count, setup.limits.size, len(setup.network.buses) if voltage else None)
        if count:
            changes = (
                np.zeros((count, len(self.entries))) if changes is None else np.ascontiguousarray(changes)
            )
            self._flow.run(changes, out, setup.threads, np.ascontiguousarray(states, dtype=np.int64))
        return out

    def signed(self, values: Floats, states: Ints, limit: Ints) -> Floats:
        """(rows, limits): each row's value towards each limit. `limit` may also give each row its own.

        The power flow shows a reserve only once it is gone. Here what is left of it counts as negative.
        """
        limits, limit = self.setup.limits, np.atleast_2d(self.setup.limits.intact(limit))
        signed = np.take_along_axis(values, limits.quantity[limit], axis=1) * limits.sign[limit]
        output, sharing = values[:, limits.block["active"]], self.dispatch.participation > 0
        for reserve in np.intersect1d(limit, limits.both_sides("reserve")):
            ends = limits.bound[limits.of("active", "max" if limits.sign[reserve] > 0 else "min")]
            members = sharing & (self.setup.network.generator_island == limits.islands(reserve[None]))
            room = np.minimum(ends, BOUNDLESS) - limits.sign[reserve] * output
            left = (room * (members & self.setup.running[states])).sum(axis=1)
            signed -= left[:, None] * (limit == reserve)
        return signed

    def linearise(
        self, limit: Ints, solved: FlowBuffers, rows: Ints, also: Flags | None = None
    ) -> tuple[Pieces, Slopes, Derivatives]:
        """Limits of one state, each at its own row of `solved`."""
        assert solved.values is not None and solved.voltage is not None
        network, limits = self.setup.network, self.setup.limits
        left = survivors(network, limits.rules, int(limits.state(limit[0])))
        voltage = np.where(left.buses, solved.voltage[rows].mean(axis=0), self.dispatch.voltage)
        derivatives = Derivatives(network, np.angle(voltage), np.abs(voltage), left.branches)
        pieces = Pieces(network, limits, self.dispatch, left, limit, solved.values[rows])
        return pieces, pieces.slopes(derivatives, also), derivatives

    def gradient(self, pieces: Pieces, slopes: Slopes, after: Derivatives) -> sparse.csr_array:
        """(limits, the dispatch's variables): how limits after an outage move with the nominal point.

        By the set points alone, each row would be dense. Adding the nominal power flow's own equations
        leaves only what differs between the two states, which is mostly near the outage.
        """
        network, limits = self.setup.network, self.setup.limits
        reserve = limits.is_kind(pieces.limit, "reserve")[:, None]
        least = _NEGLIGIBLE / stiffness(limits, pieces.limit)[:, None]
        row = limits.quantity[limits.intact(pieces.limit)] - limits.block["voltage"].start
        own = after.of_network()[row.clip(0)] * (pieces.sign[:, None] * ~reserve)
        by_state = own + self._difference(slopes.by_injection * ~reserve, after, least)
        # A reserve shrinks as those who share it, or are lost, give more.
        pooled = (pieces.takes_part | ~pieces.left.generators) * pieces.sign[:, None]
        pooled *= limits.islands(pieces.limit)[:, None] == network.generator_island
        by_generator = [
            (np.where(reserve, pooled, slopes.by_active), _TYPICAL_FLOW_STEP),
            (slopes.by_reactive * ~reserve, _TYPICAL_FLOW_STEP),
            (slopes.by_share * slopes.picked_up[:, None] * ~reserve, _TYPICAL_SHARE_STEP),
        ]
        kept = [sparse.csr_array(terms * (np.abs(terms) * step > least)) for terms, step in by_generator]
        return sparse.csr_array(sparse.hstack([by_state, *kept]))

    def _difference(self, weight: Floats, after: Derivatives, least: Floats) -> sparse.csr_array:
        """weight @ (the nominal Jacobian - that after the outage), without the branches that barely count."""
        network, before = self.setup.network, self._nominal
        size, branches = len(network.buses), network.branches
        active, reactive = weight[:, :size], weight[:, size:]
        near = np.concatenate([branches.from_bus, branches.to_bus])
        by_end = (before.p - after.p)[:, None] * active[:, near]
        by_end += (before.q - after.q)[:, None] * reactive[:, near]
        from_end, to_end = np.split(by_end, 2, axis=2)
        angle, start, end = from_end[0] + to_end[1], from_end[2] + to_end[3], from_end[3] + to_end[2]
        # A branch's terms nearly cancel, so they are kept or dropped together.
        across = (np.abs(angle) + np.abs(start - end) / 2) * np.abs(branches.impedance) * _TYPICAL_FLOW_STEP
        row, branch = np.nonzero(across + np.abs(start + end) * _TYPICAL_VOLTAGE_STEP > least)
        one, other = branches.from_bus[branch], branches.to_bus[branch]
        values = np.concatenate(
            [angle[row, branch], -angle[row, branch], start[row, branch], end[row, branch]]
        )
        columns = np.concatenate([one, other, size + one, size + other])
        return sparse.csr_array((values, (np.tile(row, 4), columns)), shape=weight.shape) + sparse.csr_array(
            _shunt_terms(active, reactive, before.shunt - after.shunt, least)
        )

    @cached_property
    def _nominal(self) -> Derivatives:
        return Derivatives(self.setup.network, self.dispatch.va, self.dispatch.vm)


def _shunt_terms(active: Floats, reactive: Floats, change: np.ndarray, least: Floats) -> Floats:
    terms = active * change.real + reactive * change.imag
    return np.hstack([0 * terms, terms * (np.abs(terms) * _TYPICAL_VOLTAGE_STEP > least)])
