"""Which limits the errors can reach at one dispatch, and how the grid's response moves them."""

from dataclasses import dataclass, field

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.targeted import tuning
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import FLOWS, TOLERANCE
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.opf.extension import with_both_ends
from ddsopf.opf.formulations import total_directions
from ddsopf.opf.guards import Relief
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.checker import Batch

_SHRINK, _SMALLEST = 4, 1e-6  # errors are cut by this factor until the grid survives them, down to this share
_STILL = TOLERANCE / 10  # a limit that moves less needs no margin


@dataclass(frozen=True, eq=False)
class Near:
    limit: Ints  # ascending, so those of the intact grid come first
    far_margin: Floats  # per limit of the intact grid: a generous one for each that is not near
    saturable: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # near reactive limits
    # Outages that the errors can take past any solution, each with such a sample's changes.
    collapses: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Linear:
    """The near limits, linearised."""

    near: Near
    slack: Floats  # per near limit, without errors
    directions: Floats  # (near limits and then totals, factors)
    response: Floats  # (near limits of the intact grid, generators)
    own: Floats  # per near limit: how much of its partner's movement counts as its own
    relief: Relief | None = None


class Lookout:
    """Under the affine response.

    Besides the limits it follows the totals: each island's change in demand, upwards and then downwards.
    They stand for all the generators' active limits, which move with nothing else.
    """

    def __init__(self, context: Context, dispatch: Dispatch, batch: Batch) -> None:
        self.context, self.dispatch, self.batch = context, dispatch, batch
        self.total = total_directions(context.network, context.monte_carlo.model)
        self.nominal = nominal_values(context.network, dispatch, context.limits.rules)
        self.slack = -context.limits.excess(self.nominal)

    def movements(self) -> tuple[Floats, Floats]:
        """The batch's samples that solve, and how far they move each quantity.

        Where the grid collapses under many of them, smaller copies show the slopes.
        """
        batch, factors, shrink = self.batch, self.batch.factors, 1.0
        while batch.converged.mean() < tuning.SOLVABLE:
            shrink /= _SHRINK
            if shrink < _SMALLEST:
                raise Stuck.because(
                    "solver", "The power flow fails at the dispatch itself: it is at voltage collapse."
                )
            batch = self.context.monte_carlo.solve(self.dispatch, shrink * factors)
        if batch.converged.all():
            return factors, (batch.values - self.nominal) / shrink
        return factors[batch.converged], (batch.values[batch.converged] - self.nominal) / shrink

    def near(self, rough: Floats, watched: Ints) -> Near:
        """Split the intact grid's limits by a rough margin for each. Those `watched` are near in any case."""
        limits = self.context.limits
        guarded = np.isfinite(limits.bound) & ~limits.is_kind(limits.every, "active", "reserve")
        rough = np.where(guarded & (rough > _STILL), rough, 0.0)
        # The balance, and a full line behind a generator, may be still now and move once the factors do.
        full = (self.slack < tuning.FULL_LINE * limits.scale) & limits.is_kind(limits.every, *FLOWS, "angle")
        near = full | limits.is_kind(limits.every, "balance") | np.isin(limits.every, watched)
        near = with_both_ends(limits, (near | ((rough > 0) & (self.slack < tuning.NEAR * rough))) & guarded)
        return Near(np.flatnonzero(near), np.where(near, 0.0, rough))

    def partners(self, limit: Ints) -> Ints:
        """For each limit, another that may have to be used up before it moves; else itself."""
        return limit

    def moves(self, batch: Batch, limit: Ints) -> Floats:
        """(samples, these limits and then the totals): how far each is approached; NaN without a solution."""
        limits, totals = self.context.limits, batch.factors @ self.total.T
        quantity = limits.quantity[limit]
        return np.hstack(
            [(batch.values[:, quantity] - self.nominal[quantity]) * limits.sign[limit], totals, -totals]
        )

    def linearise(self, near: Near, at: Floats | None = None) -> Linear:
        """`at` has a sample for each near limit and total, for a response whose slopes depend on it."""
        context, limits, model = self.context, self.context.limits, self.context.monte_carlo.model
        distinct, which = np.unique(limits.quantity[near.limit], return_inverse=True)
        by_demand, by_output = Linearisation(context.network, self.dispatch).responses(
            distinct, model.entries
        )
        sign = limits.sign[near.limit, None]
        response = by_output[which] * sign
        shared = (response @ self.dispatch.participation)[:, None] * self.total[limits.islands(near.limit)]
        directions = np.vstack([(by_demand @ model.loading)[which] * sign + shared, self.total, -self.total])
        return Linear(near, self.slack[near.limit], directions, response, np.zeros(len(near.limit)))

    def total_room(self) -> Floats:
        """How far each total may go before some generator passes a limit."""
        network, shares = self.context.network, self.dispatch.participation
        room, moving = np.full((2, len(network.references)), _BOUNDLESS), shares > 0
        each = (self.slack[self.context.limits.both_sides("active")[:, moving]] + TOLERANCE) / shares[moving]
        np.minimum.at(room.T, network.generator_island[moving], each.T)
        return room.ravel()


_BOUNDLESS = 1e9  # p.u.: stands for the room of generators without limits
