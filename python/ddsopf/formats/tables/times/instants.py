"""From wall-clock stamps to instants, across the hour that is skipped and the hour that is repeated."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import has_numbers
from ddsopf.formats.tables.table import distinct, quoted
from ddsopf.formats.tables.times.stamps import Stamps
from ddsopf.formats.tables.times.zones import DAY, HOUR, Clock, fixed_clock, fixed_offset, guessed_clocks

ZONE_HELP = "Name its zone with the option time_zone (--time-zone), or in the heading, as in 'time (UTC)'."


class Instants(NamedTuple):
    times: Ints  # seconds since 1970: in UTC, unless the clock is guessed or there is none
    exists: Flags  # False in the hour that the clocks skip
    clock: Clock | None


def to_instants(stamps: Stamps, series: Ints, values: Sequence[int], lent: Clock | None) -> Instants:
    """Place each row in time, on the table's own clock or else on the one that is `lent` to it.

    `series` numbers each row's series, and `values` are the columns of numbers.
    """
    table, clock = stamps.table, stamps.clock or lent
    stated = ~np.isnan(stamps.ahead)
    exact = stamps.wall - np.nan_to_num(stamps.ahead).astype(np.int64)
    if clock is None or stated.all():
        return Instants(exact, np.ones(len(exact), dtype=bool), clock)
    times, exists = _on_clock(stamps, series, clock)
    times, exists = np.where(stated, exact, times), exists | stated
    if any(has_numbers(table.columns[column][~exists]) for column in values):
        row = int(np.argmin(exists))
        if stamps.clock is None:
            raise InputError(
                f"{table.cell(row, stamps.column)}: the table has values at {written(stamps.wall[row])}, "
                f"which the clocks of {clock.zone} skip, so it keeps another time. {ZONE_HELP}"
            )
        winter = fixed_offset(stamps.zone.casefold())
        if winter is not None and not repeats(stamps.wall, series).any():  # "CET" was meant strictly
            return to_instants(replace(stamps, clock=fixed_clock(winter)), series, values, None)
    return Instants(times, exists, clock)


def _on_clock(stamps: Stamps, series: Ints, clock: Clock) -> tuple[Ints, Flags]:
    wall = stamps.wall
    first, last, exists = clock.readings(wall)
    twice = first != last
    twice &= exists
    rows = np.flatnonzero(twice)
    if stamps.flag is not None and stamps.flag.any():
        marks_summer = (stamps.flag & ~twice & (_elapsed(stamps) < DAY)).any()
        second = stamps.flag[rows] != marks_summer
    else:
        second = _every_other(wall[rows], series[rows])
        if np.count_nonzero(np.diff(wall) < 0) > np.count_nonzero(np.diff(wall) > 0):  # newest first
            second = _every_other(wall[rows[::-1]], series[rows[::-1]])[::-1]
    times = first
    times[rows[second]] = last[rows[second]]
    if stamps.midnight is not None:
        _number_through(stamps, clock, times, exists)
    if stamps.ending and stamps.length is not None:
        # The hour before the clocks go forward may be named after its new end: 03:00, not 02:00.
        rows = np.flatnonzero(~exists)
        ends, _, fits = clock.readings(wall[rows] + stamps.length[rows])
        fits &= ~np.isin(ends - stamps.length[rows], times[exists])
        times[rows[fits]], exists[rows[fits]] = (ends - stamps.length[rows])[fits], True
    return times, exists


def _every_other(wall: Ints, series: Ints) -> Flags:
    """The second, fourth and so on of a series' rows with one time: files that overlap each have a pair."""
    seen: dict[tuple[int, int], Iterator[bool]] = defaultdict(lambda: cycle((False, True)))
    return np.array([next(seen[row]) for row in zip(wall.tolist(), series.tolist(), strict=True)], dtype=bool)


def _elapsed(stamps: Stamps) -> Ints:
    return stamps.wall - (stamps.wall // DAY * DAY if stamps.midnight is None else stamps.midnight)


def _number_through(stamps: Stamps, clock: Clock, times: Ints, exists: Flags) -> None:
    """Mend the days of 23 or 25 hours that are numbered in turn, or whose repeated hour is number 25."""
    elapsed = _elapsed(stamps)
    midnight = stamps.wall - elapsed
    days = midnight[distinct(midnight)[1]]
    starts, ends = clock.readings(days)[0], clock.readings(days + DAY)[0]
    for index in np.flatnonzero(ends - starts != DAY):
        rows = np.flatnonzero(midnight == days[index])
        extra = rows[elapsed[rows] >= DAY]
        if len(extra) and _is_repeat(stamps, extra, elapsed):
            hours = starts[index] + HOUR * np.arange(25)
            again = hours[np.argmax(clock.ahead(hours) < clock.ahead(hours[:1]))]
            times[extra] = again + elapsed[extra] - DAY
        elif len(extra) or (not exists[rows].all() and elapsed[rows].max() < DAY - HOUR):
            times[rows], exists[rows] = starts[index] + elapsed[rows], True


def _is_repeat(stamps: Stamps, extra: Ints, elapsed: Ints) -> bool:
    """Whether hour 25 is the repeated one, as at CAISO, and not the last of its day."""
    if (
        0 < elapsed[max(extra[0] - 1, 0)] < DAY / 4
        and elapsed[min(extra[-1] + 1, len(elapsed) - 1)] < DAY / 4
    ):
        return True  # it is listed among the small hours
    if stamps.flag is not None:
        return bool(stamps.flag[extra].all())
    return "opr_hr" in map(str.casefold, stamps.table.header)


def repeats(times: Ints, series: Ints) -> Flags:
    """The rows whose series had their time in an earlier row."""
    again = np.ones(len(times), dtype=bool)
    if len(times):
        again[distinct(distinct(times)[0] * (series.max() + 1) + series)[1]] = False
    return again


def may_repeat(wall: Ints) -> Flags:
    """The times that some common clock shows twice."""
    found = np.zeros(len(wall), dtype=bool)
    rows = np.flatnonzero((wall % DAY < 4 * HOUR) & (wall // DAY % 7 == 3))  # early on Sundays
    for clock in guessed_clocks():
        first, last, exists = clock.readings(wall[rows])
        found[rows] |= exists & (first != last)
    return found


def guess_clock(stamps: Stamps, series: Ints) -> Clock | None:
    """For a table with no zone, a clock whose changes it shows: an hour repeated or left out."""
    elapsed = _elapsed(stamps)
    rows = np.flatnonzero(may_repeat(stamps.wall))
    repeated = stamps.wall[rows[repeats(stamps.wall[rows], series[rows])]]
    long_days = (stamps.wall - elapsed)[elapsed >= DAY]
    hours = np.unique(stamps.wall[distinct(stamps.wall)[1]] // HOUR * HOUR)
    holes = hours[:-1][np.diff(hours) == 2 * HOUR] + HOUR
    for clock in guessed_clocks():
        first, last, _ = clock.readings(repeated)
        if len(repeated) and (first != last).all():
            return clock
        if len(long_days) and (clock.ahead(long_days - DAY) > clock.ahead(long_days + DAY)).all():
            return clock
    if len(long_days):
        row = int(np.argmax(elapsed >= DAY))
        cell = quoted(stamps.table.columns[stamps.column][row])
        raise InputError(
            f"{stamps.table.cell(row, stamps.column)}: {cell} has more than 24 hours. {ZONE_HELP}"
        )
    for clock in guessed_clocks() if stamps.ending else ():
        days = holes // DAY * DAY
        springs = holes[clock.ahead(days - DAY) < clock.ahead(days + DAY)]
        # The skipped hour, the one before it, or the last of a day numbered in turn.
        if (
            ~clock.readings(springs)[2] | ~clock.readings(springs + HOUR)[2] | (springs % DAY == DAY - HOUR)
        ).any():
            return clock
    return None


def written(time: int, clock: Clock | None = None) -> str:
    """A time for a message, on this clock."""
    if clock is not None and clock.known != "guessed":
        time += clock.ahead(np.array([time]))[0]
    return str(np.datetime64(int(time), "s")).replace("T", " ").removesuffix(":00")
