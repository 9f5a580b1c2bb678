"""Excel workbooks and Parquet files. Both are compressed, so their size is checked before unpacking."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from ddsopf.errors import InputError
from ddsopf.formats.tables.layout import HEADER_SEARCH_ROWS, Row, arrange, filled, names
from ddsopf.formats.tables.table import Cells, IsName, Table, check_cells, check_size
from ddsopf.formats.text import MAX_BYTES, read_bytes
from ddsopf.words import listed

_LONGEST_TEXT = 100


def read_excel(path: Path, is_name: IsName, sheet: str | None) -> Table:
    content = io.BytesIO(read_bytes(path))
    with _reading(path, "an Excel workbook (.xlsx)"):
        from openpyxl import load_workbook

        with ZipFile(content) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(f"{path} is a zip archive. Unpack it first.")
            _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        book = load_workbook(content, read_only=True, data_only=True, keep_links=False)
        page = _choose_sheet(path, book.worksheets, is_name, sheet)
        name = f"{path}, sheet {page.title}" if len(book.worksheets) > 1 else str(path)
        return arrange(name, _sheet_rows(name, page), is_name, object)


def _choose_sheet(path: Path, pages: list[Any], is_name: IsName, sheet: str | None) -> Any:
    if sheet is not None:
        for page in pages:
            if page.title.strip().casefold() == sheet.strip().casefold():
                return page
        raise InputError(f"{path} has no sheet {sheet!r}. It has {listed(repr(p.title) for p in pages)}.")
    tops = {page: list(islice(filled(_sheet_rows(str(path), page)), HEADER_SEARCH_ROWS)) for page in pages}
    used = [page for page in pages if tops[page]]
    headed = [page for page in used if any(is_name(cell) for row in tops[page] for cell in names(row))]
    found = headed or used or pages[:1]
    if len(found) > 1:
        raise InputError(
            f"{path} has tables on several sheets: {listed(repr(page.title) for page in found)}. "
            "Choose one with the option sheet, or save it as a file of its own."
        )
    return found[0]


def _sheet_rows(name: str, page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record a wrong size
    cells = 0
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        cells += len(row)
        check_size(name, number, 1)
        check_cells(name, cells)
        yield number, ["" if cell is None else cell for cell in row]


def read_parquet(path: Path) -> Table:
    content = read_bytes(path)
    with _reading(path, "a Parquet file"):
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        file = ParquetFile(pa.BufferReader(content))
        groups = [file.metadata.row_group(index) for index in range(file.metadata.num_row_groups)]
        check_size(str(path), sum(group.num_rows for group in groups), file.metadata.num_columns)
        _check_unpacked(path, sum(group.total_byte_size for group in groups))
        fields = list(file.schema_arrow)
        for number, field in enumerate(fields, 1):
            if pa.types.is_nested(field.type) or pa.types.is_fixed_size_binary(field.type):
                raise InputError(
                    f"{path}, column {number} ({field.name}) has the type {field.type}. "
                    "A table holds one number or time in each cell."
                )
        # Text stays a dictionary until its length is known: one long value may stand for every row.
        header = [field.name for field in fields]
        data = ParquetFile(pa.BufferReader(content), read_dictionary=header).read(use_threads=False)
        return Table(
            str(path),
            ["" if name.startswith("__index_level_") else name.strip() for name in header],
            [_arrow_cells(f"{path}, column {number}", cells) for number, cells in enumerate(data.columns, 1)],
            range(1, len(header) + 1),
            range(1, data.num_rows + 1),
            zones={at: field.type.tz for at, field in enumerate(fields) if getattr(field.type, "tz", None)},
        )


def _arrow_cells(place: str, column: Any) -> Cells:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        values = (value for chunk in column.chunks for value in chunk.dictionary.to_pylist())
        if any(len(str(value)) > _LONGEST_TEXT for value in values):
            raise InputError(f"{place} holds text that is too long for a number or a time. Remove it.")
        column = column.cast(column.type.value_type)
    cells: Cells = column.to_numpy()
    return cells


def _check_unpacked(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} unpacks to more than {MAX_BYTES // 2**20} MiB, the limit for an input file. "
            "Use part of it."
        )


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things that are not read
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f'Reading {path} needs {error.name}. Run: pip install "ddsopf[tables]", or save it as CSV.'
        ) from None
    except Exception as error:  # the libraries have no common error for a damaged file
        raise InputError(f"{path} cannot be read as {kind}: {error}. Save it again, or as CSV.") from error
