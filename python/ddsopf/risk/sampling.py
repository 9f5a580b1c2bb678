"""Samples in chunks that anyone can draw again: a chunk depends on its seed and place alone."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.uncertainty.model import ErrorModel, Purpose

_FIRST_CHUNK = 128  # small, so that a hopeless dispatch is found out quickly
_LARGEST_CHUNK = 2048
_CHUNK_FLOATS = 2**20
_RUN = 4  # rows in a row, where only part of a table is used


@dataclass(frozen=True, eq=False)
class Stream:
    """`count` samples of a model, or all of a table's rows if it has fewer."""

    model: ErrorModel
    seed: int
    purpose: Purpose
    number: int
    count: int

    def __len__(self) -> int:
        return min(self.count, self.model.rows(self.purpose) or self.count)

    @property
    def chunk_size(self) -> int:
        fitting = _CHUNK_FLOATS // max(*self.model.loading.shape, 1)
        return min(_LARGEST_CHUNK, max(2, fitting // _FIRST_CHUNK) * _FIRST_CHUNK)

    @property
    def chunks(self) -> range:
        return range(1 + max(0, -(-(len(self) - _FIRST_CHUNK) // self.chunk_size)))

    def length(self, chunk: int) -> int:
        """How many samples a chunk holds."""
        return len(self._places(chunk))

    def load(self, chunk: int) -> tuple[Floats, Floats]:
        """The factors of one chunk, and the changes in demand that they stand for."""
        factors = self.draw(chunk)
        return factors, self.model.changes(factors)

    def draw(self, chunk: int) -> Floats:
        """The factors of one chunk."""
        count, rows = len(self), self.model.rows(self.purpose)
        places = self._places(chunk)
        key = (get_args(Purpose).index(self.purpose), self.number, chunk)
        rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))
        if rows is None or rows == count:
            return self.model.draw(rng, self.purpose, places.start, len(places))
        # Neighbouring rows are alike, so take short runs from all over the table. The next stream
        # takes the runs that follow them.
        return np.vstack(
            [
                self.model.draw(
                    rng,
                    self.purpose,
                    (at * rows // count + self.number * _RUN) % rows,
                    min(_RUN, places.stop - at),
                )
                for at in places[::_RUN]
            ]
        )

    def _places(self, chunk: int) -> range:
        end = _FIRST_CHUNK + chunk * self.chunk_size
        return range(max(0, end - self.chunk_size), min(end, len(self)))
