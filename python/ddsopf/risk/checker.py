"""Check one dispatch on some samples, and reduce them to a tally.

A pair is a sample in one state. It takes one power flow.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.protocol import Engine, FlowBuffers, PowerFlow
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT, Rules
from ddsopf.risk.measures import Excesses, Measure, Scorer
from ddsopf.risk.tally import Tally

_FLOATS_AT_ONCE = 2**20  # per call of the engine, unless that leaves too few samples for the lanes
_FEWEST_SAMPLES = 64
_VIOLATING_PAIRS_AT_ONCE = 2**16  # the limits that they pass are held until their samples are scored


@dataclass(frozen=True, eq=False)
class Batch:
    """Samples with all that their power flows gave. `values` is NaN where one did not converge."""

    factors: Floats  # (samples, factors)
    values: Floats  # (samples, Limits.size)
    converged: Flags
    violated: Flags


@dataclass(frozen=True, eq=False)
class Solved:
    converged: Flags
    violated: Flags
    values: Floats  # without columns where they were not asked for


@dataclass(frozen=True, eq=False)
class Pairs:
    sample: Ints
    state: Ints

    @classmethod
    def every(cls, samples: Ints, states: Ints) -> "Pairs":
        return cls(np.tile(samples, len(states)), np.repeat(states, len(samples)))

    @classmethod
    def intact(cls, samples: int) -> "Pairs":
        return cls.every(np.arange(samples), np.array([INTACT]))

    @classmethod
    def joined(cls, *parts: "Pairs") -> "Pairs":
        return cls(np.concatenate([it.sample for it in parts]), np.concatenate([it.state for it in parts]))

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, which: Ints | Flags | slice) -> "Pairs":
        return Pairs(self.sample[which], self.state[which])


@dataclass(frozen=True, eq=False)
class Checker:
    flow: PowerFlow
    limits: Limits
    measure: Measure
    scorer: Scorer
    threads: int
    pulse: Callable[[], None] = lambda: None  # called before each call of the engine; it may raise

    def solve(self, changes: Floats, states: Ints | None = None, *, values: bool = True) -> Solved:
        """One call of the engine, with a state per row."""
        count = len(changes)
        flags = np.empty(count, dtype=bool), np.empty(count, dtype=bool)
        out = Solved(*flags, np.empty((count, self.limits.size if values else 0)))
        buffers = FlowBuffers(*flags, out.values if values else None)
        self.pulse()
        if count and (states is None or not states.any()):
            self.flow.run(changes, buffers, self.threads)
        elif count:
            self.flow.run(changes, buffers, self.threads, states)
        return out

    def solve_pairs(
        self, changes: Floats, pairs: Pairs, *, values: bool = True
    ) -> Iterator[tuple[Pairs, Solved]]:
        """Solve any number of pairs, a bounded number at a time."""
        width = max(changes.shape[1], self.limits.size if values else 1)
        step = max(1, _FLOATS_AT_ONCE // width // _FEWEST_SAMPLES) * _FEWEST_SAMPLES
        for start in range(0, len(pairs), step):
            some = pairs[start : start + step]
            yield some, self.solve(changes[some.sample], some.state, values=values)

    def violating(self, changes: Floats, pairs: Pairs) -> Pairs:
        """Those of the pairs that violate. Clean ones are spared from writing their values."""
        solved = self.solve_pairs(changes, pairs, values=False)
        return Pairs.joined(pairs[:0], *(some[out.violated] for some, out in solved))

    def count(self, factors: Floats, changes: Floats, suspects: Pairs, keep: int, of_table: bool) -> Tally:
        """Tally samples of which only the suspect pairs can violate."""
        reduction = Reduction(self.measure, self.scorer, self.limits, factors)
        load = np.cumsum(np.bincount(suspects.sample, minlength=len(factors))) // _VIOLATING_PAIRS_AT_ONCE
        for group in np.unique(load):
            reduction.add(self.solve_pairs(changes, suspects[load[suspects.sample] == group]))
        return reduction.finish(keep, of_table)


def power_flow(
    engine: Engine, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules
) -> PowerFlow:
    """A user's engine that knows no rules still serves the affine response."""
    if rules.saturating:
        return engine.power_flow(network, dispatch, entries, rules)
    return engine.power_flow(network, dispatch, entries)


class Reduction:
    """Turns solved pairs into a tally."""

    def __init__(self, measure: Measure, scorer: Scorer, limits: Limits, factors: Floats) -> None:
        self._scorer, self._limits, self._factors = scorer, limits, factors
        self._tally = Tally.empty(measure, limits, factors.shape[1])
        self._violated = np.zeros(len(factors), dtype=bool)

    def add(self, solved: Iterable[tuple[Pairs, Solved]]) -> None:
        """All pairs of a sample must come in the same call."""
        tally, failed = self._tally, np.zeros_like(self._violated)
        parts: list[tuple[Ints, Ints, Floats]] = []
        for pairs, out in solved:
            self._violated[pairs.sample[out.violated]] = True
            failed[pairs.sample[~out.converged]] = True
            np.add.at(tally.state_violations, pairs.state[out.violated], 1)
            np.add.at(tally.state_failures, pairs.state[~out.converged], 1)
            parts += _excesses(self._limits, pairs, out.values)
        if not parts:
            return
        sample, limit, excess = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(sample, kind="stable")
        found = Excesses(len(failed), sample[order], limit[order], excess[order])
        sound = found.where(~failed[found.sample])
        scores = self._scorer(sound)
        tally.record(found, scores, failed)

    def finish(self, keep: int, of_table: bool) -> Tally:
        tally = self._tally
        tally.samples, tally.violations = len(self._factors), int(self._violated.sum())
        tally.kept = self._factors[np.flatnonzero(self._violated)[:keep]]
        if of_table:
            tally.rows = np.flatnonzero(self._violated)
        return tally


def _excesses(limits: Limits, pairs: Pairs, values: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The sample, limit and excess wherever a limit is passed."""
    intact = pairs.state == INTACT
    for rows in (np.flatnonzero(intact), np.flatnonzero(~intact)):
        if not len(rows):
            continue
        own = values if len(rows) == len(values) else values[rows]
        lower, upper = limits.range_in(int(pairs.state[rows[0]]))
        above, below = upper + TOLERANCE, lower - TOLERANCE
        # Few quantities are ever outside, and finding those first is quicker. These reductions skip NaN.
        high, low = np.fmax.reduce(own, initial=-np.inf), np.fmin.reduce(own, initial=np.inf)
        watched = np.flatnonzero((high > above) | (low < below))
        narrow = own[:, watched]
        row, column = np.nonzero((narrow > above[watched]) | (narrow < below[watched]))
        quantity, value = watched[column], narrow[row, column]
        too_high = value > upper[quantity]
        sides = limits.every[limits.sign > 0], limits.every[limits.sign < 0]
        limit = np.where(too_high, sides[0][quantity], sides[1][quantity])
        excess = np.where(too_high, value - upper[quantity], lower[quantity] - value)
        yield pairs.sample[rows[row]], limits.in_state(limit, pairs.state[rows[row]]), excess
