"""From the options about the response and outages to the Rules that a dispatch is tested under."""

import math
from numbers import Real
from typing import Any

from ddsopf.errors import InputError
from ddsopf.grid.limits import RATING_COLUMNS
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules

_RESPONSES = ("affine", "saturating")


def resolve_rules(
    network: Network,
    *,
    response: str | None = None,
    outages: Any = None,
    outage_rating: str | float | None = None,
    outage_voltage_band: float | None = None,
) -> Rules:
    """`outages` is "branches", "generators", "all", "none", a path, a DataFrame or a list of dicts."""
    if response is not None and (not isinstance(response, str) or response not in _RESPONSES):
        raise InputError(f"response must be one of {', '.join(_RESPONSES)}, not {response!r}")
    rating, band = _rating(outage_rating), _band(outage_voltage_band)
    if _is_none(outages):
        for name, value in (("outage_rating", outage_rating), ("outage_voltage_band", outage_voltage_band)):
            if value is not None:
                raise InputError(
                    f"{name} applies after an outage, but no outages are given; "
                    "add --outages (in Python, outages=) or leave it out"
                )
        return Rules("saturating") if response == "saturating" else AFFINE
    if response == "affine":
        raise InputError(
            "outages need the saturating response, as the generators must make up for what is lost; "
            "leave out --response affine (in Python, response=)"
        )
    from ddsopf.formats.outages import read_outages

    found, notes = read_outages(outages, network)
    return Rules("saturating", found, rating, band, notes)


def _is_none(outages: Any) -> bool:
    return outages is None or (isinstance(outages, str | list | tuple) and outages in ("none", [], ()))


def _rating(rating: Any) -> str | float | None:
    if rating is None:
        return None
    if isinstance(rating, str):
        for column in RATING_COLUMNS:
            if rating.lower().replace("_", "") == column.lower():
                return column
    elif _is_number(rating) and 0 < rating < math.inf:
        return float(rating)
    raise InputError(
        f"outage_rating must be one of {', '.join(RATING_COLUMNS)}, or a positive factor on rateA such as "
        f"1.3, not {rating!r}"
    )


def _band(band: Any) -> float:
    if band is None:
        return 0.0
    if not _is_number(band) or not 0 <= band <= 1:
        raise InputError(f"outage_voltage_band must be from 0 to 1 p.u., such as 0.05, not {band!r}")
    return float(band)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
