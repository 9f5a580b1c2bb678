"""How many neighbouring rows of a table tell as much as one independent row.

A bound counts violations, which are large errors. So the measure is how large errors bunch: the variance of
their count in a window of rows, divided by what independent rows would give.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints

FEWEST_ROWS = 16  # fewer give too few windows to compare
_FEWEST_WINDOWS = 8
_FALSE_ALARM = 5e-4  # about how often independent rows are taken for dependent
_LARGE = (0.1, 0.025)  # the shares of a series' values, at each end, that stand in for violations
_LONGEST_LAG = 400  # rows; past a day of five-minute steps
_YEAR = 365.25 * 86_400
_SEASON_SEEN = 0.125  # of the rows: half of what an even spread would put in each quarter of the year
_MOST_COLUMNS = 16  # the most persistent ones are measured
_NEGLIGIBLE = 1e-9  # of the largest variance: a principal component below this is rounding error
_WINDOW_PER_SPELL = 8  # a shorter window cuts spells in two, and so understates them
_SAFETY = 1.5  # the rows at hand may have missed the longest spells
_UNEVEN = 3.5  # between the usual and the smallest gap of a column's values
_STORM_SAFETY = 4.0  # a table holds few stormy spells, so it understates those the most


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where in time the measured rows lie."""

    follows: Flags  # whether a row comes right after the one before
    times: Ints | None  # seconds
    horizon: int  # windows reach this many rows, and further if spells are long
    run: int  # the rows come in runs of about this many
    crowding: float  # how many times closer together the runs lie that the answer is for


def spell_length(values: Floats, timeline: Timeline) -> int:
    """The rows to count as one sample; 1 unless these rows, in order of time, show dependence."""
    varying = values[:, np.ptp(values, axis=0) > 0] if len(values) >= FEWEST_ROWS else values[:, :0]
    if not varying.size:
        return 1
    scaled = _standardised(varying)
    series = [*_directions(scaled), varying.sum(axis=1), _size(scaled)]
    if not _dependent(series):
        return 1
    large = _spell(
        [flags for each in series for sign in (1, -1) for flags in _highest(sign * each)], timeline
    )
    # A slow drift may reach its extremes just once, but it stays long on one side of its median.
    drifting = _spell([flags for each in series for flags in _highest(each, (0.5,))], timeline)
    stormy = 1 + _STORM_SAFETY * (_stormy_spell(scaled, timeline) - 1)
    return min(len(values), max(2, math.ceil(max(_SAFETY * large, drifting, stormy))))


def originals(values: Floats) -> int | None:
    """How many rows differ, if most are copies of distant rows and coarse rounding does not explain that."""
    values = values[np.append(True, (values[1:] != values[:-1]).any(axis=1))]  # neighbours are one spell
    mixed = np.einsum("ij,j->i", values, np.random.default_rng(0).normal(size=values.shape[1]))
    _, first, counts = np.unique(mixed, return_index=True, return_counts=True)
    # The commonest row may be a true one, such as no error at night.
    if len(counts) < FEWEST_ROWS or counts[counts > 1].sum() - counts.max() < len(values) / 2:
        return None
    # Rounding shows as evenly spaced values: the usual gap between them is the smallest one.
    gaps = (np.diff(np.unique(column)) for column in values[first].T)
    is_fine = any(len(each) and np.median(each) > _UNEVEN * each.min() for each in gaps)
    return len(counts) if is_fine else None


def rare_together(spell: int) -> int:
    """About how many rare values come in a row. A spell is longer, as it is measured with care to spare."""
    return max(1, spell // 2)


def _standardised(columns: Floats) -> Floats:
    scaled = columns - columns.mean(axis=0)
    scaled /= abs(scaled).max(axis=0)  # so that tiny values survive squaring
    return scaled / scaled.std(axis=0)


def _size(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def _directions(scaled: Floats) -> list[Floats]:
    """What a limit may follow: the most persistent columns, and their principal components."""
    persistence = np.maximum(_carry_over(scaled), _carry_over(abs(scaled)))
    chosen = scaled[:, np.argsort(-persistence, kind="stable")[:_MOST_COLUMNS]]
    variance, axes = np.linalg.eigh(chosen.T @ chosen)
    components = chosen @ axes[:, variance > _NEGLIGIBLE * variance[-1]]
    return [*chosen.T, *components.T]


def _carry_over(columns: Floats, follows: Flags | slice = slice(None)) -> Floats:
    """Each column's regression on its value in the row before."""
    centred = columns - columns.mean(axis=0)
    before, after = centred[:-1][follows], centred[1:][follows]
    spread = np.einsum("ij,ij->j", before, before)
    return np.einsum("ij,ij->j", before, after) / np.where(spread > 0, spread, 1.0)


def _stormy_spell(scaled: Floats, timeline: Timeline) -> float:
    """The spell of what each row adds to the one before, which bunches only if calm and storm alternate."""
    follows, times = timeline.follows, timeline.times
    if np.count_nonzero(follows) < FEWEST_ROWS:
        return 1.0
    surprises = (scaled[1:] - _carry_over(scaled, follows[1:]) * scaled[:-1])[follows[1:]]
    timeline = replace(timeline, times=None if times is None else times[follows])
    return _spell(list(_highest(_size(surprises))), timeline)


def _windows(rows: int) -> Ints:
    return 2 ** np.arange(1, int(math.log2(rows / _FEWEST_WINDOWS)) + 1)


def _dependent(series: list[Floats]) -> bool:
    windows = _windows(len(series[0])).tolist()
    level = _FALSE_ALARM / (len(series) * 2 * (len(windows) + len(_LARGE) + 1))
    return any(chance < level for each in series for chance in _chances_if_independent(each, windows))


def _chances_if_independent(series: Floats, windows: list[int]) -> Iterator[float]:
    """P-values: of windows that differ (an F test), of large values side by side, and of an echo."""
    from scipy.special import fdtrc, pdtrc
    from scipy.stats import rankdata

    for ranks in rankdata(series), rankdata(abs(series - np.median(series))):
        for window in windows:
            count = len(ranks) // window
            groups = ranks[: count * window].reshape(count, window)
            between, within = window * groups.mean(axis=1).var(ddof=1), groups.var(axis=1, ddof=1).mean()
            if between:
                yield fdtrc(count - 1, count * (window - 1), between / within) if within else 0.0
        for large in _highest(ranks):
            if pairs := np.count_nonzero(large[1:] & large[:-1]):
                yield pdtrc(pairs - 1, large.sum() ** 2 / len(large))
        yield _chance_of_echo(ranks)


def _chance_of_echo(ranks: Floats) -> float:
    """The p-value of the strongest autocorrelation at any lag, such as a day's."""
    from scipy.signal import correlate
    from scipy.special import ndtr

    centred, lags = ranks - ranks.mean(), np.arange(1, min(_LONGEST_LAG, len(ranks) // 4) + 1)
    if np.unique(ranks, return_counts=True)[1].max() > len(ranks) / 2:
        return 1.0  # with so many ties the products are far from normal
    products = correlate(centred, centred)[len(ranks) - 1 + lags] / centred.var()
    return float(2 * len(lags) * ndtr(-np.max(abs(products) / np.sqrt(len(ranks) - lags))))


def _highest(series: Floats, shares: tuple[float, ...] = _LARGE) -> Iterator[Flags]:
    for threshold in np.quantile(series, [1 - share for share in shares]):
        above = series > threshold
        above = above if above.any() else series >= threshold  # values may pile up at a capacity
        if not above.all():
            yield above


def _spell(flags: list[Flags], timeline: Timeline) -> float:
    if not flags:
        return 1.0
    windows, bunching = _bunching(flags, _seasons(len(flags[0]), timeline.times))
    enough = windows >= np.maximum(timeline.horizon, _WINDOW_PER_SPELL * bunching)
    last = np.argmax(enough) if enough.any() else -1
    # If even the longest window is too short, the spells are taken as longer by as much.
    spell = bunching[last] * max(1.0, _WINDOW_PER_SPELL * bunching[last] / windows[last])
    across_runs = max(spell - np.interp(timeline.run, [1, *windows], [1, *bunching]), 0.0)
    return float(spell + (timeline.crowding - 1) * across_runs)


def _seasons(rows: int, times: Ints | None) -> Floats:
    """An orthonormal basis of what is no bunching: a constant, and the yearly cycle if it was seen whole."""
    if times is not None:
        phase = (times - times[0]) / _YEAR % 1
        if np.bincount((4 * phase).astype(np.int64), minlength=4).min() >= _SEASON_SEEN * rows:
            angle = 2 * np.pi * phase
            return np.linalg.qr(np.column_stack([np.ones(rows), np.cos(angle), np.sin(angle)]))[0]
    return np.full((rows, 1), rows**-0.5)


def _bunching(flags: list[Flags], seasons: Floats) -> tuple[Ints, Floats]:
    """Window lengths, and how much the flagged rows bunch within windows up to each."""
    rows = len(flags[0])
    windows = _windows(rows)
    ratios = np.empty((len(flags), len(windows)))
    for ratio, flagged in zip(ratios, flags, strict=True):
        share = flagged.mean()
        running = np.concatenate([[0.0], np.cumsum(flagged - seasons @ (flagged @ seasons))])
        for index, window in enumerate(windows.tolist()):
            step = max(1, window // 4)
            counts = running[window::step] - running[:-window:step]
            free = 1 - seasons.shape[1] * window / rows
            ratio[index] = np.mean(counts**2) / (window * free * share * (1 - share))
    # The largest of many noisy ratios is too large, so it gives up what chance alone would add.
    chance = np.sqrt(2 * math.log(len(flags)) * 4 / 3 * windows / rows)
    return windows, np.maximum.accumulate(np.maximum(ratios.mean(axis=0), ratios.max(axis=0) / (1 + chance)))
