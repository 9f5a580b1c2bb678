"""The load that forecast errors are a share of, where a bus's PD and QD hold something else."""

from collections import defaultdict

import numpy as np

from ddsopf.grid.case import Extra
from ddsopf.grid.columns import LOAD_OFFSET


class LoadOffsets:
    """Collects, by bus number and in MW and MVAr, what to add to PD and QD to get the load itself."""

    def __init__(self) -> None:
        self._offset: dict[float, complex] = defaultdict(complex)
        self._negative: dict[float, complex] = defaultdict(complex)
        self._consuming: set[float] = set()

    def add(self, bus: float, power: complex) -> None:
        """Generation that was taken off the bus's demand, or load that became a shunt."""
        self._offset[bus] += power

    def see_load(self, bus: float, power: complex) -> None:
        """A negative load beside a positive one is generation. On its own it is an ordinary load."""
        if power.real < 0:
            self._negative[bus] += power
        elif power.real > 0:
            self._consuming.add(bus)

    def extras(self) -> dict[str, Extra]:
        offset = self._offset.copy()
        for bus in self._consuming & self._negative.keys():
            offset[bus] -= self._negative[bus]
        rows = [[bus, power.real, power.imag] for bus, power in sorted(offset.items()) if power]
        return {LOAD_OFFSET: np.array(rows, dtype=float)} if rows else {}


def split_constant_current(power: complex, voltage: float) -> tuple[complex, complex]:
    """A constant-current load, given at 1 p.u., as the constant power and the shunt that touch it at
    `voltage`. At 0.1 p.u. from there, the two draw 0.5% too much."""
    return power * voltage / 2, power.conjugate() / voltage / 2
