"""A network laid out as the tables that the power-flow kernels read.

Buses stand in elimination order, so a *place* is both a bus and a block row of the factors. What
depends on the network alone is worked out once per network.

The order is minimum degree on the bus graph, with each subtree of the elimination tree kept together. That
adds no fill and keeps a factorisation's rows in the cache. Regrouping it by level of the tree and by row
length, to help branch prediction, changes the speed by under 3%.
"""

from itertools import chain
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import MISMATCH, TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.sensitivity import admittance_matrix

Table: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.uint32]  # unsigned, so that compiled code need not test for wrap-around


class Pattern(NamedTuple):
    """The admittance matrix, and where the 2x2 blocks of the Jacobian's factors lie.

    The blocks stand in one array: all of L by rows, then all of U by rows, then the diagonal.
    """

    admittance_start: Indices  # by rows
    admittance_column: Indices
    admittance: Floats  # conductance and susceptance in turn
    lower_start: Indices
    upper_start: Indices
    block_column: Indices


class Layout(NamedTuple):
    """All that depends on the network alone."""

    place: Indices  # per bus
    pattern: Pattern
    branches: Table
    lower: Floats  # per quantity, widened by the tolerance
    upper: Floats
    mismatch: float
    # For each column of the caller's `values` and `voltage`, the row of lanes that holds it.
    quantity_rows: Indices
    voltage_rows: Indices


_layouts: WeakKeyDictionary[Network, Layout] = WeakKeyDictionary()


def layout_of(network: Network) -> Layout:
    if network not in _layouts:
        place, pattern = _eliminate(network)
        limits = Limits(network)
        _layouts[network] = Layout(
            place=as_indices(place),
            pattern=pattern,
            branches=_branches(network, place),
            lower=limits.lower - TOLERANCE,
            upper=limits.upper + TOLERANCE,
            mismatch=MISMATCH,
            quantity_rows=as_indices(np.arange(limits.size)),
            voltage_rows=as_indices(np.column_stack([2 * place, 2 * place + 1]).ravel()),
        )
    return _layouts[network]


def entry_rows(network: Network, entries: Entries) -> Indices:
    """(2, buses): the entry that changes each bus's P and Q, or else one past the last: a row of zeros."""
    rows = np.full((2, len(network.buses)), len(entries), np.uint32)
    rows[entries.reactive.astype(int), entries.bus] = np.arange(len(entries))
    return rows


def _eliminate(network: Network) -> tuple[Ints, Pattern]:
    """Give each bus its place, and lay out the matrices in that order."""
    size = len(network.buses)
    entries = admittance_matrix(network).tocoo()
    place = elimination_order(entries)
    rows, columns = place[entries.row], place[entries.col]
    admittance = csr_array((entries.data, (rows, columns)), shape=(size, size))
    upper = fill(rows, columns, size)
    lower = upper.T.tocsr()
    return place, Pattern(
        admittance_start=as_indices(admittance.indptr),
        admittance_column=as_indices(admittance.indices),
        admittance=admittance.data.view(np.float64),
        lower_start=as_indices(lower.indptr),
        upper_start=as_indices(upper.indptr + lower.nnz),
        block_column=as_indices(np.r_[lower.indices, upper.indices]),
    )


def elimination_order(matrix: coo_array) -> Ints:
    """Each row's turn, for a matrix with a symmetric pattern."""
    turn, size = _minimum_degree(matrix), matrix.shape[0]
    upper = fill(turn[matrix.row], turn[matrix.col], size)
    parents = np.where(np.diff(upper.indptr), np.r_[upper.indices, 0][upper.indptr[:-1]], size).tolist()
    below = [1] * (size + 1)  # the size of each subtree; the last stands above all roots
    for child, parent in enumerate(parents):
        below[parent] += below[child]
    new, free_end = [0] * size, [size] * (size + 1)
    for child in reversed(range(size)):
        new[child] = free_end[child] = free_end[parents[child]] - 1
        free_end[parents[child]] -= below[child]
    return np.array(new)[turn]


def _minimum_degree(matrix: coo_array) -> Ints:
    """Each row's turn in a minimum-degree order. SciPy gives it only along with a factorisation."""
    dominant = np.where(matrix.row == matrix.col, matrix.shape[0], 1.0)
    stand_in = csc_array((dominant, (matrix.row, matrix.col)), shape=matrix.shape)
    factors = splu(
        stand_in,
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return factors.perm_c.astype(np.int64)


def fill(rows: Ints, columns: Ints, size: int) -> csr_array:
    """The pattern of U above its diagonal, for a matrix with this symmetric pattern."""
    reach: list[set[int]] = [set() for _ in range(size)]
    above = rows < columns
    for row, column in zip(rows[above].tolist(), columns[above].tolist(), strict=True):
        reach[row].add(column)
    for later in reach:
        if later:
            parent = min(later)
            reach[parent] |= later - {parent}
    filled = np.fromiter(chain.from_iterable(map(sorted, reach)), np.int64)
    return csr_array((np.ones(len(filled)), filled, np.cumsum([0, *map(len, reach)])), shape=(size, size))


def _branches(network: Network, place: Ints) -> Table:
    """A branch's angle is read within half a turn of its phase shift, so its limits mark out an arc.

    The angle is on the arc if its cosine, taken from the arc's middle, is large enough.
    """
    branches = network.branches
    low = np.maximum(branches.angle_min - TOLERANCE - branches.shift, -np.pi)
    high = np.minimum(branches.angle_max + TOLERANCE - branches.shift, np.pi)
    half = (high - low) / 2
    cosine = np.select([half < 0, half >= np.pi], [2.0, -2.0], np.cos(half))  # never, always, or it depends
    yff, yft, ytf, ytt = branches.admittances()
    return as_table(
        from_place=as_indices(place[branches.from_bus]),
        to_place=as_indices(place[branches.to_bus]),
        yff=yff,
        yft=yft,
        ytf=ytf,
        ytt=ytt,
        middle=np.exp(1j * (branches.shift + low + half)),
        cosine_squared=cosine * abs(cosine),  # keeps its sign
        shift=branches.shift,
        shift_phasor=np.exp(1j * branches.shift),
    )


def as_indices(values: NDArray[np.integer[Any]]) -> Indices:
    return values.astype(np.uint32)


def as_table(**columns: NDArray[Any]) -> Table:
    dtype = np.dtype([(name, column.dtype) for name, column in columns.items()], align=True)
    table = np.empty(len(next(iter(columns.values()))), dtype)
    for name, column in columns.items():
        table[name] = column
    return table
