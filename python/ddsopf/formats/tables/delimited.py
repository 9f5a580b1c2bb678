"""Text tables with commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.tables.layout import (
    HEADER_SEARCH_ROWS,
    Row,
    arrange,
    filled,
    find_header,
    is_whole_number,
    names,
)
from ddsopf.formats.tables.table import IsName, Table, check_cells, check_size
from ddsopf.formats.text import read_text

# A tie goes to the first, so that a lone column may have decimal commas.
_DELIMITERS = ";,\t| "
_LONGEST_LINE = 4_000_000
_BLOCK = 2**18  # bytes; a smaller file is quick to parse, whatever it holds
_END = "\0"  # in no text; a line of its own unless an open quote swallows it
_LINE = re.compile(r".*\n|.+")


def read_delimited(path: Path, is_name: IsName) -> Table:
    name = str(path)
    with suppress(OSError, ValueError):  # reading it says what is wrong
        if path.is_file() and path.stat().st_size > _BLOCK:
            with path.open("rb") as stream:
                _check_limits(name, stream, is_name)
    text = read_text(path)
    check_size(name, text.count("\n") - 1, 1)
    delimiter = _delimiter(name, text[:_LONGEST_LINE], is_name)
    if delimiter != " ":
        check_cells(name, text.count(delimiter))
    table = arrange(name, _rows(name, text, delimiter), is_name, np.dtypes.StringDType())
    return replace(table, dots_may_group=delimiter in ";\t" and len(table.header) > 1)


def _check_limits(name: str, stream: BinaryIO, is_name: IsName) -> None:
    """Count the filled lines of a large file block by block, without keeping or parsing them."""
    head = stream.read(_LONGEST_LINE).translate(None, b"\0\xff\xfe").decode("utf-8-sig", "replace")
    head = head.replace("\r", "\n")
    delimiter = _delimiter(name, head, is_name)
    if not (top := _top(name, head, delimiter)):
        return
    start = find_header(top, is_name)
    rows, padding = -1 - start, b'\0\t "' + delimiter.encode()
    stream.seek(0)
    while block := stream.read(_BLOCK) + stream.readline(_LONGEST_LINE):
        rows += len(block.translate(None, padding).split())
        check_size(name, rows, len(top[start][1]))


def _delimiter(name: str, text: str, is_name: IsName) -> str:
    fits = {delimiter: _fit(_top(name, text, delimiter), delimiter, is_name) for delimiter in _DELIMITERS}
    return max(fits, key=fits.__getitem__)


def _top(name: str, text: str, delimiter: str) -> list[Row]:
    top: list[Row] = []
    with suppress(InputError):  # reading with the best delimiter reports it
        top.extend(islice(filled(_rows(name, text, delimiter)), HEADER_SEARCH_ROWS))
    return top


def _fit(top: list[Row], delimiter: str, is_name: IsName) -> tuple[int, ...]:
    """How well the delimiter splits the header: into names, else into bare numbers, else at all."""
    if not top:
        return 0, 0, 0, 0
    start = find_header(top, is_name)
    header = names(top[start])
    if delimiter == " " and all(len(cells) == 1 for _, cells in top[start + 1 :]):  # the space is in a label
        return 0, 0, 0, 0
    if delimiter == " " and re.search(r"[;\t]", "".join([*header, *top[-1][1]])):
        return 0, 0, 0, 0
    # Spaces split headings and titles into words that may be names, so they come last.
    known, width = sum(map(is_name, header)), len(header) * (delimiter != " ")
    return known > 0 and width > 1, known, sum(map(is_whole_number, header)), width


def _rows(name: str, text: str, delimiter: str) -> Iterator[Row]:
    lines = chain(_lines(name, text), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise InputError(f"{name}, row {number}: a quote is not closed. Close it or remove it.")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}. Look for a quote that is not closed.") from None


def _lines(name: str, text: str) -> Iterator[str]:
    for match in _LINE.finditer(text):
        line = match[0]
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{name} has a line of more than {_LONGEST_LINE:,} characters, the limit for a table."
            )
        yield line
