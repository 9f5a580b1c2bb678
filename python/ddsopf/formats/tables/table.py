"""A table's cells before they are given a meaning, and the limits on its size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddsopf.arrays import Ints
from ddsopf.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
_CELLS_AT_ONCE = 20_000  # as Python objects, which take ten times the memory

Cells: TypeAlias = NDArray[Any]  # one column: numbers, times, text, or objects of any of these kinds
IsName: TypeAlias = Callable[[str], bool]  # whether a cell can only be one of the header's names


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: Sequence[str]
    columns: Sequence[Cells]
    column_numbers: Sequence[int]  # as the user's editor counts them; 0 for a DataFrame's index
    row_numbers: Sequence[int]
    header_row: int | None = None
    dots_may_group: bool = False  # it was saved in a way that goes with 1.234 for 1234
    zones: Mapping[int, str] = field(default_factory=dict)  # of typed time columns, whose cells are in UTC

    def heading(self, column: int) -> str:
        row = f"row {self.header_row}, " if self.header_row else ""
        return f"{self.name}, {row}{self._column(column)}"

    def cell(self, row: int, column: int) -> str:
        label = f" ({self.header[column][:40]})" if self.header[column] else ""
        return f"{self.name}, row {self.row_numbers[row]}, {self._column(column)}{label}"

    def _column(self, column: int) -> str:
        return f"column {self.column_numbers[column]}" if self.column_numbers[column] else "index"


def check_size(name: str, rows: int, columns: int) -> None:
    _check(name, rows, MAX_ROWS, "rows")
    _check(name, columns, MAX_COLUMNS, "columns")
    check_cells(name, rows * columns)


def check_cells(name: str, cells: int) -> None:
    _check(name, cells, MAX_CELLS, "cells")


def _check(name: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{name} has more than {limit:,} {what}, the limit for a table. Use part of it.")


def distinct(cells: Cells) -> tuple[Ints, Ints]:
    """Number the values in order of appearance. Return each cell's number and each number's first row."""
    if cells.dtype.kind in "TO":
        numbers: dict[str, int] = {}
        codes = np.empty(len(cells), dtype=np.int64)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            texts = map(str, cells[start : start + _CELLS_AT_ONCE].tolist())
            codes[start : start + _CELLS_AT_ONCE] = [numbers.setdefault(text, len(numbers)) for text in texts]
    else:
        from pandas import factorize

        codes = factorize(cells, use_na_sentinel=False)[0].astype(np.int64)
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def as_text(cell: object) -> str:
    """A cell as it was typed: 12.0 from a workbook is "12", and a DataFrame's missing value is ""."""
    if isinstance(cell, str):
        return cell.strip()
    text = str(cell)
    return "" if text in ("None", "nan", "NaT", "<NA>") else text.removesuffix(".0")


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "...")
