"""A grid as its file gave it: MATPOWER's tables, in the file's units and row order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from ddsopf.arrays import Floats, ReadOnlyArrays

Cells: TypeAlias = tuple[tuple[str | float, ...], ...]
Extra: TypeAlias = str | Floats | Cells


@dataclass(frozen=True)
class Obstacle:
    """Something in the source that would make an answer wrong. The grid can be read, but not solved."""

    message: str  # what it is and how to remove it, in the words of the source's format
    stops_evaluation: bool = True  # False if it only concerns the search for an optimum


@dataclass(frozen=True, eq=False)
class Case(ReadOnlyArrays):
    """Every reader makes one, out-of-service rows included. Results store it and exports write it."""

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    dcline: Floats | None = None
    extras: Mapping[str, Extra] = field(default_factory=dict)  # other fields, such as bus_name
    notes: tuple[str, ...] = ()  # what the reader converted or could not represent
    # A result stores neither of these: they only shape what a new study refuses, and in which words.
    obstacles: tuple[Obstacle, ...] = ()
    format: Literal["MATPOWER", "PowerModels", "pandapower", "PSS/E"] = "MATPOWER"
