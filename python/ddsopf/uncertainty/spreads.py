"""Errors that are a share of each load, and Gaussian errors with a given covariance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar, Literal

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import find_buses
from ddsopf.uncertainty.covariance import Covariance
from ddsopf.uncertainty.forecasts import gross_load
from ddsopf.uncertainty.model import ErrorModel
from ddsopf.uncertainty.options import bus_numbers, flag, number
from ddsopf.uncertainty.parts import StandardPart
from ddsopf.uncertainty.source import Uncertainty
from ddsopf.words import listed

DEFAULT_SPREAD = 0.03


class Spread(Uncertainty):
    _law: ClassVar[Literal["uniform", "normal"]]
    _wording: ClassVar[str]

    def __init__(
        self,
        spread: float = DEFAULT_SPREAD,
        loads: str | Iterable[int] = "all",
        exclude: Iterable[int] = (),
        *,
        constant_power_factor: bool = False,
        correlation: float = 0.0,
    ) -> None:
        self._spread = number(spread, "spread", 0, 1, " (0.03 means 3%)")
        if isinstance(loads, str) and loads not in ("all", "leaves"):
            raise InputError(f'loads must be "all", "leaves" or a list of bus numbers, not {loads!r}.')
        self._loads = loads if isinstance(loads, str) else bus_numbers(loads, "loads")
        self._exclude = bus_numbers(() if exclude is None else exclude, "exclude")
        self._constant_power_factor = flag(constant_power_factor, "constant_power_factor")
        self._correlation = number(correlation, "correlation", 0, 1)

    def bind(self, network: Network) -> ErrorModel:
        from scipy.sparse import csr_array, hstack

        load = gross_load(network)
        buses = np.flatnonzero(self._chosen(network, load != 0))
        bus, reactive = np.tile(buses, 2), np.repeat([False, True], len(buses))
        width = self._spread * np.where(reactive, load[bus].imag, load[bus].real)
        bus, reactive, width = bus[width != 0], reactive[width != 0], width[width != 0]

        # Each entry mixes a factor of its own with one of its area. At constant power factor, Q uses P's.
        apart = reactive & (not self._constant_power_factor)
        blocks = []
        for group, weight in zip((bus, network.buses.area[bus]), self._weights(), strict=True):
            if weight:
                factors, factor = np.unique(np.column_stack([apart, group]), axis=0, return_inverse=True)
                position = (np.arange(len(bus)), factor.ravel())
                blocks.append(csr_array((weight * width, position), (len(bus), len(factors))))
        loading = csr_array(hstack(blocks))
        return ErrorModel(Entries(bus, reactive), (StandardPart(self._law, loading.shape[1]),), loading)

    def _weights(self) -> Floats:
        """Of a load's own factor and its area's: they keep a uniform range or a normal deviation."""
        weights = np.sqrt([1 - self._correlation, self._correlation])
        return weights / weights.sum() if self._law == "uniform" else weights

    def _chosen(self, network: Network, has_load: Flags) -> Flags:
        chosen = has_load.copy()
        if self._loads == "leaves":
            ends = np.concatenate([network.branches.from_bus, network.branches.to_bus])
            chosen &= np.bincount(ends, minlength=len(chosen)) == 1
        elif not isinstance(self._loads, str):
            named = find_buses(network, self._loads, ["loads"] * len(self._loads))
            if idle := network.buses.number[named[~has_load[named]]].tolist():
                raise InputError(
                    f"loads: {network.name} has no load at bus {listed(idle)}, and a spread is a share of "
                    "the load. Leave it out, or give its errors in MW with a table or a Renewable."
                )
            chosen &= np.isin(np.arange(len(chosen)), named)
        chosen[find_buses(network, self._exclude, ["exclude"] * len(self._exclude))] = False
        if not chosen.any():
            raise InputError(
                f"No load of {network.name} is left to vary: it has none among {self._which()}. "
                "Choose other loads."
            )
        return chosen

    def _which(self) -> str:
        if isinstance(self._loads, str):
            which = "all loads" if self._loads == "all" else "the leaf loads"
        else:
            which = f"the loads at bus {listed(self._loads) or '(none)'}"
        return which + (f" except bus {listed(self._exclude)}" if self._exclude else "")

    def _describe(self, what: str) -> str:
        text = self._wording.format(spread=f"{100 * self._spread:g}%", what=what)
        if self._constant_power_factor:
            text += ", at constant power factor"
        return text + (f", correlation {self._correlation:g} within each area" if self._correlation else "")

    def __str__(self) -> str:
        return self._describe(self._which())

    def _fields(self) -> dict[str, Any]:
        return {
            "spread": self._spread,
            "loads": self._loads if isinstance(self._loads, str) else list(self._loads),
            "exclude": list(self._exclude),
            "constant_power_factor": self._constant_power_factor,
            "correlation": self._correlation,
        }


class Uniform(Spread):
    """Each load's P and Q vary independently and evenly within `spread` of their size.

    `loads` is "all", "leaves" (buses with exactly one branch) or bus numbers; `exclude` takes buses out.
    With `constant_power_factor`, Q moves in step with P. `correlation` ties the loads of an area together:
    each keeps its range, but its errors crowd towards the middle of it.
    """

    _law = "uniform"
    _wording = "uniform errors within {spread} of {what}"


class Gaussian(Spread):
    """Normal errors with a standard deviation of `spread` times each load; the options are `Uniform`'s.

    Or give a `covariance` in MW and MVAr squared: a DataFrame labelled like a sample table, or an array
    with `columns`. It may be singular.
    """

    _law = "normal"
    _wording = "Gaussian errors with a standard deviation of {spread} of {what}"

    def __init__(
        self,
        spread: float | None = None,
        loads: str | Iterable[int] = "all",
        exclude: Iterable[int] = (),
        *,
        constant_power_factor: bool = False,
        correlation: float = 0.0,
        covariance: Any = None,
        columns: Iterable[str | int] | None = None,
    ) -> None:
        if getattr(spread, "ndim", 0) or isinstance(spread, list):
            raise InputError("spread is one number. Pass a matrix as Gaussian(covariance=...).")
        super().__init__(
            DEFAULT_SPREAD if spread is None else spread,
            loads,
            exclude,
            constant_power_factor=constant_power_factor,
            correlation=correlation,
        )
        self._covariance = None if covariance is None else Covariance(covariance, columns)
        if covariance is None and columns is not None:
            raise InputError("columns labels a covariance. To choose loads for a spread, use loads=[...].")
        if covariance is not None and (spread is not None or super()._fields() != Uniform()._fields()):
            raise InputError(
                "A covariance settles the size and correlation of the errors, so it takes no option but "
                "columns. To have a spread as well, add the two: Gaussian(covariance=...) + Gaussian(0.03)."
            )

    def bind(self, network: Network) -> ErrorModel:
        return super().bind(network) if self._covariance is None else self._covariance.bind(network)

    def _describe(self, what: str) -> str:
        return super()._describe(what) if self._covariance is None else str(self._covariance)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() if self._covariance is None else self._covariance.fields()
