"""The nominal value of each checked quantity, and its exact first-order response to injections."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import EngineError
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules


def admittance_matrix(network: Network) -> sparse.csr_array:
    ends, buses = BranchEnds(network), np.arange(len(network.buses))
    values = np.concatenate([ends.own, ends.mutual, network.buses.shunt])
    rows = np.concatenate([ends.near, ends.near, buses])
    columns = np.concatenate([ends.near, ends.far, buses])
    return sparse.csr_array((values, (rows, columns)), shape=(len(buses), len(buses)))


def nominal_values(network: Network, dispatch: Dispatch, rules: Rules = AFFINE) -> Floats:
    """The quantities of `Limits` for a dispatch that solves its own power flow."""
    flows = BranchEnds(network).flows(dispatch.va, dispatch.vm)
    return np.concatenate(
        [
            dispatch.pg,
            network.sum_by_bus(dispatch.pg)[network.references] * (not rules.saturating),
            network.sum_by_bus(dispatch.qg)[network.generator_buses],
            dispatch.vm,
            np.hypot(flows.p, flows.q),
            dispatch.va[network.branches.from_bus] - dispatch.va[network.branches.to_bus],
        ]
    )


class Linearisation:
    """The power flow linearised at a dispatch: one factorisation, then one adjoint solve a quantity."""

    def __init__(self, network: Network, dispatch: Dispatch) -> None:
        self._network, self._dispatch = network, dispatch
        size, ends = len(network.buses), BranchEnds(network)
        flows = ends.flows(dispatch.va, dispatch.vm)
        every_end, every_bus = np.arange(len(ends.near)), np.arange(size)

        def by_state(gradient: Floats) -> sparse.csr_array:
            columns = np.concatenate([ends.near, ends.far, size + ends.near, size + ends.far])
            return sparse.csr_array(
                (gradient.ravel(), (np.tile(every_end, 4), columns)), shape=(len(every_end), 2 * size)
            )

        def picking(columns: Ints) -> sparse.csr_array:
            rows = np.arange(len(columns))
            return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows), 2 * size))

        dp, dq = (by_state(gradient) for gradient in flows.gradients())
        gather = sparse.csr_array((np.ones(len(every_end)), (ends.near, every_end)), (size, len(every_end)))
        shunt, magnitude = 2 * dispatch.vm * network.buses.shunt, picking(size + every_bus)
        injection = sparse.vstack(
            [gather @ dp + magnitude * shunt.real[:, None], gather @ dq - magnitude * shunt.imag[:, None]]
        ).tocsr()
        apparent = np.maximum(np.hypot(flows.p, flows.q), 1e-12)
        held = dispatch.holds_voltage[network.generator_buses]
        # The bus balance, if any, that each quantity makes up for directly.
        self._supplies = np.concatenate(
            [
                np.full(len(network.generators), -1),
                network.references,
                np.where(held, size + network.generator_buses, -1),
                np.full(size + 3 * len(network.branches), -1),
            ]
        )
        self._free = np.flatnonzero(np.concatenate([~network.is_reference, ~dispatch.holds_voltage]))
        self._gradient = sparse.vstack(
            [
                sparse.csr_array((len(network.generators), 2 * size)),
                injection[network.references],
                injection[size + network.generator_buses] * held[:, None],
                magnitude,
                dp * (flows.p / apparent)[:, None] + dq * (flows.q / apparent)[:, None],
                picking(network.branches.from_bus) - picking(network.branches.to_bus),
            ]
        ).tocsr()[:, self._free]
        try:
            jacobian = injection[self._free][:, self._free]
            self._adjoint = splu(
                jacobian.T.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise EngineError(
                f"the power flow of {network.name} is singular at this dispatch, so it has no sensitivities"
            ) from None

    def responses(self, quantities: Ints, entries: Entries) -> tuple[Floats, Floats]:
        """How the quantities change per unit of each demand entry and of each generator's output.

        Returns (quantities, entries) and (quantities, generators). In both the reference bus makes up
        the difference, so its own generators move nothing else.
        """
        network, size = self._network, len(self._network.buses)
        by_demand = np.zeros((len(quantities), 2 * size))
        for first in range(0, len(quantities), 32):  # wider right-hand sides fall out of the cache
            rows = slice(first, first + 32)
            gradient = self._gradient[quantities[rows]].toarray()
            by_demand[rows, self._free] = -self._adjoint.solve(gradient.T).T
        supplying = np.flatnonzero(self._supplies[quantities] >= 0)
        by_demand[supplying, self._supplies[quantities[supplying]]] += 1
        by_output = -by_demand[:, network.generators.bus]
        by_output[:, network.at_reference] = 0
        own = np.flatnonzero(quantities < len(network.generators))
        by_output[own, quantities[own]] = 1
        return by_demand[:, entries.bus + size * entries.reactive], by_output

    def sensitivities(self, quantities: Ints, entries: Entries) -> Floats:
        """(quantities, entries): the change per unit of demand, with the generators taking their shares."""
        by_demand, by_output = self.responses(quantities, entries)
        network = self._network
        shared = (network.generator_island[:, None] == network.island[entries.bus]) & ~entries.reactive
        return by_demand + (by_output * self._dispatch.participation) @ shared
