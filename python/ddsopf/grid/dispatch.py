"""The set points that an operator fixes, and the changes in demand that test them."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Complexes, Flags, Floats, Ints, ReadOnlyArrays
from ddsopf.grid.network import Network


@dataclass(frozen=True, eq=False)
class Dispatch(ReadOnlyArrays):
    """Set points with their nominal power flow.

    The set points are `pg` away from the reference buses, `participation`, `vm` where a bus holds its
    voltage and `qg` where it does not. A power flow takes the other entries as a starting guess only.
    """

    pg: Floats
    qg: Floats
    participation: Floats
    vm: Floats
    va: Floats
    holds_voltage: Flags

    @property
    def voltage(self) -> Complexes:
        return self.vm * np.exp(1j * self.va)


@dataclass(frozen=True, eq=False)
class Entries(ReadOnlyArrays):
    """What the columns of a sample array mean: each is one bus's change in net P or Q demand.

    No (bus, reactive) pair appears twice.
    """

    bus: Ints
    reactive: Flags

    def __len__(self) -> int:
        return len(self.bus)

    def by_bus(self, changes: Floats, buses: int) -> Complexes:
        """Spread (samples, entries) out to dP + j dQ of shape (samples, buses)."""
        demand = np.zeros((len(changes), buses), dtype=complex)
        demand.real[:, self.bus[~self.reactive]] = changes[:, ~self.reactive]
        demand.imag[:, self.bus[self.reactive]] = changes[:, self.reactive]
        return demand


def default_voltage_roles(network: Network) -> Flags:
    """The buses that hold their voltage: the references, and each one with any reactive range."""
    holds = network.sum_by_bus(network.generators.qmax - network.generators.qmin) > 0
    holds[network.references] = True
    return holds
