"""A run as the charts see it: which limits are critical, and their short names."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.limits import KINDS, TOLERANCE, Limits
from ddsopf.results.records import Operation
from ddsopf.results.run import Run

_CRITICAL_LIMITS = 12
_LEAST_MARGIN = 1e-5  # p.u.; less is the solver's noise
_LONGEST_NAME = 24


class Subject:
    def __init__(self, run: Run, spell: Callable[[str], str] = str) -> None:
        """`spell` rewrites the user's text for the medium."""
        self.run, self.limits, self._spell = run, Limits(run.network), spell

    def name(self, limit: int) -> str:
        """A limit in one line. The tables have a long bus name in full."""
        what, bracket, name = self.limits.label(limit).text.partition(" (")
        name = self._spell("".join(char if char.isprintable() else " " for char in name))
        return (
            what + bracket + (name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 2] + "\u2026)")
        )

    def reach(self, operation: Operation) -> tuple[Floats, Floats, Floats]:
        """How far each limit is passed: by the mildest sample, the nominal case and the worst sample."""
        at_low, at_high = self.limits.excess(operation.low), self.limits.excess(operation.high)
        return np.minimum(at_low, at_high), self.limits.excess(operation.nominal), np.maximum(at_low, at_high)

    @cached_property
    def critical(self) -> Ints:
        """Those that cannot be met, then those that an uncertified dispatch passes, then the dearest.

        Any room left goes to those that the deterministic dispatch passes. A limit that binds with no
        margin, as a full generator's does, has little to show: those stand in only if there is no other.
        """
        run, none = self.run, np.zeros(0, dtype=np.int64)
        ranked = np.concatenate([
            run.diagnosis.limit if run.diagnosis else none,
            self._passed(run.chosen)[: _CRITICAL_LIMITS // 2] if run.status == "uncertified" else none,
            run.binding.limit[run.binding.margin > _LEAST_MARGIN],
            self._passed(run.deterministic),
        ]).astype(np.int64)  # fmt: skip
        if not len(ranked):
            ranked = run.binding.limit
        # The two ends of a branch tell one story.
        block = self.limits.block
        at_to_end = self.limits.kind[self.limits.quantity[ranked]] == KINDS.index("flow_to")
        merged = ranked - at_to_end * (block["flow_to"].start - block["flow_from"].start)
        return ranked[np.sort(np.unique(merged, return_index=True)[1])][:_CRITICAL_LIMITS]

    def _passed(self, operation: Operation | None) -> Ints:
        if operation is None:
            return np.zeros(0, dtype=np.int64)
        worst = self.reach(operation)[2]
        passed = np.flatnonzero(worst > TOLERANCE)
        return passed[np.argsort(-worst[passed] / self.limits.scale[passed], kind="stable")]
