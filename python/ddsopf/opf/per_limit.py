"""A number for each of a few limits."""

from dataclasses import dataclass, field

import numpy as np

from ddsopf.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PerLimit:
    """0 for every limit that it does not list: with outages there are far too many for an array."""

    limit: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # ascending
    value: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, limit: Ints, value: Floats, merge: np.ufunc = np.add) -> "PerLimit":
        """`merge` joins the values of a limit that is named more than once, starting from 0."""
        distinct, which = np.unique(limit, return_inverse=True)
        merged = np.zeros(len(distinct))
        merge.at(merged, which, value)
        return cls(distinct[merged != 0], merged[merged != 0])

    def __getitem__(self, limit: Ints) -> Floats:
        at = np.searchsorted(self.limit, limit)
        return np.where(np.append(self.limit, -1)[at] == limit, np.append(self.value, 0.0)[at], 0.0)

    def __add__(self, other: "PerLimit") -> "PerLimit":
        return PerLimit.of(np.append(self.limit, other.limit), np.append(self.value, other.value))

    def __mul__(self, factor: "float | PerLimit") -> "PerLimit":
        return PerLimit(
            self.limit, self.value * (factor[self.limit] if isinstance(factor, PerLimit) else factor)
        )

    def replacing(self, limit: Ints, value: Floats) -> "PerLimit":
        kept = ~np.isin(self.limit, limit)
        return PerLimit.of(np.append(self.limit[kept], limit), np.append(self.value[kept], value))

    def above(self, threshold: float) -> Ints:
        return self.limit[self.value > threshold]

    def sum(self) -> float:
        return float(self.value.sum())
