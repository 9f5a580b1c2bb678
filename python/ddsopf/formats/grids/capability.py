"""Reactive limits that change with the active output. The model has one range for each generator."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Obstacle
from ddsopf.grid.tables import Table, listing
from ddsopf.grid.wording import row_name


def within_curves(case: Case, low: Floats, high: Floats) -> Case:
    """Narrow each generator's reactive range to what its curve allows at every active output."""
    gen = case.gen.copy()
    qmin, qmax = np.fmax(gen[:, col.QMIN], low), np.fmin(gen[:, col.QMAX], high)
    cut = (gen[:, col.GEN_STATUS] > 0) & ((low > gen[:, col.QMIN]) | (high < gen[:, col.QMAX]))
    empty, narrowed = cut & (qmin > qmax), cut & (qmin <= qmax)
    gen[narrowed, col.QMIN], gen[narrowed, col.QMAX] = qmin[narrowed], qmax[narrowed]
    ranges = (
        f"{row_name(case, 'gen', row)} ({qmin[row]:g} to {qmax[row]:g} MVAr)"
        for row in np.flatnonzero(narrowed).tolist()
    )
    note = (
        f"A capability curve narrows the reactive range of {listing(ranges)} to what it allows at every "
        "active output. That is safe, but may cost more than the curve itself would."
    )
    names = listing(row_name(case, "gen", row) for row in np.flatnonzero(empty).tolist())
    obstacle = Obstacle(
        f"The capability curve of {names} allows no reactive output that suits every active one, and the "
        "model has one range for each generator. Narrow the active limits, or remove the curve."
    )
    return replace(
        case,
        gen=gen,
        notes=case.notes + (note,) * bool(narrowed.any()),
        obstacles=case.obstacles + (obstacle,) * bool(empty.any()),
    )


def within_matpower_curves(case: Case) -> Case:
    """MATPOWER's curve is two straight lines, given by their values at the outputs PC1 and PC2."""
    read = Table(case, "gen").raw
    span = read(col.PC2) - read(col.PC1)
    if not span.any():
        return case
    share = (np.array([read(col.PMIN), read(col.PMAX)]) - read(col.PC1)) / np.where(span == 0, np.nan, span)

    def at_active_limits(first: int, second: int) -> Floats:
        rise = read(second) - read(first)
        return np.where((rise == 0) & (span != 0), read(first), read(first) + share * rise)

    return within_curves(
        case,
        at_active_limits(col.QC1MIN, col.QC2MIN).max(axis=0),
        at_active_limits(col.QC1MAX, col.QC2MAX).min(axis=0),
    )
