"""One door for every source of a table."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.tables.delimited import read_delimited
from ddsopf.formats.tables.packed import read_excel, read_parquet
from ddsopf.formats.tables.table import Cells, IsName, Table, check_size

_EXCEL, _PARQUET = b"PK\x03\x04", b"PAR1"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an old (.xls) or password-protected workbook. Save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
}


def read_table(source: Any, is_name: IsName, sheet: str | None = None, title: str = "the DataFrame") -> Table:
    """Read a file, or a DataFrame that messages call `title`."""
    is_file = isinstance(source, str | os.PathLike)
    if sheet is not None and not (is_file and isinstance(sheet, str)):
        raise InputError(f"sheet must be the name of a sheet in an Excel file, not {sheet!r}.")
    if is_file:
        return read_file(source, is_name, sheet)
    if not hasattr(source, "iloc"):
        raise InputError(f"A table is a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    return _read_frame(source.to_frame() if source.ndim == 1 else source, title)


def read_file(source: str | os.PathLike[str], is_name: IsName, sheet: str | None = None) -> Table:
    """The file's first bytes decide its format, whatever its suffix."""
    path, start = Path(source), b""
    with suppress(OSError, ValueError, RuntimeError):  # the reader says why a file cannot be opened
        path = path.expanduser()
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                start = stream.read(4)
    for mark, advice in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"{path} {advice}.")
    if start == _EXCEL:
        return read_excel(path, is_name, sheet)
    table = read_parquet(path) if start == _PARQUET else read_delimited(path, is_name)
    if sheet is not None:
        raise InputError(f"{path} is not an Excel workbook, so it has no sheets. Leave out the option sheet.")
    return table


def _read_frame(frame: Any, title: str) -> Table:
    """A DataFrame's columns, after its index where that is more than a row count. Rows count from 1."""
    check_size(title, *frame.shape)
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    kinds = [level.dtype for level in levels] + list(frame.dtypes)
    return Table(
        title,
        [str(level.name or "").strip() for level in levels] + [str(name).strip() for name in frame.columns],
        [_cells(level) for level in levels] + [_cells(column) for _, column in frame.items()],
        [0] * len(levels) + list(range(1, frame.shape[1] + 1)),
        range(1, len(frame) + 1),
        zones={at: str(kind.tz) for at, kind in enumerate(kinds) if getattr(kind, "tz", None) is not None},
    )


def _cells(column: Any) -> Cells:
    cells: Cells = column.to_numpy("datetime64[s]") if column.dtype.kind == "M" else column.to_numpy()
    return cells
