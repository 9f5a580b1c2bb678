"""What the sources that are read from tables share: their rows, and how those are split and matched."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.times.instants import ZONE_HELP, repeats
from ddsopf.formats.tables.times.zones import Clock
from ddsopf.uncertainty.blocks import parse_length
from ddsopf.uncertainty.options import flag, number
from ddsopf.uncertainty.source import Change, Uncertainty
from ddsopf.uncertainty.split import SplitTable
from ddsopf.words import counted, listed

LARGEST_MW = 1e7


def split_options(holdout: object, block: object, fit: object) -> dict[str, Any]:
    """The checked keywords of a SplitTable."""
    return {
        "holdout": number(holdout, "holdout", 0.05, 0.95),
        "block": None if block is None else parse_length(block),
        "fit": flag(fit, "fit"),
    }


class Recorded(Uncertainty):
    """A source whose samples are the rows of a table. A stored one was matched already, so has no clock."""

    _table: SplitTable
    _notes: tuple[str, ...]
    _clock: Clock | None = None
    _kept: Flags | None = None  # of a table without dates: which rows of its file are left

    def _fields(self) -> dict[str, Any]:
        table, block = self._table, self._table.block
        return {
            "name": table.name,
            **self._own_fields(),
            "values": table.values.copy(),
            "times": None if table.times is None else table.times.copy(),
            "holdout": table.holdout,
            "block": block and (f"{block.size}s" if block.timed else block.size),
            "notes": list(self._notes),
            **({"fit": True} if table.fit else {}),
        }

    @abstractmethod
    def _own_fields(self) -> dict[str, Any]: ...

    @classmethod
    def _restore_rows(cls, fields: dict[str, Any], width: int) -> Self:
        values: Floats = np.array(fields["values"], dtype=float)
        if values.shape[1:] != (width,) or not values.size or not np.isfinite(values).all():
            raise ValueError("its values are not a table of numbers")
        times = fields["times"]
        times = None if times is None else np.array(times, dtype=np.int64).reshape(len(values))
        options = split_options(fields["holdout"], fields["block"], fields.get("fit", False))
        source = cls.__new__(cls)
        source._table = SplitTable(str(fields["name"]), values, times, **options)
        source._notes = tuple(map(str, fields["notes"]))
        return source

    @property
    def _origin(self) -> str:
        fitted = "a distribution fitted to " * self._table.fit
        return f"{fitted}the {counted(len(self._table.values), 'row')} of {self._table.name}"

    @property
    def _tables(self) -> tuple[Recorded, ...]:
        return (self,)

    def _with_tables(self, change: Change) -> Uncertainty:
        return change(self)

    def _with_rows(self, rows: Ints | Flags, times: Ints | None, note: str) -> Self:
        source = copy(self)
        source._table = replace(self._table, values=self._table.values[rows], times=times)
        source._notes = (*self._notes, note)
        return source

    def _beside(self, tables: Sequence[Recorded]) -> Recorded:
        """This source with its rows made to correspond to those of the other tables of a sum."""
        if self._table.times is None:
            return self._without_gaps_of(tables)
        if self._clock is not None and self._clock.known != "guessed":
            return self
        others = [other for other in tables if other._clock and other._clock != self._clock]
        if self._clock is None:  # offsets alone do not say that it shares their clock
            others = [other for other in others if other._clock and other._clock.known != "offsets"]
        zoned = [other for other in others if other._clock and other._clock.known != "guessed"]
        clocks = {other._clock for other in zoned or others}
        if not clocks:
            return self
        clock, names = clocks.pop(), listed(other._table.name for other in others)
        assert clock is not None
        if clocks or (self._clock and (clock.is_utc or not zoned)):
            raise InputError(f"{self._table.name} has no time zone to match it with {names}. {ZONE_HELP}")
        wall = self._table.times + (self._clock.ahead(self._table.times) if self._clock else 0)
        first, last, exists = clock.readings(wall)
        if not exists.all():
            raise InputError(f"{self._table.name} has times that the clocks of {names} skip. {ZONE_HELP}")
        times = np.where(repeats(wall, np.zeros_like(wall)), last, first)
        order = np.argsort(times, kind="stable")
        note = f"{self._table.name} names no time zone, and is read on the clock of {names} ({clock})."
        source = self._with_rows(order, times[order], note)
        source._clock = clock
        return source

    def _without_gaps_of(self, tables: Sequence[Recorded]) -> Recorded:
        """Tables without dates are joined row by row, so a row that one drops is dropped from all."""
        if self._kept is None:
            return self
        alike = (other._kept for other in tables if other._kept is not None)
        kept = np.all([rows for rows in alike if len(rows) == len(self._kept)], axis=0)
        if not (lost := int(np.count_nonzero(self._kept & ~kept))):
            return self
        if not kept.any():
            raise InputError(f"Every row of {self._table.name} has a gap in a table that it is joined to.")
        note = f"{self._table.name}: {counted(lost, 'row')} dropped for gaps in the tables joined to it."
        source = self._with_rows(kept[self._kept], None, note)
        source._kept = kept
        return source

    def _doubts(self, tables: Sequence[Recorded]) -> list[str]:
        if self._table.times is None or self._clock or not any(other._clock for other in tables):
            return []
        return [f"{self._table.name} names no time zone, and is taken to be in UTC. {ZONE_HELP}"]
