"""Running totals over samples, each checked in the intact grid and after the covered outages."""

from dataclasses import dataclass, field

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid.limits import Limits
from ddsopf.risk.measures import Excesses, Measure


def _no_ints() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Screened:
    """What a screen did with the pairs of a sample and an outage."""

    near: int = 0  # solved because they might be near a limit
    audited: int = 0  # solved although the screen would have skipped them
    missed: frozenset[int] = frozenset()  # states with a violation that it skipped, or nearly skipped

    def __add__(self, other: "Screened") -> "Screened":
        return Screened(self.near + other.near, self.audited + other.audited, self.missed | other.missed)


@dataclass(eq=False)
class Tally:
    """A sample violates, or fails, if it does so in any state. Only `rows` grows with the samples."""

    measure: Measure
    state_violations: Ints  # per state: the samples that violate in it, failures included
    state_failures: Ints
    kept: Floats  # the factors of the first few violating samples
    limit: Ints = field(default_factory=_no_ints)  # the violated limits of any state, sorted
    hits: Ints = field(default_factory=_no_ints)  # for each of those, among the power flows that converged
    worst_excess: Floats = field(default_factory=lambda: np.zeros(0))
    rows: Ints = field(default_factory=_no_ints)  # of a table only: the places of the samples that violate
    samples: int = 0
    violations: int = 0  # failures included
    failures: int = 0  # samples with a power flow that did not converge
    scores: float = 0.0  # of the other samples
    timed_out: bool = False
    screened: Screened = Screened()
    assumptions: tuple[str, ...] = ()  # the screen and its audit, in words
    _sound_hits: Ints = field(default_factory=_no_ints)  # `hits` without the failed samples

    @classmethod
    def empty(cls, measure: Measure, limits: Limits, factors: int) -> "Tally":
        violations, failures = np.zeros((2, len(limits.rules.outages) + 1), dtype=np.int64)
        return cls(measure, violations, failures, np.empty((0, factors)))

    @property
    def total(self) -> float:
        return self.measure.total(self.scores, self._sound_hits, self.failures)

    @property
    def estimate(self) -> float:
        return self.total / self.samples

    def record(self, found: Excesses, scores: Floats, failed: Flags) -> None:
        """Count the limits and scores of some samples, whatever their number among all."""
        self.failures += int(failed.sum())
        self.scores += float(scores[~failed].sum())
        self._merge(found.limit, np.ones_like(found.limit), ~failed[found.sample], found.excess)

    def add(self, later: "Tally", keep: int) -> None:
        self.rows = np.concatenate([self.rows, self.samples + later.rows])
        self.samples += later.samples
        self.violations += later.violations
        self.failures += later.failures
        self.scores += later.scores
        self.screened += later.screened
        self.state_violations += later.state_violations
        self.state_failures += later.state_failures
        self._merge(later.limit, later.hits, later._sound_hits, later.worst_excess)
        if len(self.kept) < keep:
            self.kept = np.concatenate([self.kept, later.kept])[:keep]

    def _merge(self, limit: Ints, hits: Ints, sound_hits: Ints | Flags, excess: Floats) -> None:
        if not len(limit):
            return
        self.limit, which = np.unique(np.concatenate([self.limit, limit]), return_inverse=True)
        self.hits = np.bincount(which, np.concatenate([self.hits, hits])).astype(np.int64)
        self._sound_hits = np.bincount(which, np.concatenate([self._sound_hits, sound_hits])).astype(np.int64)
        worst = np.zeros(len(self.limit))
        np.maximum.at(worst, which, np.concatenate([self.worst_excess, excess]))
        self.worst_excess = worst
