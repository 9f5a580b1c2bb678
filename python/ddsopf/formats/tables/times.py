"""Time columns as seconds since 1970, however their dates are spelled."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NoReturn

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import column_numbers
from ddsopf.formats.tables.table import Table, quoted

DAY = 86_400
_STAMPS = re.compile(
    r"(utc|local|start|valid)?(date|time|datetime|timestamp|datum|zeit|uhrzeit|zeitstempel|fecha|hora|heure|"
    r"snapshot)(utc|gmt|local|start)?|"
)
_COUNTS = (
    "year",
    "month",
    "day",
    "hour",
    "minute",
    "period",
    "t",
    "step",
    "timestep",
    "index",
    "sample",
    "scenario",
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<!\d))(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?"
    r" ?(?:(?P<sign>[-+])(?P<ahead>\d\d):?(?P<ahead_minutes>\d\d)?)?"
    r"(?:(?<=[ \d]) ?[a-z]{1,3}t)?$"
)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d)?:?(\d\d)?z?)?")
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25_569  # 1970 as a spreadsheet's day number
_LONGEST = 100


def is_time_column(table: Table, column: int) -> bool:
    """Whether it has a time's heading, none (as a DataFrame's index is saved), or starts with a date."""
    key = _key(table.header[column])
    if key in _COUNTS or _STAMPS.fullmatch(key):
        return True
    if not table.row_numbers or key[0].isdecimal():  # a date as a heading means that the header is missing
        return False
    first = _tidy(table.columns[column][0])
    day, _ = _split_clock(first)
    is_number = re.fullmatch(r"[-+]?(\d*\.?\d*(e[-+]?\d+)?|\d+(\D\d{3})+(\D\d+)?)", first)
    return not is_number and any(_day_number(day, day_first) is not None for day_first in (True, False))


def _tidy(cell: object) -> str:
    return " ".join(str(cell)[:_LONGEST].lower().split()).removeprefix("'")


def _key(name: str) -> str:
    return re.sub(r"^unnamed: \d+$|(?<=.)[(\[][^(\[]*[)\]]$|[\s_/-]", "", name.strip().casefold())


def to_times(table: Table, columns: Sequence[int], day_first: bool | None) -> Ints | None:
    """Combine the time columns. None if they only count the rows or tell the time of day."""
    named: dict[str, int] = {}
    for column in columns:
        if named.setdefault(_key(table.header[column]), column) != column:
            raise InputError(f"{table.heading(column)}: duplicate column {table.header[column]}. Remove one.")
    counts: dict[str, Floats] = {}
    stamps: list[Floats] = []
    clocks: list[Floats] = []
    for key, column in named.items():
        seconds, kind = _read_column(table, column, day_first, key)
        if kind == "count":
            counts[key] = seconds
        else:
            (stamps if kind == "stamp" else clocks).append(seconds)
    if not stamps and counts.keys() >= {"year", "month", "day"}:
        days = zip(counts["year"], counts["month"], counts["day"], strict=True)
        texts = [f"{year:04.0f}-{month:02.0f}-{day:02.0f}" for year, month, day in days]
        stamps.append(_dates(table, named["day"], texts, None))
    if not stamps:
        return None
    times = max(stamps, key=lambda seconds: len(np.unique(seconds)))
    if not (times % DAY).any():
        if clocks:
            times = times + clocks[0]
        elif (hours := counts.get("hour", counts.get("period"))) is not None and abs(hours).max() <= 25:
            times = times + 3600 * hours + 60 * np.clip(counts.get("minute", 0), 0, 60)
    return np.rint(times).astype(np.int64)


def _read_column(table: Table, column: int, day_first: bool | None, key: str) -> tuple[Floats, str]:
    """The column as a "stamp" or a "clock" in seconds, or as a "count"."""
    cells = table.columns[column]
    if cells.dtype.kind in "Mm":
        if np.isnat(cells).any():
            _refuse(table, int(np.argmax(np.isnat(cells))), column)
        seconds = cells.astype(f"{cells.dtype.kind}8[s]").astype(np.int64).astype(float)
        return seconds, "stamp" if cells.dtype.kind == "M" else "clock"
    texts = [_tidy(cell) for cell in cells]
    if key in _COUNTS or not all(map(_COMPACT.fullmatch, texts)):
        for mark in ".,":
            if np.isfinite(column_numbers(cells[:1], mark)[0]):
                numbers = column_numbers(cells, mark)
                if np.isfinite(numbers).all():
                    return _from_numbers(table, column, numbers, key)
                if mark == "," or not any("," in text for text in texts):
                    _refuse(table, int(np.argmin(np.isfinite(numbers))), column)
    days, clock = zip(*map(_split_clock, texts), strict=True)
    if not any(days) and all(texts):
        return np.array(clock, dtype=float), "clock"
    return _dates(table, column, days, day_first) + np.array(clock), "stamp"


def _from_numbers(table: Table, column: int, numbers: Floats, key: str) -> tuple[Floats, str]:
    if key not in _COUNTS:
        low, high = numbers.min(), numbers.max()
        if low >= 20_000 and high < 80_000 and (key or (numbers % 1).any()):
            minutes = np.rint((numbers - _EXCEL_EPOCH) * 1440)
            return 60 * minutes, "stamp"
        for per_second in (1, 1e3, 1e6, 1e9):
            if low >= 1e8 * per_second and high < 5e9 * per_second:
                return numbers / per_second, "stamp"
    if not key and ((numbers % 1).any() or (numbers < 0).any() or (numbers[1:] == numbers[:-1]).any()):
        raise InputError(
            f"{table.heading(column)} has no heading, and holds neither times nor row numbers. "
            "Label the column or remove it."
        )
    return numbers, "count"


def _split_clock(text: str) -> tuple[str, int]:
    """The date's text, and the seconds from its midnight in UTC."""
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hours, minutes, seconds = compact.groups("00")
        text = f"{year}-{month}-{day} {hours}:{minutes}:{seconds}"
    match = _CLOCK.search(text)
    if match is None:
        return text, 0
    hour, minute, second, ahead, ahead_minutes = (
        int(match[name] or 0) for name in ("hour", "minute", "second", "ahead", "ahead_minutes")
    )
    if hour > 24 or minute > 59 or second > 60:
        return text, 0
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    offset = (60 * ahead + ahead_minutes) * (-1 if match["sign"] == "-" else 1)
    return text[: match.start()].strip(), 3600 * hour + 60 * (minute - offset) + second


def _dates(table: Table, column: int, texts: Sequence[str], day_first: bool | None) -> Floats:
    """One order of day and month has to fit the whole column."""
    distinct = dict.fromkeys(texts)
    orders = [True, False] if day_first is None else [day_first]
    readings = [{text: _day_number(text, order) for text in distinct} for order in orders]
    valid = [reading for reading in readings if None not in reading.values()]
    if day_first is None and _year_may_lead(list(distinct)):
        raise InputError(
            f"{table.cell(0, column)}: {quoted(table.columns[column][0])} could have the year first or last. "
            "Write dates as 2020-01-31, or set the option day_first if the year is last."
        )
    if not valid:
        rows = (next(row for row, text in enumerate(texts) if days[text] is None) for days in readings)
        _refuse(table, max(rows), column)
    dotted = all(text.count(".") >= 2 for text in distinct)  # such dates put the day first
    if valid[0] != valid[-1] and not dotted:
        row = next(row for row, text in enumerate(texts) if valid[0][text] != valid[-1][text])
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
