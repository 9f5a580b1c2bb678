"""A table as plain columns, so that a summary or JSON needs no pandas."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Columns: TypeAlias = dict[str, NDArray[Any]]


def rows(columns: Columns) -> list[dict[str, Any]]:
    """Turn columns into one dict of Python values per row."""
    values = (column.tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def from_rows(records: Sequence[Mapping[str, Any]], types: Mapping[str, type]) -> Columns:
    """The reverse of `rows`. A column of objects may hold a list in each cell."""
    return {
        name: np.fromiter((record[name] for record in records), dtype, len(records))
        for name, dtype in types.items()
    }
