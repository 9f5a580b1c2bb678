"""What one solve must withstand, as linear rows around the present dispatch."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid.dispatch import Dispatch


@dataclass(frozen=True, eq=False)
class Relief:
    """Under the saturating response: how room at the generators shrinks the guards' margins."""

    terms: sparse.csr_array  # (guards, the dispatch's variables): the margin's change with a step
    headroom: Floats  # per guard: what its own bus's reactive room adds to its slack at present
    # A bus lacks reactive room by as much as it is nearer to `limit` than `reach`.
    limit: Ints
    reach: Floats
    weight: sparse.csr_array  # (guards, those limits): the margin per unit of lack


@dataclass(frozen=True, eq=False)
class Cuts:
    """Limits after outages: excess + gradient @ step <= 0. A limit may have several cuts."""

    limit: Ints
    excess: Floats  # with the margin
    margin: Floats
    gradient: sparse.csr_array  # (cuts, the dispatch's variables)

    def only(self, chosen: Flags) -> "Cuts":
        rows = np.flatnonzero(chosen)
        return Cuts(self.limit[rows], self.excess[rows], self.margin[rows], self.gradient[rows])

    @staticmethod
    def join(*parts: "Cuts | None") -> "Cuts | None":
        given = [part for part in parts if part is not None and len(part.limit)]
        if not given:
            return None
        limit, excess, margin = (
            np.concatenate([getattr(part, name) for part in given]) for name in ("limit", "excess", "margin")
        )
        return Cuts(limit, excess, margin, sparse.csr_array(sparse.vstack([part.gradient for part in given])))


def _no_limits() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Guards:
    origin: Dispatch  # where the rows were measured; its buses that hold their voltage go on doing so
    limit: Ints = field(default_factory=_no_limits)  # the intact grid's limits that are near enough to matter
    response: Floats  # (guards, generators): towards the limit, per unit of a generator's output
    # One entry per pair of a guard and a scenario.
    guard: Ints = field(default_factory=_no_limits)
    movement: Floats = field(default_factory=lambda: np.zeros(0))  # towards the limit, at the present factors
    total_change: Floats = field(
        default_factory=lambda: np.zeros(0)
    )  # in its island; 0 to ignore the factors
    reserve: Floats  # (up and down, islands)
    far_margin: Floats  # per limit, for the rest; it must leave the present dispatch feasible
    movers: Flags  # the generators whose shares may change
    relief: Relief | None = None
    cuts: Cuts | None = None
    damping: float = 0.0  # the cost of a step of 1 in the factors, or of 0.01 p.u. in every voltage
    penalty: float = 1.0  # multiplies the price of an intact grid's margin that does not fit
    radius: float = np.inf  # the largest step of a set point, as a share of its range
