"""Dividing a table's rows into blocks, and the blocks between design and certificate.

Nothing here sees the values, so the division cannot favour a dispatch.
"""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.errors import InputError
from ddsopf.words import counted

_UNITS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_DURATION = re.compile(r"(\d{1,9})? ?([a-z]+)")
_FEWEST_DAYS = 8
_FEWEST_ROWS_A_DAY = 4
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Length:
    """A block's length, in rows or in seconds."""

    size: int
    timed: bool = False

    def __str__(self) -> str:
        if not self.timed:
            return counted(self.size, "row")
        unit = next(unit for unit, seconds in _UNITS.items() if self.size % seconds == 0)
        return counted(self.size // _UNITS[unit], unit)


def rough_duration(seconds: float) -> str:
    for unit, size in ("year", 365.25 * _UNITS["day"]), ("day", _UNITS["day"]):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.3g}'):,g} {unit}s"
    return counted(math.ceil(seconds / _UNITS["hour"]), "hour")


def parse_length(block: object) -> Length:
    size, timed = 0, False
    if isinstance(block, timedelta):
        size, timed = int(block.total_seconds()), True
    elif isinstance(block, Integral) and not isinstance(block, bool | np.timedelta64):
        size = int(block)
    elif isinstance(block, str):
        text = block.strip().lower()
        match = _DURATION.fullmatch(text + "rows" if text.isdecimal() else text)
        for unit, scale in {**_UNITS, "row": 1}.items():
            if match and match[2] != "m" and f"{unit}s".startswith(match[2]):  # "m" could be months
                size, timed = int(match[1] or 1) * scale, unit != "row"
    if not 0 < size < 2**53:
        raise InputError(f'block must be a number of rows, or a time such as "12h" or "7d", not {block!r}.')
    return Length(size, timed)


def default_length(rows: int, times: Ints | None) -> Length:
    """A day, if there are enough days with enough rows; else as many rows as there are blocks."""
    if times is not None:
        days = len(np.unique((times - times[0]) // _UNITS["day"]))
        if days >= _FEWEST_DAYS and rows >= _FEWEST_ROWS_A_DAY * days:
            return Length(_UNITS["day"], timed=True)
    return Length(math.isqrt(rows))


def time_step(times: Ints | None) -> float | None:
    """The usual seconds from one row to the next."""
    if times is None or not (pauses := np.diff(times)).any():
        return None
    return float(np.median(pauses[pauses > 0]))


def block_of_rows(rows: int, times: Ints | None, length: Length) -> Ints:
    """Number the blocks from 0. A new one starts after each gap in the sorted times."""
    position = times if length.timed and times is not None else np.arange(rows)
    after_gap = np.zeros(rows, dtype=bool)
    if times is not None and (step := time_step(times)):
        # A few missing rows are no gap: breaking there would put close neighbours on opposite sides.
        span = length.size if length.timed else length.size * step
        after_gap[1:] = np.diff(times) > max(1.5 * step, span / 4)
    run_start = np.maximum.accumulate(np.where(after_gap, np.arange(rows), 0))
    within_run = (position - position[run_start]) // length.size
    return np.cumsum(after_gap | (np.diff(within_run, prepend=0) != 0))


def held_out(sizes: Ints, share: float) -> Flags:
    """Take blocks in turn, so that the held-out rows stay near their share all through the table."""
    held = np.zeros(len(sizes), dtype=bool)
    seen, taken = int(sizes[0]), 0
    for index, size in enumerate(sizes[1:].tolist(), 1):
        seen += size
        if taken + size / 2 < share * seen:
            held[index] = True
            taken += size
    if len(sizes) > 1 and not taken:
        held[-1] = True
    return held


def held_stretches(sizes: Ints, rows: int, share: float) -> Flags:
    """Like `held_out`, with the blocks taken in stretches of about this many rows."""
    stretch = np.unique((np.cumsum(sizes) - sizes) // rows, return_inverse=True)[1]
    return held_out(np.bincount(stretch, sizes).astype(np.int64), share)[stretch]


def spread_out(block: Ints, chosen: Flags) -> Ints:
    """The chosen blocks' rows, block by block, in an order whose every stretch spans the whole table."""
    rows = np.flatnonzero(chosen[block])
    rank = np.cumsum(chosen)[block[rows]]
    return rows[np.argsort(rank * _GOLDEN % 1, kind="stable")]
