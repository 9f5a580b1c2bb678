"""A table of errors as a part of a model: its held-out blocks, and what a certificate from them assumes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.uncertainty.blocks import Length, block_of_rows, default_length, held_out, spread_out
from ddsopf.uncertainty.model import Purpose
from ddsopf.words import counted

_FEWEST_ROWS_TO_MEASURE = 30
_SLIGHT = 0.1


@dataclass(frozen=True, eq=False)
class SplitTable:
    name: str
    values: Floats  # (rows, factors), in order of time
    times: Ints | None  # seconds
    holdout: float
    block: Length | None
    fit: bool = False  # whether samples come from a distribution fitted to the design rows
    floor: Floats | None = None  # per factor: what no error can pass, where that is known
    ceiling: Floats | None = None
    law: Literal["empirical"] = "empirical"

    @cached_property
    def _length(self) -> Length:
        return self.block or default_length(len(self.values), self.times)

    @cached_property
    def _block_of_row(self) -> Ints:
        return block_of_rows(len(self.values), self.times, self._length)

    @cached_property
    def _held(self) -> Flags:
        return held_out(np.bincount(self._block_of_row), self.holdout)

    @cached_property
    def _order(self) -> dict[Purpose, Ints]:
        return {
            "design": spread_out(self._block_of_row, ~self._held),
            "certificate": spread_out(self._block_of_row, self._held),
            "all": np.arange(len(self.values)),
        }

    @cached_property
    def lower(self) -> Floats:
        return self.values[self._order["design"]].min(axis=0)

    @cached_property
    def upper(self) -> Floats:
        return self.values[self._order["design"]].max(axis=0)

    def clipped(self, values: Floats, floor: Floats, ceiling: Floats) -> SplitTable:
        """The same rows with other columns, whose errors stay between `floor` and `ceiling`."""
        return replace(self, values=np.clip(values, floor, ceiling), floor=floor, ceiling=ceiling)

    def rows(self, purpose: Purpose) -> int:
        return len(self._order[purpose])

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        order = self._order[purpose]
        if count and not len(order):
            raise InputError(
                f"{self.name} is a single block of {counted(len(self.values), 'row')}, so none can be held "
                "out for a certificate. Give more rows or a shorter block."
            )
        return self.values[order[np.arange(start, start + count) % max(len(order), 1)]]

    @cached_property
    def assumptions(self) -> tuple[str, ...]:
        blocks = counted(int(self._held.sum()), "block")
        split = (
            f"Of the {counted(len(self.values), 'row')} of {self.name}, {self.rows('certificate'):,} are "
            f"held out for the certificate, in {blocks} of up to {self._length}."
        )
        premise = "The bound assumes that future errors are like these, and that the rows are independent."
        return (f"{split} {premise} {self._dependence()}",)

    def _dependence(self) -> str:
        rows = len(self.values)
        varying = np.ptp(self.values, axis=0) > 0
        neighbours = np.diff(self._block_of_row) == 0
        if not neighbours.any():
            neighbours = ~neighbours
        if rows < _FEWEST_ROWS_TO_MEASURE or not varying.any():
            return "There are too few distinct rows to check that."
        centred = self.values[:, varying]
        centred -= centred.mean(axis=0)
        centred /= abs(centred).max(axis=0)
        centred /= centred.std(axis=0)
        products = np.einsum("i,ij,ij->j", neighbours.astype(float), centred[:-1], centred[1:])
        autocorrelation = np.clip(products / neighbours.sum(), -1, 1)
        worst = int(np.argmax(autocorrelation))
        measured = f"autocorrelation from one row to the next is at most {autocorrelation[worst]:.2f}"
        noise = (2 + np.sqrt(2 * np.log(len(products)))) / np.sqrt(neighbours.sum())
        if autocorrelation[worst] < max(_SLIGHT, noise):
            return f"The data do not contradict that: the columns' {measured}."
        # The variance of the blocks' sums, against what independent rows would give.
        inflation = float((np.bincount(self._block_of_row, centred[:, worst]) ** 2).sum() / rows)
        worth = (
            f", so about {inflation:.0f} rows tell as much as one independent row" if inflation >= 2 else ""
        )
        return (
            f"They are not: the {measured.replace('is at most', 'reaches')}{worth}. "
            "The true confidence is therefore lower than stated."
        )


def join(first: SplitTable, second: SplitTable) -> SplitTable | None:
    """Put two tables side by side, which keeps their correlation. None if their rows do not correspond."""
    left: Ints | slice = slice(None)
    right: Ints | slice = slice(None)
    times = first.times
    if first.times is None or second.times is None:
        if first.times is not second.times or len(first.values) != len(second.values):
            return None
    elif not np.array_equal(first.times, second.times):
        times, left, right = np.intersect1d(first.times, second.times, return_indices=True)
        if not len(left):
            return None
    if (first.holdout, first.block) != (second.holdout, second.block):
        raise InputError(
            f"{first.name} and {second.name} are joined row by row, so give them the same holdout and block."
        )
    name = first.name if second.name in first.name.split(" with ") else f"{first.name} with {second.name}"
    return SplitTable(
        name, np.hstack([first.values[left], second.values[right]]), times, first.holdout, first.block
    )
