"""Column labels: `p:<bus>` and `q:<bus>` name a change in net demand at a bus."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.network import Network

_LABEL = re.compile(r"(?:([pq])\s*:\s*)?([0-9]{1,15})(?:\.0)?(?:\s*[(\[](mw|mvar)[)\]])?", re.IGNORECASE)
LABEL_HELP = "p:<bus> for MW, q:<bus> for MVAr, or a bare bus number for MW"


class Column(NamedTuple):
    bus: int  # the file's number
    reactive: bool
    place: str = ""  # where the user wrote it

    def __str__(self) -> str:
        return f"{'q' if self.reactive else 'p'}:{self.bus}"


def labels(network: Network, entries: Entries) -> list[str]:
    """The header of a sample table with these entries."""
    numbers = network.buses.number[entries.bus].tolist()
    return [str(Column(*entry)) for entry in zip(numbers, entries.reactive.tolist(), strict=True)]


def is_label(text: str) -> bool:
    return _LABEL.fullmatch(text.strip()) is not None


def parse_labels(names: Iterable[object], places: Iterable[str]) -> tuple[Column, ...]:
    columns: dict[str, Column] = {}
    for name, place in zip(names, places, strict=True):
        match = _LABEL.fullmatch(str(name).strip())
        if match is None:
            raise InputError(
                f"{place}: {str(name)[:60]!r} is not a column label. "
                f"The header takes {LABEL_HELP}, and time for a time column."
            )
        column = Column(int(match[2]), match[1] in ("q", "Q"), place)
        if match[3] and (match[3].lower() == "mvar") != column.reactive:
            raise InputError(f"{place}: the unit in {name!r} does not fit its label. Write {LABEL_HELP}.")
        if (first := columns.setdefault(str(column), column)) is not column:
            raise InputError(
                f"{place}: duplicate column {column}, first given at {first.place}. "
                "Remove one, or add the two together."
            )
    return tuple(columns.values())


def given_columns(names: object, owner: str) -> tuple[Column, ...]:
    """Parse a `columns` argument."""
    if isinstance(names, str) or not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"{owner} needs columns: a list of labels, each {LABEL_HELP}.")
    return parse_labels(names, (f"{owner}, column {index + 1}" for index in range(len(names))))


def find_buses(network: Network, numbers: Sequence[int], places: Sequence[str]) -> Ints:
    """Turn the file's bus numbers into indices."""
    index = {number: position for position, number in enumerate(network.buses.number.tolist())}
    for number, place in zip(numbers, places, strict=True):
        if number in index:
            continue
        if number in network.case.bus[:, 0]:
            raise InputError(f"{place}: bus {number} is out of service in {network.name}. Leave it out.")
        raise InputError(
            f"{place}: {network.name} has no bus {number}. Use the bus numbers of the case file, "
            f"which run from {min(index)} to {max(index)}."
        )
    return np.array([index[number] for number in numbers], dtype=np.int64)


def find_entries(network: Network, columns: Sequence[Column]) -> Entries:
    buses = find_buses(network, [column.bus for column in columns], [column.place for column in columns])
    return Entries(buses, np.array([column.reactive for column in columns], dtype=bool))
