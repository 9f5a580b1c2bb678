"""Where each variable and constraint of the scenario OPF stands, with the bounds and the linear part.

Copy 0 is the nominal network. A scenario's copy has variables only for its angles and for the voltages
that are not held: its generators' outputs are linear in the nominal variables, or follow from a
balance row that is given their limits as its bounds.
"""

import numpy as np
from scipy import sparse

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Problem


class _Numbering:
    """Hands out consecutive indices and collects their bounds."""

    def __init__(self) -> None:
        self.count = 0
        self._bounds: list[tuple[Floats, Floats]] = []

    def add(self, shape: int | tuple[int, ...], lower: Floats | float, upper: Floats | float) -> Ints:
        indices = self.count + np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
        self.count += indices.size
        self._bounds.append((np.broadcast_to(lower, shape).ravel(), np.broadcast_to(upper, shape).ravel()))
        return indices

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = zip(*self._bounds, strict=True)
        return np.concatenate(lower, dtype=float), np.concatenate(upper, dtype=float)


class Layout:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.variables, self.rows = _Numbering(), _Numbering()
        self._terms: list[list[np.ndarray]] = []
        network = problem.network
        by_island = np.zeros((len(problem.scenarios) + 1, len(network.references)))
        for island in range(len(network.references)):
            by_island[1:, island] = problem.scenarios.real.compress(network.island == island, axis=1).sum(
                axis=1
            )
        self._total_change = by_island[:, network.generator_island]  # (copies, generators)
        self.copies = len(self._total_change)
        self._add_variables()
        self._add_balances()
        self._add_branch_limits()
        self._add_recourse()
        self._add_piecewise_costs()
        self._add_extension()
        rows, columns, values = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        self.linear = sparse.csr_array((values, (rows, columns)), (self.rows.count, self.variables.count))
        self.linear.eliminate_zeros()

    def _term(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._terms.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def _add_variables(self) -> None:
        problem, add = self.problem, self.variables.add
        buses, generators, extension = problem.network.buses, problem.network.generators, problem.extension
        swing = np.where(problem.network.is_reference, 0.0, np.inf)
        va = add(len(buses), -swing, swing)
        vm = add(len(buses), buses.vmin, buses.vmax)
        self.pg = add(len(generators), generators.pmin, generators.pmax)
        self.qg = add(len(generators), generators.qmin, generators.qmax)
        self.participation = add(len(generators), problem.participation_min, problem.participation_max)
        self.extra = (
            add(len(extension.extra_lower), extension.extra_lower, extension.extra_upper)
            if extension
            else add(0, 0, 0)
        )
        self.z = np.arange(self.variables.count)
        self.outputs = np.concatenate([self.pg, self.qg])
        free = ~problem.holds_voltage
        self.va = np.vstack([va, add((self.copies - 1, len(buses)), -swing, swing)])
        self.vm = np.tile(vm, (self.copies, 1))
        self.vm[1:, free] = add((self.copies - 1, int(free.sum())), buses.vmin[free], buses.vmax[free])

    def _add_balances(self) -> None:
        """Power into the branches and shunt, less generation, equals minus the demand."""
        problem, network = self.problem, self.problem.network
        generators, scenario = network.generators, (np.arange(self.copies) > 0)[:, None]
        demand = network.buses.demand + np.vstack([np.zeros(len(network.buses)), problem.scenarios])
        balancing = scenario & network.is_reference
        holding = scenario & problem.holds_voltage

        def rows(adjusts: np.ndarray, least: Floats, most: Floats, taken: Floats) -> Ints:
            lower, upper = (np.where(adjusts, network.sum_by_bus(end), 0) - taken for end in (least, most))
            return self.rows.add(taken.shape, lower, upper)

        self.p_balance = rows(balancing, generators.pmin, generators.pmax, demand.real)
        self.q_balance = rows(holding, generators.qmin, generators.qmax, demand.imag)
        scheduled = np.where(balancing[:, generators.bus], 0.0, -1.0)
        self._term(self.p_balance[:, generators.bus], self.pg, scheduled)
        self._term(self.p_balance[:, generators.bus], self.participation, scheduled * self._total_change)
        self._term(
            self.q_balance[:, generators.bus], self.qg, np.where(holding[:, generators.bus], 0.0, -1.0)
        )

    def _add_branch_limits(self) -> None:
        branches = self.problem.network.branches
        self.rated = np.flatnonzero(np.isfinite(np.tile(branches.rate, 2)))
        self.rate = np.tile(branches.rate, 2)[self.rated]
        self.flow = self.rows.add((self.copies, len(self.rated)), -np.inf, 0.0)
        self.angled = np.flatnonzero(np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max))
        self.angle = self.rows.add(
            (self.copies, len(self.angled)), branches.angle_min[self.angled], branches.angle_max[self.angled]
        )
        self._term(self.angle, self.va[:, branches.from_bus[self.angled]], 1.0)
        self._term(self.angle, self.va[:, branches.to_bus[self.angled]], -1.0)

    def _add_recourse(self) -> None:
        problem, generators = self.problem, self.problem.network.generators
        # With every factor of an island given, its row would have no variable and make the system singular.
        island = problem.network.generator_island
        self.sharing = np.unique(island[problem.participation_min < problem.participation_max])
        self.shares = self.rows.add(len(self.sharing), 1.0, 1.0)
        self._term(self.shares[:, None], self.participation, 1.0 * (self.sharing[:, None] == island))
        # Output is linear in the total change, so the two extreme scenarios cover all the others.
        able, free = (
            (problem.participation_max > 0) & ~problem.network.at_reference,
            np.full(len(island), np.inf),
        )
        for change, lower, upper in (
            (self._total_change.max(axis=0), -free, generators.pmax),
            (self._total_change.min(axis=0), generators.pmin, free),
        ):
            moving = np.flatnonzero(able & (change != 0))
            rows = self.rows.add(len(moving), lower[moving], upper[moving])
            self._term(rows, self.pg[moving], 1.0)
            self._term(rows, self.participation[moving], change[moving])

    def _add_piecewise_costs(self) -> None:
        """Each piecewise cost is a variable above its segments, in units that keep those rows near 1."""
        costs = self.problem.network.costs
        assert costs is not None
        self.piecewise_output, owner = np.unique(costs.segment_output, return_inverse=True)
        self.piecewise_unit = float(np.abs(costs.segment_slope).max(initial=1.0))
        self.piecewise = self.variables.add(len(self.piecewise_output), -np.inf, np.inf)
        self.segments = self.rows.add(len(owner), costs.segment_intercept / self.piecewise_unit, np.inf)
        self._term(self.segments, self.piecewise[owner], 1.0)
        self._term(
            self.segments, self.outputs[costs.segment_output], -costs.segment_slope / self.piecewise_unit
        )

    def _add_extension(self) -> None:
        extension = self.problem.extension
        self.extension_rows = self.margined = self.margin = np.zeros(0, dtype=np.int64)
        if extension:
            self.extension_rows = self.rows.add(
                len(extension.row_lower), extension.row_lower, extension.row_upper
            )
            terms = extension.rows.tocoo()
            self._term(self.extension_rows[terms.row], terms.col.astype(np.int64), terms.data)
            margin = extension.flow_margin.ravel()[self.rated]
            self.margined = np.flatnonzero(margin >= 0)  # among the rated ends
            self.margin = self.extra[margin[self.margined]]
