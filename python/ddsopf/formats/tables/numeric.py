"""Cells as numbers, with one decimal mark for the whole table."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.tables.read import read_file
from ddsopf.formats.tables.table import Cells, Table, quoted

_MARKS = {".": "point", ",": "comma"}
_SPACES = " '\u2019\u00a0\u2009\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({**dict.fromkeys(other + _SPACES), mark: "."}) for mark, other in (".,", ",.")}
_MISSING = ("", "nan", "none", "<na>", "nat")


def read_columns(
    path: str | os.PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    decimal: str | None = None,
) -> dict[str, Floats]:
    """Read a table of numbers whose header has these names, in any order, case and spacing."""
    known = {_key(name): name for name in (*required, *optional)}
    table = read_file(path, lambda cell: _key(cell) in known)
    expected = f"The header needs {', '.join(required)}" + (
        f" and may have {', '.join(optional)}" if optional else ""
    )
    found: dict[str, int] = {}
    for column, text in enumerate(table.header):
        name = known.get(_key(text))
        if name is None:
            raise InputError(f"{table.heading(column)}: {quoted(text)} is not a known column. {expected}.")
        if found.setdefault(name, column) != column:
            raise InputError(f"{table.heading(column)}: duplicate column {name}. Remove one.")
    if missing := [name for name in required if name not in found]:
        raise InputError(f"{table.name} has no column {missing[0]}. {expected}.")
    return dict(zip(found, to_numbers(table, list(found.values()), decimal).T, strict=True))


def _key(name: str) -> str:
    return re.sub(r"[\s_()\[\]-]", "", name.casefold()).removesuffix("mw")


def to_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> Floats:
    """Return (rows, columns), all finite."""
    if decimal not in (None, *_MARKS):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if not table.row_numbers:
        raise InputError(f"{table.name} has a header but no rows of numbers.")
    mark, reason = (decimal, "the option decimal") if decimal else _find_mark(table, columns)
    values = np.empty((len(table.row_numbers), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = column_numbers(table.columns[column], mark)
    if not (finite := np.isfinite(values)).all():
        row, position = divmod(int(np.argmin(finite)), len(columns))
        cell, place = table.columns[columns[position]][row], table.cell(row, columns[position])
        if str(cell).strip().lower() in _MISSING:
            raise InputError(f"{place}: the cell is empty or NaN. Fill it in, or remove the row.")
        if any(math.isfinite(_number(cell, other)) for other in _MARKS):
            raise InputError(
                f"{place}: {quoted(cell)} is not a number with a decimal {_MARKS[mark]}, which the table has "
                f"according to {reason}. Use one decimal mark throughout."
            )
        raise InputError(f"{place}: {quoted(cell)} is not a finite number. Correct it, or remove the row.")
    return values


def has_numbers(cells: Cells) -> bool:
    return any(np.isfinite(column_numbers(cells, mark)).any() for mark in _MARKS)


def column_numbers(cells: Cells, mark: str) -> Floats:
    """NaN where a cell is not a number."""
    if cells.dtype.kind in "fiu":
        return cells.astype(float)
    if cells.dtype.kind == "T" and not (_has(cells, "_") | _has(cells, "," if mark == "." else ".")).any():
        with suppress(ValueError), np.errstate(over="ignore"):
            return (cells if mark == "." else np.strings.replace(cells, ",", ".")).astype(float)
    return np.array([_number(cell, mark) for cell in cells], dtype=float)


def _has(cells: Cells, text: str) -> Cells:
    return np.strings.find(cells, text) >= 0


def _number(cell: object, mark: str) -> float:
    if isinstance(cell, str):
        text = cell.strip().removeprefix("'").replace("\u2212", "-").replace("\u2013", "-")
        if text[:1] + text[-1:] == "()":  # as accountants write a negative number
            text = "-" + text[1:-1]
        elif text.endswith("-"):
            text = "-" + text[:-1]
        return float(text.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else math.nan
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        with suppress(OverflowError, ValueError):
            return float(cell)
    return math.nan


def _find_mark(table: Table, columns: Sequence[int]) -> tuple[str, str]:
    """The decimal mark, from the first cell that can be read in one way only, and which cell that is."""
    doubt = None
    for row, column, text in _marked_cells(table, columns):
        marks = [mark for mark in _MARKS if not math.isnan(_number(text, mark))]
        if len(marks) == 1:
            return marks[0], f"{quoted(text)} in row {table.row_numbers[row]}"
        if marks and doubt is None and ("," in text or table.dots_may_group):
            doubt = (
                f"{table.cell(row, column)}: {quoted(text)} could be {_number(text, '.'):g} or "
                f'{_number(text, ","):g}. Set the option decimal to "." or ",", or write this number with '
                "four decimals."
            )
    if doubt:
        raise InputError(doubt)
    return ".", "its other cells"


def _marked_cells(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, int, str]]:
    for column in columns:
        if table.columns[column].dtype.kind in "TO":
            for row, cell in enumerate(table.columns[column]):
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    yield row, column, cell
