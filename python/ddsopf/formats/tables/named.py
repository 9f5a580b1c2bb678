"""Side tables whose columns go by name, such as plants, costs, outages and maps."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.tables.numeric import has_numbers, to_numbers
from ddsopf.formats.tables.read import read_table
from ddsopf.formats.tables.table import Table, as_text, quoted

Recognise: TypeAlias = Callable[[str], str | None]  # a heading's name, or None if it is not known


@dataclass(frozen=True, eq=False)
class Named:
    """Rows are given from 0; `place` turns one into the number that the user's editor shows."""

    table: Table
    columns: Mapping[str, int]
    unused: tuple[str, ...]  # the headings that were passed over

    def __len__(self) -> int:
        return len(self.table.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def place(self, row: int, name: str | None = None) -> str:
        if name is not None and name in self:
            return self.table.cell(row, self.columns[name])
        return f"{self.table.name}, row {self.table.row_numbers[row]}"

    def text(self, name: str) -> list[str]:
        """Stripped cells. An empty cell, and each cell of an absent column, is ""."""
        return (
            list(map(as_text, self.table.columns[self.columns[name]])) if name in self else [""] * len(self)
        )

    def numbers(
        self, names: Sequence[str], *, decimal: str | None = None, blanks: bool = False
    ) -> dict[str, Floats]:
        """These columns under one decimal mark. With `blanks`, an empty cell is NaN and not an error."""
        columns = [self.columns[name] for name in names]
        values = to_numbers(self.table, columns, decimal, (lambda text: not text) if blanks else None)
        return dict(zip(names, values.T, strict=True))


def one_of(*names: str) -> Recognise:
    """Recognise these names in any case and spacing, with or without (MW)."""
    known = {_key(name): name for name in names}
    return lambda heading: known.get(_key(heading))


def read_named(
    source: Any,
    recognise: Recognise,
    expected: str,
    *,
    required: Sequence[str] = (),
    others: Literal["refuse", "remarks", "ignore"] = "refuse",
    title: str = "the DataFrame",
) -> Named:
    """Read a CSV, Excel or Parquet file, or a DataFrame, which messages call `title`.

    `expected` is a sentence on what the header needs. Of the columns that are not recognised, `others` passes
    over none, those without numbers, or all.
    """
    table = read_table(source, lambda cell: recognise(cell) is not None, title=title)
    found: dict[str, int] = {}
    unused = []
    for column, heading in enumerate(table.header):
        if (name := recognise(heading)) is not None:
            if found.setdefault(name, column) != column:
                raise InputError(f"{table.heading(column)}: duplicate column {name}. Remove one.")
        elif column == 0 and not heading:  # a saved DataFrame's index
            continue
        elif others == "ignore" or (others == "remarks" and not has_numbers(table.columns[column])):
            unused.append(heading)
        else:
            raise InputError(f"{table.heading(column)}: {quoted(heading)} is not a known column. {expected}")
    if missing := [name for name in required if name not in found]:
        raise InputError(f"{table.name} has no column {missing[0]}. {expected}")
    return Named(table, found, tuple(unused))


def read_columns(
    path: str | os.PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    decimal: str | None = None,
) -> dict[str, Floats]:
    """Read a table of numbers whose header has these names, in any order."""
    also = f" and may have {', '.join(optional)}" if optional else ""
    expected = f"The header needs {', '.join(required)}{also}."
    named = read_named(path, one_of(*required, *optional), expected, required=required)
    return named.numbers(list(named.columns), decimal=decimal)


def _key(name: str) -> str:
    return re.sub(r"[\s_()\[\]-]", "", name.casefold()).removesuffix("mw")
