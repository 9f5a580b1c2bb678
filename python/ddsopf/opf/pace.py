"""How far each round of a sequence of solves with cuts may go."""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.grid.limits import FLOWS, TOLERANCE, Limits
from ddsopf.opf.guards import Cuts

SMALLEST_RADIUS, _LARGEST_RADIUS = 0.01, 0.5  # of each set point's range
_SHRINK, _GROW = 0.4, 2.0  # unequal, so that the radius cannot cycle
_DAMPING = (1e-5, 10.0)  # of the cost: from one that changes nothing to one that allows only what must be
_SEARCHING_DAMPING, _RESTORING_DAMPING = 3e-4, 1e-2  # what each phase begins with
_TIGHTEN, _LOOSEN = 4.0, 0.5
_POOR, _GOOD = 0.25, 0.7  # of the predicted gain: below the first a step was too long, above the second short
_SEARCHING_ROUNDS = 15  # later ones were seen to save under 0.01% of the cost
_CUSHION = TOLERANCE / 2  # per p.u. of rating, or on a voltage's tenth; it doubles with each restoring round
_MARGIN_CUSHION = 0.02  # of a margin, likewise
_MOST_DOUBLINGS = 4


@dataclass(frozen=True)
class Pace:
    """Damping restrains the search for savings. The penalty on a failing outage outweighs any damping, so
    the radius restrains that."""

    damping: float  # as a share of the cost
    radius: float = _LARGEST_RADIUS
    searches_left: int = _SEARCHING_ROUNDS
    restorations: int = 0

    @classmethod
    def first(cls, least_damping: float, *, searching: bool) -> "Pace":
        pace = cls(max(least_damping, _SEARCHING_DAMPING))
        return pace if searching else pace._restoring()

    @property
    def searching(self) -> bool:
        return self.searches_left > 0

    def after(self, ratio: float, *, short: bool, exhausted: bool) -> "Pace":
        """`ratio` is the last round's gain over its prediction; `short`, that even the cuts were not met."""
        if short:
            change = _SHRINK if ratio < _POOR else _GROW if ratio > _GOOD else 1.0
            return replace(
                self, radius=float(np.clip(self.radius * change, SMALLEST_RADIUS, _LARGEST_RADIUS))
            )
        change = _TIGHTEN if ratio < _POOR or not self.searching else _LOOSEN if ratio > _GOOD else 1.0
        pace = Pace(
            float(np.clip(self.damping * change, *_DAMPING)),
            min(_GROW * self.radius, _LARGEST_RADIUS),
            max(self.searches_left - 1, 0),
            self.restorations + (not self.searching),
        )
        return pace._restoring() if exhausted or not pace.searching else pace

    def cushion(self, limits: Limits, cuts: Cuts) -> Floats:
        """How far inside its limit each cut aims. Aimed at the limit itself, it would never quite arrive."""
        rating = np.maximum(limits.bounds(cuts.limit), 1.0)
        size = np.where(limits.is_kind(cuts.limit, *FLOWS), rating, 0.1) * (not self.searching)
        return (_CUSHION * size + _MARGIN_CUSHION * cuts.margin) * 2.0 ** min(
            self.restorations, _MOST_DOUBLINGS
        )

    def _restoring(self) -> "Pace":
        return replace(self, damping=max(self.damping, _RESTORING_DAMPING), searches_left=0)
