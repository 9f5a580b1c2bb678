"""Cells as numbers, with one decimal mark for the whole table."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from numbers import Real

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.tables.table import Cells, Table, as_text, distinct, quoted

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
_GAP = re.compile(r"[-\u2013\u2014]*|#?n[/.]?[ae]\.?|nan|nat|none|null|<na>|missing", re.IGNORECASE)


def is_gap(text: str) -> bool:
    """Whether this is how publishers and programs write that a value is missing."""
    return _GAP.fullmatch(text) is not None


def to_numbers(
    table: Table,
    columns: Sequence[int],
    decimal: str | None,
    gap: Callable[[str], bool] | None = None,
    *,
    commas_group: bool = False,
) -> Floats:
    """Return (rows, columns): NaN where `gap` says so of a cell's text, and finite elsewhere.

    With `commas_group`, 1,234 is a whole number unless another cell or the delimiter says otherwise.
    """
    if decimal not in (None, *_MARKS):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if not table.row_numbers:
        raise InputError(f"{table.name} has a header but no rows of numbers.")
    mark, reason = (decimal, "the option decimal") if decimal else _find_mark(table, columns, commas_group)
    values = np.empty((len(table.row_numbers), len(columns)))
    faults = []
    for position, column in enumerate(columns):
        cells = table.columns[column]
        values[:, position] = numbers = column_numbers(cells, mark)
        if len(rows := np.flatnonzero(~np.isfinite(numbers))):
            odd = (row for row in rows[distinct(cells[rows])[1]] if not (gap and gap(as_text(cells[row]))))
            faults += [(row, column) for row in islice(odd, 1)]
    if faults:
        row, column = min(faults)
        raise InputError(f"{table.cell(row, column)}: {_fault(table.columns[column][row], mark, reason)}")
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
    values, rest = np.empty(len(cells)), np.ones(len(cells), dtype=bool)
    if cells.dtype.kind == "T":
        plain = ~(_has(cells, "_") | _has(cells, "," if mark == "." else "."))
        text = cells if mark == "." else np.strings.replace(cells, ",", ".")
        with np.errstate(over="ignore"):
            with suppress(ValueError):
                if plain.all():
                    return text.astype(float)
            plain &= np.strings.rstrip(cells, "0123456789") != cells  # leaves out the gaps
            with suppress(ValueError):
                values[plain], rest = text[plain].astype(float), ~plain
        codes, first = distinct(others := cells[rest])
        values[rest] = np.array([_number(cell, mark) for cell in others[first]], dtype=float)[codes]
        return values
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


def _find_mark(table: Table, columns: Sequence[int], commas_group: bool) -> tuple[str, str]:
    """The decimal mark, from the first cell that can be read in one way only, and which cell that is."""
    doubt = None
    for row, column, text in _marked_cells(table, columns):
        marks = [mark for mark in _MARKS if not math.isnan(_number(text, mark))]
        if len(marks) == 1:
            return marks[0], f"{quoted(text)} in row {table.row_numbers[row]}"
        if marks and doubt is None and (table.dots_may_group or ("," in text and not commas_group)):
            doubt = (
                f"{table.cell(row, column)}: {quoted(text)} could be {_number(text, '.'):g} or "
                f'{_number(text, ","):g}. Set the option decimal to "." or ",", or write this number with '
                "four decimals."
            )
    if doubt:
        raise InputError(doubt)
    return ".", "its other cells"


def _marked_cells(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, int, str]]:
    seen = set()
    for column in columns:
        if table.columns[column].dtype.kind in "TO":
            for row, cell in enumerate(table.columns[column]):
                if isinstance(cell, str) and ("." in cell or "," in cell) and cell not in seen:
                    seen.add(cell)
                    yield row, column, cell
