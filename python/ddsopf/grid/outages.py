"""Outages, the rules under which a dispatch is tested, and what is left of the grid in each state.

A state is the grid as it stands. State 0 is the intact grid, and state k follows `Rules.outages[k - 1]`.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.grid.network import Network
from ddsopf.grid.topology import islands

INTACT = 0
Response: TypeAlias = Literal["affine", "saturating"]


@dataclass(frozen=True)
class Outage:
    """Elements that are lost at once, by their index among those in service."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Rules:
    """How the generators respond, and what the grid must withstand. Outages need `saturating`."""

    response: Response = "affine"
    outages: tuple[Outage, ...] = ()
    # After an outage.
    rating: str | float | None = None  # a column's name, a factor on rateA, or None for the largest column
    voltage_band: float = 0.0  # added to both sides of each bus's range
    notes: tuple[str, ...] = ()  # what of the user's list of outages changes nothing

    @property
    def saturating(self) -> bool:
        return self.response == "saturating"

    @property
    def outage_states(self) -> Ints:
        return np.arange(1, len(self.outages) + 1)


AFFINE = Rules()


@dataclass(frozen=True, eq=False)
class Survivors:
    """What is still in service and connected in one state."""

    buses: Flags
    branches: Flags
    generators: Flags
    references: Ints  # per island, the bus that fixes the angle: its own, or else its first live bus


def survivors(network: Network, rules: Rules, state: int) -> Survivors:
    """Of an island that falls apart, the part with the most buses survives.

    Between parts of one size, that with the reference bus does, or else that with the first bus.
    """
    outage = rules.outages[state - 1] if state != INTACT else Outage("")
    branches, count = network.branches, len(network.buses)
    closed, running = np.ones(len(branches), dtype=bool), np.ones(len(network.generators), dtype=bool)
    closed[list(outage.branches)], running[list(outage.generators)] = False, False
    live, references = np.ones(count, dtype=bool), network.references
    if outage.branches:
        part = islands(count, branches.from_bus[closed], branches.to_bus[closed])
        merit = 2 * np.bincount(part, minlength=count)
        merit[part[references]] += 1
        order = np.lexsort((-merit, network.island))
        kept = order[np.searchsorted(network.island[order], np.arange(len(references)))]
        live = part == kept[network.island]
        references = np.where(live[references], references, kept)
    return Survivors(
        live, closed & live[branches.from_bus], running & live[network.generators.bus], references
    )


def bridges(network: Network) -> Flags:
    """The branches whose loss alone splits an island: those on no loop, by Tarjan's depth-first search."""
    branches = network.branches
    links: list[list[tuple[int, int]]] = [[] for _ in range(len(network.buses))]
    for branch, (one, other) in enumerate(
        zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
    ):
        links[one].append((other, branch))
        links[other].append((one, branch))
    found = np.zeros(len(branches), dtype=bool)
    depth = dict.fromkeys(network.references.tolist(), 0)
    highest = dict(depth)  # the least depth that a bus and those below it reach by another way
    for root in network.references.tolist():
        path = [(root, -1)]
        while path:
            bus, way_in = path[-1]
            if links[bus]:
                other, branch = links[bus].pop()
                if other not in depth:
                    depth[other] = highest[other] = len(path)
                    path.append((other, branch))
                elif branch != way_in:
                    highest[bus] = min(highest[bus], depth[other])
                continue
            path.pop()
            if path:
                found[way_in] = highest[bus] == depth[bus]
                highest[path[-1][0]] = min(highest[path[-1][0]], highest[bus])
    return found
