"""A covariance matrix over labelled columns, checked and factored."""

from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import find_entries, given_columns, is_label
from ddsopf.uncertainty.model import ErrorModel
from ddsopf.uncertainty.options import floats
from ddsopf.uncertainty.parts import StandardPart
from ddsopf.words import listed

_ROUNDING = 1e-6  # in a correlation: what a matrix that was saved as text may be off by
_NOISE = 1e-13


class Covariance:
    def __init__(self, matrix: Any, columns: object) -> None:
        labelled = columns is None and hasattr(matrix, "columns")
        self._columns = given_columns(matrix.columns if labelled else columns, "covariance")
        self._matrix = floats(matrix, "covariance")
        size = len(self._columns)
        if self._matrix.shape != (size, size):
            raise InputError(
                f"covariance must be {size} by {size} like its columns, not of shape {self._matrix.shape}."
            )
        if labelled and list(matrix.index) != list(range(size)):
            self._matrix = self._matrix[self._row_order(matrix.index)]
        self._refuse(~np.isfinite(self._matrix), "is not a finite number")
        self._refuse(np.diag(np.diag(self._matrix) < 0), "is a negative variance")
        self._root = self._square_root()

    def _row_order(self, index: Any) -> list[int]:
        rows = given_columns(index, "covariance's index") if all(is_label(str(i)) for i in index) else ()
        position = {str(row): place for place, row in enumerate(rows)}
        if set(position) != set(map(str, self._columns)):
            raise InputError("covariance must have the same labels on its rows as on its columns.")
        return [position[str(column)] for column in self._columns]

    def _refuse(self, wrong: Any, cause: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"covariance, row {self._columns[row]}, column {self._columns[column]}: "
                f"{self._matrix[row, column]:g} {cause}. Correct the matrix."
            )

    def _square_root(self) -> Floats:
        """The symmetric root is unique, so a seed gives the same errors with any linear algebra library."""
        deviation = np.sqrt(np.diag(self._matrix))
        largest = np.outer(deviation, deviation)
        self._refuse(
            abs(self._matrix - self._matrix.T) > _ROUNDING * largest, "differs from its mirror entry"
        )
        self._refuse(abs(self._matrix) > (1 + _ROUNDING) * largest, "means a correlation beyond 1")
        values, vectors = np.linalg.eigh(self._matrix / np.where(largest > 0, largest, 1))
        if values[0] < -_ROUNDING * values[-1]:
            raise InputError(
                f"covariance is not positive semi-definite: its correlations have the eigenvalue "
                f"{values[0]:.3g}. Estimate it from complete rows, and give it with all its digits."
            )
        root = (vectors * np.sqrt(np.where(values > _NOISE * values[-1], values, 0))) @ vectors.T
        return deviation[:, None] * np.where(abs(root) > _NOISE, root, 0)

    def bind(self, network: Network) -> ErrorModel:
        from scipy.sparse import csr_array

        part = StandardPart("normal", len(self._columns))
        return ErrorModel(
            find_entries(network, self._columns), (part,), csr_array(self._root / network.base_mva)
        )

    def fields(self) -> dict[str, Any]:
        return {"covariance": self._matrix, "columns": list(map(str, self._columns))}

    def __str__(self) -> str:
        return f"Gaussian errors with a given covariance of {listed(self._columns)}"
