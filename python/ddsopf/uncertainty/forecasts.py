"""Renewable forecasts in the nominal case.

A case lists the forecasts that were taken off its demand in one extra field, which results and exports keep.
So no forecast is taken off twice, and a spread stays a share of the load itself.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ddsopf.arrays import Complexes
from ddsopf.errors import InputError
from ddsopf.grid.network import Network
from ddsopf.uncertainty.columns import find_buses
from ddsopf.words import listed

_FIELD = "renewable_forecast"  # rows of bus number, MW, MVAr
_PD, _QD = 2, 3


def gross_load(network: Network) -> Complexes:
    """Each bus's load in per unit, before any forecast was taken off."""
    return network.buses.load + _per_unit(network, _taken_off(network))


def with_load(network: Network, load: Complexes) -> Network:
    """A stand-in for the network whose gross load is `load`, for a spread to be a share of."""
    case = replace(network.case, extras={})
    return replace(network, case=case, buses=replace(network.buses, load=load))


def take_off(network: Network, forecasts: Mapping[int, complex]) -> Network:
    """Lower demand by each bus number's forecast, in place of any that was taken off there before."""
    before = _taken_off(network)
    change = {bus: power - before.get(bus, 0) for bus, power in forecasts.items() if power != before.get(bus)}
    if not change:
        return network
    rows = network.buses.row[find_buses(network, list(change), ["Renewable"] * len(change))]
    table = network.case.bus.copy()
    table[rows, _PD] -= [power.real for power in change.values()]
    table[rows, _QD] -= [power.imag for power in change.values()]
    amounts = (
        f"{forecasts[bus].real:g} MW at bus {bus}"
        + (f" (in place of {before[bus].real:g} MW)" if bus in before else "")
        for bus in change
    )
    note = f"Renewable forecasts are taken off demand: {listed(amounts)}."
    field = np.array([[bus, power.real, power.imag] for bus, power in {**before, **forecasts}.items()])
    case = network.case
    case = replace(case, bus=table, extras={**case.extras, _FIELD: field}, notes=(*case.notes, note))
    shift = _per_unit(network, change)
    buses = replace(network.buses, load=network.buses.load - shift, demand=network.buses.demand - shift)
    return replace(network, case=case, buses=buses, notes=(*network.notes, note))


def _taken_off(network: Network) -> dict[int, complex]:
    field = network.case.extras.get(_FIELD, np.empty((0, 3)))
    if not isinstance(field, np.ndarray) or field.shape[1:] != (3,) or not np.isfinite(field).all():
        raise InputError(
            f"{network.name}: the field {_FIELD} must have rows of bus number, MW and MVAr. "
            "Correct it, or rename it if it means something else."
        )
    return {int(bus): complex(p, q) for bus, p, q in field}


def _per_unit(network: Network, powers: Mapping[int, complex]) -> Complexes:
    by_bus = np.array([powers.get(bus, 0) for bus in network.buses.number.tolist()], dtype=complex)
    return by_bus.real / network.base_mva + 1j * (by_bus.imag / network.base_mva)
