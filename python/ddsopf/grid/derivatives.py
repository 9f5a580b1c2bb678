"""First derivatives of flows and injections, by the buses' angles and then their voltage magnitudes."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import EngineError
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.network import Network

_SOLVED_AT_ONCE = 32  # wider right-hand sides fall out of the cache


class Derivatives:
    """At one operating point, with only the `closed` branches in service."""

    def __init__(self, network: Network, va: Floats, vm: Floats, closed: Flags | None = None) -> None:
        self._network, self._ends = network, BranchEnds(network)
        size, flows = len(network.buses), self._ends.flows(va, vm)
        in_service = 1.0 if closed is None else np.tile(closed, 2)
        # (4, ends): by near angle, far angle, near magnitude and far magnitude.
        self.p, self.q = (gradient * in_service for gradient in flows.gradients())
        self.shunt = 2 * vm * network.buses.shunt.conj()
        apparent = np.maximum(np.hypot(flows.p, flows.q), 1e-12)
        self._apparent = self.p * (flows.p / apparent) + self.q * (flows.q / apparent)
        near, far, bus = self._ends.near, self._ends.far, np.arange(size)
        self._columns = np.concatenate([near, far, size + near, size + far])
        rows = np.concatenate([np.tile(near, 4), np.tile(size + near, 4), bus, size + bus])
        columns = np.concatenate([self._columns, self._columns, size + bus, size + bus])
        values = np.concatenate([self.p.ravel(), self.q.ravel(), self.shunt.real, self.shunt.imag])
        # Each bus's active injection, then each bus's reactive one.
        self.injection = sparse.csr_array((values, (rows, columns)), shape=(2 * size, 2 * size))

    def of_network(self) -> sparse.csr_array:
        """Of the quantities from "voltage" on: magnitudes, apparent flows at both ends, and angles."""
        size, branches, ends = len(self._network.buses), self._network.branches, len(self._ends.near)
        angles = size + ends + np.arange(len(branches))
        rows = np.concatenate([np.arange(size), size + np.tile(np.arange(ends), 4), angles, angles])
        columns = np.concatenate([size + np.arange(size), self._columns, branches.from_bus, branches.to_bus])
        values = np.concatenate(
            [np.ones(size), self._apparent.ravel(), np.repeat([1.0, -1.0], len(branches))]
        )
        return sparse.csr_array((values, (rows, columns)), shape=(size + ends + len(branches), 2 * size))

    def adjoint(self, free: Ints) -> "Adjoint":
        """`free` lists the unknown angles and magnitudes, and so the injections that they settle."""
        jacobian = self.injection[free][:, free]
        try:
            factors = splu(
                jacobian.T.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise EngineError(
                f"the power flow of {self._network.name} is singular at this dispatch, so it has no "
                "sensitivities"
            ) from None
        return Adjoint(factors, free)


class Adjoint:
    """One factorisation, then one solve for each quantity."""

    def __init__(self, factors: SuperLU, free: Ints) -> None:
        self._factors, self._free = factors, free

    def by_injection(self, gradient: sparse.csr_array) -> Floats:
        """How quantities with these gradients change per unit of each active, then reactive, injection."""
        slopes, gradient = np.zeros(gradient.shape), gradient[:, self._free]
        for first in range(0, len(slopes), _SOLVED_AT_ONCE):
            rows = slice(first, first + _SOLVED_AT_ONCE)
            slopes[rows, self._free] = self._factors.solve(gradient[rows].toarray().T).T
        return slopes
