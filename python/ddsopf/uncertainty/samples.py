"""Errors from a table of past ones."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import has_numbers, to_numbers
from ddsopf.formats.tables.read import read_table
from ddsopf.formats.tables.table import Table, check_size, quoted
from ddsopf.formats.tables.times import is_time_column, to_times
from ddsopf.grid.network import Network
from ddsopf.uncertainty.blocks import parse_length
from ddsopf.uncertainty.columns import LABEL_HELP, given_columns, is_label, parse_labels
from ddsopf.uncertainty.history import History
from ddsopf.uncertainty.model import ErrorModel
from ddsopf.uncertainty.options import flag, number
from ddsopf.uncertainty.parts import column_model
from ddsopf.uncertainty.source import Uncertainty
from ddsopf.words import counted, listed

_LARGEST_MW = 1e7


class Samples(Uncertainty):
    """A table with one row per sample: CSV, Excel, Parquet, a DataFrame, or an array and `columns`.

    A column `p:<bus>` or `q:<bus>` is the change in net demand at that bus in MW or MVAr, so more wind than
    forecast is negative. A time column is optional.

    Blocks of consecutive rows, about `holdout` of them, are kept for the certificate. `block` is a number of
    rows or a time such as "7d"; by default a day where the times allow it. `decimal` ("." or ","),
    `day_first` and `sheet` settle what a file leaves open.
    """

    def __init__(
        self,
        source: Any,
        columns: Iterable[str | int] | None = None,
        *,
        holdout: float = 0.5,
        block: int | str | timedelta | None = None,
        decimal: str | None = None,
        day_first: bool | None = None,
        sheet: str | None = None,
    ) -> None:
        holdout = number(holdout, "holdout", 0.05, 0.95)
        length = None if block is None else parse_length(block)
        day_first = None if day_first is None else flag(day_first, "day_first")
        table = _read(source, columns, sheet)
        data, timing, remarks = _sort_columns(table)
        self._notes = tuple(
            f"{table.heading(column)}: {quoted(table.header[column])} holds no numbers and is not used."
            for column in remarks
        )
        if not data:
            raise InputError(f"{table.name} has no column of errors. Label each with {LABEL_HELP}.")
        self._columns = parse_labels((table.header[index] for index in data), map(table.heading, data))
        values = to_numbers(table, data, decimal)
        if max(values.max(), -values.min()) > _LARGEST_MW:
            row, column = np.argwhere(abs(values) > _LARGEST_MW)[0]
            raise InputError(
                f"{table.cell(row, data[column])}: {values[row, column]:g} is larger than any grid. "
                "Give errors in MW and MVAr, and remove rows that mark missing data."
            )
        times = to_times(table, timing, day_first)
        if times is not None:
            order = np.argsort(times, kind="stable")
            values, times = values[order], times[order]
        elif length and length.timed:
            raise InputError(f"{table.name} has no dates, so give block as a number of rows, not {block!r}.")
        name = Path(source).name if isinstance(source, str | os.PathLike) else table.name
        self._history = History(name, values, times, holdout, length)

    def bind(self, network: Network) -> ErrorModel:
        model = column_model(network, self._columns, self._history)
        return replace(model, assumptions=self._history.assumptions, notes=self._notes)

    def _fields(self) -> dict[str, Any]:
        history, block = self._history, self._history.block
        return {
            "name": history.name,
            "columns": list(map(str, self._columns)),
            "values": history.values.copy(),
            "times": None if history.times is None else history.times.copy(),
            "holdout": history.holdout,
            "block": block and (f"{block.size}s" if block.timed else block.size),
            "notes": list(self._notes),
        }

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> Uncertainty:
        samples = cls(fields["values"], fields["columns"], holdout=fields["holdout"])
        times, block = fields["times"], fields["block"]
        if times is not None:
            times = np.array(times, dtype=np.int64).reshape(len(samples._history.values))
        length = None if block is None else parse_length(block)
        samples._history = replace(samples._history, name=str(fields["name"]), times=times, block=length)
        samples._notes = tuple(map(str, fields["notes"]))
        return samples

    def __str__(self) -> str:
        rows = counted(len(self._history.values), "row")
        return f"errors in {listed(self._columns)} from the {rows} of {self._history.name}"


def _read(source: Any, columns: object, sheet: str | None) -> Table:
    is_file = isinstance(source, str | os.PathLike)
    if sheet is not None and not (is_file and isinstance(sheet, str)):
        raise InputError(f"sheet must be the name of a sheet in an Excel file, not {sheet!r}.")
    if hasattr(source, "to_frame") and columns is None:
        source = source.to_frame()
    if not is_file and not hasattr(source, "iloc"):
        return _read_array(source, columns)
    if columns is not None:
        raise InputError("columns labels an array. A file or a DataFrame has its labels in its own header.")
    return read_table(source, _is_certain_label, sheet)


def _sort_columns(table: Table) -> tuple[list[int], list[int], list[int]]:
    """The columns of errors, of times and of remarks. One in doubt counts as errors, so it is not lost."""
    data, timing, remarks = [], [], []
    for column, name in enumerate(table.header):
        if is_label(name):
            data.append(column)
        elif is_time_column(table, column):
            timing.append(column)
        elif any(map(str.isdecimal, name)) or has_numbers(table.columns[column]):
            data.append(column)
        else:
            remarks.append(column)
    return data, timing, remarks


def _is_certain_label(cell: str) -> bool:
    """A bare bus number is not: it could be data, or a year in a title."""
    return ":" in cell and is_label(cell)


def _read_array(source: Any, columns: object) -> Table:
    try:
        values = np.ma.filled(source.astype(float), np.nan) if np.ma.isMA(source) else np.asarray(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"Samples needs rows of numbers, all of one length: {error}") from error
    if values.ndim == 0:
        raise InputError(
            f"Samples takes a file's path, a pandas DataFrame or an array, not a {type(source).__name__}."
        )
    header = list(map(str, given_columns(columns, "Samples from an array")))
    if values.ndim == 1 and len(header) == 1:
        values = values[:, None]
    if values.shape[1:] != (len(header),):
        raise InputError(
            f"Samples needs one row per sample and {counted(len(header), 'column')} to match its labels, "
            f"not an array of shape {values.shape}."
        )
    check_size("the array", *values.shape)
    cells = values.astype(object) if values.dtype.kind == "U" else values
    return Table("the array", header, list(cells.T), range(1, len(header) + 1), range(1, len(values) + 1))
