"""Reading a table of errors by bus: wide or long, with times and gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import has_numbers, is_gap, to_numbers
from ddsopf.formats.tables.stacks import Labels, combined, find_keys
from ddsopf.formats.tables.table import Table, check_size, distinct, quoted
from ddsopf.formats.tables.times.headings import read_heading
from ddsopf.formats.tables.times.instants import guess_clock, may_repeat, repeats, to_instants
from ddsopf.formats.tables.times.stamps import Stamps, is_time_column, read_stamps
from ddsopf.formats.tables.times.zones import DAY, Clock
from ddsopf.uncertainty.columns import LABEL_HELP, Column, is_label, parse_labels
from ddsopf.uncertainty.histories.names import read_label
from ddsopf.uncertainty.recorded import LARGEST_MW
from ddsopf.words import counted, listed

HISTORY_HELP = (
    "For forecast and actual levels, use --history, or --forecast with --actual (in Python, History)."
)
_BUS = re.compile(r"(bus|node)(number|no|id|i)?")
_ACTIVE = re.compile(r"(error|value|change|delta)?(d?p)?(error)?(mw)?")
_REACTIVE = re.compile(r"(error|value|change|delta)?(d?q(error)?(mvar)?|mvar)")
_DRAWS = ("sample", "scenario")  # columns that number several draws for one time


@dataclass(frozen=True, eq=False)
class Rows:
    columns: tuple[Column, ...]
    values: Floats
    origin: Ints  # each row's index in the table
    notes: tuple[str, ...]
    times: Ints | None = None
    clock: Clock | None = None
    kept: Flags | None = None  # without times: which rows had no gap


def is_heading(cell: str) -> bool:
    """Whether a cell marks the header. A bare bus number does not: it could be data, or a year in a title."""
    return (":" in cell and is_label(cell)) or _BUS.fullmatch(_plain(cell)) is not None


def read_rows(table: Table, decimal: str | None, day_first: bool | None, clock: Clock | None) -> Rows:
    data, timing, remarks = _sort_columns(table)
    if not data:
        raise InputError(f"{table.name} has no column of errors. Label each with {LABEL_HELP}.")
    bus = next((column for column in data if _BUS.fullmatch(_plain(table.header[column]))), None)
    if bus is not None and len(data) > 1 and not any(is_label(table.header[column]) for column in data):
        data.remove(bus)
        buses, columns = _long_columns(table, bus, data)
    else:
        buses, columns = None, _wide_columns(table, data)
    values = to_numbers(table, data, decimal, is_gap)
    if (too_large := abs(values) > LARGEST_MW).any():
        row, column = np.argwhere(too_large)[0]
        raise InputError(
            f"{table.cell(row, data[column])}: {values[row, column]:g} is larger than any grid. "
            "Give errors in MW and MVAr, and remove rows that mark missing data."
        )
    notes = tuple(
        f"{table.heading(column)}: {quoted(table.header[column])} holds no numbers and is not used."
        for column in remarks
    )
    rows = Rows(columns, values, np.arange(len(values)), notes)
    draws = [column for column in timing if read_heading(table.header[column]).kind in _DRAWS]
    if stamps := read_stamps(table, timing, day_first):
        series = np.zeros_like(rows.origin) if buses is None else buses
        if not (stamps.clock or clock or (stamps.is_plain and buses is None)):
            clock = guess_clock(stamps, series)
        times, exists, clock = to_instants(stamps, series, data, clock)
        values[~exists] = np.nan
        if buses is None:
            _refuse_stacked(stamps, remarks)
        rows = replace(rows, times=times, clock=clock)
    if buses is not None:
        rows = _unstacked(table, rows, buses, draws if stamps else timing)
    rows = _without_gaps(table, rows)
    if rows.times is None:
        return rows
    rows = _taken(rows, np.argsort(rows.times, kind="stable"))
    dates_only = stamps and stamps.is_plain and not (stamps.wall % DAY).any()
    return rows if draws or dates_only else _without_copies(table, rows)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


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


def _wide_columns(table: Table, data: Sequence[int]) -> tuple[Column, ...]:
    try:
        return parse_labels((table.header[column] for column in data), map(table.heading, data))
    except InputError as error:
        if any(is_label(table.header[column]) for column in data):
            raise
        raise InputError(f"{error} {HISTORY_HELP}") from None


def _long_columns(table: Table, bus: int, data: Sequence[int]) -> tuple[Ints, tuple[Column, ...]]:
    """Each row's bus, numbered from 0, and a label for each column of values at each bus."""
    kinds = []
    for column in data:
        heading = _plain(table.header[column])
        if not (_ACTIVE.fullmatch(heading) or _REACTIVE.fullmatch(heading)):
            levels = f" {HISTORY_HELP}" if read_label(table.header[column]).role else ""
            raise InputError(
                f"{table.heading(column)}: {quoted(table.header[column])} is not known. Beside a column of "
                f"buses, head the errors p or error_mw, and q or error_mvar.{levels}"
            )
        kinds.append("p" if _ACTIVE.fullmatch(heading) else "q")
    buses = Labels(table, bus)
    check_size(table.name, 0, len(buses.names) * len(data))
    places = [table.cell(row, bus) for row in distinct(buses.codes)[1]]
    for name, place in zip(buses.names, places, strict=True):
        if not name.isdecimal():
            raise InputError(f"{place}: {quoted(name)} is not a bus number.")
    labels = [f"{kind}:{name}" for name in buses.names for kind in kinds]
    return buses.codes, parse_labels(labels, [place for place in places for _ in kinds])


def _unstacked(table: Table, rows: Rows, buses: Ints, counters: Sequence[int]) -> Rows:
    if rows.times is None and not counters:
        raise InputError(f"{table.name} has a row for each bus, so it needs a column time or sample.")
    sample = np.zeros_like(buses) if rows.times is None else distinct(rows.times)[0]
    for column in counters:
        sample = combined(sample, distinct(table.columns[column])[0])
    filled = np.flatnonzero(~np.isnan(rows.values).all(axis=1))
    if (again := repeats(sample[filled], buses[filled])).any():
        raise InputError(
            f"{table.name}, row {table.row_numbers[filled[np.argmax(again)]]}: an earlier row has the same "
            "bus at the same time. Keep one, or add the two together."
        )
    first = distinct(sample)[1]
    check_size(table.name, len(first), len(rows.columns))
    values = np.full((len(first), buses.max() + 1, rows.values.shape[1]), np.nan)
    values[sample[filled], buses[filled]] = rows.values[filled]
    return replace(_taken(rows, first), values=values.reshape(len(first), -1))


def _taken(rows: Rows, which: Ints | Flags) -> Rows:
    times = None if rows.times is None else rows.times[which]
    return replace(rows, values=rows.values[which], origin=rows.origin[which], times=times)


def _without_gaps(table: Table, rows: Rows) -> Rows:
    gaps = np.isnan(rows.values)
    kept: Flags = gaps.sum(axis=1) == 0
    if rows.times is None:
        rows = replace(rows, kept=kept)
    if kept.all():
        return rows
    if not kept.any():
        worst = int(np.argmax(gaps.sum(axis=0)))
        raise InputError(
            f"{rows.columns[worst].place}: {rows.columns[worst]} is empty or NaN in {gaps[:, worst].sum():,} "
            f"of {counted(len(kept), 'row')}, and no row is without a gap. Fill it in, or remove the column."
        )
    return _dropped(table, rows, kept, "for gaps")


def _dropped(table: Table, rows: Rows, kept: Flags, reason: str) -> Rows:
    lost = rows.origin[~kept]
    where = listed(table.row_numbers[row] for row in lost)
    note = f"{table.name}: {counted(len(lost), 'row')} dropped {reason} (row {where})."
    return replace(_taken(rows, kept), notes=(*rows.notes, note))


def _refuse_stacked(stamps: Stamps, remarks: Sequence[int]) -> None:
    table = stamps.table
    keys, complete = find_keys(stamps, {column: Labels(table, column) for column in remarks})
    if keys and (complete or (stamps.wall % DAY).any()):
        names = Labels(table, keys[0]).names
        raise InputError(
            f"{table.name}: each time occurs once per {' and '.join(table.header[key] for key in keys)} "
            f"({listed(names)}), so its rows are several series stacked, not samples of one. Give each "
            f"its own column p:<bus>, or replace that column by one named bus. {HISTORY_HELP}"
        )


def _without_copies(table: Table, rows: Rows) -> Rows:
    """Downloads that overlap repeat whole rows, which are no further samples."""
    assert rows.times is not None
    codes, first = distinct(rows.times)
    again = first[codes] != np.arange(len(codes))
    if rows.clock is None:
        again &= ~may_repeat(rows.times)
    if not again.any() or (rows.values[again] != rows.values[first[codes[again]]]).any():
        return rows
    return _dropped(table, rows, ~again, "as copies of earlier ones")
