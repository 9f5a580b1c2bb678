"""Errors from a table of past ones."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.tables.read import read_table
from ddsopf.formats.tables.table import Table, check_size
from ddsopf.formats.tables.times.zones import given_clock
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import given_columns, is_label
from ddsopf.uncertainty.forecasts import gross_load
from ddsopf.uncertainty.model import ErrorModel
from ddsopf.uncertainty.options import flag
from ddsopf.uncertainty.parts import column_model
from ddsopf.uncertainty.recorded import Recorded, split_options
from ddsopf.uncertainty.sample_table import HISTORY_HELP, is_heading, read_rows
from ddsopf.uncertainty.source import Uncertainty
from ddsopf.uncertainty.split import SplitTable
from ddsopf.words import counted, listed

# Levels of demand never fall near zero, and are about as large as the load where they are put.
_LEAST_OF_MEAN = 0.25
_LEAST_OF_OWN_LOAD = 0.5
_LEAST_OF_ALL_LOAD = 0.1
_FEWEST_LEVELS = 4  # fewer rows may be a stress test


class Samples(Recorded):
    """A table with one row per sample: CSV, Excel, Parquet, a DataFrame, or an array and `columns`.

    A column `p:<bus>` or `q:<bus>` is the change in net demand at that bus in MW or MVAr, so more wind than
    forecast is negative. A time column is optional. A row with a gap is dropped.

    Blocks of consecutive rows, about `holdout` of them, are kept for the certificate. `block` is a number of
    rows or a time such as "7d"; by default a day where the times allow it. With `fit`, samples come from a
    distribution fitted to the other rows. `decimal` ("." or ","), `day_first`, `time_zone` and `sheet` settle
    what a file leaves open.
    """

    _bare = False  # its header has bus numbers alone, which could as well be the numbers of regions

    def __init__(
        self,
        source: Any,
        columns: Iterable[str | int] | None = None,
        *,
        holdout: float = 0.5,
        block: int | str | timedelta | None = None,
        fit: bool = False,
        decimal: str | None = None,
        day_first: bool | None = None,
        time_zone: str | tzinfo | None = None,
        sheet: str | None = None,
    ) -> None:
        options, clock = split_options(holdout, block, fit), given_clock(time_zone)
        day_first = None if day_first is None else flag(day_first, "day_first")
        table = _read(source, columns, sheet)
        rows = read_rows(table, decimal, day_first, clock)
        if rows.times is None and options["block"] and options["block"].timed:
            raise InputError(f"{table.name} has no dates, so give block as a number of rows, not {block!r}.")
        name = Path(source).name if isinstance(source, str | os.PathLike) else table.name
        self._table = SplitTable(name, rows.values, rows.times, **options)
        self._columns, self._notes, self._clock, self._kept = rows.columns, rows.notes, rows.clock, rows.kept
        self._bare = any(is_label(heading) and ":" not in heading for heading in table.header)

    def bind(self, network: Network) -> ErrorModel:
        model = column_model(network, self._columns, self._table)
        return replace(model, notes=self._notes + self._shared_times() + self._check_levels(network, model))

    def _shared_times(self) -> tuple[str, ...]:
        times = self._table.times
        if times is None or not (count := int(np.count_nonzero(np.diff(times) == 0))):
            return ()
        return (
            f"{self._table.name} has {counted(count, 'row')} with the time of an earlier row. Each counts "
            "as a sample of its own; rows for different zones need columns of their own.",
        )

    def _check_levels(self, network: Network, model: ErrorModel) -> tuple[str, ...]:
        """Refuse a table of demand itself; where its labels say errors and it could be, only remark."""
        active, load = ~model.entries.reactive, gross_load(network).real * network.base_mva
        totals = self._table.values @ active
        own, whole = load[model.entries.bus[active]].sum(), load.sum()
        large = totals.mean() >= max(_LEAST_OF_OWN_LOAD * own, _LEAST_OF_ALL_LOAD * whole) > 0
        if not (large and _LEAST_OF_MEAN * totals.mean() < totals.min() < totals.max()):
            return ()
        text = (
            f"{self._table.name}: these values look like levels, not errors. Each row adds "
            f"{totals.min():,.0f} to {totals.max():,.0f} MW to the {whole:,.0f} MW of load in "
            f"{network.name}. {HISTORY_HELP}"
        )
        if totals.min() > whole and len(totals) >= _FEWEST_LEVELS:
            raise InputError(text)
        if self._bare:
            raise InputError(f"{text} If they are errors, label the columns p:<bus>.")
        return (text,)

    def _own_fields(self) -> dict[str, Any]:
        return {"columns": list(map(str, self._columns))}

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> Uncertainty:
        columns = given_columns(fields["columns"], "Samples")
        samples = cls._restore_rows(fields, len(columns))
        samples._columns = columns
        return samples

    def __str__(self) -> str:
        return f"errors in {listed(self._columns)} from {self._origin}"


def _read(source: Any, columns: object, sheet: str | None) -> Table:
    has_header = isinstance(source, str | os.PathLike) or hasattr(source, "iloc")
    if has_header and columns is not None:
        raise InputError("columns labels an array. A file or a DataFrame has its labels in its own header.")
    if has_header or sheet is not None:
        return read_table(source, is_heading, sheet)
    return _read_array(source, columns)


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
