"""One published table, wide or long, as tracks: each is one column's values for one zone or plant."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import column_numbers, is_gap
from ddsopf.formats.tables.read import read_table
from ddsopf.formats.tables.stacks import Labels, combined, find_keys
from ddsopf.formats.tables.table import Cells, as_text, check_size, distinct
from ddsopf.formats.tables.times.headings import is_time_heading
from ddsopf.formats.tables.times.stamps import is_time_column, read_stamps
from ddsopf.formats.tables.times.zones import DAY
from ddsopf.uncertainty.histories.names import Label, Name, Role, plain, read_label
from ddsopf.words import listed

# Headings of the columns that name a series, the most telling first.
_SERIES = (
    *("name", "series", "authority", "ba", "respondent", "plant", "site"),
    *("area", "zone", "hub", "bus", "node", "country", "region", "ptid", "id"),
)
_NUMBERED_SERIES = re.compile(rf"(load|bidding|weather)?({'|'.join(_SERIES)})(id|no|number|code)?")
_NOT_LEVELS = re.compile(r"pos|group|loadfactor|.*(type|flag|code|capacity(mw)?)")
_NOT_POWER = re.compile(r"(?<![a-z])(price|lmp|mvar|temperature|error)|/ ?mwh", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")
_HOUR_OF_DAY = re.compile(r"(?:he|h|hr|hour)(\d\d?)")
_EIA_CODES = {"D": "Demand", "DF": "Demand forecast", "NG": "Net generation", "TI": "Total interchange"}
_IN_USE = ("inuseflag", "inuse")  # ERCOT lists all its models' forecasts, and marks the one that it used
_UNITS = re.compile("[kmg]wh?", re.IGNORECASE)
_CELLS_TRIED = 200


@dataclass(frozen=True, eq=False)
class Track:
    sheet: Sheet
    column: int
    series: int  # which of the sheet's stacked series
    labels: tuple[tuple[str, Label], ...]  # the cells that tell its rows apart, then its heading

    @property
    def heading(self) -> str:
        return self.labels[-1][0]

    @cached_property
    def name(self) -> Name:
        return sum((label.name for _, label in self.labels), Name())

    @property
    def role(self) -> Role | None:
        return next((label.role for _, label in self.labels if label.role), None)

    @property
    def choice(self) -> str:
        """What a user would write to choose it."""
        return next((text for text, label in self.labels if label.role), self.heading)

    @property
    def title(self) -> str:
        named = [label.title for _, label in self.labels if label.name.pieces]
        return " ".join(named) or next((label.title for _, label in self.labels if label.title), "")


class Sheet:
    """A table whose columns have been sorted into times, names and levels. No number is read yet."""

    def __init__(self, source: Any, title: str, sheet: str | None, day_first: bool | None) -> None:
        self.table = table = read_table(source, is_time_heading, sheet, title)
        is_file = isinstance(source, str | os.PathLike)
        self.name, self.stem = (Path(source).name, Path(source).stem) if is_file else (title, "")
        if not table.row_numbers:
            raise InputError(f"{table.name} has a header but no rows of numbers.")
        timing = [column for column in range(len(table.header)) if is_time_column(table, column)]
        stamps = read_stamps(table, timing, day_first)
        if stamps is None:
            raise InputError(
                f"{table.name} has no dates. A history needs a time column, a date with an hour or a "
                "period, or the columns Year, Month, Day and Period."
            )
        self.stamps = stamps
        self.levels: list[int] = []
        self.unit: Label | None = None  # of all levels, where a column gives it
        self._names: dict[int, Labels] = {}
        self.in_use = np.ones(len(table.row_numbers), dtype=bool)
        for column in sorted(set(range(len(table.header))) - set(timing)):
            self._sort(column)
        if not self.levels:
            raise InputError(f"{table.name} has no column of levels in MW.")
        self._keys = self._find_keys()
        self._refuse_hours_as_series()
        self.series: Ints = np.zeros(len(table.row_numbers), dtype=np.int64)
        for column in self._keys:
            self.series = combined(self.series, self._names[column].codes)
        self._first = distinct(self.series)[1]
        check_size(table.name, 0, len(self._first) * len(self.levels))

    def _sort(self, column: int) -> None:
        heading, cells = self.table.header[column], self.table.columns[column]
        if plain(heading) in _IN_USE:
            marks = Labels(self.table, column)
            self.in_use = np.array([name.lower() not in ("n", "no", "false", "0") for name in marks.names])[
                marks.codes
            ]
        elif plain(heading) in ("unit", "units") and _UNITS.fullmatch(as_text(cells[0])):
            if len(units := Labels(self.table, column).names) > 1:
                raise InputError(f"{self.table.heading(column)} mixes {listed(units)}. Give all in one unit.")
            self.unit = read_label(units[0])
        elif _NUMBERED_SERIES.fullmatch(plain(heading)) or _holds_names(cells):
            self._names[column] = Labels(self.table, column)
        elif not (_NOT_LEVELS.fullmatch(plain(heading)) or _NOT_POWER.search(heading)):
            self.levels.append(column)

    def _find_keys(self) -> list[int]:
        """The columns that tell series apart, and one that names the series even if there is only one."""
        keys, _ = find_keys(self.stamps, self._names, self.in_use)
        ranks = {
            column: rank for column in self._names if (rank := _rank(self.table.header[column])) is not None
        }
        if ranks and not ranks.keys() & keys:
            keys.insert(0, min(ranks, key=ranks.__getitem__))
        return keys

    def _refuse_hours_as_series(self) -> None:
        table = self.table
        if (self.stamps.wall % DAY).any():
            return
        for column in self._keys:
            if all(map(_TIME_OF_DAY.fullmatch, self._names[column].names)):
                raise InputError(f"{table.heading(column)} holds times of day. Head it Time or Hour Ending.")
        if sum(bool(_HOUR_OF_DAY.fullmatch(plain(table.header[column]))) for column in self.levels) >= 24:
            raise InputError(f"{table.name} has a column for each hour of the day. Give each hour a row.")

    @cached_property
    def tracks(self) -> list[Track]:
        headings = _labelled([self.table.header[column] for column in self.levels])
        in_rows = not any(label.role for _, label in headings)  # where forecasts and actuals are told apart
        keys = [(_labelled(self._names[key].names, in_rows), self._names[key].codes) for key in self._keys]
        return [
            Track(self, column, series, (*(labels[codes[row]] for labels, codes in keys), heading))
            for series, row in enumerate(self._first)
            for column, heading in zip(self.levels, headings, strict=True)
        ]

    @cached_property
    def groups(self) -> list[list[Name]]:
        """For each other column that names the series, such as their zone, its name for each series."""
        found = []
        for column, labels in self._names.items():
            own = labels.codes[self._first]
            if column not in self._keys and np.array_equal(own[self.series], labels.codes):
                names = [read_label(name).name for name in labels.names]
                found.append([names[code] for code in own])
        return found

    @cached_property
    def rows(self) -> list[Ints]:
        """Each series' rows."""
        rows = np.flatnonzero(self.in_use)
        series = self.series[rows].astype(
            np.min_scalar_type(len(self._first))
        )  # small types sort in linear time
        ends = np.cumsum(np.bincount(series, minlength=len(self._first)))
        return np.split(rows[np.argsort(series, kind="stable")], ends[:-1])


def _labelled(texts: Sequence[str], has_role: bool = True) -> list[tuple[str, Label]]:
    codes = _EIA_CODES if "DF" in texts else {}
    return [(text, read_label(codes.get(text, text), has_role=has_role)) for text in texts]


def _rank(heading: str) -> int | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return min((_SERIES.index(word) for word in words[-2:] if word in _SERIES), default=None)


def _holds_names(cells: Cells) -> bool:
    """Whether most of its cells are neither numbers nor gaps."""
    tried = cells[:: 1 + len(cells) // _CELLS_TRIED]
    numbers = np.isfinite(column_numbers(tried, ".")) | np.isfinite(column_numbers(tried, ","))
    words = sum(not is_gap(as_text(cell)) for cell in tried[~numbers])
    return bool(words > numbers.sum())
