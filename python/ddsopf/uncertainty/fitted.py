"""A distribution fitted to a table's rows: a t copula, and generalised Pareto tails on each column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ddsopf.arrays import Floats

FEWEST_ROWS = 50
MOST_COLUMNS = 2000  # the correlation is a dense matrix
_TAIL_SHARE = 0.05
_FEWEST_IN_A_TAIL = 20  # unless that is over a quarter of the rows
_HEAVIEST_SHAPE = 0.5  # beyond it a tail has no variance
_LIGHTEST_REGULAR = -0.5  # below this shape, the formula for its standard error fails
_FEWEST_FOR_A_SHORT_TAIL = 100  # fewer values often look cut off by chance
_TRUSTED_ERROR = 0.2  # a tail's scale gains twice what its relative standard error has above this
_SHAPE_TRIALS = 50
_NOISE = 1e-9  # what arithmetic leaves of a relative difference of 0
_FREEDOMS = (2.5, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 25.0, 50.0)  # the last is all but Gaussian
_RAREST = 1e-9  # a draw further out than this is put at this quantile
_NODES = 1025
_PAIRS_OF_ROWS = 2**17
_PAIRS_AT_ONCE = 2**12
_LIKELIHOOD_COLUMNS, _LIKELIHOOD_ROWS = 8, 5000  # plenty for one parameter
_TWINS = 0.99  # columns this correlated say nothing about the copula's tails


@dataclass(frozen=True, eq=False)
class Fitted:
    freedom: float  # the copula's degrees of freedom: the fewer, the more often large errors coincide
    mixing: Floats  # the square root of the copula's correlation
    quantiles: Floats  # (nodes, columns), at even steps in asinh of the copula's variable
    reach: float  # that asinh at the last node

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        nodes, columns = self.quantiles.shape
        student = rng.standard_normal((count, columns)) @ self.mixing
        student /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        place = np.clip((np.arcsinh(student) / self.reach + 1) / 2, 0, 1) * (nodes - 1)
        node = np.minimum(place.astype(np.int64), nodes - 2)
        below, above = (np.take_along_axis(self.quantiles, at, axis=0) for at in (node, node + 1))
        return below + (place - node) * (above - below)


def fit(values: Floats, together: int) -> Fitted:
    """Fit (rows, columns), whose rare values come about `together` in a row."""
    from scipy.special import stdtr, stdtrit

    mixing = _square_root(np.sin(np.pi / 2 * _kendall(values)))
    freedom = _likeliest_freedom(values, mixing.T @ mixing)
    reach = math.asinh(-stdtrit(freedom, _RAREST))
    chance = stdtr(freedom, np.sinh(np.linspace(-reach, reach, _NODES)))
    quantiles = np.column_stack([_quantiles(np.sort(column), chance, together) for column in values.T])
    return Fitted(freedom, mixing, quantiles, reach)


def _quantiles(rising: Floats, chance: Floats, together: int) -> Floats:
    """The rows' own quantiles, or a fitted tail's where that reaches further. `chance` is symmetric."""
    own = np.interp(chance * (len(rising) + 1), np.arange(1, len(rising) + 1), rising)
    rising = _unrounded(rising)
    upper, lower = _tail(rising, chance[::-1], together), -_tail(-rising[::-1], chance, together)
    return np.minimum(np.maximum(own, upper), lower)


def _unrounded(rising: Floats) -> Floats:
    """With ties spread evenly over the step that the values are rounded to. Ties make a tail look short."""
    gaps = np.diff(rising)
    differs = gaps > _NOISE * np.ptp(rising)
    if np.count_nonzero(differs) < 2:  # two values are a jump, not a rounding
        return rising
    tie = np.cumsum(np.append(False, differs))
    sizes = np.bincount(tie)
    rank = np.arange(len(rising)) - (np.cumsum(sizes) - sizes)[tie]
    return rising + gaps[differs].min() * ((rank + 0.5) / sizes[tie] - 0.5)


def _tail(rising: Floats, beyond: Floats, together: int) -> Floats:
    """The values passed with the chances `beyond`, by a generalised Pareto law; -inf outside the tail."""
    from scipy.stats import genpareto

    count = max(round(_TAIL_SHARE * len(rising)), min(_FEWEST_IN_A_TAIL, len(rising) // 4))
    threshold, share = rising[-count - 1], (count + 1) / (len(rising) + 1)
    excess = rising[-count:] - threshold
    values, inside = np.full(len(beyond), -np.inf), beyond < share
    if mean := excess.mean():
        shape = min(_shape(excess / mean), _HEAVIEST_SHAPE)
        prudent = _prudent(shape, count, together)
        scale = mean * (1 - min(prudent, max(shape, 0)))  # the tail's mean is the rows' own, or more
        scale *= 1 + 2 * max(math.sqrt(together / count) - _TRUSTED_ERROR, 0)
        within = beyond[inside] / share
        # A negative shape would end the tail. Past the last row it goes on exponentially instead.
        seen = np.maximum(within, 1 / count) if prudent < 0 else within
        further = scale * seen**-prudent * np.log(seen / within)
        values[inside] = genpareto.isf(seen, prudent, threshold, scale) + further
    return values


def _prudent(shape: float, count: int, together: int) -> float:
    """Too light a tail certifies falsely. So a shape gains a standard error, and two to stay below 0."""
    error = (1 + max(shape, _LIGHTEST_REGULAR)) * math.sqrt(together / count)
    lightest = min(shape + 2 * error, 0) if count >= _FEWEST_FOR_A_SHORT_TAIL else 0
    return min(max(shape + error, lightest), _HEAVIEST_SHAPE)


def _shape(excess: Floats) -> float:
    """The Pareto shape of rising values, by Zhang and Stephens: the likelihood's mean, not its peak."""
    from scipy.special import softmax

    excess = excess[excess > 0]
    steps = np.arange(_SHAPE_TRIALS) + 0.5
    rates = (np.sqrt(_SHAPE_TRIALS / steps) - 1) / (3 * excess[len(excess) // 4]) - 1 / excess[-1]
    rates = rates[abs(rates) > _NOISE]  # at a rate of 0 the likelihood is 0/0
    shapes = np.log1p(np.outer(rates, excess)).mean(axis=1)
    weights = softmax(len(excess) * (np.log(rates / shapes) - shapes))
    return float(np.log1p(weights @ rates * excess).mean())


def _kendall(values: Floats) -> Floats:
    """Kendall's tau-b of all columns at once, from a fixed draw of pairs of rows."""
    rng, agreement = np.random.default_rng(0), np.zeros((values.shape[1],) * 2)
    for first, second in rng.integers(
        len(values), size=(_PAIRS_OF_ROWS // _PAIRS_AT_ONCE, 2, _PAIRS_AT_ONCE)
    ):
        signs = np.sign(values[first] - values[second]).astype(np.float32)
        agreement += signs.T @ signs
    untied = np.sqrt(np.maximum(agreement.diagonal(), 1))
    tau = agreement / np.outer(untied, untied)
    np.fill_diagonal(tau, 1.0)
    return tau


def _square_root(correlation: Floats) -> Floats:
    """Of a true correlation matrix near this one, which may be singular or slightly indefinite."""
    variance, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(variance.clip(0))) @ axes.T
    return root / np.linalg.norm(root, axis=0)


def _likeliest_freedom(values: Floats, correlation: Floats) -> float:
    """By the likelihood of pairs of the largest columns, which a singular correlation does not upset."""
    from scipy.special import ndtr, ndtri, stdtrit
    from scipy.stats import multivariate_t, rankdata, t

    chosen: list[int] = []
    spread = values.std(axis=0)
    for column in np.argsort(-spread, kind="stable")[: np.count_nonzero(spread)].tolist():
        if len(chosen) < _LIKELIHOOD_COLUMNS and (abs(correlation[column, chosen]) < _TWINS).all():
            chosen.append(column)
    if len(chosen) < 2:
        return _FREEDOMS[-1]
    some = values[:: math.ceil(len(values) / _LIKELIHOOD_ROWS), chosen]
    normal = ndtri(rankdata(some, axis=0) / (len(some) + 1))
    nodes = np.linspace(normal.min(), normal.max(), _NODES)
    within = correlation[np.ix_(chosen, chosen)]

    def likelihood(freedom: float) -> float:
        student = np.interp(normal, nodes, stdtrit(freedom, ndtr(nodes)))
        pairs = sum(
            multivariate_t.logpdf(student[:, pair], shape=within[np.ix_(pair, pair)], df=freedom).sum()
            for pair in map(list, combinations(range(len(chosen)), 2))
        )
        return float(pairs - (len(chosen) - 1) * t.logpdf(student, freedom).sum())

    return max(_FREEDOMS, key=likelihood)
