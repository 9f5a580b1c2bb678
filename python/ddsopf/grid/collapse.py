"""Tells the power flow's operable solution from its low-voltage twins, which solve the same equations."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.network import Network
from ddsopf.grid.tables import listing

_FLOOR = 0.5  # p.u.; no grid runs below it, and a load with a lagging power factor turns over near it
_HEALTHY = 0.9  # p.u.; a point with no bus below it is spared the factorisation
_AT_FLOOR = 1e-4


def on_low_voltage_branch(network: Network, dispatch: Dispatch) -> bool:
    return bool(_collapsed(network, dispatch).any())


def with_voltage_floor(network: Network, dispatch: Dispatch) -> Network:
    """The network for a second try, in which the solver cannot reach the deepest solutions.

    If the buses of this collapse have lower limits that did not prevent it, all are kept healthy instead.
    """
    limited = (network.buses.vmin[_collapsed(network, dispatch)] > _FLOOR).all()
    vmin = np.maximum(network.buses.vmin, np.minimum(_HEALTHY if limited else _FLOOR, network.buses.vmax))
    return replace(network, buses=replace(network.buses, vmin=vmin))


def refuse_collapse(network: Network, dispatch: Dispatch) -> None:
    if (collapsed := _collapsed(network, dispatch)).any():
        raise InputError(
            f"{network.name}: the voltage collapses at bus {listing(network.buses.number[collapsed])} (down "
            f"to {dispatch.vm[collapsed].min():.3f} p.u.), and no lower voltage limit prevents it. Set "
            "one wherever there is none with --voltage-limits 0.9,1.1 (voltage_limits=)."
        )


def _collapsed(network: Network, dispatch: Dispatch) -> Flags:
    """The buses that are at the floor, or past the nose: their voltage falls as the set points rise."""
    low = dispatch.vm < _HEALTHY - _AT_FLOOR
    deep = dispatch.vm <= _FLOOR + _AT_FLOOR
    if deep.any() or not (low & ~dispatch.holds_voltage).any():
        return deep
    return low & (_response_to_set_points(network, dispatch) < 0)


def _response_to_set_points(network: Network, dispatch: Dispatch) -> Floats:
    from scipy.sparse import csr_array, diags_array, vstack
    from scipy.sparse.linalg import splu

    size, ends, shunt = len(network.buses), BranchEnds(network), network.buses.shunt
    places = np.tile(ends.near, 4), np.concatenate([ends.near, ends.far, size + ends.near, size + ends.far])
    gradients = ends.flows(dispatch.va, dispatch.vm).gradients()
    jacobian = vstack(
        [
            csr_array((gradient.ravel(), places), shape=(size, 2 * size))
            + diags_array(2 * dispatch.vm * drawn, offsets=size, shape=(size, 2 * size))
            for gradient, drawn in zip(gradients, (shunt.real, -shunt.imag), strict=True)
        ]
    ).tocsr()
    free = np.flatnonzero(np.concatenate([~network.is_reference, ~dispatch.holds_voltage]))
    response = np.concatenate([np.zeros(size), dispatch.vm * dispatch.holds_voltage])
    try:
        response[free] = -splu(jacobian[free][:, free].tocsc()).solve(jacobian[free] @ response)
    except RuntimeError:  # singular, which is the nose itself
        response[free] = -1
    return response[size:]
