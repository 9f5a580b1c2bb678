"""A network and a dispatch laid out as the tables that the power-flow kernels read.

Buses stand in elimination order, so a *place* is both a bus and a block row of the factors. What
depends on the network alone is worked out once per network.
"""

from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import TOLERANCE, Limits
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
    place: Indices  # per bus
    pattern: Pattern
    branches: Table
    lower: Floats  # per quantity, widened by the tolerance
    upper: Floats


class Schedule(NamedTuple):
    """What one dispatch asks of each place, and what its generators are checked on."""

    places: Table
    active_entries: Indices
    generators: Table
    supplies: Table  # the reference bus's active output, then each generator bus's reactive output


_layouts: WeakKeyDictionary[Network, Layout] = WeakKeyDictionary()


def layout_of(network: Network) -> Layout:
    if network not in _layouts:
        place, pattern = _eliminate(network)
        limits = Limits(network)
        lower, upper = limits.lower - TOLERANCE, limits.upper + TOLERANCE
        _layouts[network] = Layout(_indices(place), pattern, _branches(network, place), lower, upper)
    return _layouts[network]


def schedule_of(network: Network, dispatch: Dispatch, entries: Entries, place: Indices) -> Schedule:
    buses, supplied = network.buses, network.generator_buses
    balances = np.arange(len(buses)) == network.reference
    holds = dispatch.holds_voltage | balances
    pg = np.where(balances, 0.0, network.sum_by_bus(dispatch.pg))
    qg = np.where(holds, 0.0, network.sum_by_bus(dispatch.qg))
    # A bus with no entry reads the row of zeros that follows the entries.
    entry = np.full((2, len(buses)), len(entries), np.uint32)
    entry[entries.reactive.astype(int), entries.bus] = np.arange(len(entries))
    by_bus = _table(
        p=pg - buses.demand.real,
        q=qg - buses.demand.imag,
        share=np.where(balances, 0.0, network.sum_by_bus(dispatch.participation)),
        p_given=1.0 - balances,
        q_given=1.0 - holds,
        p_entry=entry[0],
        q_entry=entry[1],
    )
    return Schedule(
        places=by_bus[np.argsort(place)],
        active_entries=_indices(np.flatnonzero(~entries.reactive)),
        generators=_table(p=dispatch.pg, share=dispatch.participation),
        supplies=_table(place=place[np.r_[network.reference, supplied]], fixed=np.r_[0.0, qg[supplied]]),
    )


def _eliminate(network: Network) -> tuple[Ints, Pattern]:
    """Order the buses by minimum degree, and find the fill that this order causes."""
    size, branches = len(network.buses), network.branches
    ends = np.r_[branches.from_bus, branches.to_bus], np.r_[branches.to_bus, branches.from_bus]
    links = csc_array((np.ones(len(ends[0])), ends), shape=(size, size))
    # The factors of a barely grounded Laplacian have no entry that cancels or underflows.
    laplacian = csc_array(diags_array(links.sum(axis=0) + 1e-6) - links)
    factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    place = factors.perm_c.astype(np.int64)
    fill = factors.L.tocoo()
    below = fill.row > fill.col
    lower = csr_array((np.ones(below.sum()), (fill.row[below], fill.col[below])), shape=(size, size))
    upper = lower.T.tocsr()
    entries = admittance_matrix(network).tocoo()
    admittance = csr_array((entries.data, (place[entries.row], place[entries.col])), shape=(size, size))
    return place, Pattern(
        admittance_start=_indices(admittance.indptr),
        admittance_column=_indices(admittance.indices),
        admittance=admittance.data.view(np.float64),
        lower_start=_indices(lower.indptr),
        upper_start=_indices(upper.indptr + lower.nnz),
        block_column=_indices(np.r_[lower.indices, upper.indices]),
    )


def _branches(network: Network, place: Ints) -> Table:
    branches = network.branches
    yff, yft, ytf, ytt = branches.admittances()
    return _table(
        from_place=_indices(place[branches.from_bus]),
        to_place=_indices(place[branches.to_bus]),
        yff=yff,
        yft=yft,
        ytf=ytf,
        ytt=ytt,
        shift=branches.shift,
        unshift=np.exp(-1j * branches.shift),
        bearing_min=_bearing(branches.angle_min - TOLERANCE - branches.shift),
        bearing_max=_bearing(branches.angle_max + TOLERANCE - branches.shift),
    )


def _bearing(angle: Floats) -> Floats:
    """A measure that rises with the angle and needs no arctangent: -2 at -pi, 2 at pi."""
    within = np.clip(angle, -np.pi, np.pi)
    cosine, sine = np.cos(within), np.sin(within)
    return np.copysign(1 - cosine / (abs(cosine) + abs(sine)), within) + (angle - within)


def _indices(values: NDArray[np.integer[Any]]) -> Indices:
    return values.astype(np.uint32)


def _table(**columns: NDArray[Any]) -> Table:
    dtype = np.dtype([(name, column.dtype) for name, column in columns.items()], align=True)
    table = np.empty(len(next(iter(columns.values()))), dtype)
    for name, column in columns.items():
        table[name] = column
    return table
