"""A table's time columns taken together: when each row begins on the table's own wall clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.table import Table, as_text, distinct, quoted
from ddsopf.formats.tables.times.headings import Heading, key, read_heading
from ddsopf.formats.tables.times.spelling import Column, read_column, read_dates, starts_with_date
from ddsopf.formats.tables.times.zones import DAY, HOUR, Clock, clock_of_offsets, fixed_offset, named_clock

_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_SET = ("y", "yes", "true", "t", "1")
_USUAL = 0.1  # a pause that is rarer than this is a reading off the schedule, not the step
_AS_FINE = 0.9  # a local column has a few distinct times less than its twin in UTC


@dataclass(frozen=True, eq=False)
class Stamps:
    table: Table
    column: int  # the one to name in messages
    wall: Ints
    ahead: Floats  # of UTC, in seconds; NaN where the row does not say
    zone: str = ""  # as the table names it
    clock: Clock | None = None  # the table's local time, if it tells
    length: Ints | None = None  # of each row's interval, if it tells
    flag: Flags | None = None  # the daylight-saving flag
    ending: bool = False  # the table gave the ends of the intervals
    midnight: Ints | None = None  # of each row's date, where hours or periods are numbered within the day
    last_period: int = 0  # the largest, where periods are numbered
    issued: "Stamps | None" = None  # when each forecast was made

    @property
    def is_plain(self) -> bool:
        return self.length is None and self.flag is None


def is_time_column(table: Table, column: int) -> bool:
    """Whether it has a time's heading, none (as a DataFrame's index is saved), or starts with a date."""
    heading = table.header[column]
    if read_heading(heading).kind not in ("", "issued"):
        return True
    # A date as a heading means that the header is missing.
    return bool(table.row_numbers) and not heading[0].isdecimal() and starts_with_date(table, column)


def usual_step(times: Ints) -> int | None:
    """The shortest pause that is common between these times."""
    pauses, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(pauses[np.argmax(counts >= min(_USUAL * counts.sum(), counts.max()))]) if len(pauses) else None


def read_stamps(table: Table, columns: Sequence[int], day_first: bool | None) -> Stamps | None:
    """None if the columns only count the rows or tell the time of day."""
    headings = {column: read_heading(table.header[column]) for column in columns}
    seen: dict[tuple[str, str], int] = {}
    for column, heading in headings.items():
        if seen.setdefault((key(table.header[column]), heading.zone), column) != column:
            raise InputError(f"{table.heading(column)}: duplicate column {table.header[column]}. Remove one.")
    first_of = {heading.kind: column for column, heading in reversed(headings.items())}
    zones = _zone_column(table, first_of["zone"]) if "zone" in first_of else None
    american = _is_american(list(headings.values()), zones[0] if zones else ())
    read = {
        column: read_column(table, column, day_first, american)
        for column, heading in headings.items()
        if heading.kind not in ("zone", "flag")
    }
    counts = {headings[at].kind: one.values for at, one in reversed(read.items()) if one.kind == "count"}
    dated = {at: one for at, one in read.items() if one.kind == "stamp"}
    issued = [at for at in dated if headings[at].kind == "issued"]
    if len(issued) == len(dated):
        issued = []
    if not dated and counts.keys() >= {"year", "month", "day"}:
        dated = {first_of["day"]: _calendar(table, first_of["day"], counts)}
    if not dated:
        return None

    column = _best({at: one for at, one in dated.items() if at not in issued}, headings)
    stamps = _stamps(table, column, dated[column], headings[column])
    if not (stamps.wall % DAY).any():
        stamps = _with_time_of_day(stamps, read, headings, counts)
    elif headings[column].ending or dated[column].has_24:
        stamps = _from_ends(stamps, HOUR if headings[column].kind == "hour" else None)
    if zones and not stamps.zone and np.isnan(stamps.ahead).all():
        stamps = _labelled(stamps, *zones)
    if "flag" in first_of:
        codes, rows = distinct(cells := table.columns[first_of["flag"]])
        stamps = replace(
            stamps, flag=np.array([as_text(cell).lower() in _SET for cell in cells[rows]])[codes]
        )
    if issued:
        at = _best({at: dated[at] for at in issued}, headings)
        stamps = replace(stamps, issued=_with_clock(_stamps(table, at, dated[at], headings[at]), ()))
    return _with_clock(stamps, [heading.zone for heading in headings.values()])


def _zone_column(table: Table, column: int) -> tuple[list[str], Ints]:
    codes, rows = distinct(table.columns[column])
    labels = [as_text(cell) for cell in table.columns[column][rows]]
    for label, row in zip(labels, rows, strict=True):
        if len(labels) > 1 and label and named_clock(label) is None:
            raise InputError(
                f"{table.cell(row, column)}: {quoted(label)} is not a known time zone. Write it as UTC+1, or "
                "remove the column and set the option time_zone."
            )
    return labels, codes


def _is_american(headings: Sequence[Heading], labels: Sequence[str]) -> bool:
    clocks = (named_clock(name) for name in (*labels, *(heading.zone for heading in headings)))
    west = any(clock.ahead(np.zeros(1, dtype=np.int64))[0] <= -5 * HOUR for clock in clocks if clock)
    return west or any(heading.kind == "hour" and heading.ending for heading in headings)


def _calendar(table: Table, column: int, counts: dict[str, Floats]) -> Column:
    parts = [counts["year"], counts["month"], counts["day"]]
    changed = np.any([np.diff(part, prepend=np.nan) != 0 for part in parts], axis=0)
    rows = np.flatnonzero(changed)
    texts = ["{:04.0f}-{:02.0f}-{:02.0f}".format(*day) for day in np.transpose(parts)[rows].tolist()]
    return Column("stamp", read_dates(table, column, texts, rows, None)[np.cumsum(changed) - 1])


def _best(dated: dict[int, Column], headings: dict[int, Heading]) -> int:
    """Of the finest columns: one in UTC, else one with a zone, and starts before ends."""
    if len(dated) == 1:
        return next(iter(dated))
    sizes = {column: len(distinct(one.values)[1]) for column, one in dated.items()}

    def merit(column: int) -> tuple[int, ...]:
        heading = headings[column]
        exact = dated[column].ahead is not None or fixed_offset(heading.zone.casefold()) == 0
        fine = sizes[column] >= _AS_FINE * max(sizes.values())
        return fine, exact, bool(heading.zone), not heading.ending, sizes[column]

    return max(dated, key=merit)


def _stamps(table: Table, column: int, one: Column, heading: Heading) -> Stamps:
    unknown = np.full(len(one.values), np.nan)
    return _add(Stamps(table, column, np.zeros(len(unknown), dtype=np.int64), unknown), one, heading)


def _add(stamps: Stamps, one: Column, heading: Heading) -> Stamps:
    """With a column's seconds added, and all that it says of their zone and length."""
    stamps = replace(
        stamps,
        wall=stamps.wall + np.rint(one.values).astype(np.int64),
        ahead=stamps.ahead if one.ahead is None else one.ahead,
        zone=heading.zone or stamps.zone,
        length=None if one.length is None else one.length.astype(np.int64),
    )
    return stamps if one.label is None else _labelled(stamps, one.labels, one.label)


def _labelled(stamps: Stamps, labels: Sequence[str], label: Ints) -> Stamps:
    """With a zone's name for each row. ERCOT writes DST after the repeated hour."""
    if "dst" in labels:
        stamps = replace(stamps, flag=label == labels.index("dst"))
    if len(labels) == 1 and np.isnan(stamps.ahead).all():
        return replace(stamps, zone=labels[0] if named_clock(labels[0]) else stamps.zone or labels[0])
    ahead = stamps.ahead.copy()
    for index, name in enumerate(labels):
        rows = (label == index) & np.isnan(ahead)
        if (seconds := fixed_offset(name.casefold())) is not None:
            ahead[rows] = seconds
        elif clock := named_clock(name):
            ahead[rows] = stamps.wall[rows] - clock.readings(stamps.wall[rows])[0]
    names = "/".join(filter(named_clock, labels)) or "/".join(
        name for name in labels if name not in ("", "dst")
    )
    return replace(stamps, ahead=ahead, zone=stamps.zone or names)


def _from_ends(stamps: Stamps, step: int | None) -> Stamps:
    if stamps.length is not None or (step := step or usual_step(stamps.wall)) is None:
        return stamps
    return replace(stamps, wall=stamps.wall - step, length=np.full(len(stamps.wall), step), ending=True)


def _with_time_of_day(
    stamps: Stamps, read: dict[int, Column], headings: dict[int, Heading], counts: dict[str, Floats]
) -> Stamps:
    midnight = stamps.wall
    if clocks := [column for column, one in read.items() if one.kind == "clock"]:
        column = min(clocks, key=lambda column: headings[column].ending)
        one, heading = read[column], headings[column]
        stamps = _add(stamps, one, heading)
        if not (heading.ending or one.has_24):
            return stamps
        hourly = heading.kind == "hour" and not (one.values % HOUR).any()
        return replace(_from_ends(stamps, HOUR if hourly else None), midnight=midnight)
    kind = "hour" if "hour" in counts else "period"
    if kind not in counts:
        return stamps
    numbers = counts[kind]
    heading = next(headings[at] for at, one in read.items() if one.values is numbers)
    # A day on which the clocks go back has an hour more.
    a_day = next((count for count in _PERIODS_A_DAY if abs(numbers).max() <= count * 25 // 24), None)
    runs_on = a_day != 24 and np.ptp(stamps.wall) > 0 and (np.diff(numbers) > 0).all()
    if a_day is None or runs_on or (kind == "hour" and a_day != 24):  # it counts the rows
        return stamps
    step = DAY // a_day
    is_ordinal = kind == "period" or heading.ending
    from_one = numbers.min() >= 1 and (numbers.max() >= a_day or (is_ordinal and "minute" not in counts))
    seconds = step * (numbers - from_one) + 60 * np.clip(counts.get("minute", 0), 0, 60)
    if (
        kind == "hour"
        and (parts := counts.get("period")) is not None
        and parts.min() >= 1
        and parts.max() in (2, 4, 12)
    ):
        step = HOUR // int(parts.max())
        seconds = seconds + step * (parts - 1)
    stamps = _add(stamps, Column("clock", seconds), heading)
    if not from_one or "minute" in counts:
        return stamps
    last = int(numbers.max()) if kind == "period" else 0
    return replace(
        stamps, length=np.full(len(seconds), step), ending=True, midnight=midnight, last_period=last
    )


def with_matching_periods(stamps: Stamps, other: Stamps) -> Stamps:
    """A table that ends within its first day does not show how long a period is, but its partner may."""
    if stamps.length is None or other.length is None or stamps.midnight is None or not other.last_period:
        return stamps
    span = other.last_period * int(other.length[0])
    if span >= DAY or np.ptp(stamps.midnight) or stamps.last_period <= other.last_period:
        return stamps
    step, rest = divmod(span, stamps.last_period)
    if rest or not step or DAY / step not in _PERIODS_A_DAY:
        return stamps
    wall = stamps.midnight + (stamps.wall - stamps.midnight) // stamps.length * step
    return replace(stamps, wall=wall, length=np.full(len(wall), step))


def _with_clock(stamps: Stamps, other_zones: Sequence[str]) -> Stamps:
    """A table in UTC may name its local time in another heading."""
    clock = named_clock(stamps.zone) or named_clock(stamps.table.zones.get(stamps.column, ""))
    stated = np.flatnonzero(~np.isnan(stamps.ahead))
    if clock is None and len(stated):
        ahead = stamps.ahead[stated].astype(np.int64)
        clock = clock_of_offsets(stamps.wall[stated] - ahead, ahead)
    elif clock and not stamps.zone:
        clock = replace(clock, known="offsets")
    if clock and clock.is_utc:
        stamps = replace(stamps, ahead=np.nan_to_num(stamps.ahead))
        local = (other for other in map(named_clock, other_zones) if other and not other.is_utc)
        clock = replace(next(local, clock), known="offsets")
    return replace(stamps, clock=clock)
