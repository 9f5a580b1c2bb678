"""The in-service grid as immutable arrays, in per unit and radians.

Elements are indexed from 0 in the file's order. `row` leads back to the file's tables, from 0 too.
A limit that does not exist is infinite.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsopf.arrays import Complexes, Flags, Floats, Ints, ReadOnlyArrays
from ddsopf.grid.case import Case


@dataclass(frozen=True, eq=False)
class Buses(ReadOnlyArrays):
    number: Ints
    row: Ints
    name: tuple[str, ...]  # empty strings where the file has none
    area: Ints
    zone: Ints  # 0 where the file's is not a whole number
    load: Complexes  # what a spread is a share of
    demand: Complexes  # the load plus fixed transfers such as DC lines
    shunt: Complexes  # admittance to ground
    vmin: Floats
    vmax: Floats

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators(ReadOnlyArrays):
    row: Ints
    bus: Ints
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    apf: Floats  # the file's participation factors, zeros where it has none

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Branches(ReadOnlyArrays):
    row: Ints
    from_bus: Ints
    to_bus: Ints
    impedance: Complexes
    charging: Floats  # total susceptance, half at each end
    tap: Floats  # at the from end; never 0
    shift: Floats
    rate: Floats
    angle_min: Floats
    angle_max: Floats

    def __len__(self) -> int:
        return len(self.row)

    def admittances(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Return (yff, yft, ytf, ytt), where the from-end current is yff*Vf + yft*Vt."""
        series = 1 / self.impedance
        ratio = self.tap * np.exp(1j * self.shift)
        ytt: Any = series + 0.5j * self.charging
        return ytt / self.tap**2, -series / ratio.conj(), -series / ratio, ytt


@dataclass(frozen=True, eq=False)
class Costs(ReadOnlyArrays):
    """Cost per hour of the outputs [pg, qg]: a polynomial plus the largest of an output's segments."""

    polynomial: Floats  # (2 * generators, at least 3), constant term first
    segment_output: Ints
    segment_slope: Floats
    segment_intercept: Floats

    def by_output(self, pg: Floats, qg: Floats) -> Floats:
        output = np.concatenate([pg, qg])
        piecewise = np.zeros(len(output))
        piecewise[self.segment_output] = -np.inf
        lines = self.segment_slope * output[self.segment_output] + self.segment_intercept
        np.maximum.at(piecewise, self.segment_output, lines)
        return np.polynomial.polynomial.polyval(output, self.polynomial.T, tensor=False) + piecewise

    def total(self, pg: Floats, qg: Floats) -> float:
        return float(self.by_output(pg, qg).sum())


@dataclass(frozen=True, eq=False, repr=False)
class Network(ReadOnlyArrays):
    """A grid of one or more islands, checked and ready to solve. `read_network` makes one."""

    case: Case
    buses: Buses
    generators: Generators
    branches: Branches
    costs: Costs | None
    references: Ints  # per island, the bus that balances it; it has a generator and holds its voltage
    island: Ints  # per bus; island 0 has the most buses
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def base_mva(self) -> float:
        return self.case.base_mva

    @property
    def generator_buses(self) -> Ints:
        """The buses with a generator, in ascending order."""
        return np.unique(self.generators.bus)

    @property
    def reference(self) -> int:
        """The largest island's reference bus."""
        return int(self.references[0])

    @property
    def is_reference(self) -> Flags:
        """Per bus."""
        return self.references[self.island] == np.arange(len(self.buses))

    @property
    def at_reference(self) -> Flags:
        """Which generators stand at a reference bus."""
        return self.is_reference[self.generators.bus]

    @property
    def generator_island(self) -> Ints:
        return self.island[self.generators.bus]

    def as_shares(self, weights: Floats) -> Floats:
        """Scale the generators' weights to sum to 1 in each island."""
        return weights / self.sum_by_island(weights)[self.generator_island]

    def sum_by_island(self, per_generator: Floats) -> Floats:
        return np.bincount(self.generator_island, per_generator, len(self.references)).astype(float)

    def cost(self, pg: Floats, qg: Floats) -> float:
        assert self.costs is not None
        return self.costs.total(pg, qg)

    def sum_by_bus(self, per_generator: Floats) -> Floats:
        total = np.zeros(len(self.buses))
        np.add.at(total, self.generators.bus, per_generator)
        return total

    def __repr__(self) -> str:
        return (
            f"<Network {self.name}: {len(self.buses)} buses, {len(self.generators)} generators, "
            f"{len(self.branches)} branches>"
        )
