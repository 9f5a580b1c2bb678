"""The quantities that a power flow is checked on, and their limits.

Quantities stand in one vector, in the order of `KINDS`. A limit is a whole number that stands for a
state, a side and a quantity, and only `Limits` takes it apart. The intact grid's limits come first, upper
bounds before lower ones, so they also index any array "per limit".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid import columns as col
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, INTACT, Rules

TOLERANCE = 1e-4  # a sample violates a limit when it passes it by more than this
MISMATCH = 1e-8  # a power flow has converged when no bus's P or Q balance is further off

KINDS = (
    "active",  # output per generator; under affine, unlimited at a reference bus
    "balance",  # affine only: per island, the reference bus's total active output
    "reserve",  # saturating only: per island, the active power that no generator can supply; it must be 0
    "reactive",  # total reactive output at each of Network.generator_buses
    "voltage",  # magnitude per bus
    "flow_from",  # apparent power per branch
    "flow_to",
    "angle",  # per branch, from bus minus to bus
)
FLOWS = ("flow_from", "flow_to")
RATING_COLUMNS = {"rateA": col.RATE_A, "rateB": col.RATE_A + 1, "rateC": col.RATE_A + 2}
_SMALLEST_SCALE = 1e-2  # below this, a limit is too near zero for a violation to be relative to it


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
    outage: str | None = None  # the name of the outage after which it applies


class Limits:
    def __init__(self, network: Network, rules: Rules = AFFINE) -> None:
        self._network, self.rules = network, rules
        elements, lowers, uppers = zip(*_blocks(network, rules), strict=True)
        sizes = [len(block) for block in elements]
        ends = np.cumsum(sizes).tolist()
        self.block = {
            kind: slice(end - size, end) for kind, size, end in zip(KINDS, sizes, ends, strict=True)
        }
        self.size: int = ends[-1]
        self.count = 2 * self.size  # of limits in one state
        # Per quantity, in the intact grid.
        self.kind: Ints = np.repeat(np.arange(len(KINDS)), sizes)
        self.element: Ints = np.concatenate(elements).astype(np.int64)
        self.lower: Floats = np.concatenate(lowers)
        self.upper: Floats = np.concatenate(uppers)
        # Per limit of the intact grid: sign * value <= bound.
        self.every: Ints = np.arange(self.count)
        self.quantity: Ints = np.tile(np.arange(self.size), 2)
        self.sign: Floats = np.repeat([1.0, -1.0], self.size)
        self.bound: Floats = np.concatenate([self.upper, -self.lower])
        self.scale: Floats = _scales(self.bound)

    def of(self, kind: str, side: Literal["max", "min"]) -> Ints:
        """The intact grid's limits of one kind and side, in the order of their elements."""
        return self.both_sides(kind)[("max", "min").index(side)]

    def both_sides(self, kind: str) -> Ints:
        """(2, elements): the intact grid's upper limits of one kind, then its lower ones."""
        return self.every.reshape(2, -1)[:, self.block[kind]]

    def in_state(self, limit: Ints, state: Ints | int) -> Ints:
        return self.intact(limit) + state * self.count

    def state(self, limit: Ints) -> Ints:
        return limit // self.count

    def intact(self, limit: Ints) -> Ints:
        """The same element and side in the intact grid."""
        return limit % self.count

    def is_kind(self, limit: Ints, *kinds: str) -> Flags:
        return np.isin(self.kind[limit % self.size], [KINDS.index(kind) for kind in kinds])

    def elements(self, limit: Ints) -> Ints:
        """The index of each limit's generator, bus or branch."""
        return self.element[limit % self.size]

    def islands(self, limit: Ints) -> Ints:
        network, element = self._network, self.elements(limit)
        for kinds, bus in (
            (("active",), network.generators.bus),
            ((*FLOWS, "angle"), network.branches.from_bus),
        ):
            chosen = self.is_kind(limit, *kinds)
            element[chosen] = bus[element[chosen]]
        return network.island[element]

    def range_in(self, state: int) -> tuple[Floats, Floats]:
        """The lower and upper bound of each quantity. All outages share theirs."""
        return (self.lower, self.upper) if state == INTACT else self._after_outage

    def bounds(self, limit: Ints) -> Floats:
        """`bound`, for limits of any state."""
        within = self.intact(limit)
        if not (limit >= self.count).any():
            return self.bound[within]
        lower, upper = self._after_outage
        return np.where(limit < self.count, self.bound[within], np.concatenate([upper, -lower])[within])

    def excess(self, values: Floats, state: int = INTACT) -> Floats:
        """How far (..., quantities) passes each limit of a state, as (..., limits); negative inside."""
        lower, upper = self.range_in(state)
        return np.concatenate([values - upper, lower - values], axis=-1)

    def label(self, limit: int) -> LimitLabel:
        network, (state, within) = self._network, divmod(int(limit), self.count)
        quantity = self.quantity[within]
        kind, side = KINDS[self.kind[quantity]], "max" if self.sign[within] > 0 else "min"
        element, number, place = _place(network, kind, self.element[quantity])
        what, unit = _WORDS[kind]
        to_unit = {"p.u.": 1.0, "deg": 180 / np.pi}.get(unit, network.base_mva)
        bound = float(self.sign[within] * self.bounds(np.array([limit]))[0] * to_unit) + 0.0
        lead = {"max": "upward", "min": "downward"}[side] if kind == "reserve" else side
        outage = self.rules.outages[state - 1].name if state != INTACT else None
        text = f"{lead} {what} {place}" + ("" if outage is None else f" after outage {outage}")
        return LimitLabel(kind, side, element, number, text, bound, unit, to_unit, outage)

    @cached_property
    def _after_outage(self) -> tuple[Floats, Floats]:
        """Only voltages, flows and the reserve are limited."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for kind, band in (("reserve", 0.0), ("voltage", self.rules.voltage_band)):
            block = self.block[kind]
            lower[block], upper[block] = self.lower[block] - band, self.upper[block] + band
        for kind in FLOWS:
            upper[self.block[kind]] = _outage_rating(self._network, self.rules.rating)
        return lower, upper


def _blocks(network: Network, rules: Rules) -> list[tuple[Ints, Floats, Floats]]:
    """For each of `KINDS`: the elements, and their lower and upper bounds."""
    generators, buses, branches = network.generators, network.buses, network.branches
    balancing, supplied = network.at_reference, network.generator_buses
    none = np.zeros(0, dtype=np.int64)
    balances, reserves = (none, network.references) if rules.saturating else (network.references, none)
    every_branch, unlimited = np.arange(len(branches)), np.full(len(branches), -np.inf)

    def summed(at: Ints, lower: Floats, upper: Floats) -> tuple[Ints, Floats, Floats]:
        return at, network.sum_by_bus(lower)[at], network.sum_by_bus(upper)[at]

    return [
        (
            np.arange(len(generators)),
            np.where(balancing & (not rules.saturating), -np.inf, generators.pmin),
            np.where(balancing & (not rules.saturating), np.inf, generators.pmax),
        ),
        summed(balances, generators.pmin, generators.pmax),
        (reserves, np.zeros(len(reserves)), np.zeros(len(reserves))),
        summed(supplied, generators.qmin, generators.qmax),
        (np.arange(len(buses)), buses.vmin, buses.vmax),
        (every_branch, unlimited, branches.rate),
        (every_branch, unlimited, branches.rate),
        (every_branch, branches.angle_min, branches.angle_max),
    ]


def _outage_rating(network: Network, rating: str | float | None) -> Floats:
    """A branch without rateA has no rating. Where the chosen column is 0, rateA holds."""
    rate = network.branches.rate
    if rating is not None and not isinstance(rating, str):
        return rating * rate
    columns = list(RATING_COLUMNS.values()) if rating is None else [RATING_COLUMNS[rating]]
    given = np.fmax.reduce(network.case.branch[network.branches.row][:, columns], axis=1) / network.base_mva
    return np.where(np.isfinite(rate) & (given > 0), given, rate)


_WORDS = {
    "active": ("active output of", "MW"),
    "balance": ("active output at reference", "MW"),
    "reserve": ("reserve of the island of", "MW"),
    "reactive": ("reactive output at", "MVAr"),
    "voltage": ("voltage at", "p.u."),
    "flow_from": ("flow at the from end of", "MVA"),
    "flow_to": ("flow at the to end of", "MVA"),
    "angle": ("angle across", "deg"),
}


def _place(network: Network, kind: str, index: int) -> tuple[str, int, str]:
    """The sort of element, its number in the file, and words for it."""
    numbers, branches = network.buses.number, network.branches
    if kind == "active":
        row = int(network.generators.row[index]) + 1
        return "generator", row, f"generator {row} (bus {numbers[network.generators.bus[index]]})"
    if kind in (*FLOWS, "angle"):
        row = int(branches.row[index]) + 1
        return (
            "branch",
            row,
            f"branch {row} ({numbers[branches.from_bus[index]]}-{numbers[branches.to_bus[index]]})",
        )
    number, name = int(numbers[index]), network.buses.name[index]
    return "bus", number, f"bus {number} ({name})" if name else f"bus {number}"


def _scales(bound: Floats) -> Floats:
    """What a violation is relative to: the limit, or near zero its opposite limit, or else 1 p.u."""
    own = np.where(np.isfinite(bound), np.abs(bound), 0.0)
    opposite = np.roll(own, len(own) // 2)
    return np.select([own >= _SMALLEST_SCALE, opposite >= _SMALLEST_SCALE], [own, opposite], 1.0)
