"""Voltage and loading limits for the buses and branches to which a file gives none."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.identifiers import marked_buses, per_branch
from ddsopf.grid.tables import Table
from ddsopf.grid.unlimited import NO_VMAX, is_inner_bus

_MOST_LOADING = 10.0  # more than this is a percentage given where a share belongs


def with_default_limits(case: Case, voltage_limits: Any, max_loading: Any, branch_rating: Any) -> Case:
    """The limits go into the case's own tables, so that results and exports keep them."""
    if voltage_limits is not None:
        case = _with_voltage_limits(case, *_band(voltage_limits))
    if max_loading is not None:
        share = _positive(max_loading, "max_loading", "a share such as 0.8 or 1 (100%)", _MOST_LOADING)
        nameplate = per_branch(case, col.NAMEPLATE)
        if col.NAMEPLATE not in case.extras and not Table(case, "branch").raw(col.RATE_A).all():
            raise InputError(
                f"{case.name} gives its unlimited branches no nameplate rating, so max_loading has nothing "
                "to be a share of. Give them a rating in MVA with --branch-rating (branch_rating=)."
            )
        case = _with_ratings(case, share * nameplate, f"{100 * share:g}% of the nameplate rating")
    if branch_rating is not None:
        rating = _positive(branch_rating, "branch_rating", "a positive number of MVA", math.inf)
        if col.CURRENT_RATED_AT in case.extras:  # a rating in MVA does not fall with the voltage
            rated_at = per_branch(case, col.CURRENT_RATED_AT) * (Table(case, "branch").raw(col.RATE_A) != 0)
            case = replace(case, extras={**case.extras, col.CURRENT_RATED_AT: rated_at[:, None]})
        case = _with_ratings(case, np.full(len(case.branch), rating), f"{rating:g} MVA")
    return case


def _positive(value: Any, name: str, wanted: str, bound: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < bound:
        raise InputError(f"{name} must be {wanted}, not {value!r:.40}.")
    return float(value)


def _band(limits: Any) -> tuple[float, float]:
    wanted = "two voltages in p.u., the lower first, such as (0.9, 1.1)"
    if isinstance(limits, list | tuple | np.ndarray) and np.shape(limits)[:1] == (2,):
        low, high = (_positive(each, "voltage_limits", wanted, NO_VMAX) for each in limits)
        if low < high:
            return low, high
    raise InputError(f"voltage_limits must be {wanted}, not {limits!r:.40}.")


def _with_voltage_limits(case: Case, low: float, high: float) -> Case:
    table, bus = Table(case, "bus"), case.bus.copy()
    real, assumed = ~is_inner_bus(case), marked_buses(case, col.ASSUMED_VOLTAGE_LIMITS)
    vmin, vmax = table.limit(col.VMIN, 0), table.limit(col.VMAX, np.inf)
    below, above = real & (assumed | (vmin <= 0)), real & (assumed | (vmax >= NO_VMAX))
    if not (changed := below | above).any():
        return case
    bus[below, col.VMIN], bus[above, col.VMAX] = low, high
    note = f"As asked, {changed.sum()} buses without voltage limits keep within {low:g} to {high:g} p.u."
    return replace(case, bus=bus, notes=(*case.notes, note))


def _with_ratings(case: Case, ratings: Floats, words: str) -> Case:
    changed = (Table(case, "branch").limit(col.RATE_A, 0) == 0) & (ratings > 0)
    if not changed.any():
        return case
    branch = case.branch.copy()
    branch[changed, col.RATE_A] = ratings[changed]
    note = f"As asked, {changed.sum()} branches without a loading limit keep within {words}."
    return replace(case, branch=branch, notes=(*case.notes, note))
