"""A run as the charts see it: which limits are critical, and their short names."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.outages import INTACT
from ddsopf.results import tables
from ddsopf.results.records import Operation
from ddsopf.results.run import Run

_CRITICAL_LIMITS = 12
_LEAST_MARGIN = 1e-5  # p.u.; less is the solver's noise
_LONGEST_NAME = 24


class Subject:
    def __init__(self, run: Run, spell: Callable[[str], str] = str) -> None:
        """`spell` rewrites the user's text for the medium. A fallback stands in for a missing dispatch."""
        self.run, self.limits, self._spell = run.fallback_run or run, run.limits, spell

    def name(self, limit: int) -> str:
        """A limit in one line. The tables have long names in full."""
        outage = self.limits.label(limit).outage
        what, bracket, name = self.limits.label(self.limits.intact(np.array(limit)).item()).text.partition(
            " ("
        )
        place = f" ({self.short(name.removesuffix(')'))})" if bracket else ""
        return what + place + ("" if outage is None else f" after {self.short(outage)}")

    def short(self, name: str) -> str:
        """The user's name for something, fit for a label."""
        name = self._spell("".join(char if char.isprintable() else " " for char in name))
        return name if len(name) < _LONGEST_NAME else name[: _LONGEST_NAME - 2] + "\u2026"

    @cached_property
    def outage_rows(self) -> list[dict[str, Any]]:
        """The table of outages, with each one's `Outage` beside its cells."""
        rows = tables.rows(tables.outages(self.run))
        return [row | {"outage": outage} for row, outage in zip(rows, self.run.rules.outages, strict=False)]

    def reach(self, operation: Operation) -> tuple[Floats, Floats, Floats]:
        """How far each limit is passed: by the mildest sample, the nominal case and the worst sample."""
        at_low, at_high = self.limits.excess(operation.low), self.limits.excess(operation.high)
        return np.minimum(at_low, at_high), self.limits.excess(operation.nominal), np.maximum(at_low, at_high)

    @cached_property
    def critical(self) -> Ints:
        """The most critical limits, of any state."""
        return self._first_few(self._ranked)

    @cached_property
    def critical_while_intact(self) -> Ints:
        return self._first_few(self._ranked[self.limits.state(self._ranked) == INTACT])

    @cached_property
    def _ranked(self) -> Ints:
        """Those that cannot be met, then those that an uncertified dispatch passes, then the dearest.

        Then come those that the deterministic dispatch passes. A limit that binds with no margin, as a
        full generator's does, has little to show: those stand in only if there is no other. After an
        outage, though, a limit that binds costs something even without a margin.
        """
        run, none = self.run, np.zeros(0, dtype=np.int64)
        costly = (run.binding.margin > _LEAST_MARGIN) | (self.limits.state(run.binding.limit) != INTACT)
        ranked = np.concatenate([
            run.diagnosis.limit if run.diagnosis else none,
            self._passed(run.chosen)[: _CRITICAL_LIMITS // 2] if run.status == "uncertified" else none,
            run.binding.limit[costly],
            self._passed(run.deterministic),
        ]).astype(np.int64)  # fmt: skip
        return ranked if len(ranked) else run.binding.limit

    def _first_few(self, ranked: Ints) -> Ints:
        """The two ends of a branch tell one story, and so does one limit in several states."""
        block = self.limits.block
        to_from_end = self.limits.is_kind(ranked, "flow_to") * (
            block["flow_to"].start - block["flow_from"].start
        )
        merged = self.limits.intact(ranked) - to_from_end
        return ranked[np.sort(np.unique(merged, return_index=True)[1])][:_CRITICAL_LIMITS]

    def _passed(self, operation: Operation | None) -> Ints:
        if operation is None:
            return np.zeros(0, dtype=np.int64)
        worst = self.reach(operation)[2]
        passed = np.flatnonzero(worst > TOLERANCE)
        return passed[np.argsort(-worst[passed] / self.limits.scale[passed], kind="stable")]
