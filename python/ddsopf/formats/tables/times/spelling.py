"""One column of dates, times of day or counts, however they are spelled."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, NamedTuple, NoReturn

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import column_numbers
from ddsopf.formats.tables.table import Table, distinct, quoted
from ddsopf.formats.tables.times.headings import key, read_heading
from ddsopf.formats.tables.times.zones import DAY, HOUR, fixed_offset

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<!\d))(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m)|(?<=\dt\d\d))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?"
    r" ?(?:(?P<sign>[-+])(?P<ahead>\d\d):?(?P<ahead_minutes>\d\d)?)?"
    r"(?:(?<=[ \d]) ?\(?(?P<label>[a-z]{1,3}t(?:/[a-z]{1,3}t)?|mes?z|utc)\)?)?$"
)
_RANGE = re.compile(r" (?:[-\u2013]|to) |(?<=:\d\d)\u2013|(?<=^\d\d:\d\d)-|(?<=[\dz])/(?=\d{4}-\d\d-\d\dt)")
# HE05; 02X, 2A or 2* for the hour that the clocks repeat
_MARKED_HOUR = re.compile(r"(?:he? ?)?(\d\d?)[xab*]?")
_HOUR_RANGE = re.compile(r"^(\d\d?) ?[-\u2013] ?(\d\d?)$")
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d)?:?(\d\d)?z?)?")
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25_569  # 1970 as a spreadsheet's day number
_EXCEL_MIDNIGHT = "1 day, 0:00:00"  # what a workbook makes of 24:00
_LONGEST = 100
_FEWEST_ROWS_A_DAY = 12  # to take the dates for a run of days, not the first days of months


@dataclass(frozen=True, eq=False)
class Column:
    """A "stamp" is in seconds since 1970 on its own wall clock, and a "clock" in seconds from midnight."""

    kind: Literal["stamp", "clock", "count"]
    values: Floats
    ahead: Floats | None = None  # seconds that the wall clock is ahead of UTC, where a cell has an offset
    labels: Sequence[str] = ()  # the names of zones that follow the times, such as "edt"; "" for none
    label: Ints | None = None  # each row's index into them
    length: Floats | None = None  # of ranges
    has_24: bool = False  # it writes midnight as 24:00, and never as 00:00


class _Time(NamedTuple):
    day: str
    clock: int = -1  # none
    ahead: float = np.nan
    label: str = ""
    length: float = np.nan


def starts_with_date(table: Table, column: int) -> bool:
    first = _tidy(table.columns[column][0])
    day = _split_range(first).day
    is_number = re.fullmatch(r"[-+]?(\d*\.?\d*(e[-+]?\d+)?|\d+(\D\d{3})+(\D\d+)?)", first)
    return not is_number and any(_day_number(day, day_first) is not None for day_first in (True, False))


def read_column(table: Table, column: int, day_first: bool | None, american: bool) -> Column:
    """`american` settles the order of day and month where neither `day_first` nor the dates do."""
    cells = table.columns[column]
    if cells.dtype.kind in "Mm":
        if np.isnat(cells).any():
            _refuse(table, int(np.argmax(np.isnat(cells))), column)
        seconds = cells.astype(f"{cells.dtype.kind}8[s]").astype(np.int64).astype(float)
        in_utc = np.zeros(len(cells)) if column in table.zones else None
        return Column("stamp" if cells.dtype.kind == "M" else "clock", seconds, in_utc)
    codes, rows = distinct(cells)
    texts = [_tidy(cell) for cell in cells[rows].tolist()]
    kind = read_heading(table.header[column]).kind
    is_count = kind not in ("time", "issued", "")
    if kind == "hour":
        if all(hours := [_MARKED_HOUR.fullmatch(text) for text in texts]):
            return Column("count", np.array([float(hour[1]) for hour in hours if hour])[codes])
        texts = [_HOUR_RANGE.sub(r"\1:00 - \2:00", text) for text in texts]
    if is_count or not all(map(_COMPACT.fullmatch, texts)):
        for mark in ".,":
            if np.isfinite(column_numbers(cells[:1], mark)[0]):
                numbers = column_numbers(cells[rows], mark)
                if np.isfinite(numbers).all():
                    return (
                        Column("count", numbers[codes])
                        if is_count
                        else _numbers(table, column, numbers[codes])
                    )
                if mark == "," or not any("," in text for text in texts):
                    _refuse(table, rows[np.argmin(np.isfinite(numbers))], column)
    days, clock, ahead, label, length = zip(*map(_split_range, texts), strict=True)
    seconds, labels = np.maximum(clock, 0).astype(float), list(dict.fromkeys(label))
    found = Column(
        "clock",
        seconds[codes],
        None if np.isnan(ahead).all() else np.array(ahead)[codes],
        labels,
        np.array([labels.index(name) for name in label])[codes] if any(labels) else None,
        None if np.isnan(length).any() else np.array(length)[codes],
        DAY in clock and 0 not in clock,
    )
    if not any(days) and all(texts):
        return found
    american = american or any((fixed_offset(name) or 0) < 0 for name in labels)
    seconds += read_dates(table, column, days, rows, day_first, american)
    return replace(found, kind="stamp", values=seconds[codes])


def _tidy(cell: object) -> str:
    text = " ".join(str(cell)[:_LONGEST].lower().split()).removeprefix("'")
    return "24:00" if text == _EXCEL_MIDNIGHT else text


def _numbers(table: Table, column: int, numbers: Floats) -> Column:
    """Under a heading that may have dates: a spreadsheet's days, Unix time, or a count."""
    headed, low, high = bool(key(table.header[column])), numbers.min(), numbers.max()
    if low >= 20_000 and high < 80_000 and (headed or (numbers % 1).any()):
        return Column("stamp", 60 * np.rint((numbers - _EXCEL_EPOCH) * 1440))
    for per_second in (1, 1e3, 1e6, 1e9):
        if low >= 1e8 * per_second and high < 5e9 * per_second:
            return Column("stamp", numbers / per_second, np.zeros(len(numbers)))
    if not headed and ((numbers % 1).any() or (numbers < 0).any() or (numbers[1:] == numbers[:-1]).any()):
        raise InputError(
            f"{table.heading(column)} has no heading, and holds neither times nor row numbers. "
            "Label the column or remove it."
        )
    return Column("count", numbers)


def _split_range(text: str) -> _Time:
    """A range counts as its start."""
    if len(ends := _RANGE.split(text)) == 2:
        start, end = map(_split_clock, ends)
        if min(start.clock, end.clock) >= 0 or (start.day and end.day):
            length = (end.clock - start.clock) % DAY or DAY
            # A zone after the end is the start's too, unless the clocks changed in between.
            label = start.label or (end.label if length <= HOUR or end.label == "utc" else "")
            return start._replace(length=length, label=label)
    return _split_clock(text)


def _split_clock(text: str) -> _Time:
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hours, minutes, seconds = compact.groups("00")
        text = f"{year}-{month}-{day} {hours}:{minutes}:{seconds}{'z' * text.endswith('z')}"
    match = _CLOCK.search(text)
    if match is None:
        return _Time(text)
    hour, minute, second = int(match["hour"]), int(match["minute"] or 0), int(match["second"] or 0)
    if hour > (24 if match.start() else 25) or minute > 59 or second > 60:
        return _Time(text)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    ahead = 0.0 if match["utc"] else np.nan
    if match["sign"]:
        ahead = (HOUR * int(match["ahead"]) + 60 * int(match["ahead_minutes"] or 0)) * int(
            match["sign"] + "1"
        )
    return _Time(
        text[: match.start()].strip(), HOUR * hour + 60 * minute + second, ahead, match["label"] or ""
    )


def read_dates(
    table: Table,
    column: int,
    texts: Sequence[str],
    rows: Ints,
    day_first: bool | None,
    american: bool = False,
) -> Floats:
    """The midnights of the dates from these rows. One order of day and month has to fit them all."""
    days = dict.fromkeys(texts)
    orders = [True, False] if day_first is None else [day_first]
    readings = [{text: _day_number(text, order) for text in days} for order in orders]
    valid = [reading for reading in readings if None not in reading.values()]
    if day_first is None and _year_may_lead(list(days)):
        raise InputError(
            f"{table.cell(0, column)}: {quoted(table.columns[column][0])} could have the year first or last. "
            "Write dates as 2020-01-31, or set the option day_first if the year is last."
        )
    if not valid:
        faults = (next(at for at, text in enumerate(texts) if reading[text] is None) for reading in readings)
        _refuse(table, rows[max(faults)], column)
    dotted = all(text.count(".") >= 2 for text in days)  # such dates put the day first
    if valid[0] != valid[-1] and not dotted:
        runs = [one for one in valid if np.ptp(np.array(list(one.values()), dtype=float)) < len(days)]
        if len(runs) == 1 and len(table.row_numbers) >= _FEWEST_ROWS_A_DAY * len(days):
            valid = runs
        elif american:
            valid = valid[-1:]
        else:
            row = next(rows[at] for at, text in enumerate(texts) if valid[0][text] != valid[-1][text])
            raise InputError(
                f"{table.cell(row, column)}: {quoted(table.columns[column][row])} could have the day or the "
                "month first. Set the option day_first to True or False, or write dates as 2020-01-31."
            )
    return DAY * np.array([valid[0][text] for text in texts], dtype=float)


def _year_may_lead(texts: Sequence[str]) -> bool:
    """Whether dates like 20-01-31 vary more at the end, where a year would be, than at the start."""
    if not all(re.fullmatch(r"\d\d\D\d\d\D\d\d", text) for text in texts):
        return False
    return len({text[-2:] for text in texts}) > len({text[:2] for text in texts})


def _day_number(text: str, day_first: bool) -> int | None:
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word[:3] not in _WEEKDAYS]
    words = [word for word in words if word not in ("st", "nd", "rd", "th", "of", "at")]
    parts = re.findall(r"\d+", text)
    if len(words) == 1 and words[0][:3] in _MONTHS and len(parts) == 2:
        parts.insert(1, str(_MONTHS.index(words[0][:3]) + 1))
        day_first = True
    elif words or len(parts) != 3:
        return None
    if len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if day_first else (parts[1], parts[0], parts[2])
    if len(year) in (2, 4):
        century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
        with suppress(ValueError, OverflowError):
            return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    return None


def _refuse(table: Table, row: int, column: int) -> NoReturn:
    cell = table.columns[column][row]
    if str(cell).strip().lower() in ("", "nat", "nan", "none"):
        raise InputError(f"{table.cell(row, column)}: the cell is empty. Fill it in, or remove the row.")
    raise InputError(
        f"{table.cell(row, column)}: {quoted(cell)} is not a time like the others in its column. "
        "Write times as 2020-01-31 23:00, or remove the column."
    )
