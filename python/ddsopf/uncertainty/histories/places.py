"""The map: where each series lies in the grid, and how its error is shared among the buses there."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddsopf.arrays import Complexes, Flags
from ddsopf.errors import InputError
from ddsopf.formats.tables.named import Named, one_of, read_named
from ddsopf.formats.tables.table import quoted
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import find_buses
from ddsopf.uncertainty.forecasts import gross_load
from ddsopf.words import listed

MAP_HELP = (
    "A map (--map; in Python, map=) is a table with the columns series, at (bus:12, area:1, zone:2 or all) "
    "and kind (load or generation)."
)
_AT = re.compile(r"all|(bus|area|zone) ?: ?(-?[0-9]{1,15})")
_KINDS = ("load", "generation")
_REQUIRED = ("series", "at", "kind")


@dataclass(frozen=True)
class Place:
    series: str
    at: tuple[str, ...]
    kind: str
    scale: float | None = None  # a factor on its errors in MW
    source: str = "the map"  # where the user wrote it

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise InputError(f"{self.source}: kind must be load or generation, not {quoted(self.kind)}.")
        for at in self.at or ("",):
            if not _AT.fullmatch(at):
                raise InputError(
                    f"{self.source}: at must be like bus:12, area:1, zone:2 or all, not {quoted(at)}."
                )
        if self.scale is not None and not 0 < self.scale < np.inf:
            raise InputError(f"{self.source}: scale must be a number above 0, not {self.scale:g}.")

    def buses(self, network: Network) -> Flags:
        return np.any([self._buses(network, at) for at in self.at], axis=0)

    def _buses(self, network: Network, at: str) -> Flags:
        buses = network.buses
        if at == "all":
            return np.ones(len(buses), dtype=bool)
        what, number = (part.strip() for part in at.split(":"))
        if what == "bus":
            return np.arange(len(buses)) == find_buses(network, [int(number)], [self.source])[0]
        numbers = buses.area if what == "area" else buses.zone
        if int(number) not in numbers:
            raise InputError(
                f"{self.source}: {network.name} has no {what} {number}. It has {listed(np.unique(numbers))}."
            )
        return np.equal(numbers, int(number))

    def shares(self, network: Network) -> Complexes:
        """Each bus's change in MW and MVAr for 1 MW of error. Generation has no reactive part."""
        if self.kind == "load":
            return self._by_demand(network, self.buses(network))
        parts = [self._by_demand(network, self._buses(network, at)).real for at in self.at]
        return np.mean(parts, axis=0).astype(complex)

    def _by_demand(self, network: Network, buses: Flags) -> Complexes:
        load = gross_load(network)
        load = np.where(buses & (load.real != 0), load, 0)
        if load.real.sum() > 0:
            return load / load.real.sum()
        if buses.sum() == 1:
            return buses.astype(complex)
        raise InputError(
            f"{self.source}: {network.name} has no demand at {listed(self.at)} by which to share the errors "
            f"of {self.series}. Give a single bus."
        )


def read_map(source: Any, decimal: str | None) -> list[Place]:
    """From a file, a DataFrame or a list of dicts. The rows of one series are gathered."""
    if isinstance(source, Sequence) and source and all(isinstance(row, Mapping) for row in source):
        from pandas import DataFrame

        source = DataFrame(list(source))
    columns = one_of(*_REQUIRED, "scale")
    named = read_named(source, columns, MAP_HELP, required=_REQUIRED, others="remarks", title="the map")
    if not len(named):
        raise InputError(f"{named.table.name} has no rows. {MAP_HELP}")
    places: dict[tuple[str, str], Place] = {}
    for place in _rows(named, decimal):
        first = places.setdefault((place.series.casefold(), place.kind), place)
        if first is not place:
            if first.scale != place.scale or place.at[0] in first.at:
                raise InputError(
                    f"{place.source}: {quoted(place.series)} is already in {first.source}. The rows of "
                    "one series need different places and the same scale."
                )
            places[place.series.casefold(), place.kind] = replace(first, at=first.at + place.at)
    return list(places.values())


def _rows(named: Named, decimal: str | None) -> list[Place]:
    scales = np.full(len(named), np.nan)
    if "scale" in named:
        scales = named.numbers(["scale"], decimal=decimal, blanks=True)["scale"]
    cells = zip(*map(named.text, _REQUIRED), scales.tolist(), strict=True)
    return [
        Place(series, (at.casefold(),), kind.casefold(), None if np.isnan(scale) else scale, named.place(row))
        for row, (series, at, kind, scale) in enumerate(cells)
    ]
