"""A history's size against the case's.

Errors in MW from a much smaller system would certify anything, and from a much larger one nothing.
"""

from collections.abc import Sequence

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.grid.network import Network
from ddsopf.uncertainty.forecasts import gross_load
from ddsopf.uncertainty.histories.places import Place
from ddsopf.words import listed

# Mean forecasts against the case's load. A case is often a peak hour, and may be twice the mean.
_ODD_RATIO = 2.5
_IMPOSSIBLE_RATIO = 10
_RELATIVE_HELP = (
    "Use --relative (in Python, relative=True) to take the errors as shares of the forecast, applied to the "
    "case's own load; or give the series a scale in the map."
)


def is_share(place: Place, relative: bool) -> bool:
    return relative and place.scale is None


def base_load(network: Network, place: Place) -> float:
    """The MW that a relative error is a share of."""
    if (load := _load(network, [place])) <= 0:
        raise InputError(
            f"{place.source}: {network.name} has no load at {listed(place.at)}, so relative errors of "
            f"{place.series} have nothing to apply to. Give it a scale in the map, for errors in MW."
        )
    return load


def check_sizes(network: Network, places: Sequence[Place], sizes: Floats, relative: bool) -> tuple[str, ...]:
    """Refuse mean forecasts that cannot be of this grid, and return notes on those that are odd."""
    whole = gross_load(network).real.sum() * network.base_mva
    if relative or whole <= 0:
        return ()
    in_mw = {place: size for place, size in zip(places, sizes.tolist(), strict=True) if place.scale is None}
    notes = []
    for place, size in in_mw.items():
        is_load = place.kind == "load"
        is_part = is_load and "all" not in place.at
        load, where = (_load(network, [place]), f" at {listed(place.at)}") if is_part else (whole, "")
        text = (
            f"The forecasts of {place.series} average {size:,.0f} MW, but {network.name} has {load:,.0f} "
            f"MW of load{where}. {_RELATIVE_HELP}"
        )
        if size > _IMPOSSIBLE_RATIO * whole:
            raise InputError(text)
        if size > _ODD_RATIO * load or (is_load and size < load / _ODD_RATIO):
            notes.append(text)
    if notes and (loads := [place for place in in_mw if place.kind == "load"]):
        total = sum(in_mw[place] for place in loads)
        if not _load(network, loads) / _IMPOSSIBLE_RATIO < total < _IMPOSSIBLE_RATIO * whole:
            raise InputError(notes[0])
    return tuple(notes)


def _load(network: Network, places: Sequence[Place]) -> float:
    buses = np.any([place.buses(network) for place in places], axis=0)
    return float(gross_load(network).real[buses].sum() * network.base_mva)
