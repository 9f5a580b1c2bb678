"""Builds an engine's Extension out of named variables and rows on the checked quantities."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.protocol import Extension
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network


class ExtensionBuilder:
    def __init__(self, network: Network, limits: Limits) -> None:
        self._network, self._limits = network, limits
        buses, generators = len(network.buses), len(network.generators)
        ends = np.cumsum([buses, buses, generators, generators, generators])
        self.va, self.vm, self.pg, self.qg, self.participation = np.split(np.arange(ends[-1]), ends[:-1])
        self._first_extra = int(ends[-1])
        self._lower, self._upper = np.zeros((2, 0))
        self._row_lower, self._row_upper, self._row_price = np.zeros((3, 0))
        self.cost, self.damping, self.anchor = np.zeros((3, ends[-1]))
        self._terms: list[list[np.ndarray]] = []
        self._flow_margin = np.full(2 * len(network.branches), -1)

    def variables(
        self, start: Floats, lower: Floats | float, upper: Floats | float, cost: Floats | float = 0.0
    ) -> Ints:
        first, zeros = len(self.cost), np.zeros(len(start))
        self._lower, self._upper = (
            np.append(self._lower, zeros + lower),
            np.append(self._upper, zeros + upper),
        )
        self.cost, self.damping = np.append(self.cost, zeros + cost), np.append(self.damping, zeros)
        self.anchor = np.append(self.anchor, start)
        return first + np.arange(len(start))

    def rows(self, lower: Floats | float, upper: Floats, price: Floats | float = 0.0) -> Ints:
        first, zeros = len(self._row_upper), np.zeros(len(upper))
        self._row_lower, self._row_upper = (
            np.append(self._row_lower, zeros + lower),
            np.append(self._row_upper, upper),
        )
        self._row_price = np.append(self._row_price, zeros + price)
        return first + np.arange(len(upper))

    def term(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._terms.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def terms(self, rows: Ints, matrix: sparse.csr_array, columns: Ints | None = None) -> None:
        """Add a matrix to these rows. Its columns are by default the dispatch's variables."""
        entries = matrix.tocoo()
        self.term(rows[entries.row], entries.col if columns is None else columns[entries.col], entries.data)

    def loosen(self, rows: Ints, amount: Floats) -> None:
        self._row_upper[rows] += amount

    def extra(self, values: Floats, columns: Ints) -> Floats:
        """Pick variables that `variables` made out of a solution's `extra`."""
        return values[columns - self._first_extra]

    def flow_margins(self, limit: Ints, columns: Ints) -> None:
        """Take these variables off the ratings behind these flow limits."""
        self._flow_margin[limit - self._limits.block["flow_from"].start] = columns - self._first_extra

    def limit_rows(self, limit: Ints, upper: Floats, price: Floats | float = 0.0) -> Ints:
        """Rows that start as `signed nominal value <= upper`. A flow is not linear: its row starts empty."""
        rows = self.rows(-np.inf, upper, price)
        picked = self._quantity_map()[self._limits.quantity[limit]].tocoo()
        self.term(rows[picked.row], picked.col, picked.data * self._limits.sign[limit][picked.row])
        return rows

    def _quantity_map(self) -> sparse.csr_array:
        network, block = self._network, self._limits.block
        quantity, branches = np.arange(self._limits.size), network.branches
        at_bus = np.searchsorted(network.generator_buses, network.generators.bus)
        balancing = network.at_reference & (not self._limits.rules.saturating)
        terms = [
            (quantity[block["active"]], self.pg, 1.0),
            (quantity[block["balance"]][network.generator_island[balancing]], self.pg[balancing], 1.0),
            (quantity[block["reactive"]][at_bus], self.qg, 1.0),
            (quantity[block["voltage"]], self.vm, 1.0),
            (quantity[block["angle"]], self.va[branches.from_bus], 1.0),
            (quantity[block["angle"]], self.va[branches.to_bus], -1.0),
        ]
        return _assemble([np.broadcast_arrays(*term) for term in terms], (len(quantity), self._first_extra))

    def build(self) -> Extension:
        return Extension(
            extra_lower=self._lower,
            extra_upper=self._upper,
            rows=_assemble(self._terms, (len(self._row_upper), len(self.cost))),
            row_lower=self._row_lower,
            row_upper=self._row_upper,
            linear_cost=self.cost,
            damping=self.damping,
            anchor=self.anchor,
            flow_margin=self._flow_margin.reshape(2, -1),
            row_price=self._row_price,
        )


def variables_of(dispatch: Dispatch) -> Floats:
    """The dispatch as the first part of an Extension's vector."""
    return np.concatenate([dispatch.va, dispatch.vm, dispatch.pg, dispatch.qg, dispatch.participation])


def _assemble(terms: list, shape: tuple[int, int]) -> sparse.csr_array:
    if not terms:
        return sparse.csr_array(shape)
    rows, columns, values = (np.concatenate(part) for part in zip(*terms, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def with_both_ends(limits: Limits, chosen: Flags) -> Flags:
    """A branch has one rating, so its two ends must be carried in the same way."""
    chosen, from_ends, to_ends = chosen.copy(), limits.block["flow_from"], limits.block["flow_to"]
    chosen[from_ends] = chosen[to_ends] = chosen[from_ends] | chosen[to_ends]
    return chosen


def tightened(network: Network, limits: Limits, margin: Floats) -> Network:
    """Move each limit in by its margin; minus infinity removes it.

    A bus's margin is shared among its generators in proportion to their ranges.
    """
    generators, buses, branches, block = network.generators, network.buses, network.branches, limits.block
    top, bottom = margin.reshape(2, -1)

    def shared(bus_margin: Floats, span: Floats) -> Floats:
        weight = np.minimum(span, 1e6)  # an unlimited generator stays unlimited whatever it is given
        total = network.sum_by_bus(weight)[generators.bus]
        fraction = np.divide(weight, total, out=np.zeros(len(span)), where=total > 0)
        return bus_margin * np.where(np.isfinite(bus_margin), fraction, 1.0)

    def active(side: Floats) -> Floats:
        balance = np.zeros(len(buses))
        balance[limits.element[block["balance"]]] = side[block["balance"]]
        return side[block["active"]] + shared(balance[generators.bus], generators.pmax - generators.pmin)

    def reactive(side: Floats) -> Floats:
        at_bus = np.searchsorted(network.generator_buses, generators.bus)
        return shared(side[block["reactive"]][at_bus], generators.qmax - generators.qmin)

    return replace(
        network,
        generators=replace(
            generators,
            pmin=generators.pmin + active(bottom),
            pmax=generators.pmax - active(top),
            qmin=generators.qmin + reactive(bottom),
            qmax=generators.qmax - reactive(top),
        ),
        buses=replace(
            buses, vmin=buses.vmin + bottom[block["voltage"]], vmax=buses.vmax - top[block["voltage"]]
        ),
        branches=replace(
            branches,
            rate=branches.rate - np.maximum(top[block["flow_from"]], top[block["flow_to"]]),
            angle_min=branches.angle_min + bottom[block["angle"]],
            angle_max=branches.angle_max - top[block["angle"]],
        ),
    )


def reactive_buses(network: Network, limits: Limits, limit: Ints) -> Flags:
    """Per bus: is one of these limits its reactive limit? Never so for a reference, which must hold."""
    named = np.zeros(len(network.buses), dtype=bool)
    named[limits.elements(limit[limits.is_kind(limit, "reactive")])] = True
    named[network.references] = False
    return named
