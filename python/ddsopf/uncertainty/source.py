"""What every source of uncertainty can do, and the sum of several."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from ddsopf.errors import InputError
from ddsopf.grid.network import Network
from ddsopf.uncertainty.combine import add
from ddsopf.uncertainty.model import ErrorModel

if TYPE_CHECKING:
    from ddsopf.uncertainty.recorded import Recorded

Change: TypeAlias = "Callable[[Recorded], Recorded]"


class Uncertainty(ABC):
    """Random changes in net demand. `a + b` gives the changes of both, added bus by bus."""

    @abstractmethod
    def bind(self, network: Network) -> ErrorModel:
        """Internal: check this source against a network and return its model there."""

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """What `_restore` needs: JSON values, arrays and other sources."""

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> Uncertainty:
        return cls(**fields)

    @property
    def _terms(self) -> tuple[Uncertainty, ...]:
        return (self,)

    @property
    def _tables(self) -> tuple[Recorded, ...]:
        """The sources within this one that were read from tables."""
        return ()

    def _with_tables(self, change: Change) -> Uncertainty:
        return self

    @abstractmethod
    def __str__(self) -> str: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def __add__(self, other: Uncertainty) -> Uncertainty:
        if not isinstance(other, Uncertainty):
            raise InputError(
                f"Only another source, such as Uniform(...) or Samples(...), can be added to an uncertainty, "
                f"not a {type(other).__name__}."
            )
        tables = self._tables + other._tables
        return Sum(self._terms + other._terms)._with_tables(lambda table: table._beside(tables))

    def __radd__(self, other: Any) -> Uncertainty:
        starts_builtin_sum = isinstance(other, int) and other == 0
        return self if starts_builtin_sum else self + other


class Sum(Uncertainty):
    def __init__(self, terms: Sequence[Uncertainty]) -> None:
        self._sources = tuple(terms)

    @property
    def _terms(self) -> tuple[Uncertainty, ...]:
        return self._sources

    @property
    def _tables(self) -> tuple[Recorded, ...]:
        return tuple(table for term in self._terms for table in term._tables)

    def _with_tables(self, change: Change) -> Uncertainty:
        return Sum([term._with_tables(change) for term in self._terms])

    def bind(self, network: Network) -> ErrorModel:
        model, tables = add([term.bind(network) for term in self._terms]), self._tables
        return replace(
            model, notes=model.notes + tuple(note for one in tables for note in one._doubts(tables))
        )

    def _fields(self) -> dict[str, Any]:
        return {"terms": list(self._terms)}

    def __str__(self) -> str:
        return "; plus ".join(map(str, self._terms))
