"""Exposure to errors of any law: the AC power flows of one fixed pool of samples, with no model between.

Every scenario is a sample of the pool, so it keeps the data's range and correlation. It also sees what a
linear model cannot, such as losses that rise whichever way a large error goes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ddsopf.arrays import Floats, Ints
from ddsopf.design.targeted.curves import SCORES
from ddsopf.design.targeted.exposure import Exposure, row_islands
from ddsopf.design.targeted.lookout import Lookout
from ddsopf.opf.sighting import TYPICAL_DROOP
from ddsopf.risk.sampling import Stream

_POOL_STREAM = 10**7  # beyond any iteration's own
_POOL_SAMPLES = (4000, 50_000)  # enough for a tail's shape, and what one iteration can afford
_POOL_VIOLATIONS = 40  # expected at the target, which sizes the pool between those
_POOL_WORK = 4e8  # samples times states times buses: about a minute
_TAIL_SAMPLES = 20  # the top few that the exponential tail is fitted to
_BEYOND_A_TABLE = 0.3  # of a limit's furthest reach in a table: the most that is added for unseen rows
_BEYOND_THE_BATCH = 4  # times its furthest sample: a generous guess at the pool's
_FOR_CORRELATION = 5000  # samples; more add nothing to a copula that is itself a rough fit
_FLOATS_AT_ONCE = 2**22


def sample(lookout: Lookout, typical_score: float, watched: Ints) -> Exposure:
    context = lookout.context
    # Only the near limits' values are kept. The batch gives a first guess at which those are.
    near = lookout.near(_BEYOND_THE_BATCH * _furthest(lookout.movements()[1]), watched)
    pool = _pool(lookout, near.limit)
    while True:
        kept = np.union1d(near.limit, lookout.partners(near.limit))
        values, furthest, violating = _run(lookout, pool, kept)
        near = lookout.near((1 + _BEYOND_A_TABLE) * furthest, watched)
        if np.isin(near.limit, kept).all():
            break
    count, totals = len(near.limit), np.arange(len(kept), len(values))
    partners = values[np.searchsorted(kept, lookout.partners(near.limit))]
    values = values[np.append(np.searchsorted(kept, near.limit), totals)]

    def counting(own: Floats) -> Floats:
        return np.vstack([values[:count] + own[:, None] * partners, values[count:]]) if own.any() else values

    at = None
    if context.limits.rules.saturating:
        guessed = _PoolTails(lookout, near.limit, pool, counting(np.full(count, TYPICAL_DROOP)))
        at = guessed.scenarios(np.full(len(values), typical_score))
    linear = lookout.linearise(near, at)
    values, is_table = counting(linear.own), context.monte_carlo.model.rows("design") is not None
    curves = np.array([_curve(row, is_table) for row in values])
    covariance = np.cov(values[:, :: 1 + len(pool) // _FOR_CORRELATION], ddof=0)
    return Exposure(
        lookout, linear, _PoolTails(lookout, near.limit, pool, values), curves, covariance, violating
    )


def _pool(lookout: Lookout, limit: Ints) -> Stream:
    context = lookout.context
    model, settings, states = (
        context.monte_carlo.model,
        context.settings,
        np.unique(context.limits.state(limit)),
    )
    wanted = np.inf if model.rows("design") else _POOL_VIOLATIONS * settings.measure.bound / settings.risk
    affordable = _POOL_WORK / (len(states) * len(context.network.buses)) if len(states) > 1 else np.inf
    return Stream(
        model, settings.seed, "design", _POOL_STREAM, int(np.clip(min(wanted, affordable), *_POOL_SAMPLES))
    )


def _run(lookout: Lookout, pool: Stream, limit: Ints) -> tuple[Floats, Floats, float]:
    """(these limits and the totals, samples); the furthest that every limit went; the share that violates."""
    monte_carlo, limits = lookout.context.monte_carlo, lookout.context.limits
    blocks, furthest, violations = [], np.zeros(limits.count), 0
    step = max(_FLOATS_AT_ONCE // limits.size, 128)
    for chunk in pool.chunks:
        drawn = pool.draw(chunk)
        for factors in np.split(drawn, range(step, len(drawn), step)):
            batch = monte_carlo.solve(lookout.dispatch, factors)
            # A sample that collapses the grid moves no limit, but counts among those that violate.
            blocks.append(np.nan_to_num(lookout.moves(batch, limit)).T)
            furthest = np.maximum(furthest, _furthest(np.nan_to_num(batch.values - lookout.nominal)))
            violations += batch.violated.sum()
    return np.hstack(blocks), furthest, float(violations / len(pool))


def _curve(values: Floats, is_table: bool) -> Floats:
    """Order statistics, and past the last of them an exponential tail fitted to the top few."""
    falling, rank = np.sort(values)[::-1], ndtr(-SCORES) * (len(values) + 1)
    top = falling[: _TAIL_SAMPLES + 1]
    beyond = (top.mean() - top[-1]) * np.maximum(-np.log(rank), 0)
    if is_table:
        beyond = np.minimum(beyond, _BEYOND_A_TABLE * abs(falling[0]))
    return np.interp(rank, np.arange(1, len(values) + 1), falling) + beyond


def _furthest(moved: Floats) -> Floats:
    return np.concatenate([moved.max(axis=0), -moved.min(axis=0)])


@dataclass(frozen=True, eq=False)
class _PoolTails:
    lookout: Lookout
    limit: Ints
    pool: Stream
    values: Floats  # (rows, samples)

    def scenarios(self, scores: Floats) -> Floats:
        count = self.values.shape[1]
        places = count - np.clip(np.ceil(ndtr(-scores) * (count + 1)).astype(int), 1, count)
        sample = np.array(
            [np.argpartition(row, place)[place] for row, place in zip(self.values, places, strict=True)]
        )
        scenarios, first = np.empty((len(sample), self.lookout.total.shape[1])), 0
        for chunk in self.pool.chunks:
            drawn = self.pool.draw(chunk)
            inside = (first <= sample) & (sample < first + len(drawn))
            scenarios[inside], first = drawn[sample[inside] - first], first + len(drawn)
        return scenarios

    def fan(self, row: Ints, assumed: Floats, scores: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """The worst of the samples that the margins cover now, so that all of those stay covered."""
        count, (movement, change) = len(self.limit), np.zeros((2, len(row)))
        reserved = (self.values[count:] <= margin[count:, None]).all(axis=0)
        upward = count + row_islands(self.lookout, self.limit)
        for each in np.unique(row):
            covered = reserved & (self.values[each] <= margin[each])
            values, totals = (np.append(self.values[at, covered], 0.0) for at in (each, upward[each]))
            worst = (values + np.outer(assumed[row == each], totals)).argmax(axis=1)
            movement[row == each] = values[worst] + margin[each] - values.max()
            change[row == each] = totals[worst]
        return movement, change

    def bend(self, scenarios: Floats) -> None:
        return None
