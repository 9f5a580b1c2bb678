"""Finding the header and the body among the rows of a text file or a worksheet."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise, zip_longest
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ddsopf.errors import InputError
from ddsopf.formats.tables.table import IsName, Table, check_size, quoted

Row: TypeAlias = tuple[int, list[Any]]  # its number and its cells; an empty cell is ""

HEADER_SEARCH_ROWS = 100
_CHUNK_CELLS = 20_000
_DATA = re.compile(r"[-+\u2212(]?[.,]?\d")
_POWER_UNIT = re.compile(r"[(\[]?[kmg](wh?|var)[)\]]?", re.IGNORECASE)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, each without the empty cells at its end."""
    for number, cells in rows:
        while cells and _is_blank(cells[-1]):
            cells.pop()
        if cells:
            yield number, cells


def names(row: Row) -> list[str]:
    header = [str(cell).strip() for cell in row[1]]
    return [header[0].removeprefix("#").strip(), *header[1:]]  # numpy writes a header as a comment


def is_whole_number(cell: str) -> bool:
    return cell.removesuffix(".0").isdecimal()


def find_header(top: Sequence[Row], is_name: IsName) -> int:
    """The widest row with the most names; failing that, the first that is as wide as the data."""
    data = _first_numeric_row(top)
    fits = [(sum(map(is_name, names(row))), len(row[1])) for row in top[: data + 1]]
    if max(fits)[0]:
        return fits.index(max(fits))
    as_wide = next(index for index, (_, cells) in enumerate(top) if len(cells) == len(top[data][1]))
    if as_wide == data and not all(is_whole_number(cell) for cell in names(top[data]) if cell):
        return max(data - 1, 0)
    return as_wide


def _first_numeric_row(top: Sequence[Row]) -> int:
    for index, ((_, cells), (_, below)) in enumerate(pairwise(top)):
        may_be_title = len(cells) == 1 < len(below)  # such as a year
        if not may_be_title and all(_is_blank(cell) or _DATA.match(str(cell).strip()) for cell in cells):
            return index
    return len(top) - 1


def arrange(name: str, rows: Iterable[Row], is_name: IsName, dtype: DTypeLike) -> Table:
    rows = filled(rows)
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    if not top:
        raise InputError(f"{name} is empty. It needs a header and rows of numbers.")
    start = find_header(top, is_name)
    _refuse_second_table(name, top, start, is_name)
    header = names(top[start])
    width = len(header)
    check_size(name, 0, width)
    repeats = [top[start][1]] if any(map(is_name, header)) else []  # where files were joined end to end
    if start + 1 < len(top) and _holds_units(units := top[start + 1][1]) and len(units) <= width:
        header = [_with_unit(*pair) for pair in zip_longest(header, units, fillvalue="")]
        repeats.append(units)
    body = (
        row
        for row in chain(top[start + 1 :], rows)
        if row[1] not in repeats and not str(row[1][0]).startswith("# ")
    )

    numbers: list[int] = []
    chunks = [np.empty((0, width), dtype)]
    while chunk := list(islice(body, 1 + _CHUNK_CELLS // width)):
        for number, cells in chunk:
            if len(cells) > width:
                raise InputError(
                    f"{name}, row {number}, column {len(cells)}: {quoted(cells[-1])} has no heading, as the "
                    f"header in row {top[start][0]} ends at column {width}. Label the column or remove it. "
                    "Numbers with a decimal comma need semicolons between the cells."
                )
            cells += [""] * (width - len(cells))
            numbers.append(number)
        check_size(name, len(numbers), width)
        chunks.append(np.array([cells for _, cells in chunk], dtype))
    columns = np.concatenate(chunks).T
    used = [index for index in range(width) if header[index] or not all(map(_is_blank, columns[index]))]
    return Table(
        name,
        [header[index] for index in used],
        [columns[index] for index in used],
        [index + 1 for index in used],
        numbers,
        top[start][0],
    )


def _refuse_second_table(name: str, top: Sequence[Row], start: int, is_name: IsName) -> None:
    """What stands above the header is passed over as titles, unless it is a header with rows of its own."""
    for row, below in pairwise(top[:start]):
        if sum(map(is_name, names(row))) >= 2 and len(below[1]) > 1:
            raise InputError(
                f"{name} has two headers, in rows {row[0]} and {top[start][0]}. Put all rows under one."
            )


def _holds_units(cells: Sequence[Any]) -> bool:
    texts = [str(cell).strip() for cell in cells]
    return any(map(_POWER_UNIT.fullmatch, texts)) and not any(map(_DATA.match, texts))


def _with_unit(heading: str, cell: object) -> str:
    unit = str(cell).strip(" ()[]-")
    return f"{heading} ({unit})" if heading and unit and not heading.endswith((")", "]")) else heading


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()
