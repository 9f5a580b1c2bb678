"""Exposure to errors of any law: the AC power flows of one fixed pool of samples, with no model between.

Every scenario is a sample of the pool, so it keeps the data's range and correlation. It also sees what a
linear model cannot, such as losses that rise whichever way a large error goes.
"""

import numpy as np
from scipy.special import ndtr

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.targeted.curves import SCORES
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.grid.dispatch import Dispatch
from ddsopf.risk.checker import Batch
from ddsopf.risk.sampling import Stream

_POOL_STREAM = 10**7
_POOL_SAMPLES = (4000, 50_000)
_TAIL_SAMPLES = 20
_BEYOND_A_TABLE = 0.3  # of a limit's furthest reach in a table: the most that is added for unseen rows
_FLOATS_AT_ONCE = 2**22


class SampledExposure(Exposure):
    def __init__(self, context: Context, dispatch: Dispatch, batch: Batch, watched: Flags) -> None:
        super().__init__(context, dispatch)
        limits, model, settings = context.limits, context.monte_carlo.model, context.settings
        wanted = int(np.clip(40 * settings.measure.bound / settings.risk, *_POOL_SAMPLES))
        self._is_table = model.rows("design") is not None
        self._pool = Stream(
            model, settings.seed, "design", _POOL_STREAM, _POOL_SAMPLES[1] if self._is_table else wanted
        )
        # Only the near limits' values are kept. The batch gives a generous guess at which those are.
        self._find_near(4 * _furthest(self._movements(batch)[1]), watched)
        while True:
            kept = self.limit
            values, furthest = self._run_pool(kept)
            self._find_near((1 + _BEYOND_A_TABLE) * furthest, watched)
            if np.isin(self.limit, kept).all():
                break
        rows = np.append(np.searchsorted(kept, self.limit), [len(kept), len(kept) + 1])
        self._values = values[rows] * np.append(limits.sign[self.limit], [1, 1])[:, None]
        self._linearise()
        self.curves = np.array([self._curve(row) for row in self._values])
        self._relate(np.cov(self._values[:, :: 1 + len(self._pool) // 5000], ddof=0))

    def _run_pool(self, limit: Ints) -> tuple[Floats, Floats]:
        """(these limits and the two totals, samples), and the furthest that every limit was approached."""
        monte_carlo, limits = self._context.monte_carlo, self._context.limits
        blocks, furthest, violations = [], np.zeros(len(limits.bound)), 0
        step = max(_FLOATS_AT_ONCE // limits.size, 128)
        for chunk in self._pool.chunks:
            drawn = self._pool.draw(chunk)
            for factors in np.split(drawn, range(step, len(drawn), step)):
                batch = monte_carlo.solve(self.dispatch, factors)
                # A sample that collapses the grid moves no limit, but counts in `seen_risk`.
                moved, total = np.nan_to_num(batch.values - self._nominal), factors @ self.total
                blocks.append(np.vstack([moved[:, limits.quantity[limit]].T, total, -total]))
                furthest, violations = (
                    np.maximum(furthest, _furthest(moved)),
                    violations + batch.violated.sum(),
                )
        self.seen_risk = float(violations / len(self._pool))
        return np.hstack(blocks), furthest

    def _curve(self, values: Floats) -> Floats:
        """Order statistics, and past the last of them an exponential tail fitted to the top few."""
        falling, rank = np.sort(values)[::-1], ndtr(-SCORES) * (len(values) + 1)
        top = falling[: _TAIL_SAMPLES + 1]
        beyond = (top.mean() - top[-1]) * np.maximum(-np.log(rank), 0)
        if self._is_table:
            beyond = np.minimum(beyond, _BEYOND_A_TABLE * abs(falling[0]))
        return np.interp(rank, np.arange(1, len(values) + 1), falling) + beyond

    def scenarios(self, scores: Floats) -> Floats:
        count = self._values.shape[1]
        places = count - np.clip(np.ceil(ndtr(-scores) * (count + 1)).astype(int), 1, count)
        sample = np.array(
            [np.argpartition(row, place)[place] for row, place in zip(self._values, places, strict=True)]
        )
        scenarios, first = np.empty((len(sample), len(self.total))), 0
        for chunk in self._pool.chunks:
            drawn = self._pool.draw(chunk)
            inside = (first <= sample) & (sample < first + len(drawn))
            scenarios[inside], first = drawn[sample[inside] - first], first + len(drawn)
        return scenarios

    def fan(self, row: Ints, assumed: Floats, scores: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """The worst of the samples that the margins cover now, so that all of those stay covered."""
        total, (movement, change) = self._values[-2], np.zeros((2, len(row)))
        reserved = (total <= margin[-2]) & (-total <= margin[-1])
        for each in np.unique(row):
            covered = reserved & (self._values[each] <= margin[each])
            values, totals = np.append(self._values[each, covered], 0.0), np.append(total[covered], 0.0)
            worst = (values + np.outer(assumed[row == each], totals)).argmax(axis=1)
            movement[row == each], change[row == each] = (
                values[worst] + margin[each] - values.max(),
                totals[worst],
            )
        return movement, change


def _furthest(moved: Floats) -> Floats:
    return np.concatenate([moved.max(axis=0), -moved.min(axis=0)])
