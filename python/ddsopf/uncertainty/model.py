"""Uncertainty on one network: independent parts, each a linear map of its own random factors.

Scenarios are designed on the factors, so they keep each part's range and correlation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.grid.dispatch import Entries

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAPPED_AT_ONCE = 16

# "design" and "certificate" never share a table row; "all" is for evaluating a given dispatch. "held_out" is
# a table's certificate rows, even where a distribution fitted to it serves the other purposes.
Purpose = Literal["design", "certificate", "all", "held_out"]


class Part(Protocol):
    """A group of factors that is independent of all other groups. It can be pickled."""

    @property
    def law(self) -> Literal["uniform", "normal", "empirical"]:
        """Independent on [-1, 1], independent standard normal, or known through its samples only."""

    @property
    def lower(self) -> Floats:
        """Per factor; infinite where no bound is known. A table's bounds come from its design rows."""

    @property
    def upper(self) -> Floats: ...

    def rows(self, purpose: Purpose) -> int | None:
        """How many samples a table has for this purpose; None if there is no end to them."""

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        """Return (count, factors). A table gives its rows from `start` on, wrapping round at the end."""


@dataclass(frozen=True, eq=False)
class ErrorModel:
    entries: Entries
    parts: tuple[Part, ...]
    loading: csr_array  # (entries, all parts' factors in order), in per unit
    assumptions: tuple[str, ...] = ()  # beyond independent draws; a table states its own, by purpose
    notes: tuple[str, ...] = ()

    @property
    def lower(self) -> Floats:
        return np.concatenate([part.lower for part in self.parts])

    @property
    def upper(self) -> Floats:
        return np.concatenate([part.upper for part in self.parts])

    def rows(self, purpose: Purpose) -> int | None:
        """How many distinct samples there are for this purpose; None if there is no end to them."""
        return min((rows for part in self.parts if (rows := part.rows(purpose)) is not None), default=None)

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        """Return (count, factors) for samples start, start + 1, ..."""
        drawn = [part.draw(rng, purpose, start, count) for part in self.parts]
        return drawn[0] if len(drawn) == 1 else np.hstack(drawn)

    def changes(self, factors: Floats) -> Floats:
        """Map (samples, factors) to C-contiguous (samples, entries)."""
        entries, width = self.loading.shape
        diagonal = self.loading.diagonal()
        if entries == width and np.count_nonzero(diagonal) == self.loading.nnz:
            return np.multiply(factors, diagonal, order="C")
        # In one piece, the transposes would cost a third as much as the power flows.
        changes = np.empty((len(factors), entries))
        for start in range(0, len(factors), _MAPPED_AT_ONCE):
            rows = slice(start, start + _MAPPED_AT_ONCE)
            changes[rows] = (self.loading @ factors[rows].T).T
        return changes
