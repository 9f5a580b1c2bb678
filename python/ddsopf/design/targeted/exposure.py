"""How exposed each nearly binding limit is to the uncertainty, at one dispatch."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.targeted.lookout import Linear, Lookout
from ddsopf.grid.limits import TOLERANCE
from ddsopf.opf.per_limit import PerLimit


class TailModel(Protocol):
    """Where the rows' far values come from."""

    def scenarios(self, scores: Floats) -> Floats:
        """(rows, factors): the scenario that takes each row to its reach at that score."""

    def fan(self, row: Ints, assumed: Floats, scores: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """The scenarios that would be designed if these rows moved further by `assumed` * the total change.

        Returns how far each moves its limit at the present factors, and its total change.
        """

    def bend(self, scenarios: Floats) -> Floats | None:
        """What to add to the curves, so that they agree with the power flows of these scenarios."""


@dataclass(frozen=True, eq=False)
class Exposure:
    """Rows are the near limits, then the lookout's totals."""

    lookout: Lookout
    linear: Linear
    tails: TailModel
    curves: Floats
    covariance: Floats
    seen_risk: float = 0.0  # the share of violating samples, where there were enough of them to go by

    @property
    def limit(self) -> Ints:
        return self.linear.near.limit

    @property
    def limits(self) -> slice:
        """The rows of the near limits."""
        return slice(len(self.limit))

    @property
    def totals(self) -> slice:
        """The rows of the totals."""
        return slice(len(self.limit), None)

    @property
    def deviation(self) -> Floats:
        return np.sqrt(self.covariance.diagonal() + 1e-30)

    @property
    def correlation(self) -> Floats:
        correlation = self.covariance / np.outer(self.deviation, self.deviation)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def room(self) -> Floats:
        """Per row, how far it may move before a sample counts as violating."""
        return np.concatenate([self.linear.slack + TOLERANCE, self.lookout.total_room()])

    def prices(self, price: PerLimit, reserve_price: Floats | float = 0.0) -> Floats:
        """Per row. `reserve_price` is what each generator is paid for its part of a total."""
        context, shares = self.lookout.context, self.lookout.dispatch.participation
        limits, clips = context.limits, context.saturating
        by_generator = shares * (price[limits.both_sides("active")] * (not clips) + reserve_price)
        totals = np.concatenate([context.network.sum_by_island(side) for side in by_generator])
        pooled = price[limits.both_sides("reserve").ravel()] if clips else 0.0
        return np.concatenate([price[self.limit], totals + pooled])

    def padded(self, padding: PerLimit) -> "Exposure":
        reserves = self.lookout.context.limits.both_sides("reserve").ravel()
        by_row = padding[np.append(self.limit, reserves)]
        return replace(
            self, curves=self.curves + np.pad(by_row, (0, len(self.curves) - len(by_row)))[:, None]
        )

    def corrected(self, scores: Floats) -> "Exposure":
        bend = self.tails.bend(self.tails.scenarios(scores))
        return (
            self if bend is None else replace(self, curves=np.maximum.accumulate(self.curves + bend, axis=1))
        )


def row_islands(lookout: Lookout, limit: Ints) -> Ints:
    """The island of each of these limits, and then of each total."""
    return np.append(lookout.context.limits.islands(limit), np.tile(np.arange(len(lookout.total)), 2))
