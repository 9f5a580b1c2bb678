"""The plan of a block elimination that keeps only U.

The Jacobian gains a last block column per island, numbered buses + island. It holds the mismatch, and how
one more unit of the island's generation is shared out. Each row is built in a short scratch row whose
*slots* are its blocks of L, its diagonal, its blocks of U and that last block, in this order.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, eye_array

from ddsopf.arrays import Ints
from ddsopf.engines.prepared.layout import Indices, as_indices, layout_of
from ddsopf.grid.network import Network


class Elimination(NamedTuple):
    """L is the layout's: its rows are `lower_start` and `block_column` of the Pattern."""

    upper_start: Indices  # by rows, each ending with its island's column
    upper_column: Indices
    admittance_slot: Indices  # per entry of the admittance matrix
    # For each block of L in turn, and each block in the row of U that it multiplies: the slot it updates.
    update_slot: Indices
    slots: int  # in the longest row


_plans: WeakKeyDictionary[Network, Elimination] = WeakKeyDictionary()


def elimination_of(network: Network) -> Elimination:
    if network not in _plans:
        _plans[network] = _plan(network)
    return _plans[network]


def _plan(network: Network) -> Elimination:
    layout = layout_of(network)
    pattern, size = layout.pattern, len(layout.place)
    shape = size, size + len(network.references)

    def ones(rows: Ints, columns: Ints) -> csr_array:
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    later = _rows(pattern.lower_start)
    earlier = pattern.block_column[: len(later)].astype(np.int64)
    upper = ones(np.r_[earlier, layout.place], np.r_[later, size + network.island])
    whole = (ones(later, earlier) + eye_array(*shape) + upper).tocsr()
    upper.sort_indices()
    whole.sort_indices()
    keys = _rows(whole.indptr) * shape[1] + whole.indices

    def slots(rows: Ints, columns: Indices) -> Indices:
        return as_indices(np.searchsorted(keys, rows * shape[1] + columns) - whole.indptr[rows])

    updates = upper[earlier]
    return Elimination(
        upper_start=as_indices(upper.indptr),
        upper_column=as_indices(upper.indices),
        admittance_slot=slots(_rows(pattern.admittance_start), pattern.admittance_column),
        update_slot=slots(later[_rows(updates.indptr)], updates.indices),
        slots=int(np.diff(whole.indptr).max()),
    )


def admittance_entries(network: Network) -> Indices:
    """(branches, 4): the entries of the admittance matrix that hold each branch's yff, yft, ytf and ytt."""
    layout = layout_of(network)
    pattern, size = layout.pattern, len(layout.place)
    keys = _rows(pattern.admittance_start) * size + pattern.admittance_column
    near, far = (layout.branches[end].astype(np.int64) for end in ("from_place", "to_place"))
    wanted = [row * size + column for row in (near, far) for column in (near, far)]
    return as_indices(np.searchsorted(keys, np.column_stack(wanted)))


def _rows(start: Indices) -> Ints:
    return np.repeat(np.arange(len(start) - 1), np.diff(start))
