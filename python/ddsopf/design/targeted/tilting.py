"""The tails of linear functions of uniform and normal factors, by exponential tilting.

Tilting the factors' density by exp(tilt * function) moves their mean to the typical sample at which the
function reaches some far value. Barndorff-Nielsen's saddlepoint formula gives the chance of passing
that value, to within about a tenth however small it is.
"""

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.design.targeted.curves import SCORES, interpolate_rows

# In units of one over the standard deviation. A bounded function needs the large ones.
_TILTS = np.concatenate(
    [np.geomspace(0.15, 40, 20), 40 * 2.0 ** np.arange(1, 9), 1e4 * 16.0 ** np.arange(1, 4)]
)
_LARGEST_TERMS = 32  # the many smaller uniform terms are taken as one normal, which errs on the safe side


def factor_deviations(uniform: Flags) -> Floats:
    return np.where(uniform, 3**-0.5, 1.0)


class Tails:
    """Of `directions @ factors`, each plus an independent normal term whose deviation is `noise`."""

    def __init__(self, directions: Floats, uniform: Flags, noise: Floats) -> None:
        self._directions, self.uniform = directions, uniform
        self.variance = variance = directions**2 @ factor_deviations(uniform) ** 2 + noise**2 + 1e-30
        widths = np.abs(directions[:, uniform])
        if widths.shape[1] > _LARGEST_TERMS:
            widths = np.partition(widths, -_LARGEST_TERMS, axis=1)[:, -_LARGEST_TERMS:]
        normal = np.maximum(variance - (widths**2).sum(axis=1) / 3, 1e-30)[:, None]
        tilt = _TILTS / np.sqrt(variance)[:, None]
        a = np.maximum(tilt[:, :, None] * widths[:, None, :], 1e-3)
        rise = -np.expm1(-2 * a)
        odds = 2 * a * (1 - rise) / rise  # a * (coth(a) - 1)
        reach = ((1 + (odds - 1) / a) * widths[:, None, :]).sum(axis=2) + tilt * normal
        rate = (odds - 1 - np.log(rise / (2 * a))).sum(axis=2) + tilt**2 * normal / 2
        curvature = (1 - odds * 2 * a / rise).sum(axis=2) + tilt**2 * normal
        root = np.sqrt(2 * rate)
        scores = np.maximum.accumulate(root + np.log(np.sqrt(curvature) / root) / root, axis=1)
        self._tilt, self._scores, self._reach = (
            np.pad(each, ((0, 0), (1, 0))) for each in (tilt, scores, reach)
        )

    def curves(self) -> Floats:
        return interpolate_rows(np.tile(SCORES, (len(self._scores), 1)), self._scores, self._reach)

    def scenarios(self, scores: Floats) -> Floats:
        """(directions, factors): the typical sample that takes each function to its reach at that score."""
        pull = interpolate_rows(scores[:, None], self._scores, self._tilt) * self._directions
        pull[:, self.uniform] = _langevin(pull[:, self.uniform])
        return pull


def _langevin(pull: Floats) -> Floats:
    """The mean of a uniform factor on [-1, 1] whose density is tilted by exp(pull * factor)."""
    small = np.abs(pull) < 1e-3
    safe = np.where(small, 1.0, pull)
    return np.where(small, pull / 3, 1 / np.tanh(safe) - 1 / safe)
