"""Long layouts, where several series are stacked and a column or two say which one a row belongs to."""

import re
from collections.abc import Mapping
from unicodedata import normalize

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.formats.tables.table import Table, as_text, distinct
from ddsopf.formats.tables.times.instants import may_repeat
from ddsopf.formats.tables.times.stamps import Stamps


class Labels:
    """A column of names: the distinct ones, apart from case, and each row's index into them."""

    def __init__(self, table: Table, column: int) -> None:
        codes, rows = distinct(table.columns[column])
        texts = [as_text(cell).removeprefix("'") for cell in table.columns[column][rows]]
        texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]
        same, first = distinct(np.array([normalize("NFKC", text).casefold() for text in texts], dtype=object))
        self.names = [texts[index] for index in first]
        self.codes: Ints = same[codes]


def combined(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs of two numberings."""
    return distinct(first * (second.max(initial=0) + 1) + second)[0]


def find_keys(
    stamps: Stamps, candidates: Mapping[int, Labels], used: Flags | bool = True
) -> tuple[list[int], bool]:
    """The fewest columns that tell the rows of one time apart, and whether they do so for all rows."""
    # The hour that clocks repeat is no evidence, unless the table has no other.
    rows = np.flatnonzero(used & (~may_repeat(stamps.wall) | ~np.isnan(stamps.ahead)))
    if not len(rows):
        rows = np.arange(len(stamps.wall))
    groups = distinct((stamps.wall - np.nan_to_num(stamps.ahead).astype(np.int64))[rows])[0]
    if stamps.issued is not None:
        groups = combined(groups, distinct(stamps.issued.wall[rows])[0])
    left = {column: labels for column, labels in candidates.items() if len(labels.names) > 1}
    keys: list[int] = []
    while left and groups.max() + 1 < len(rows):
        splits = {column: combined(groups, labels.codes[rows]) for column, labels in left.items()}
        best = max(left, key=lambda column: (splits[column].max(), *_plainness(left[column])))
        if splits[best].max() == groups.max():
            break
        groups = splits[best]
        keys.append(best)
        del left[best]
    return sorted(keys), bool(groups.max() + 1 == len(rows))


def _plainness(labels: Labels) -> tuple[bool, int]:
    """Of columns that say the same, prefer names to numbers, and short names to descriptions."""
    return not all(name.isdecimal() for name in labels.names), -sum(map(len, labels.names))
