"""Wind and solar plants: a forecast in the nominal case, and an error that the capacity clips."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import find_buses, labels
from ddsopf.uncertainty.forecasts import take_off, with_load
from ddsopf.uncertainty.model import ErrorModel, Purpose
from ddsopf.uncertainty.options import bus_numbers, flag, number, one_or_each
from ddsopf.uncertainty.recorded import Recorded
from ddsopf.uncertainty.source import Change, Uncertainty
from ddsopf.uncertainty.split import SplitTable
from ddsopf.uncertainty.spreads import Gaussian, Spread
from ddsopf.words import listed

_NORMAL_REACH = 9.0  # standard deviations; a draw goes further once in 1e19


class Renewable(Uncertainty):
    """A wind or solar plant whose output, `forecast` MW on average, stays between 0 and `capacity` MW.

    `error` is a Gaussian standard deviation as a share of the forecast, or a source. `Uniform` and
    `Gaussian` spreads are then shares of the forecast. Of a table, sampler or covariance the plant takes the
    column `p:<bus>`, a change in net demand: more output than forecast is negative.

    A `power_factor` below 1 makes the plant inject reactive power; a negative one makes it absorb. The
    forecast is taken off the bus's demand unless `in_case` says that the case has it already.
    For several plants with one source of errors, give lists.
    """

    def __init__(
        self,
        bus: int | Iterable[int],
        forecast: ArrayLike,
        capacity: ArrayLike,
        *,
        error: float | Uncertainty = 0.1,
        power_factor: ArrayLike = 1.0,
        in_case: bool = False,
    ) -> None:
        self._buses = bus_numbers(bus, "Renewable's bus")
        if not self._buses:
            raise InputError("Renewable needs at least one bus.")
        self._forecast = one_or_each(forecast, "forecast", len(self._buses), "bus")
        self._capacity = one_or_each(capacity, "capacity", len(self._buses), "bus")
        self._power_factor = one_or_each(power_factor, "power_factor", len(self._buses), "bus")
        self._in_case = flag(in_case, "in_case")
        for plant in zip(self._buses, self._forecast, self._capacity, self._power_factor, strict=True):
            _check_plant(*plant)
        if not isinstance(error, Uncertainty):
            error = Gaussian(number(error, "error", 0, 1, " (0.1 means 10%) or a source such as Samples"))
        if any(isinstance(term, Renewable) for term in error._terms):
            raise InputError("A Renewable cannot be another's error. Combine plants with +.")
        self._error = error

    @property
    def _q_per_p(self) -> Floats:
        return np.sqrt(1 - self._power_factor**2) / self._power_factor

    @property
    def _tables(self) -> tuple[Recorded, ...]:
        return self._error._tables

    def _with_tables(self, change: Change) -> Uncertainty:
        plant = copy(self)
        plant._error = self._error._with_tables(change)
        return plant

    def bind(self, network: Network) -> ErrorModel:
        from scipy.sparse import csr_array, diags_array, eye_array, vstack

        buses = find_buses(network, self._buses, ["Renewable"] * len(self._buses))
        model = self._unclipped(network, buses)
        lower, upper = self._forecast - self._capacity, self._forecast
        in_mw = replace(model, loading=model.loading * network.base_mva)
        if (_reach(in_mw) > np.minimum(-lower, upper)).any():
            loading = eye_array(len(buses), format="csr") / network.base_mva
            model = replace(_clip(in_mw, lower, upper), loading=loading)
        with_q = np.flatnonzero(self._q_per_p)
        reactive = diags_array(self._q_per_p, format="csr")[with_q] @ model.loading
        return replace(
            model,
            entries=Entries(
                np.append(buses, buses[with_q]), np.arange(len(buses) + len(with_q)) >= len(buses)
            ),
            loading=csr_array(vstack([model.loading, reactive])),
        )

    def _unclipped(self, network: Network, buses: Ints) -> ErrorModel:
        """The error source's model, with one entry for each plant."""
        from scipy.sparse import csr_array

        # A plant that is forecast to give nothing still counts as a load, so that a spread can choose it.
        load = np.zeros(len(network.buses), dtype=complex)
        load[buses] = -np.maximum(self._forecast / network.base_mva, np.finfo(float).tiny)
        model = self._error.bind(with_load(network, load))
        given = labels(network, model.entries)
        position = {label: index for index, label in enumerate(given)}
        wanted = [f"p:{bus}" for bus in self._buses]
        found = [(plant, position[label]) for plant, label in enumerate(wanted) if label in position]
        if len(found) < len(wanted) and (given or not isinstance(self._error, Spread)):
            missing = listed(label for label in wanted if label not in position)
            raise InputError(
                f"Renewable: its error gives {listed(given)}, but not {missing}. Add that column."
            )
        notes = model.notes
        if others := sorted(position.keys() - wanted, key=position.__getitem__):
            notes += (f"The Renewable at bus {listed(self._buses)} does not use {listed(others)}.",)
        pairs = np.array(found, dtype=np.int64).reshape(-1, 2).T
        pick = csr_array((np.ones(len(found)), tuple(pairs)), (len(wanted), len(given)))
        entries = Entries(buses, np.zeros(len(buses), dtype=bool))
        return replace(model, entries=entries, loading=pick @ model.loading, notes=notes)

    def _fields(self) -> dict[str, Any]:
        return {
            "bus": list(self._buses),
            "forecast": self._forecast,
            "capacity": self._capacity,
            "error": self._error,
            "power_factor": self._power_factor,
            "in_case": self._in_case,
        }

    def __str__(self) -> str:
        errors = (
            term._describe("the forecast") if isinstance(term, Spread) else str(term)
            for term in self._error._terms
        )
        return (
            f"renewable output at bus {listed(self._buses)}, forecast at {self._forecast.sum():g} of "
            f"{self._capacity.sum():g} MW, with {' and '.join(errors)}"
        )


def apply_forecasts(uncertainty: Uncertainty, network: Network) -> Network:
    """Return the network with each Renewable's forecast taken off demand. A second call changes nothing."""
    forecasts: dict[int, complex] = defaultdict(complex)
    for term in uncertainty._terms:
        if isinstance(term, Renewable) and not term._in_case:
            for bus, power in zip(term._buses, term._forecast * (1 + 1j * term._q_per_p), strict=True):
                forecasts[bus] += complex(power)
    return take_off(network, forecasts)


def _check_plant(bus: int, forecast: float, capacity: float, power_factor: float) -> None:
    if not (0 <= forecast <= capacity < np.inf):
        raise InputError(
            f"Renewable at bus {bus}: the forecast ({forecast:g} MW) must lie between 0 and a finite "
            f"capacity ({capacity:g} MW)."
        )
    if not 0.01 <= abs(power_factor) <= 1:
        raise InputError(
            f"Renewable at bus {bus}: power_factor must be from 0.01 to 1, or negative to absorb reactive "
            f"power, not {power_factor:g}."
        )


def _reach(model: ErrorModel) -> Floats:
    """How far each entry can move either way. Only the standard laws' bounds hold for every draw."""
    reach = {"uniform": 1.0, "normal": _NORMAL_REACH, "empirical": np.inf}
    return abs(model.loading) @ np.concatenate([np.full(len(p.lower), reach[p.law]) for p in model.parts])


def _clip(model: ErrorModel, lower: Floats, upper: Floats) -> ErrorModel:
    """The model with one part, whose factors are the clipped entries. Its loading is left to the caller."""
    if len(model.parts) == 1 and isinstance(table := model.parts[0], SplitTable):
        # It stays a table, so that other tables can be joined to it.
        return replace(model, parts=(table.clipped(model.changes(table.values), lower, upper),))
    rising, falling = model.loading.maximum(0), model.loading.minimum(0)
    least = rising @ model.lower + falling @ model.upper
    most = rising @ model.upper + falling @ model.lower
    part = _ClippedPart(model, lower, upper, np.clip(least, lower, upper), np.clip(most, lower, upper))
    return replace(model, parts=(part,))


@dataclass(frozen=True, eq=False)
class _ClippedPart:
    model: ErrorModel
    floor: Floats
    ceiling: Floats
    lower: Floats
    upper: Floats
    law: Literal["empirical"] = "empirical"

    def rows(self, purpose: Purpose) -> int | None:
        return self.model.rows(purpose)

    def draw(self, rng: np.random.Generator, purpose: Purpose, start: int, count: int) -> Floats:
        changes = self.model.changes(self.model.draw(rng, purpose, start, count))
        return np.clip(changes, self.floor, self.ceiling, out=changes)
