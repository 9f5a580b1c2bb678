"""One tally's work, in pieces that give the same result wherever they run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.protocol import Engine
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT, Rules
from ddsopf.risk.checker import Checker, Pairs
from ddsopf.risk.measures import Measure
from ddsopf.risk.sampling import Stream
from ddsopf.risk.tally import Screened, Tally

if TYPE_CHECKING:
    from ddsopf.risk.screening.screen import Screen

_PIECE_WORK = 2**25  # pairs times buses: a second or two, after which a tally can stop
_SCREENED_PIECE = 128  # samples, which pay for the screen's own work
_AUDITED_PAIRS = 8192
_LEAST_AUDITED_SHARE = 1e-4
_AUDIT_KEY = 2**16  # sets the audit's random numbers apart from every stream of samples


@dataclass(frozen=True)
class Piece:
    """Some rows of a chunk. Its place is fixed before any sample is seen, as an early stop requires."""

    chunk: int
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Job:
    key: str  # the same for jobs that can share a Checker
    engine: Engine
    network: Network
    dispatch: Dispatch
    rules: Rules
    measure: Measure
    stream: Stream
    states: Ints  # the outages that are covered
    keep: int
    flags_first: bool = False  # spares clean pairs from writing their values
    screen: Screen | None = None

    @property
    def work(self) -> int:
        """Pairs times buses per sample, without a screen."""
        return (1 + len(self.states)) * len(self.network.buses)

    def pieces(self) -> Iterator[Piece]:
        for chunk in self.stream.chunks:
            length = self.stream.length(chunk)
            step = max(1, _PIECE_WORK // self.work) if len(self.states) else length
            # The first chunk shows whether the dispatch is hopeless, and then a screen skips little.
            if self.screen is not None and chunk > 0:
                step = max(step, _SCREENED_PIECE)
            yield from (Piece(chunk, start, min(start + step, length)) for start in range(0, length, step))

    def check(self, checker: Checker, piece: Piece, factors: Floats, changes: Floats) -> Tally:
        """Tally a piece, given its chunk's samples."""
        factors, changes = factors[piece.start : piece.stop], changes[piece.start : piece.stop]
        screened = Screened()
        if self.screen is not None:
            suspects, screened = self._screened(checker, self.screen, piece, changes)
        else:
            suspects = Pairs.every(np.arange(len(factors)), np.append(INTACT, self.states))
            if self.flags_first:
                suspects = checker.violating(changes, suspects)
        of_table = self.stream.model.rows(self.stream.purpose) is not None
        tally = checker.count(factors, changes, suspects, self.keep, of_table)
        tally.screened = screened
        return tally

    def _screened(
        self, checker: Checker, screen: Screen, piece: Piece, changes: Floats
    ) -> tuple[Pairs, Screened]:
        """The pairs that may violate, and how the screen fared."""
        intact = Pairs.intact(len(changes))
        violated, near = self._look(checker, screen, changes, screen.margin)
        audited = self._audited(piece, near)
        place, sample = np.nonzero(((near | audited) & ~screen.unscreened).T)
        found = checker.violating(changes, Pairs(sample, self.states[place]))
        # The outer half of the margin is a guard: a violation there shows that the allowances fall short.
        violating, which = np.unique(found.sample, return_inverse=True)
        _, foreseen = self._look(checker, screen, changes[violating], screen.margin / 2)
        missed = found.state[~foreseen[which, np.searchsorted(self.states, found.state)]]
        fared = Screened(int(near.sum()), int(audited.sum()), frozenset(missed.tolist()))
        # These often violate or fail, so a first pass for flags would not pay.
        unscreened = Pairs.every(intact.sample, self.states[screen.unscreened])
        return Pairs.joined(intact[violated], found, unscreened), fared

    def _look(self, checker: Checker, screen: Screen, changes: Floats, margin: float) -> tuple[Flags, Flags]:
        """Which samples violate in the intact grid, and which of their pairs are near a limit."""
        violated = np.empty(len(changes), dtype=bool)
        near = np.empty((len(changes), len(self.states)), dtype=bool)
        for some, out in checker.solve_pairs(changes, Pairs.intact(len(changes))):
            violated[some.sample] = out.violated
            near[some.sample] = screen.near(changes[some.sample], out.values, margin)
        return violated, near

    def _audited(self, piece: Piece, near: Flags) -> Flags:
        """A random share of the skipped pairs."""
        share = max(_AUDITED_PAIRS / (len(self.stream) * len(self.states)), _LEAST_AUDITED_SHARE)
        key = _AUDIT_KEY, self.stream.number, piece.chunk, piece.start
        rng = np.random.default_rng(np.random.SeedSequence(self.stream.seed, spawn_key=key))
        chosen = np.zeros(near.size, dtype=bool)
        chosen[rng.choice(near.size, rng.binomial(near.size, min(share, 1.0)), replace=False)] = True
        return chosen.reshape(near.shape) & ~near
