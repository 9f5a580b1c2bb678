"""Exposure to uniform and normal errors: a linear model of each limit, corrected by AC power flows."""

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.lasso import lasso_directions
from ddsopf.design.targeted.curves import read_curves
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.design.targeted.tilting import Tails, factor_deviations
from ddsopf.grid.dispatch import Dispatch
from ddsopf.risk.checker import Batch

_AT_ONCE = 128


class PredictedExposure(Exposure):
    def __init__(
        self, context: Context, dispatch: Dispatch, batch: Batch, far_score: float, watched: Flags
    ) -> None:
        super().__init__(context, dispatch)
        limits = context.limits
        factors, moved = self._movements(batch)
        mean, deviation = moved.mean(axis=0), np.tile(moved.std(axis=0), 2)
        seen = np.concatenate([moved.max(axis=0), -moved.min(axis=0)])
        self._find_near(
            np.maximum(np.concatenate([mean, -mean]) + far_score * deviation, 1.2 * seen), watched
        )
        directions, towards = (
            self._linearise(),
            moved[:, limits.quantity[self.limit]] * limits.sign[self.limit],
        )
        if context.settings.enhancement == "lasso" and directions.size:
            directions = lasso_directions(factors, towards)
        self._directions = np.vstack([directions, self.total, -self.total])
        # What the linear part leaves over, mostly losses, counts as a shift and an independent noise.
        left_over = np.pad(towards - factors @ directions.T, ((0, 0), (0, 2)))
        self._shift, self._noise = left_over.mean(axis=0), left_over.std(axis=0)
        self._uniform = np.isfinite(context.monte_carlo.model.upper)
        self._tails = Tails(self._directions, self._uniform, self._noise)
        self._linear_curves = self._tails.curves()
        self.curves = self._linear_curves + self._shift[:, None]
        whitened = self._directions * factor_deviations(self._uniform)
        self._relate(whitened @ whitened.T + np.diag(self._noise**2))
        self._corrected = False

    def scenarios(self, scores: Floats) -> Floats:
        scenarios = self._tails.scenarios(scores)
        if not self._corrected:
            self._correct(scenarios)
        return scenarios

    def fan(self, row: Ints, assumed: Floats, scores: Floats, margin: Floats) -> tuple[Floats, Floats]:
        turned = Tails(self._directions[row] + np.outer(assumed, self.total), self._uniform, self._noise[row])
        change = turned.scenarios(scores[row]) @ self.total
        further = read_curves(turned.curves() - self._linear_curves[row], scores[row])
        return margin[row] + np.minimum(further - assumed * change, 0), change

    def _correct(self, scenarios: Floats) -> None:
        """Bend each curve, as a square would, to pass through the AC power flow of its own scenario."""
        limits, count = self._context.limits, len(self.limit)
        quantity, sign = limits.quantity[self.limit], limits.sign[self.limit]
        exact = np.zeros(count)
        for first in range(0, count, _AT_ONCE):
            rows = np.arange(first, min(first + _AT_ONCE, count))
            values = self._context.monte_carlo.solve(self.dispatch, scenarios[rows]).values
            exact[rows] = sign[rows] * (values[rows - first, quantity[rows]] - self._nominal[quantity[rows]])
        linear, variance = (
            (self._directions * scenarios).sum(axis=1)[:count],
            self.deviation[:count, None] ** 2,
        )
        # The shift holds this square's mean already.
        square = (self._linear_curves[:count] ** 2 - variance) / np.maximum(linear[:, None] ** 2, variance)
        bend = np.nan_to_num(exact - linear)[:, None] * np.minimum(square, 4)
        self.curves[:count] = np.maximum.accumulate(self.curves[:count] + bend, axis=1)
        self._corrected = True
