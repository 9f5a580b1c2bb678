"""Levels over intervals of time, and their means over the intervals of the coarsest series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Floats, Ints

_NEARLY_WHOLE = 0.95  # a day of 23 hours is still a day


class Levels(NamedTuple):
    """In order of time, without overlap. NaN is a gap."""

    start: Ints
    end: Ints
    values: Floats

    @property
    def step(self) -> int:
        return int((self.end - self.start).max())


def common_intervals(series: Sequence[Levels]) -> tuple[Ints, Ints]:
    """The coarsest series' intervals, continued at its step wherever only the others have rows."""
    coarsest = max(series, key=lambda levels: levels.step)
    step = coarsest.step
    whole = coarsest.end - coarsest.start >= _NEARLY_WHOLE * step
    start, end = coarsest.start[whole], coarsest.end[whole]
    more = [start]
    for levels in series:
        if not np.array_equal(levels.start, start):
            before = np.maximum(np.searchsorted(start, levels.start, side="right") - 1, 0)
            outside = (levels.start < start[before]) | (levels.start >= end[before])
            more.append((levels.start - (levels.start - end[before]) % step)[outside])
    start = np.unique(np.concatenate(more))
    return start, ends(start, np.full(len(start), step))


def ends(start: Ints, length: Ints) -> Ints:
    end = start + length
    end[:-1] = np.minimum(end[:-1], start[1:])
    return end


def means(levels: Levels, start: Ints, end: Ints) -> Floats:
    """The mean over each interval, weighted by time; NaN unless the levels cover all of it."""
    if np.array_equal(levels.start, start) and np.array_equal(levels.end, end):
        return levels.values
    length = end - start
    total, covered = np.zeros(len(start)), np.zeros(len(start))
    first = np.searchsorted(end, levels.start, side="right")
    # A finer row may reach into a second interval. One of the same step must match: nothing is interpolated.
    for interval in (first, first + 1) if levels.step < length.max() else (first,):
        rows = np.flatnonzero(interval < len(start))
        at = interval[rows]
        overlap = np.minimum(levels.end[rows], end[at]) - np.maximum(levels.start[rows], start[at])
        rows, at, overlap = rows[overlap > 0], at[overlap > 0], overlap[overlap > 0]
        covered += np.bincount(at, overlap, len(start))
        total += np.bincount(at, levels.values[rows] * (overlap / length[at]), len(start))
    return np.where(covered == length, total, np.nan)
