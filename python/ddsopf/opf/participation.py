"""Who follows a change in demand, and at what price of reserve."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules
from ddsopf.uncertainty.model import ErrorModel
from ddsopf.words import listed

RULES = ("optimised", "equal", "range", "file", "paper")
_PAPER_DIVISOR = 40  # in the authors' rule for which generators are large enough
# Of its share by range stays with each generator, so that all help once the others saturate. A lost
# generator makes them saturate far more often than errors do.
_BACKSTOP, _OUTAGE_BACKSTOP = 0.005, 0.05
_DEVIATIONS = 3  # stands for the half-width of a factor without bounds


@dataclass(frozen=True, eq=False)
class Participation:
    lower: Floats  # equal to `upper` where the factors are given
    upper: Floats
    reserve_price: Floats  # per unit of up plus down reserve
    standing_reserve: float  # the paper's rule keeps this much total reserve each way from the start
    notes: tuple[str, ...]

    @property
    def decided(self) -> bool:
        return bool((self.lower < self.upper).any())


def resolve_participation(
    network: Network,
    model: ErrorModel,
    rule: Any,
    participants: Any,
    reserve_price: Any,
    rules: Rules = AFFINE,
) -> Participation:
    generators = network.generators
    allowed = np.ones(len(generators), dtype=bool) if participants is None else _chosen(network, participants)
    span = generators.pmax - generators.pmin
    able = allowed & (span > 0)
    if participants is not None and not able.any():
        raise InputError("none of the participants has an active range: choose ones with Pmax above Pmin")
    able = _or_references(network, able)
    prices = _reserve_prices(network, reserve_price)
    standing = 0.0
    notes: tuple[str, ...] = ()
    weights: np.ndarray
    if not isinstance(rule, str):
        weights = _by_row(network, rule, "participation")
        if (weights[~allowed] > 0).any():
            row = generators.row[~allowed & (weights > 0)][0] + 1
            raise InputError(f"generator {row} has a participation factor but is not among the participants")
        sums = network.sum_by_island(weights)
        if sums.any() and not np.allclose(sums[sums > 0], 1, rtol=0, atol=1e-6):
            summed = listed(f"{each:g}" for each in sums)
            notes = (f"The participation factors summed to {summed}, and were scaled to sum to 1.",)
    elif rule not in RULES:
        raise InputError(
            f"participation must be one of {', '.join(RULES)}, or a table of factors by generator row, "
            f"not {rule!r}"
        )
    elif rule == "optimised":
        return optimised(network, rules, able, prices)
    elif rule == "paper":
        standing, reactive = _half_widths(model)
        scale = len(generators) / _PAPER_DIVISOR
        large = (span * scale > standing) & ((generators.qmax - generators.qmin) * scale > reactive)
        weights = (able & large).astype(float)
    elif rule == "range":
        if not np.isfinite(span[able]).all():
            raise InputError("participation by range needs finite Pmin and Pmax; choose another rule")
        weights = np.where(able, span, 0.0)
    else:
        weights = generators.apf * allowed if rule == "file" else able.astype(float)
    if (weights < 0).any() or not weights.sum() > 0:
        raise InputError(_NO_SHARES.get(rule if isinstance(rule, str) else "", _NO_SHARES[""]))
    if len(left := network.references[network.sum_by_island(weights) == 0]):
        buses = listed(network.buses.number[left])
        notes += (f"No generator takes part in the island of bus {buses}, so that bus balances it.",)
    shares = network.as_shares(np.where(weights > 0, weights, _or_references(network, weights > 0)))
    return Participation(shares, shares, prices, standing, notes)


def optimised(
    network: Network, rules: Rules, able: Flags | None = None, prices: Floats | None = None
) -> Participation:
    """Leave the factors of the `able` generators, by default all with an active range, to the solver."""
    generators = network.generators
    able = _or_references(network, generators.pmax > generators.pmin) if able is None else able
    alone = able & (network.sum_by_island(able.astype(float)) == 1)[network.generator_island]
    least = (
        (_OUTAGE_BACKSTOP if rules.outages else _BACKSTOP) * shares_by_range(network, able) * rules.saturating
    )
    # Not 1: a bound that binds together with the sum would leave their prices undetermined.
    lower, upper = np.where(alone, 1.0, least), np.where(alone, 1.0, 2.0 * able)
    prices = np.zeros(len(able)) if prices is None else prices
    return Participation(lower, upper, prices, 0.0, ())


def shares_by_range(network: Network, able: Flags) -> Floats:
    """An unlimited generator counts as one that could supply the whole demand."""
    span = network.generators.pmax - network.generators.pmin
    most = np.abs(network.buses.demand).sum() + TOLERANCE
    return network.as_shares(np.where(able, np.clip(span, TOLERANCE, most), 0.0))


def _or_references(network: Network, chosen: Flags) -> Flags:
    """In an island where no generator is chosen, those at its reference bus."""
    none = (network.sum_by_island(chosen.astype(float)) == 0)[network.generator_island]
    return chosen | (none & network.at_reference)


_NO_SHARES = {
    "file": "the case's APF column (21 of the generator table) is missing, negative or all zero for the "
    "participants; fill it in or choose another participation rule",
    "paper": "under the paper's rule no generator is large enough for this uncertainty; narrow the "
    "uncertainty, or choose another participation rule",
    "": "at least one participation factor must be above 0",
}


def _half_widths(model: ErrorModel) -> tuple[float, float]:
    """The sums of the box's half-widths, over the active entries and over the reactive ones."""
    width = (model.upper - model.lower) / 2
    if not np.isfinite(width).all():
        spread = model.draw(np.random.default_rng(0), "design", 0, 1000).std(axis=0)
        width = np.where(np.isfinite(width), width, _DEVIATIONS * spread)
    by_entry = abs(model.loading) @ width
    return float(by_entry[~model.entries.reactive].sum()), float(by_entry[model.entries.reactive].sum())


def _chosen(network: Network, rows: Any) -> Flags:
    if isinstance(rows, str) or not isinstance(rows, Iterable):
        raise InputError(f"participants must be a list of generator rows, counted from 1, not {rows!r}")
    return _by_row(network, dict.fromkeys(rows, 1.0), "participants") > 0


def _reserve_prices(network: Network, price: Any) -> Floats:
    if not hasattr(price, "items"):
        price = dict.fromkeys((network.generators.row + 1).tolist(), price)
    return _by_row(network, price, "reserve_price") * network.base_mva


def _by_row(network: Network, table: Any, name: str) -> Floats:
    if not hasattr(table, "items") or hasattr(table, "columns"):
        raise InputError(
            f"{name} must be a name, or a dict or Series by generator row, not {type(table).__name__}"
        )
    position = {row + 1: index for index, row in enumerate(network.generators.row.tolist())}
    values, seen = np.zeros(len(position)), set()
    for row, value in table.items():
        if (
            isinstance(row, bool)
            or not isinstance(row, Integral)
            or not 1 <= int(row) <= len(network.case.gen)
        ):
            raise InputError(
                f"{name} names generator {row!r}, but the rows run from 1 to {len(network.case.gen)}"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"{name} must be a finite number, 0 or more, but generator {row} has {value!r}")
        if row in seen:
            raise InputError(f"{name} names generator {row} twice")
        seen.add(row)
        if row in position:
            values[position[row]] = value
        elif value and name != "reserve_price":
            raise InputError(f"{name} names generator {row}, which is out of service")
    return values
