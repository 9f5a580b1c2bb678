"""How far a linear function of the factors reaches with a given probability, and where it does so.

A probability is written as its normal score z, for Phi(-z). A curve gives the reach at each of `SCORES`.
"""

from typing import Protocol

import numpy as np
from scipy.special import ndtr

from ddsopf.arrays import Floats
from ddsopf.uncertainty.model import ErrorModel

SCORES = np.linspace(0.0, 7.0, 57)

# Tilts, in units of one over the standard deviation. A bounded function needs the large ones.
_TILTS = np.concatenate(
    [np.geomspace(0.15, 40, 20), 40 * 2.0 ** np.arange(1, 5), 640 * 8.0 ** np.arange(1, 6)]
)
_LARGEST_TERMS = 48  # the many smaller uniform terms are taken as one normal, which errs on the safe side
_POOL_FLOATS = 2**25
_TAIL_ROWS = 20


class Tails(Protocol):
    mean: Floats

    def whiten(self, directions: Floats) -> Floats:
        """Rows whose inner products are the covariances of `directions @ factors`."""

    def curves(self, directions: Floats, noise: Floats) -> Floats:
        """(directions, SCORES). `noise` is the deviation of an independent normal term added to each."""

    def scenarios(self, directions: Floats, scores: Floats) -> Floats:
        """(directions, factors): the typical sample that takes each function to its reach."""


def read_curves(curves: Floats, scores: Floats) -> Floats:
    position = np.clip(scores / SCORES[1], 0, len(SCORES) - 1)
    left, rows = np.minimum(position.astype(int), len(SCORES) - 2), np.arange(len(curves))
    return curves[rows, left] + (position - left) * (curves[rows, left + 1] - curves[rows, left])


def scores_at(curves: Floats, reach: Floats) -> Floats:
    return _interpolate(reach[:, None], curves, np.broadcast_to(SCORES, curves.shape))[:, 0]


def _interpolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """np.interp, row by row."""
    right = np.clip((x[:, None, :] <= at[:, :, None]).sum(axis=2), 1, x.shape[1] - 1)
    x0, x1, y0, y1 = (np.take_along_axis(a, i, axis=1) for a in (x, y) for i in (right - 1, right))
    return y0 + (y1 - y0) * np.clip((at - x0 + 1e-300) / (x1 - x0 + 1e-300), 0, 1)


class TiltedTails:
    """Uniform and normal factors, by exponential tilting and Barndorff-Nielsen's saddlepoint formula."""

    def __init__(self, model: ErrorModel) -> None:
        self._uniform = np.isfinite(model.upper)
        self._deviation = np.where(self._uniform, 3**-0.5, 1.0)
        self.mean = np.zeros(len(self._uniform))

    def whiten(self, directions: Floats) -> Floats:
        return directions * self._deviation

    def curves(self, directions: Floats, noise: Floats) -> Floats:
        _, scores, reach = self._saddlepoints(directions, noise)
        at = np.broadcast_to(SCORES, (len(directions), len(SCORES)))
        return _interpolate(at, scores, reach)

    def scenarios(self, directions: Floats, scores: Floats) -> Floats:
        tilts, known, _ = self._saddlepoints(directions, np.zeros(len(directions)))
        pull = _interpolate(scores[:, None], known, tilts) * directions
        pull[:, self._uniform] = _langevin(pull[:, self._uniform])
        return pull

    def _saddlepoints(self, directions: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
        variance = (self.whiten(directions) ** 2).sum(axis=1) + noise**2 + 1e-30
        widths = np.abs(directions[:, self._uniform])
        if widths.shape[1] > _LARGEST_TERMS:
            widths = np.partition(widths, -_LARGEST_TERMS, axis=1)[:, -_LARGEST_TERMS:]
        normal = np.maximum(variance - (widths**2).sum(axis=1) / 3, 0)[:, None]
        tilt = _TILTS / np.sqrt(variance)[:, None]
        a = np.maximum(tilt[:, :, None] * widths[:, None, :], 1e-3)
        rise = -np.expm1(-2 * a)
        odds = 2 * a * (1 - rise) / rise  # a * (coth(a) - 1)
        reach = ((1 + (odds - 1) / a) * widths[:, None, :]).sum(axis=2) + tilt * normal
        rate = (odds - 1 - np.log(rise / (2 * a))).sum(axis=2) + tilt**2 * normal / 2
        curvature = (1 - odds * 2 * a / rise).sum(axis=2) + tilt**2 * normal
        root = np.sqrt(2 * rate)
        scores = np.maximum.accumulate(root + np.log(np.sqrt(curvature) / root) / root, axis=1)
        tilt, scores, reach = (np.pad(values, ((0, 0), (1, 0))) for values in (tilt, scores, reach))
        return tilt, scores, reach


def _langevin(pull: Floats) -> Floats:
    """The mean of a uniform factor on [-1, 1] whose density is tilted by exp(pull * factor)."""
    small = np.abs(pull) < 1e-3
    safe = np.where(small, 1.0, pull)
    return np.where(small, pull / 3, 1 / np.tanh(safe) - 1 / safe)


class PooledTails:
    """Factors known through their samples, by the order statistics of a pool of them.

    A scenario is the mean of the few samples around its quantile, so it keeps their range and
    correlation. Past the pool's last sample the tail goes on exponentially if `extrapolate` is set,
    within the factors' bounds.
    """

    def __init__(self, model: ErrorModel, seed: int, risk: float) -> None:
        count = model.rows("design") or int(np.clip(100 / risk, 4000, 400_000))
        count = min(count, max(_POOL_FLOATS // model.loading.shape[1], 1000))
        self._pool = model.draw(np.random.default_rng([seed, 0x7A11]), "design", 0, count)
        self._lower, self._upper = model.lower, model.upper
        self.extrapolate = model.rows("design") is None
        self.mean = self._pool.mean(axis=0)
        centred = (self._pool[:4000] - self.mean) / np.sqrt(min(count, 4000))
        self._root = np.linalg.qr(centred, mode="r").T if len(self.mean) < len(centred) else centred.T

    def whiten(self, directions: Floats) -> Floats:
        return directions @ self._root

    def curves(self, directions: Floats, noise: Floats) -> Floats:
        curves = np.array([self._reach(np.sort(self._pool @ row)[::-1], SCORES) for row in directions])
        centre = (directions @ self.mean)[:, None]
        curves = curves.reshape(len(directions), len(SCORES)) - centre
        return centre + np.where(curves > 0, np.hypot(curves, noise[:, None] * SCORES), curves)

    def scenarios(self, directions: Floats, scores: Floats) -> Floats:
        designed = np.empty(directions.shape)
        for index, (direction, score) in enumerate(zip(directions, scores, strict=True)):
            values = self._pool @ direction
            order = np.argsort(-values)
            rank = int(np.clip(ndtr(-score) * (len(order) + 1) - 1, 0, len(order) - 1))
            # These samples lie at or past the quantile, so moving to it stays among the data.
            typical = self._pool[order[max(rank - _TAIL_ROWS, 0) : rank + 1]].mean(axis=0) - self.mean
            wanted = self._reach(values[order], np.array([score]))[0] - direction @ self.mean
            stretch = wanted / max(direction @ typical, 1e-300)
            designed[index] = np.clip(self.mean + stretch * typical, self._lower, self._upper)
        return designed

    def _reach(self, falling: Floats, scores: Floats) -> Floats:
        rank = ndtr(-scores) * (len(falling) + 1)
        reach = np.interp(rank, np.arange(1, len(falling) + 1), falling)
        if self.extrapolate:
            top = falling[: _TAIL_ROWS + 1]
            reach += (top.mean() - top[-1]) * np.maximum(-np.log(rank), 0)
        return reach
