"""How exposed each nearly binding limit is to the uncertainty, at one dispatch."""

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.risk.checker import Batch
from ddsopf.scenarios.context import Context, Stuck
from ddsopf.scenarios.extension import is_kind, with_both_ends
from ddsopf.scenarios.lasso import lasso_directions
from ddsopf.scenarios.tails import Tails

_NEAR = 1.25  # a limit is near if this many of its rough margins would reach it
_SOLVABLE = 0.9
_FULL = 0.01  # of its rating is left on a line that counts as full
_AT_ONCE = 128


class Exposure:
    """Rows are the near limits, then the total change in demand upwards and downwards.

    Those two stand for all the generators' active limits, which move with nothing else.
    """

    def __init__(
        self, context: Context, tails: Tails, dispatch: Dispatch, batch: Batch, score: float
    ) -> None:
        self._context, self.dispatch = context, dispatch
        limits, model = context.limits, context.monte_carlo.model
        self._nominal = nominal_values(context.network, dispatch)
        factors, moved = self._movements(batch)
        self.slack = -limits.excess(self._nominal)
        mean, deviation = moved.mean(axis=0), np.tile(moved.std(axis=0), 2)
        seen = np.concatenate([moved.max(axis=0), -moved.min(axis=0)])
        rough = np.maximum(np.concatenate([mean, -mean]) + score * deviation, 1.2 * seen)
        every = np.arange(len(rough))
        rough[(rough < TOLERANCE / 10) | ~np.isfinite(limits.bound) | is_kind(limits, every, "active")] = 0
        # A full line behind a generator is still now, but would move as soon as that generator took part.
        full = (self.slack < _FULL * limits.scale) & is_kind(limits, every, "flow_from", "flow_to", "angle")
        near = full | (rough > 0) & (self.slack < _NEAR * rough)
        self.limit: Ints = np.flatnonzero(with_both_ends(limits, near))
        self.far_margin = rough.copy()
        self.far_margin[self.limit] = 0

        quantity, sign = limits.quantity[self.limit], limits.sign[self.limit]
        distinct, which = np.unique(quantity, return_inverse=True)
        by_demand, by_output = Linearisation(context.network, dispatch).responses(distinct, model.entries)
        self.response: Floats = by_output[which] * sign[:, None]
        self.total, towards = context.total_direction, moved[:, quantity] * sign
        if context.settings.enhancement == "lasso" and len(self.limit):
            directions = lasso_directions(factors, towards)
        else:
            directions = (by_demand @ model.loading)[which] * sign[:, None]
            directions += np.outer(self.response @ dispatch.participation, self.total)
        self.directions: Floats = np.vstack([directions, self.total, -self.total])
        # What the linear part leaves over, mostly losses, counts as a shift and an independent noise.
        left_over = np.pad(towards - factors @ directions.T, ((0, 0), (0, 2)))
        self.shift, self.noise = left_over.mean(axis=0), left_over.std(axis=0)
        self.curves = tails.curves(self.directions, self.noise) + self.shift[:, None]
        whitened = tails.whiten(self.directions)
        covariance = whitened @ whitened.T + np.diag(self.noise**2 + 1e-30)
        self.deviation = np.sqrt(covariance.diagonal())
        self.correlation = covariance / np.outer(self.deviation, self.deviation)

    def _movements(self, batch: Batch) -> tuple[Floats, Floats]:
        """Where the grid collapses under many samples, smaller copies of them show the slopes."""
        factors, shrink = batch.factors, 1.0
        while batch.converged.mean() < _SOLVABLE:
            shrink /= 4
            if shrink < 1e-6:
                raise Stuck.because(
                    "solver", "The power flow fails at the dispatch itself: the grid is at voltage collapse."
                )
            batch = self._context.monte_carlo.solve(self.dispatch, shrink * factors)
        return factors[batch.converged], (batch.values[batch.converged] - self._nominal) / shrink

    def room(self) -> Floats:
        """Per row, how far it may move before a sample counts as violating."""
        limits, shares = self._context.limits, self.dispatch.participation
        moving = np.flatnonzero(shares > 0)
        totals = [
            ((self.slack[moving + side] + TOLERANCE) / shares[moving]).min() for side in (0, limits.size)
        ]
        return np.concatenate([self.slack[self.limit] + TOLERANCE, np.minimum(totals, 1e9)])

    def prices(self, per_limit: Floats) -> Floats:
        shares, size = self.dispatch.participation, self._context.limits.size
        totals = [shares @ per_limit[side : side + len(shares)] for side in (0, size)]
        return np.concatenate([per_limit[self.limit], totals])

    def correct(self, scenarios: Floats) -> None:
        """Bend each curve to pass through the AC power flow of its own scenario."""
        limits, count = self._context.limits, len(self.limit)
        quantity, sign = limits.quantity[self.limit], limits.sign[self.limit]
        exact = np.zeros(count)
        for first in range(0, count, _AT_ONCE):
            rows = np.arange(first, min(first + _AT_ONCE, count))
            values = self._context.monte_carlo.solve(self.dispatch, scenarios[rows]).values
            exact[rows] = sign[rows] * (values[rows - first, quantity[rows]] - self._nominal[quantity[rows]])
        linear = (self.directions[:count] * scenarios[:count]).sum(axis=1)
        variance = self.deviation[:count, None] ** 2
        # The shift holds the mean of this square already.
        square = np.maximum(self.curves[:count] - self.shift[:count, None], 0) ** 2 - variance
        bend = np.nan_to_num(exact - linear)[:, None] * np.minimum(
            square / np.maximum(linear[:, None] ** 2, variance), 4
        )
        self.curves[:count] = np.maximum.accumulate(self.curves[:count] + bend, axis=1)

    def short_of_range(self, margin: Floats) -> Flags:
        """Per bus: does holding its voltage take more reactive range than it has?"""
        limits = self._context.limits
        needed = self.far_margin.copy()
        needed[self.limit] = margin[: len(self.limit)]
        block = limits.block["reactive"]
        both_ways = needed[: limits.size][block] + needed[limits.size :][block]
        short = np.zeros(len(self.dispatch.vm), dtype=bool)
        short[limits.element[block]] = both_ways > 0.95 * (limits.upper - limits.lower)[block] + TOLERANCE
        short[self._context.network.reference] = False
        return short & self.dispatch.holds_voltage
