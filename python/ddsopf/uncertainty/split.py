"""A table of errors as a part of a model: its held-out rows, and what a bound from its rows assumes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.uncertainty import blocks, dependence, fitted
from ddsopf.uncertainty.blocks import Length
from ddsopf.uncertainty.model import ErrorModel, Purpose
from ddsopf.words import counted

_HORIZON = 16  # blocks of the split; slower change counts as seasons, of which each side has its share
_LEAKING = 1.5  # a spell this many times a block of the split shows the design too much of the next block
_SPELLS_A_STRETCH = 4
_FEWEST_STRETCHES = 4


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

    def __post_init__(self) -> None:
        if self.fit:
            self._check_fit()

    def clipped(self, values: Floats, floor: Floats, ceiling: Floats) -> SplitTable:
        """The same rows with other columns, whose errors stay between `floor` and `ceiling`."""
        return replace(self, values=np.clip(values, floor, ceiling), floor=floor, ceiling=ceiling)

    @cached_property
    def lower(self) -> Floats:
        return self._range[0] if self.fit else self.values[self._order("design")].min(axis=0)

    @cached_property
    def upper(self) -> Floats:
        return self._range[1] if self.fit else self.values[self._order("design")].max(axis=0)

    def rows(self, purpose: Purpose) -> int | None:
        return None if self._is_modelled(purpose) else len(self._order(purpose))

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        if self._is_modelled(purpose):
            return np.clip(self._fitted.draw(rng, count), self.lower, self.upper)
        order = self._order(purpose)
        if count and not len(order):
            raise self._single_block()
        return self.values[order[np.arange(start, start + count) % max(len(order), 1)]]

    def spell(self, purpose: Purpose) -> int:
        """How many neighbouring samples a bound must count as one."""
        if self._is_modelled(purpose):
            return 1
        return self._whole_spell if purpose == "all" else self._held_spell

    @cached_property
    def step(self) -> float | None:
        """The usual seconds from one row to the next; None unless rows usually differ in time."""
        if self.times is None or 2 * np.count_nonzero(np.diff(self.times)) < len(self.times):
            return None
        return blocks.time_step(self.times)

    def premises(self, purpose: Purpose) -> tuple[str, ...]:
        """In words, what a bound on this purpose's samples rests on."""
        table = f"the {counted(len(self.values), 'row')} of {self.name}"
        if self._is_modelled(purpose):
            return (
                f"The bound rests on a model: a t copula with generalised Pareto tails, fitted to "
                f"{len(self._order('design')):,} of {table}. It holds as far as future errors follow "
                "that model.",
            )
        if purpose == "all":
            return (f"The samples come from {table}. {self._evidence(purpose)}",)
        held, design = len(self._order(purpose)), len(self._order("design"))
        split = (
            f"Of {table}, {held:,} are held out for the certificate, in "
            f"{counted(int(self._sides[1].sum()), 'run')} of up to {self._length}."
        )
        if unused := len(self.values) - held - design:
            split += f" Errors persist for longer, so {unused:,} rows between those are not used."
        return (f"{split} {self._evidence(purpose)}",)

    def _evidence(self, purpose: Purpose) -> str:
        measured = len(self.values) if purpose == "all" else np.count_nonzero(~self._held[self._block_of_row])
        premise, spell = "assumes that future errors are like these, and that", self.spell(purpose)
        if originals := self._originals:
            premise = (
                f"holds only if future errors are among the {originals:,} different rows, of which the "
                "others are copies. If they were resampled from a shorter record, give that record instead. "
                "It assumes that"
            )
        if spell > 1:
            time = f" ({Length(round(spell * self.step), timed=True)})" if self.step else ""
            return (
                f"Rows close in time are alike, so each block of {spell:,} rows{time} counts as one sample. "
                f"The bound {premise} different blocks are as good as independent."
            )
        checked = measured >= dependence.FEWEST_ROWS
        verdict = " The data do not contradict that." if checked else " There are too few rows to check that."
        return f"The bound {premise} the rows are independent.{'' if originals else verdict}"

    @cached_property
    def _originals(self) -> int | None:
        return dependence.originals(self.values)

    def _is_modelled(self, purpose: Purpose) -> bool:
        return self.fit and purpose != "held_out"

    @cached_property
    def _length(self) -> Length:
        return self.block or blocks.default_length(len(self.values), self.times)

    @cached_property
    def _block_of_row(self) -> Ints:
        return blocks.block_of_rows(len(self.values), self.times, self._length)

    @cached_property
    def _sizes(self) -> Ints:
        return np.bincount(self._block_of_row)

    @cached_property
    def _block_rows(self) -> int:
        return math.ceil(np.median(self._sizes))

    @cached_property
    def _held(self) -> Flags:
        """The blocks that the certificate may use. No choice depends on their values."""
        return blocks.held_out(self._sizes, self.holdout)

    @cached_property
    def _held_spell(self) -> int:
        rows = np.flatnonzero(~self._held[self._block_of_row])
        crowding = max(1.0, len(self.values) / len(rows) - 1)
        return self._spell_of(rows, crowding)

    @cached_property
    def _whole_spell(self) -> int:
        return self._spell_of(np.arange(len(self.values)), 1.0)

    def _spell_of(self, rows: Ints, crowding: float) -> int:
        # Short blocks of the user's choosing must not hide slow change.
        usual = blocks.default_length(len(self.values), self.times)
        usual_rows = usual.size / self.step if usual.timed and self.step else usual.size
        horizon = _HORIZON * max(usual_rows, self._block_rows) * len(rows) / len(self.values)
        follows = np.diff(rows, prepend=rows[0]) == 1
        times = None if self.times is None else self.times[rows]
        timeline = dependence.Timeline(follows, times, round(horizon), self._block_rows, crowding)
        return dependence.spell_length(self.values[rows], timeline)

    @cached_property
    def _sides(self) -> tuple[Flags, Flags]:
        """The blocks for the design, and those for the certificate.

        Where errors outlast a block, a dispatch that fits one block fits its neighbours too. The sides then
        take long stretches in turn, and the certificate keeps only the blocks that were held from the start.
        """
        if self._held_spell > _LEAKING * self._block_rows:
            stretch = min(_SPELLS_A_STRETCH * self._held_spell, len(self.values) // _FEWEST_STRETCHES)
            far = blocks.held_stretches(self._sizes, stretch, max(self.holdout, 0.5))
            if (far & self._held).any():
                return ~far, far & self._held
        return ~self._held, self._held

    @cached_property
    def _orders(self) -> list[Ints]:
        return [blocks.spread_out(self._block_of_row, side) for side in self._sides]

    def _order(self, purpose: Purpose) -> Ints:
        return np.arange(len(self.values)) if purpose == "all" else self._orders[purpose != "design"]

    @cached_property
    def _fitted(self) -> fitted.Fitted:
        return fitted.fit(self.values[self._order("design")], dependence.rare_together(self._held_spell))

    @property
    def _range(self) -> tuple[Floats, Floats]:
        endless = np.full(self.values.shape[1], np.inf)
        return (
            -endless if self.floor is None else self.floor,
            endless if self.ceiling is None else self.ceiling,
        )

    def _check_fit(self) -> None:
        if (columns := self.values.shape[1]) > fitted.MOST_COLUMNS:
            raise InputError(
                f"A distribution can be fitted to at most {fitted.MOST_COLUMNS:,} columns, and {self.name} "
                f"has {columns:,}. Give errors by zone, or use the rows themselves."
            )
        if not self._held.any():
            raise self._single_block()
        if (rows := len(self._order("design"))) < fitted.FEWEST_ROWS:
            raise InputError(
                f"Fitting a distribution takes at least {fitted.FEWEST_ROWS} rows besides those held out, "
                f"and {self.name} has {rows:,}. Add rows, or hold out a smaller share."
            )

    def _single_block(self) -> InputError:
        return InputError(
            f"{self.name} is a single block of {counted(len(self.values), 'row')}, so none can be held "
            "out for a certificate. Give more rows or a shorter block."
        )


def tables_of(model: ErrorModel) -> list[SplitTable]:
    """The model's tables, with those inside a part that is made from another `model`."""
    tables = []
    for part in model.parts:
        if isinstance(part, SplitTable):
            tables.append(part)
        elif inner := getattr(part, "model", None):
            tables += tables_of(inner)
    return tables


def is_fitted(model: ErrorModel) -> bool:
    return any(table.fit for table in tables_of(model))


def spell_of(model: ErrorModel, purpose: Purpose) -> int:
    """How many neighbouring samples of the model a bound must count as one."""
    return max((table.spell(purpose) for table in tables_of(model)), default=1)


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
    if (first.holdout, first.block, first.fit) != (second.holdout, second.block, second.fit):
        raise InputError(
            f"{first.name} and {second.name} are joined row by row, so give them the same holdout, block "
            "and fit."
        )
    name = first.name if second.name in first.name.split(" with ") else f"{first.name} with {second.name}"
    values = np.hstack([first.values[left], second.values[right]])
    floor, ceiling = np.hstack([first._range, second._range])
    return replace(first, name=name, values=values, times=times, floor=floor, ceiling=ceiling)
