"""Exposure to uniform and normal errors: a linear model of each limit, corrected by AC power flows."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.lasso import lasso_directions
from ddsopf.design.targeted.curves import read_curves
from ddsopf.design.targeted.exposure import Exposure, row_islands
from ddsopf.design.targeted.lookout import Linear, Lookout, Near
from ddsopf.design.targeted.saturating import SaturatingLookout
from ddsopf.design.targeted.tilting import Tails, factor_deviations

_AT_ONCE = 128  # scenarios whose values are held together
_MOST_BEND = 4  # times that at the scenario: a square is not to be trusted beyond twice as far out
_PROBE_PAIRS = (1, 8)  # for each row, as many as `_PROBE_WORK` allows; 8 fill the power flow's lanes
_PROBE_WORK = 1e6  # pairs times buses in one iteration: about half a second


def predict(lookout: Lookout, far_score: float, typical_score: float, watched: Ints) -> Exposure:
    """What the linear part leaves over, mostly losses, counts as a shift and an independent noise."""
    limits, (factors, moved) = lookout.context.limits, lookout.movements()
    mean, deviation = moved.mean(axis=0)[limits.quantity] * limits.sign, moved.std(axis=0)[limits.quantity]
    near = lookout.near(mean + far_score * deviation, watched)
    uniform = np.isfinite(lookout.context.monte_carlo.model.upper)
    if isinstance(lookout, SaturatingLookout):
        linear, left_over = _in_the_tails(lookout, near, typical_score)
        directions = linear.directions
    else:
        linear, count = lookout.linearise(near), len(near.limit)
        directions, towards = (
            linear.directions,
            moved[:, limits.quantity[near.limit]] * limits.sign[near.limit],
        )
        if lookout.context.settings.enhancement == "lasso" and count:
            directions = np.vstack([lasso_directions(factors, towards), directions[count:]])
        left_over = np.pad(towards - factors @ directions[:count].T, ((0, 0), (0, len(directions) - count)))
    noise, whitened = left_over.std(axis=0), directions * factor_deviations(uniform)
    tails = Tails(directions, uniform, noise)
    model = _LinearTails(lookout, near.limit, directions, noise, tails, tails.curves())
    covariance = whitened @ whitened.T + np.diag(noise**2)
    return Exposure(lookout, linear, model, model.curves + left_over.mean(axis=0)[:, None], covariance)


def _in_the_tails(lookout: SaturatingLookout, near: Near, score: float) -> tuple[Linear, Floats]:
    """Saturation bends the response, so each row is linearised at its own scenario, and probed around it.

    Returns (probes, rows) of what the linear part leaves over there.
    """
    uniform = np.isfinite(lookout.context.monte_carlo.model.upper)

    def scenarios(linear: Linear) -> Floats:
        rows = len(linear.directions)
        return Tails(linear.directions, uniform, np.zeros(rows)).scenarios(np.full(rows, score))

    linear = lookout.linearise(near, scenarios(lookout.linearise(near)))
    centre, samples = scenarios(linear), lookout.batch.factors
    rows = np.arange(len(centre))
    pairs = int(np.clip(_PROBE_WORK / (len(rows) * len(lookout.dispatch.vm)), *_PROBE_PAIRS))
    # Opposite probes cancel the slope and leave the bend. A factor near its bound has little room to vary.
    spread = np.where(uniform, 1 - centre**2, 1.0)
    left_over = []
    for pair in range(pairs):
        for sign in (1, -1):
            probes = centre + sign * spread * samples[(pair + pairs * rows) % len(samples)]
            left_over.append(
                lookout.own_moves(linear, rows, probes) - (linear.directions * probes).sum(axis=1)
            )
    worst = np.nan_to_num(np.fmax.reduce(left_over))
    return linear, np.where(np.isnan(left_over), worst, left_over)


@dataclass(frozen=True, eq=False)
class _LinearTails:
    lookout: Lookout
    limit: Ints
    directions: Floats
    noise: Floats
    tails: Tails
    curves: Floats

    def scenarios(self, scores: Floats) -> Floats:
        return self.tails.scenarios(scores)

    def fan(self, row: Ints, assumed: Floats, scores: Floats, margin: Floats) -> tuple[Floats, Floats]:
        total = self.lookout.total[row_islands(self.lookout, self.limit)[row]]
        turned = Tails(self.directions[row] + assumed[:, None] * total, self.tails.uniform, self.noise[row])
        change = (turned.scenarios(scores[row]) * total).sum(axis=1)
        further = read_curves(turned.curves() - self.curves[row], scores[row])
        return margin[row] + np.minimum(further - assumed * change, 0), change

    def bend(self, scenarios: Floats) -> Floats | None:
        """As a square would, to pass through the AC power flow of each curve's own scenario."""
        lookout, count = self.lookout, len(self.limit)
        if isinstance(lookout, SaturatingLookout):  # its probes were in the tails already
            return None
        linear = (self.directions * scenarios).sum(axis=1)
        exact = linear.copy()
        for first in range(0, count, _AT_ONCE):
            rows = np.arange(first, min(first + _AT_ONCE, count))
            batch = lookout.context.monte_carlo.solve(lookout.dispatch, scenarios[rows])
            exact[rows] = lookout.moves(batch, self.limit[rows]).diagonal()
        variance = self.tails.variance[:, None]
        # The shift holds this square's mean already.
        square = (self.curves**2 - variance) / np.maximum(linear[:, None] ** 2, variance)
        return np.nan_to_num(exact - linear)[:, None] * np.minimum(square, _MOST_BEND)
