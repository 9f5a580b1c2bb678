"""Checked access to a case's tables. Each complaint names the table, the row and the column."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from ddsopf.arrays import Complexes, Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.grid.case import Case
from ddsopf.grid.columns import NAMES
from ddsopf.grid.wording import column_name, row_name

_REQUIRED_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17}
_LISTED = 8
HUGE = 1e30  # within this and its inverse, no product of a few values overflows


def listing(items: Iterable[object]) -> str:
    """The first few items and a count of the rest, for a message."""
    rest = iter(items)
    shown = ", ".join(str(item) for item in islice(rest, _LISTED))
    more = sum(1 for _ in rest)
    return f"{shown} and {more} more" if more else shown


def widened(table: Floats, columns: int) -> Floats:
    """A writable copy with at least this many columns, the new ones zero."""
    return np.pad(table, ((0, 0), (0, max(0, columns - table.shape[1]))))


class Table:
    """Some rows of one of a case's tables; all of them unless `rows` says which."""

    def __init__(self, case: Case, name: str, rows: Ints | None = None) -> None:
        self._case, self._name = case, name
        required = _REQUIRED_COLUMNS[name]
        whole = getattr(case, name)
        if whole is None or not whole.size:
            whole = np.zeros((0, required))
        if whole.shape[1] < required:
            raise InputError(
                f"{case.name}: the {name} table has {whole.shape[1]} columns and needs {required}: "
                f"{' '.join(NAMES[name][:required])}."
            )
        self.rows: Ints = np.arange(len(whole)) if rows is None else rows
        self.values: Floats = whole if rows is None else whole[rows]

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, keep: Flags) -> "Table":
        return Table(self._case, self._name, self.rows[keep])

    def raw(self, column: int) -> Floats:
        """A column as it stands; zeros if the table ends before it."""
        return self.values[:, column] if column < self.values.shape[1] else np.zeros(len(self))

    def finite(self, column: int) -> Floats:
        values = self.raw(column)
        self.refuse(~(np.abs(values) < HUGE), column, f"it must be a number between {-HUGE:g} and {HUGE:g}")
        return values

    def pair(self, real: int, imaginary: int) -> Complexes:
        return np.asarray(self.finite(real) + 1j * self.finite(imaginary), dtype=complex)

    def limit(self, column: int, absent: float) -> Floats:
        """A column of limits, with `absent` for an infinity of either sign."""
        values = self.raw(column)
        self.refuse(np.isnan(values), column, "a limit must be a number, or Inf for none")
        return np.where(np.isinf(values), absent, values)

    def limits(self, low: int, high: int) -> tuple[Floats, Floats]:
        lower, upper = self.limit(low, -np.inf), self.limit(high, np.inf)
        self.refuse(lower > upper, low, f"it must not be above {column_name(self._case, self._name, high)}")
        return lower, upper

    def refuse(self, bad: Flags, column: int, reason: str) -> None:
        """Raise an InputError about the first of the `bad` rows, if there is any."""
        if not bad.any():
            return
        first, *others = np.flatnonzero(bad)
        case, table = self._case, self._name
        names = (row_name(case, table, row).replace(f"{table} row", "row") for row in self.rows[others])
        also = f" See also {listing(names)}." if others else ""
        raise InputError(
            f"{case.name}: {row_name(case, table, self.rows[first])} has "
            f"{column_name(case, table, column)} = {self.raw(column)[first]:.15g}; {reason}.{also}"
        )
