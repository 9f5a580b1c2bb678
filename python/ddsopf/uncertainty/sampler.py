"""Errors drawn by the user's own function."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ddsopf.arrays import Floats
from ddsopf.errors import DDSOPFError, InputError
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import Column, given_columns
from ddsopf.uncertainty.model import ErrorModel, Purpose
from ddsopf.uncertainty.options import floats, one_or_each
from ddsopf.uncertainty.parts import column_model
from ddsopf.uncertainty.source import Uncertainty
from ddsopf.words import listed

Draw = Callable[[np.random.Generator, int], ArrayLike]
_TRIAL_ROWS = 8


class Sampler(Uncertainty):
    """Errors from `function(rng, count)`, which returns `count` independent rows in MW and MVAr.

    `columns` labels them as in a sample table. `lower` and `upper`, one number or one per column, are bounds
    that every draw keeps; designed scenarios then keep them too. All randomness must come from `rng`.
    """

    def __init__(
        self,
        function: Draw,
        columns: Iterable[str | int],
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"Sampler needs a function(rng, count), not a {type(function).__name__}. "
                "For samples that are already drawn, use Samples."
            )
        labels = given_columns(columns, "Sampler")
        low = one_or_each(-np.inf if lower is None else lower, "lower", len(labels), "column")
        high = one_or_each(np.inf if upper is None else upper, "upper", len(labels), "column")
        if (low > high).any():
            raise InputError(f"Sampler: lower is above upper for {labels[np.argmax(low > high)]}.")
        self._part = _FunctionPart(function, labels, low, high)

    def bind(self, network: Network) -> ErrorModel:
        model = column_model(network, self._part.columns, self._part)
        first, again, other = (
            self._part.draw(np.random.default_rng(seed), "design", 0, _TRIAL_ROWS) for seed in (0, 0, 1)
        )
        if not np.array_equal(first, again):
            note = "The Sampler's function has randomness besides its rng, so a seed does not fix the result."
            model = replace(model, notes=(note,))
        elif np.array_equal(first, other) and len(np.unique(first, axis=0)) > _TRIAL_ROWS // 2:
            raise InputError(
                "The Sampler's function returns the same rows whatever rng it is given, so no sample would "
                "be fresh. Draw from its rng argument. For fixed rows, use Samples."
            )
        return replace(model, assumptions=("The Sampler's function returns independent rows.",))

    def _fields(self) -> dict[str, Any]:
        return {}

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> Uncertainty:
        raise InputError(
            "This result's uncertainty has a Sampler, whose function cannot be stored. "
            "Pass the uncertainty again, as uncertainty=..."
        )

    def __str__(self) -> str:
        return f"errors in {listed(self._part.columns)} from the function {self._part.name}"


@dataclass(frozen=True, eq=False)
class _FunctionPart:
    function: Draw
    columns: tuple[Column, ...]
    lower: Floats
    upper: Floats
    law: Literal["empirical"] = "empirical"

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def rows(self, purpose: Purpose) -> None:
        return None

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        who = f"The Sampler's function {self.name}"
        try:
            output = self.function(rng, count)
        except DDSOPFError:
            raise
        except Exception as error:
            raise InputError(f"{who}(rng, {count}) raised {type(error).__name__}: {error}") from error
        values = floats(output, f"What the Sampler's function {self.name} returns")
        shape = (count, len(self.columns))
        if values.shape == (count,) and shape[1] == 1:
            values = values[:, None]
        if values.shape != shape:
            raise InputError(f"{who} must return the shape (count, columns) = {shape}, not {values.shape}.")
        allowed = np.isfinite(values) & (values >= self.lower) & (values <= self.upper)
        if not allowed.all():
            row, column = np.argwhere(~allowed)[0]
            raise InputError(
                f"{who} returned {values[row, column]:g} for {self.columns[column]}. Each value must be "
                f"finite and within the bounds, here {self.lower[column]:g} to {self.upper[column]:g}."
            )
        return values
