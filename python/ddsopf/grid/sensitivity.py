"""The nominal value of each checked quantity, and its exact first-order response to injections."""

import numpy as np
from scipy import sparse

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.derivatives import Derivatives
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
    """The power flow under the affine response, linearised at a dispatch."""

    def __init__(self, network: Network, dispatch: Dispatch) -> None:
        self._network, self._dispatch = network, dispatch
        size, derivatives = len(network.buses), Derivatives(network, dispatch.va, dispatch.vm)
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
        self._gradient = sparse.vstack(
            [
                sparse.csr_array((len(network.generators), 2 * size)),
                derivatives.injection[network.references],
                derivatives.injection[size + network.generator_buses] * held[:, None],
                derivatives.of_network(),
            ]
        ).tocsr()
        free = np.flatnonzero(np.concatenate([~network.is_reference, ~dispatch.holds_voltage]))
        self._adjoint = derivatives.adjoint(free)

    def responses(self, quantities: Ints, entries: Entries) -> tuple[Floats, Floats]:
        """How the quantities change per unit of each demand entry and of each generator's output.

        Returns (quantities, entries) and (quantities, generators). In both the reference bus makes up
        the difference, so its own generators move nothing else.
        """
        network, size = self._network, len(self._network.buses)
        by_demand = -self._adjoint.by_injection(self._gradient[quantities])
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
