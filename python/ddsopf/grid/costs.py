"""MATPOWER's cost table as polynomials and line segments in per unit."""

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.network import Costs
from ddsopf.grid.tables import Table, listing

_ROUNDING = 1e-6  # a curve that misses convexity by this share of its cost was only rounded when printed


def build_costs(case: Case, generator_rows: Ints, notes: list[str]) -> Costs | None:
    """The costs of the given generators, or None if the case has no cost table."""
    given, generators = len(Table(case, "gencost")), len(case.gen)
    if not given:
        return None
    if given not in (generators, 2 * generators):
        raise InputError(
            f"{case.name}: the gencost table has {given} rows for {generators} generators. Give one row for "
            "each generator, in service or not, and optionally as many again to price reactive output."
        )
    priced = [generator_rows, generator_rows + generators][: given // generators]
    table = Table(case, "gencost", np.concatenate(priced))
    model, count = table.raw(col.MODEL), table.finite(col.NCOST)
    piecewise = model == col.PW_LINEAR
    table.refuse(
        ~piecewise & (model != col.POLYNOMIAL), col.MODEL, "it must be 1 (piecewise linear) or 2 (polynomial)"
    )
    table.refuse((count < 0) | (count % 1 != 0), col.NCOST, "it must be a whole number from 0")
    table.refuse(piecewise & (count < 1), col.NCOST, "a piecewise linear cost needs a point or more")
    values = table.values[:, col.COST :]
    needed = np.where(piecewise, 2 * count, count)
    table.refuse(needed > values.shape[1], col.NCOST, f"the row has only {values.shape[1]} values after it")
    used = np.arange(values.shape[1]) < needed[:, None]
    table.refuse(_rows_with(used & ~np.isfinite(values)), col.NCOST, "a value after it is NaN or Inf")

    terms = np.where(piecewise, 0, count).astype(np.int64)
    polynomial = np.zeros((2 * len(generator_rows), max(3, terms.max())))
    output, place = np.nonzero(used & ~piecewise[:, None])
    power = terms[output] - 1 - place
    polynomial[output, power] = values[output, place] * float(case.base_mva) ** power

    points = _distinct_points(np.where(used & piecewise[:, None], values, np.nan))
    constant = np.flatnonzero(piecewise & np.isnan(points[:, 1, 0]))
    polynomial[constant, 0] = points[constant, 0, 1]
    output, slope, intercept = _segments(table, points, notes)
    slope = slope * case.base_mva
    overflowed = _rows_with(~np.isfinite(polynomial[: len(table)]))
    overflowed[output[~np.isfinite(slope + intercept)]] = True
    table.refuse(overflowed, col.NCOST, "its cost is too large to compute")
    return Costs(polynomial, output, slope, intercept)


def _rows_with(flags: Flags) -> Flags:
    return np.logical_or.reduce(flags, axis=1)


def _distinct_points(values: Floats) -> Floats:
    """Rows of output, cost, output, cost as (rows, two points or more, 2), with repeats made padding."""
    count = max(2, values.shape[1] // 2)
    padded = np.pad(values, ((0, 0), (0, 4)), constant_values=np.nan)
    points = padded[:, : 2 * count].reshape(len(values), count, 2)
    points[:, 1:][(points[:, 1:] == points[:, :-1]).all(axis=2)] = np.nan
    order = np.argsort(np.isnan(points[:, :, :1]), axis=1, kind="stable")
    return np.take_along_axis(points, order, axis=1)


def _segments(table: Table, points: Floats, notes: list[str]) -> tuple[Ints, Floats, Floats]:
    """Each segment's row of `points`, slope per MW and intercept. NaN pads the rows."""
    power, cost = points[:, :, 0], points[:, :, 1]
    widths = np.diff(power, axis=1)
    table.refuse(_rows_with(widths <= 0), col.NCOST, "the outputs at its points must increase")
    slopes = np.diff(cost, axis=1) / widths
    # How far each segment's extension passes above the next point.
    overshoot = -np.diff(slopes, axis=1) * widths[:, 1:]
    bent = (overshoot > _ROUNDING * np.fmax.reduce(np.abs(cost), axis=1, initial=0.0)[:, None]).any(axis=1)
    if bent.any():
        notes.append(
            f"The piecewise linear cost in gencost row {listing(table.rows[bent] + 1)} is not convex. As in "
            "MATPOWER, the largest of its segments is used, which lies above some of its points."
        )
    output, segment = np.nonzero(~np.isnan(widths))
    slope = slopes[output, segment]
    return output, slope, cost[output, segment] - slope * power[output, segment]
