"""The two laws that scenarios can be designed on exactly, and the models built from one part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import Column, find_entries
from ddsopf.uncertainty.model import ErrorModel, Part, Purpose


@dataclass(frozen=True)
class StandardPart:
    """Independent factors, uniform on [-1, 1] or standard normal."""

    law: Literal["uniform", "normal"]
    size: int

    @property
    def lower(self) -> Floats:
        return -self.upper

    @property
    def upper(self) -> Floats:
        return np.full(self.size, 1.0 if self.law == "uniform" else np.inf)

    def rows(self, purpose: Purpose) -> None:
        return None

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        if self.law == "normal":
            return rng.standard_normal((count, self.size))
        factors = rng.random((count, self.size))
        factors *= 2
        factors -= 1
        return factors


def column_model(network: Network, columns: Sequence[Column], part: Part) -> ErrorModel:
    """The model of a part whose factors are these columns, in MW and MVAr."""
    from scipy.sparse import eye_array

    loading = eye_array(len(columns), format="csr") / network.base_mva
    return ErrorModel(find_entries(network, columns), (part,), loading)
