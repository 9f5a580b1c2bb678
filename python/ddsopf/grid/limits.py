"""The quantities that a power flow is checked on, and their limits.

Quantities stand in one vector, in the order of `KINDS`. Limit `q` is the upper bound of quantity `q`,
and limit `q + size` is its lower bound.
"""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.network import Network

TOLERANCE = 1e-4  # a sample violates a limit when it passes it by more than this
MISMATCH = 1e-8  # a power flow has converged when no bus's P or Q balance is further off

KINDS = (
    "active",  # per generator, pg + participation * sum(dP); unlimited at the reference bus
    "balance",  # the reference bus's total active output
    "reactive",  # total reactive output at each of Network.generator_buses
    "voltage",  # magnitude per bus
    "flow_from",  # apparent power per branch
    "flow_to",
    "angle",  # per branch, from bus minus to bus
)
_SMALLEST_SCALE = 1e-2


@dataclass(frozen=True)
class LimitLabel:
    """A limit in the file's numbering and units."""

    kind: str
    side: str  # "max" or "min"
    element: str  # "generator", "bus" or "branch"
    number: int  # the bus number, or the table row counted from 1
    text: str
    bound: float
    unit: str
    to_unit: float  # multiplies a per-unit or radian value


class Limits:
    def __init__(self, network: Network) -> None:
        self._network = network
        generators, buses, branches = network.generators, network.buses, network.branches
        balancing, supplied = network.at_reference, network.generator_buses
        unlimited = np.full(len(branches), -np.inf)
        blocks = [
            (
                np.arange(len(generators)),
                np.where(balancing, -np.inf, generators.pmin),
                np.where(balancing, np.inf, generators.pmax),
            ),
            ([network.reference], [generators.pmin[balancing].sum()], [generators.pmax[balancing].sum()]),
            (
                supplied,
                network.sum_by_bus(generators.qmin)[supplied],
                network.sum_by_bus(generators.qmax)[supplied],
            ),
            (np.arange(len(buses)), buses.vmin, buses.vmax),
            (np.arange(len(branches)), unlimited, branches.rate),
            (np.arange(len(branches)), unlimited, branches.rate),
            (np.arange(len(branches)), branches.angle_min, branches.angle_max),
        ]
        elements, lowers, uppers = zip(*blocks, strict=True)
        sizes = [len(block) for block in elements]
        ends = np.cumsum(sizes).tolist()
        self.block = {
            kind: slice(end - size, end) for kind, size, end in zip(KINDS, sizes, ends, strict=True)
        }
        self.size: int = ends[-1]
        # Per quantity.
        self.kind: Ints = np.repeat(np.arange(len(KINDS)), sizes)
        self.element: Ints = np.concatenate(elements).astype(np.int64)
        self.lower: Floats = np.concatenate(lowers)
        self.upper: Floats = np.concatenate(uppers)
        # Per limit: sign * value <= bound.
        self.quantity: Ints = np.tile(np.arange(self.size), 2)
        self.sign: Floats = np.repeat([1.0, -1.0], self.size)
        self.bound: Floats = np.concatenate([self.upper, -self.lower])
        self.scale: Floats = _scales(self.bound)

    def excess(self, values: Floats) -> Floats:
        """How far (..., quantities) passes each limit, as (..., limits); negative inside."""
        return np.concatenate([values - self.upper, self.lower - values], axis=-1)

    def label(self, limit: int) -> LimitLabel:
        network = self._network
        quantity = limit % self.size
        kind, index = KINDS[self.kind[quantity]], self.element[quantity]
        side = "max" if limit < self.size else "min"
        numbers = network.buses.number
        what, unit = _WORDS[kind]
        if kind == "active":
            element, number = "generator", network.generators.row[index] + 1
            place = f"generator {number} (bus {numbers[network.generators.bus[index]]})"
        elif kind in ("balance", "reactive", "voltage"):
            element, number = "bus", numbers[index]
            name = network.buses.name[index]
            place = f"bus {number} ({name})" if name else f"bus {number}"
        else:
            branches = network.branches
            element, number = "branch", branches.row[index] + 1
            place = f"branch {number} ({numbers[branches.from_bus[index]]}-{numbers[branches.to_bus[index]]})"
        to_unit = {"p.u.": 1.0, "deg": 180 / np.pi}.get(unit, network.base_mva)
        bound = float(self.sign[limit] * self.bound[limit] * to_unit) + 0.0
        return LimitLabel(kind, side, element, int(number), f"{side} {what} {place}", bound, unit, to_unit)


_WORDS = {
    "active": ("active output of", "MW"),
    "balance": ("active output at reference", "MW"),
    "reactive": ("reactive output at", "MVAr"),
    "voltage": ("voltage at", "p.u."),
    "flow_from": ("flow at the from end of", "MVA"),
    "flow_to": ("flow at the to end of", "MVA"),
    "angle": ("angle across", "deg"),
}


def _scales(bound: Floats) -> Floats:
    """What a violation is relative to: the limit, or near zero its opposite limit, or else 1 p.u."""
    own = np.where(np.isfinite(bound), np.abs(bound), 0.0)
    opposite = np.roll(own, len(own) // 2)
    return np.select([own >= _SMALLEST_SCALE, opposite >= _SMALLEST_SCALE], [own, opposite], 1.0)
