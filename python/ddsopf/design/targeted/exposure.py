"""How exposed each nearly binding limit is to the uncertainty, at one dispatch."""

from abc import ABC, abstractmethod

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.design.context import Context
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.opf.extension import is_kind, with_both_ends
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.checker import Batch

_NEAR = 1.25  # a limit is near if this many of its rough margins would reach it
_FULL = 0.01  # of its rating is left on a line that counts as full
_SOLVABLE = 0.9
_USABLE_RANGE = 0.95


class Exposure(ABC):
    """Rows are the near limits, then the total change in demand upwards and downwards.

    Those two stand for all the generators' active limits, which move with nothing else.
    """

    limit: Ints
    far_margin: Floats  # per limit; a generous one for each limit that is not near
    response: Floats  # (near limits, generators)
    # Per row.
    curves: Floats
    deviation: Floats
    correlation: Floats
    seen_risk = 0.0  # the share of violating samples, where there were enough of them to go by

    def __init__(self, context: Context, dispatch: Dispatch) -> None:
        self._context, self.dispatch, self.total = context, dispatch, context.total_direction
        self._nominal = nominal_values(context.network, dispatch)
        self.slack = -context.limits.excess(self._nominal)

    @abstractmethod
    def scenarios(self, scores: Floats) -> Floats:
        """(rows, factors): the scenario that takes each row to its reach at that score."""

    @abstractmethod
    def fan(self, row: Ints, assumed: Floats, scores: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """The scenarios that would be designed if these rows moved further by `assumed` * the total change.

        Returns how far each moves its limit at the present factors, and its total change.
        """

    def room(self) -> Floats:
        """Per row, how far it may move before a sample counts as violating."""
        shares, sides = self.dispatch.participation, (0, self._context.limits.size)
        moving = np.flatnonzero(shares > 0)
        totals = [((self.slack[moving + side] + TOLERANCE) / shares[moving]).min() for side in sides]
        return np.concatenate([self.slack[self.limit] + TOLERANCE, np.minimum(totals, 1e9)])

    def prices(self, per_limit: Floats) -> Floats:
        shares, sides = self.dispatch.participation, (0, self._context.limits.size)
        totals = [shares @ per_limit[side : side + len(shares)] for side in sides]
        return np.concatenate([per_limit[self.limit], totals])

    def short_of_range(self, margin: Floats) -> Flags:
        """Per bus: does holding its voltage take more reactive range than it has?"""
        limits = self._context.limits
        needed, block = self.far_margin.copy(), limits.block["reactive"]
        needed[self.limit] = margin[: len(self.limit)]
        both_ways = needed[: limits.size][block] + needed[limits.size :][block]
        short = np.zeros(len(self.dispatch.vm), dtype=bool)
        short[limits.element[block]] = (
            both_ways > _USABLE_RANGE * (limits.upper - limits.lower)[block] + TOLERANCE
        )
        short[self._context.network.reference] = False
        return short & self.dispatch.holds_voltage

    def _movements(self, batch: Batch) -> tuple[Floats, Floats]:
        """The samples that solve, and how far they move each quantity.

        Where the grid collapses under many of them, smaller copies show the slopes.
        """
        factors, shrink = batch.factors, 1.0
        while batch.converged.mean() < _SOLVABLE:
            shrink /= 4
            if shrink < 1e-6:
                raise Stuck.because(
                    "solver", "The power flow fails at the dispatch itself: it is at voltage collapse."
                )
            batch = self._context.monte_carlo.solve(self.dispatch, shrink * factors)
        if batch.converged.all():
            return factors, (batch.values - self._nominal) / shrink
        return factors[batch.converged], (batch.values[batch.converged] - self._nominal) / shrink

    def _find_near(self, rough: Floats, watched: Flags) -> None:
        """Split the limits by a rough margin for each. Those `watched` are near in any case."""
        limits, every = self._context.limits, np.arange(len(rough))
        guarded = np.isfinite(limits.bound) & ~is_kind(limits, every, "active")
        rough = np.where(guarded & (rough > TOLERANCE / 10), rough, 0.0)
        # The balance, and a full line behind a generator, may be still now and move once the factors do.
        full = (self.slack < _FULL * limits.scale) & is_kind(limits, every, "flow_from", "flow_to", "angle")
        near = (
            watched | full | is_kind(limits, every, "balance") | ((rough > 0) & (self.slack < _NEAR * rough))
        )
        near = with_both_ends(limits, near & guarded)
        self.limit, self.far_margin = np.flatnonzero(near), np.where(near, 0.0, rough)

    def _linearise(self) -> Floats:
        """Find `response`, and return the near limits' slopes in the factors."""
        limits, model = self._context.limits, self._context.monte_carlo.model
        distinct, which = np.unique(limits.quantity[self.limit], return_inverse=True)
        by_demand, by_output = Linearisation(self._context.network, self.dispatch).responses(
            distinct, model.entries
        )
        sign = limits.sign[self.limit, None]
        self.response = by_output[which] * sign
        return (by_demand @ model.loading)[which] * sign + np.outer(
            self.response @ self.dispatch.participation, self.total
        )

    def _relate(self, covariance: Floats) -> None:
        self.deviation = np.sqrt(covariance.diagonal() + 1e-30)
        self.correlation = covariance / np.outer(self.deviation, self.deviation)
        np.fill_diagonal(self.correlation, 1.0)
