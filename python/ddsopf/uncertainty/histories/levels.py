"""The numbers and instants of the tracks that are used."""

from collections.abc import Sequence

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import is_gap, to_numbers
from ddsopf.formats.tables.stacks import combined
from ddsopf.formats.tables.table import distinct
from ddsopf.formats.tables.times.instants import ZONE_HELP, Instants, guess_clock, to_instants, written
from ddsopf.formats.tables.times.stamps import usual_step, with_matching_periods
from ddsopf.formats.tables.times.zones import DAY, HOUR, Clock
from ddsopf.uncertainty.blocks import Length
from ddsopf.uncertainty.histories.intervals import Levels, ends
from ddsopf.uncertainty.histories.names import read_label
from ddsopf.uncertainty.histories.tracks import Sheet, Track
from ddsopf.uncertainty.recorded import LARGEST_MW
from ddsopf.words import listed

_SHORTEST_RUN = 12  # rows


class Reader:
    """Reads the sheets of these tracks onto one clock. `notes` says what had to be decided."""

    def __init__(self, tracks: Sequence[Track], decimal: str | None, zone: Clock | None, lead: int) -> None:
        self.notes: dict[str, None] = {}
        self.skipped = 0  # seconds of rows in the hours that clocks skip
        self._lead = lead
        columns: dict[Sheet, dict[int, None]] = {}
        for track in tracks:
            columns.setdefault(track.sheet, {})[track.column] = None
        self._match_periods(list(columns))
        self.clock = zone or self._shared_clock(list(columns))
        self._instants: dict[Sheet, Instants] = {}
        self._issued: dict[Sheet, Ints] = {}
        self._values: dict[tuple[Sheet, int], Floats] = {}
        for sheet, used in columns.items():
            values = to_numbers(sheet.table, list(used), decimal, is_gap, commas_group=True)
            self._values |= {(sheet, column): own for column, own in zip(used, values.T, strict=True)}
            self._instants[sheet] = to_instants(sheet.stamps, _strands(sheet), list(used), self.clock)
            if issued := sheet.stamps.issued:
                clock = self._instants[sheet].clock
                self._issued[sheet] = to_instants(issued, np.arange(len(issued.wall)), (), clock).times

    def _match_periods(self, sheets: Sequence[Sheet]) -> None:
        numbered = sorted(
            (one for one in sheets if one.stamps.last_period), key=lambda one: one.stamps.last_period
        )
        for sheet in numbered:
            sheet.stamps = stamps = with_matching_periods(sheet.stamps, numbered[0].stamps)
            if stamps.length is not None and stamps.last_period * stamps.length[0] < DAY - HOUR:
                length = Length(int(stamps.length[0]), timed=True)
                self.notes[f"{sheet.name} has no whole day, so a period is assumed to be {length}."] = None

    def _shared_clock(self, sheets: Sequence[Sheet]) -> Clock | None:
        """The clock for the sheets that name none."""
        zoned = {sheet.stamps.clock: sheet.name for sheet in sheets if sheet.stamps.clock}
        bare = [sheet for sheet in sheets if not sheet.stamps.clock]
        if not zoned:
            return next(filter(None, (guess_clock(sheet.stamps, _strands(sheet)) for sheet in bare)), None)
        clock = next(iter(zoned))
        for sheet in bare:
            if sheet.stamps.zone:
                raise InputError(
                    f"{sheet.table.heading(sheet.stamps.column)}: the time zone {sheet.stamps.zone.upper()} "
                    "is not known. Name it with the option time_zone (--time-zone), such as Asia/Tokyo."
                )
        if bare:
            names = listed(sheet.name for sheet in bare)
            if clock.is_utc or len({one.zone for one in zoned}) > 1:
                others = listed(f"{name} is in {one}" for one, name in zoned.items())
                raise InputError(f"{names} names no time zone, while {others}. {ZONE_HELP}")
            self.notes[f"{names} names no time zone, and is read on the clock of {zoned[clock]}."] = None
        return clock

    def levels(self, tracks: Sequence[Track], title: str, is_forecast: bool) -> Levels:
        """One series from its tracks in one or more files."""
        parts = [self._rows(track) for track in tracks]
        start, length, values, issued, row = map(np.concatenate, zip(*parts, strict=True))
        files = listed(dict.fromkeys(track.sheet.name for track in tracks))
        if not len(start):
            raise InputError(f"{files} has no row for {title} that can be used.")
        if is_forecast:
            values = self._in_time(tracks, start, values, issued)
        elif not any(track.sheet in self._issued for track in tracks):
            issued[:] = 0  # only forecasts come in runs that replace one another
        order = np.lexsort((issued, np.isfinite(values), start))  # at each time, the last is the one to keep
        again = np.diff(start[order]) == 0
        earlier, later = order[:-1][again], order[1:][again]
        differs, superseded = values[earlier] != values[later], issued[earlier] != issued[later]
        if (clash := differs & ~superseded & np.isfinite(values[earlier])).any():
            source = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
            one, other = (
                tracks[source[at]].sheet.table.cell(row[at], tracks[source[at]].column)
                for at in (earlier[clash][0], later[clash][0])
            )
            time = written(start[later[clash][0]], self.clock)
            raise InputError(
                f"{one} and {other} give {title} different values for {time}. Keep one row for each time. "
                "If they are different series, tell them apart by a column of names, or by their files' "
                "names in the map. If the clocks went back, name a zone with summer time, such as "
                "America/New_York, in the heading or with --time-zone."
            )
        if (differs & superseded).any():
            self.notes[f"{files}: of several values for one time, {self._choice(is_forecast)}"] = None
        elif again.any():
            self.notes[f"{files}: rows that repeat others are counted once."] = None
        kept = order[np.append(~again, True)]
        return Levels(start[kept], ends(start[kept], length[kept]), values[kept])

    def _in_time(self, tracks: Sequence[Track], start: Ints, values: Floats, issued: Ints) -> Floats:
        """Without the forecasts that came too late. A lone one's date may be that of its last export."""
        has_choice = len(np.unique(start)) < len(start)
        if self._lead and not has_choice and not all(track.sheet in self._issued for track in tracks):
            raise InputError(
                f"lead chooses among forecasts by when they were issued, but {tracks[0].sheet.table.name} "
                "has one for each time, and no column says that. Leave lead out."
            )
        return np.where(issued <= start - self._lead, values, np.nan) if self._lead or has_choice else values

    def _choice(self, is_forecast: bool) -> str:
        if self._lead and is_forecast:
            return f"the last one issued at least {Length(self._lead, timed=True)} ahead is used."
        if is_forecast:
            return "the last one issued by then is used. For forecasts from further ahead, set --lead."
        return "the last one issued is used."

    def _rows(self, track: Track) -> tuple[Ints, Ints, Floats, Ints, Ints]:
        """Each row's start, length, level in MW, time of issue and index."""
        sheet = track.sheet
        rows, instants = sheet.rows[track.series], self._instants[sheet]
        exists = instants.exists[rows]
        rows = rows[exists]
        start, values = instants.times[rows], self._values[sheet, track.column][rows]
        if (too_large := abs(values) > LARGEST_MW).any():
            raise InputError(
                f"{sheet.table.cell(rows[np.argmax(too_large)], track.column)}: {values[too_large][0]:g} is "
                "larger than any grid. Give levels in MW, and leave the cell empty where data are missing."
            )
        length = _lengths(sheet, rows, start)
        self.skipped = max(self.skipped, int(np.count_nonzero(~exists) * length.max(initial=0)))
        unit = sheet.unit or read_label(track.heading)
        values = values * unit.in_mw * (HOUR / length if unit.is_energy else 1)
        issued = self._issued[sheet][rows] if sheet in self._issued else _first_of_run(start)
        return start, length, values, issued, rows


def _first_of_run(start: Ints) -> Ints:
    """NYISO's daily files each forecast six days. A run of rising times counts as issued at its first."""
    begins = np.diff(start, prepend=start[:1] + 1) < 0
    if np.count_nonzero(begins) > 1 + len(start) / _SHORTEST_RUN:  # the rows are in some other order
        return np.full(len(start), start.min())
    return start[begins][np.cumsum(begins) - 1]


def _strands(sheet: Sheet) -> Ints:
    """Number the sets of rows in which a time can occur only once, or twice when the clocks go back."""
    strands = np.where(sheet.in_use, sheet.series, sheet.series.max() + 1 + np.arange(len(sheet.series)))
    issued = sheet.stamps.issued
    return strands if issued is None else combined(strands, distinct(issued.wall)[0])


def _steps(start: Ints) -> Ints:
    """The usual step, or a longer one that the rows keep for a while, as before a change to quarter hours."""
    usual = usual_step(start) or HOUR
    times, place = np.unique(start, return_inverse=True)
    pauses = np.diff(times)
    run = np.cumsum(np.diff(pauses, prepend=0) != 0)
    steady = np.where((np.bincount(run)[run] >= _SHORTEST_RUN) & (pauses <= HOUR), pauses, 0)
    longer = np.minimum(np.maximum(np.append(steady, 0), np.append(0, steady)), np.append(pauses, HOUR))
    return np.maximum(longer, usual)[place]


def _lengths(sheet: Sheet, rows: Ints, start: Ints) -> Ints:
    if sheet.stamps.length is None or not len(rows):
        return _steps(start)
    length = sheet.stamps.length[rows]
    if len(rows) > 2:  # a range across a clock change looks longer than its neighbours
        beside = np.pad(length, 1, mode="reflect")
        length = np.minimum(length, np.maximum(beside[:-2], beside[2:]))
    return length
