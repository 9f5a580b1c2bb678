"""The lookout under the saturating response, in the intact grid and after outages.

Reactive limits get no margin. They matter only through the voltages and flows that they let move, so each
of those is linearised on the piece of the response that its own worst sample lies on.
"""

from functools import cached_property

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.targeted.lookout import Linear, Lookout, Near
from ddsopf.design.targeted.outages import near_after_outages, stress_samples
from ddsopf.design.targeted.relief import relief_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.outages import INTACT
from ddsopf.grid.saturation import Pieces, Slopes
from ddsopf.opf.aftermath import Aftermath
from ddsopf.opf.sighting import TYPICAL_DROOP, by_state
from ddsopf.risk.checker import Batch

_STEEPEST_DROOP = 0.3  # p.u. of voltage per p.u. of reactive power: more than any held bus has
_BACKING_OFF = (0.5, 0.25, 0.0)  # of a sample, tried in turn where it has no solution
_VALUES_AT_ONCE = 2**22


class SaturatingLookout(Lookout):
    """The totals are the islands' reserves here, so they include the change in losses."""

    def __init__(
        self, context: Context, dispatch: Dispatch, batch: Batch, secured: Ints, caution: float
    ) -> None:
        super().__init__(context, dispatch, batch)
        self._secured, self._caution = secured, caution
        self._flows = Aftermath(context, dispatch, context.monte_carlo.model.entries)
        self._reserves = context.limits.both_sides("reserve").ravel()
        self._after_outages: tuple[Ints, dict[int, Floats]] | None = None

    def near(self, rough: Floats, watched: Ints) -> Near:
        limits, near = self.context.limits, super().near(rough, watched)
        reactive = limits.is_kind(near.limit, "reactive")
        saturable = near.limit[reactive]
        # A voltage that stood still in the batch will move once its bus runs out of room.
        own = limits.both_sides("voltage")[
            (limits.sign[saturable] > 0).astype(int), limits.elements(saturable)
        ]
        swing = rough.reshape(2, -1).max(axis=0)[limits.quantity[saturable]]
        own = own[self.slack[own] < _STEEPEST_DROOP * swing]
        if self._after_outages is None:
            self._after_outages = near_after_outages(
                self.context, self._flows, self._secured, rough, watched, self._caution
            )
        after, collapses = self._after_outages
        far_margin = np.where(np.isin(limits.every, own), 0.0, near.far_margin)
        return Near(
            np.unique(np.concatenate([near.limit[~reactive], own, after])), far_margin, saturable, collapses
        )

    def partners(self, limit: Ints) -> Ints:
        """A generator bus's highest voltage has its least reactive output, and the other way round."""
        limits, supplied = self.context.limits, self.context.network.generator_buses
        own = limits.is_kind(limit, "voltage") & np.isin(limits.elements(limit), supplied)
        side, bus = (
            (limits.sign[limits.intact(limit)] > 0).astype(int),
            np.searchsorted(supplied, limits.elements(limit)),
        )
        return np.where(
            own, limits.in_state(limits.both_sides("reactive")[side, bus * own], limits.state(limit)), limit
        )

    def moves(self, batch: Batch, limit: Ints) -> Floats:
        limit = np.append(limit, self._reserves)
        state = self.context.limits.state(limit)
        moves = np.empty((len(batch.factors), len(limit)))
        for each in np.unique(state):
            states = np.full(len(batch.factors), each)
            values = batch.values if each == INTACT else self._solve(states, batch.factors).values
            assert values is not None
            moves[:, state == each] = self._flows.signed(values, states, limit[state == each])
        return moves - self._without_errors(limit)

    def own_moves(self, linear: Linear, row: Ints, factors: Floats) -> Floats:
        """How far each sample moves its own row, of the near limits and then the totals."""
        limit = np.append(linear.near.limit, self._reserves)
        pair = np.column_stack([limit, self.partners(limit)])
        start = self._without_errors(pair.ravel()).reshape(pair.shape)
        weight = np.column_stack([np.ones(len(limit)), np.append(linear.own, 0 * self._reserves)])
        moves, step = np.empty(len(row)), max(_VALUES_AT_ONCE // self.context.limits.size, 16)
        for first in range(0, len(row), step):
            part = slice(first, first + step)
            states = self.context.limits.state(limit[row[part]])
            values = self._solve(states, factors[part]).values
            assert values is not None
            moved = self._flows.signed(values, states, pair[row[part]]) - start[row[part]]
            moves[part] = (moved * weight[row[part]]).sum(axis=1)
        return moves

    def linearise(self, near: Near, at: Floats | None = None) -> Linear:
        context, limits = self.context, self.context.limits
        limit = np.append(near.limit, self._reserves)
        solved = self._solved_near(limits.state(limit), self._worst_samples(near.limit) if at is None else at)
        order = np.argsort(limits.state(limit), kind="stable")
        slack = limits.bounds(limit) - self._without_errors(limit)
        directions, own = np.empty((len(limit), self.total.shape[1])), np.empty(len(limit))
        saturable = np.isin(context.network.generator_buses, limits.elements(near.saturable))
        for group in by_state(context, limit[order]):
            rows, state = order[group], int(limits.state(limit[order[group[0]]]))
            pieces, slopes, _ = self._flows.linearise(
                limit[rows], solved, rows, saturable & (state == INTACT)
            )
            directions[rows], own[rows] = self._directions(pieces, slopes), slopes.own
            headroom = slopes.own * pieces.reactive_room(self._values_without_errors(state))
            slack[rows] += headroom
            if state == INTACT:
                count = len(rows) - len(self._reserves)
                response = slopes.by_share[:count]
                relief = relief_of(
                    self, near.saturable, pieces, slopes, solved, rows[:count], headroom[:count]
                )
        return Linear(near, slack[: len(near.limit)], directions, response, own[: len(near.limit)], relief)

    def total_room(self) -> Floats:
        return TOLERANCE - self._without_errors(self._reserves)

    def _directions(self, pieces: Pieces, slopes: Slopes) -> Floats:
        network, limits, model = self.context.network, self.context.limits, self.context.monte_carlo.model
        entries = model.entries
        by_demand = -slopes.by_injection[:, entries.bus + len(network.buses) * entries.reactive]
        for row in np.flatnonzero(limits.is_kind(pieces.limit, "reserve")):
            served = (network.island == limits.islands(pieces.limit[[row]])) & pieces.left.buses
            by_demand[row] += pieces.sign[row] * (served[entries.bus] & ~entries.reactive)
        return np.asarray(by_demand @ model.loading)

    def _worst_samples(self, limit: Ints) -> Floats:
        """For each of these limits and the totals, the sample at hand that takes it furthest."""
        is_intact = self.context.limits.state(limit) == INTACT
        worst = np.empty((len(limit) + len(self._reserves), self.total.shape[1]))
        totals = np.ones(len(self._reserves), dtype=bool)
        for batch, chosen, rows in (
            (self._stressed, ~is_intact, np.append(~is_intact, totals)),
            (self.batch, is_intact, np.append(is_intact, totals)),
        ):
            moves = self.moves(batch, np.append(limit[chosen], self.partners(limit[chosen])))
            count = int(chosen.sum())
            moves[:, count : 2 * count] = moves[:, :count] + TYPICAL_DROOP * moves[:, count : 2 * count]
            worst[rows] = batch.factors[np.nan_to_num(moves[:, count:], nan=-np.inf).argmax(axis=0)]
        return worst

    @cached_property
    def _stressed(self) -> Batch:
        return self.context.monte_carlo.solve(self.dispatch, stress_samples(self.context))

    def _solved_near(self, states: Ints, factors: Floats) -> FlowBuffers:
        """Each sample in its state, or as much of it as has a solution."""
        solved = self._solve(states, factors, voltage=True)
        for share in _BACKING_OFF:
            if (failed := ~solved.converged).any():
                again = self._solve(states[failed], share * factors[failed], voltage=True)
                for name in ("converged", "values", "voltage"):
                    getattr(solved, name)[failed] = getattr(again, name)
        return solved

    def _solve(self, states: Ints, factors: Floats, *, voltage: bool = False) -> FlowBuffers:
        return self._flows.solve(states, self.context.monte_carlo.model.changes(factors), voltage=voltage)

    def _without_errors(self, limit: Ints) -> Floats:
        states = self.context.limits.state(limit)
        signed = np.empty(len(limit))
        for state in np.unique(states):
            values = self._values_without_errors(int(state))[None]
            signed[states == state] = self._flows.signed(values, state[None], limit[states == state])[0]
        return signed

    def _values_without_errors(self, state: int) -> Floats:
        states, values = self._calm
        return values[np.searchsorted(states, state)]

    @cached_property
    def _calm(self) -> tuple[Ints, Floats]:
        """The states that have near limits, and their values without errors."""
        assert self._after_outages is not None
        states = np.union1d([INTACT], self.context.limits.state(self._after_outages[0]))
        values = self._flows.solve(states).values
        assert values is not None
        return states, values
