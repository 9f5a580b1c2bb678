"""What all samples of the intact grid can share: one factorisation, and how the supplies act on each other.

The factors are of the nominal Jacobian with every voltage held that can be. The *stiffness* is the change
in those supplies' reactive output per change in their voltages. It is dense, but falls off so fast with
distance that most of it can be dropped. What is dropped changes the steps, never the solution.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array

from ddsopf.arrays import Complexes, Floats, Ints
from ddsopf.engines.embedded.flow.compiler import entry_point, inlined
from ddsopf.engines.embedded.flow.equations import factorise, pair, set_pair, solve
from ddsopf.engines.embedded.flow.lanes import WIDTH, LaneArray, Lanes, lane_array, like, store
from ddsopf.engines.prepared.layout import (
    Indices,
    Pattern,
    Table,
    as_indices,
    as_table,
    elimination_order,
    fill,
)
from ddsopf.engines.prepared.response import Response

# Entries are dropped below this part of the geometric mean of their two diagonal entries, each drawn halfway
# to the median: a large one only tells of a close neighbour. The coarse matrix is factorised, and the fine
# one corrects its solutions. With one matrix for both, case9241_pegase takes a fifth longer.
_FINE, _COARSE = 2e-5, 6e-4
# Updates in factorising the whole stiffness, per entry of the admittance matrix. With more, a few
# factorisations of it cost as much as Newton's method on the whole grid.
_AFFORDABLE = 400


class Sparse(NamedTuple):
    start: Indices
    other: Indices
    value: LaneArray


class Shared(NamedTuple):
    factors: LaneArray  # float32
    given: Table  # per place, 1 where its P or Q balance is an equation of the factors
    current: Floats  # that the starting voltages inject, real and imaginary part by place
    # What a unit of each place's P and Q is worth at its reference bus; where it is held, of P and voltage.
    weight: LaneArray
    slope: LaneArray  # per entry of the admittance matrix: its row's Q by its column's angle and magnitude
    switching: Table  # the supplies that have a reactive range, in the order of elimination
    fine: Sparse  # the stiffness by columns
    coarse: Sparse  # and by rows
    filled_start: Indices  # the pattern of the coarse one's factors, by rows, with the diagonal
    filled_column: Indices


def nothing_shared() -> Shared:
    none, floats = as_indices(np.zeros(0, int)), np.zeros(0, np.float32)
    given, switching = as_table(p_given=floats, q_given=floats), as_table(supply=none, place=none)
    empty = Sparse(none, none, floats)
    return Shared(floats, given, np.zeros(0), floats, floats, switching, empty, empty, none, none)


def shared_at(pattern: Pattern, response: Response, references: Indices, voltage: Floats) -> Shared | None:
    """Linearise at these voltages, by place. None if sharing would not pay, or the Jacobian is singular."""
    generators, size = response.generators, len(response.places)
    supply = np.unique(generators["supply"][generators["qmax"] > generators["qmin"]])
    place = response.supplies["place"][supply]
    given = as_table(p_given=np.ones(size, np.float32), q_given=np.ones(size, np.float32))
    given["p_given"][references] = given["q_given"][place] = 0

    with np.errstate(all="ignore"):
        rows, current, slopes = _linearise(pattern, voltage)
        weight = np.zeros((size, 2))
        at_reference = np.isin(rows, references)
        weight[pattern.admittance_column[at_reference]] = -slopes[at_reference].real
        lanes, factors = lane_array(2 * size), lane_array(4 * (len(pattern.block_column) + size))
        lanes[:] = voltage[:, None]
        _factorise(pattern, given, lanes, factors, np.empty(size, np.uint32), weight)
        weight[references, 0] = 1.0
        shared = nothing_shared()._replace(
            factors=factors[:, 0].astype(np.float32),
            given=given,
            current=current.view(np.float64),
            weight=weight.astype(np.float32).ravel(),
            slope=slopes.imag.astype(np.float32).ravel(),
            switching=as_table(supply=supply, place=place),
        )
    dense = np.empty((len(supply), len(supply)), np.float32)
    _stiffness(pattern, shared, lane_array(2 * size + 1, np.float32), dense)
    if not (np.isfinite(dense).all() and np.isfinite(shared.factors).all()):
        return None
    return _with_stiffness(shared, dense, _AFFORDABLE * len(rows)) if len(supply) else None


def _linearise(pattern: Pattern, voltage: Floats) -> tuple[Ints, Complexes, Complexes]:
    """Each entry's row, each row's current, and each entry's P + jQ by angle and relative magnitude."""
    v, columns = voltage.view(complex), pattern.admittance_column
    rows = np.repeat(np.arange(len(v)), np.diff(pattern.admittance_start))
    parts = pattern.admittance.view(complex) * v[columns]
    current = np.add.reduceat(parts, pattern.admittance_start[:-1])
    terms, own = v[rows] * parts.conj(), (v * current.conj())[rows] * (rows == columns)
    return rows, current, np.column_stack([1j * (own - terms), own + terms])


def _with_stiffness(shared: Shared, dense: LaneArray, affordable: int) -> Shared | None:
    fine, coarse = (_thinned(dense, negligible) for negligible in (_FINE, _COARSE))
    if (np.bincount(coarse.row) ** 2).sum() > 4 * affordable:  # too dense, even without fill
        return None
    turn = elimination_order(coarse)
    upper = fill(turn[coarse.row], turn[coarse.col], len(turn))
    if (np.diff(upper.indptr).astype(float) ** 2).sum() > affordable:
        return None
    filled = (upper + upper.T + eye_array(len(turn))).tocsr()
    filled.sort_indices()

    def in_order(matrix: coo_array) -> Sparse:
        rows = csr_array((matrix.data, (turn[matrix.row], turn[matrix.col])), shape=matrix.shape)
        return Sparse(as_indices(rows.indptr), as_indices(rows.indices), rows.data)

    return shared._replace(
        switching=shared.switching[np.argsort(turn)],
        fine=in_order(fine.T),
        coarse=in_order(coarse),
        filled_start=as_indices(filled.indptr),
        filled_column=as_indices(filled.indices),
    )


def _thinned(dense: LaneArray, negligible: float) -> coo_array:
    """What is dropped goes to the diagonal, so that raising all voltages alike keeps its small effect."""
    own = abs(dense.diagonal())
    scale = np.sqrt(negligible * np.sqrt(own * np.median(own)))
    kept = abs(dense) >= np.outer(scale, scale)
    np.fill_diagonal(kept, True)
    rows, columns = np.nonzero(kept | kept.T)
    values = dense[rows, columns]
    values[rows == columns] += dense.sum(axis=1, dtype=float) - np.bincount(rows, values)
    return coo_array((values, (rows, columns)), shape=dense.shape)


@entry_point
def _factorise(
    pattern: Pattern, given: Table, voltage: LaneArray, factors: LaneArray, slot: Indices, weight: Floats
) -> None:
    """Factorise, and solve the transposed system for `weight`, in place."""
    factorise(pattern, given, voltage, factors, slot)
    size, column = len(given), pattern.block_column
    for place in range(size):
        for k in range(pattern.upper_start[place], pattern.upper_start[place + 1]):
            x, y = _transposed_product(factors, k, weight[place])
            weight[column[k], 0] -= x
            weight[column[k], 1] -= y
    for place in range(size - 1, -1, -1):
        weight[place, 0], weight[place, 1] = _transposed_product(factors, len(column) + place, weight[place])
        for k in range(pattern.lower_start[place], pattern.lower_start[place + 1]):
            x, y = _transposed_product(factors, k, weight[place])
            weight[column[k], 0] -= x
            weight[column[k], 1] -= y


@inlined
def _transposed_product(factors: LaneArray, index: int, vector: Floats) -> tuple[float, float]:
    a, b, c, d = (
        factors[4 * index, 0],
        factors[4 * index + 1, 0],
        factors[4 * index + 2, 0],
        factors[4 * index + 3, 0],
    )
    return a * vector[0] + c * vector[1], b * vector[0] + d * vector[1]


@entry_point
def _stiffness(pattern: Pattern, shared: Shared, step: LaneArray, dense: LaneArray) -> None:
    """Raise one supply's voltage in each lane. `step` has a spare last row."""
    zero, count = like(step, 0.0), len(dense)
    for first in range(0, count, WIDTH):
        lanes = WIDTH if first + WIDTH < count else count - first
        for place in range(len(shared.given)):
            set_pair(step, place, zero, zero)
        for lane in range(lanes):
            step[2 * shared.switching[first + lane]["place"] + 1, lane] = 1.0
        solve(pattern, shared.factors, step, step)
        for row in range(count):
            store(step, len(step) - 1, reactive_change(pattern, shared, step, shared.switching[row]["place"]))
            for lane in range(lanes):
                dense[row, first + lane] = step[-1, lane]


@inlined
def reactive_change(pattern: Pattern, shared: Shared, step: LaneArray, place: int) -> Lanes:
    change = like(step, 0.0)
    for k in range(pattern.admittance_start[place], pattern.admittance_start[place + 1]):
        by_turn, by_stretch = pair(shared.slope, k)
        turn, stretch = pair(step, pattern.admittance_column[k])
        change = change + by_turn * turn + by_stretch * stretch
    return change
