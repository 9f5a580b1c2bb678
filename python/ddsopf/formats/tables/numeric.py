"""Cells as numbers, with one decimal mark for the whole table."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.tables.table import Cells, Table, as_text, quoted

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


def to_numbers(
    table: Table, columns: Sequence[int], decimal: str | None, is_gap: Callable[[str], bool] | None = None
) -> Floats:
    """Return (rows, columns): NaN where `is_gap` says so of a cell's text, and finite elsewhere."""
    if decimal not in (None, *_MARKS):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if not table.row_numbers:
        raise InputError(f"{table.name} has a header but no rows of numbers.")
    mark, reason = (decimal, "the option decimal") if decimal else _find_mark(table, columns)
    values = np.empty((len(table.row_numbers), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = column_numbers(table.columns[column], mark)
    for row, position in zip(*np.nonzero(~np.isfinite(values)), strict=True):
        cell = table.columns[columns[position]][row]
        if not (is_gap and is_gap(as_text(cell))):
            raise InputError(f"{table.cell(row, columns[position])}: {_fault(cell, mark, reason)}")
    return values


def _fault(cell: object, mark: str, reason: str) -> str:
    if str(cell).strip().lower() in _MISSING:
        return "the cell is empty or NaN. Fill it in, or remove the row."
    if any(math.isfinite(_number(cell, other)) for other in _MARKS):
        return (
            f"{quoted(cell)} is not a number with a decimal {_MARKS[mark]}, which the table has "
            f"according to {reason}. Use one decimal mark throughout."
        )
    return f"{quoted(cell)} is not a finite number. Correct it, or remove the row."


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


def read_columns(path: str, required: Sequence[str], *, decimal: str | None = None) -> dict[str, Floats]:
    from ddsopf.formats.tables import named

    return named.read_columns(path, required, decimal=decimal)
