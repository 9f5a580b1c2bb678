"""The scenario OPF on the nominal network alone: each scenario is carried as a margin on a limit.

A scenario moves limit l by some amount at the present dispatch. If the participation factors change
by d, it moves it further by (the scenario's total change in demand) * (response[l] @ d). So each pair
of a limit and a scenario is one linear row, and the problem does not grow with the network copies.
"""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Problem, Solution
from ddsopf.grid.limits import FLOWS, TOLERANCE
from ddsopf.grid.sensitivity import nominal_values
from ddsopf.opf.extension import ExtensionBuilder, tightened, variables_of
from ddsopf.opf.guards import Guards, Relief
from ddsopf.opf.nominal import solve_tidily
from ddsopf.opf.setup import Setup, Stage, require_solved

_WATCHED_LOADING = 0.75  # branch limits used less than this are left out, and checked afterwards
_NEGLIGIBLE = 1e-2 * TOLERANCE  # a response this small is dropped, to keep the rows sparse
_FLOW_MARGIN = (0.9, 0.99)  # of the rating, at the start and at most: a rating of zero has no gradient
_TAKES_PART = 1e-4  # below this share, a generator's price says nothing about its reserve
_VOLTAGE_STEP = 0.01  # p.u. at every bus: damped as much as a step of 1 in the factors
_OUTPUT_STEP = 0.3  # of every generator's range: likewise, where clipping makes the rows depend on it
# Of an equal share. Otherwise a share steps by a part of itself: once the large ones are clipped, the small
# ones divide everything between them, so a step that looks tiny is not.
_LEAST_SHARE_STEP = 0.1
_WIDEST_VOLTAGE_RANGE = 0.2  # p.u.: the range that steps are measured by, where a bus's own is wider


class MarginProblem:
    """`rows` hold `row_limit` back by its margin. They are hard until the caller gives them slack."""

    def __init__(self, setup: Setup, guards: Guards, last: Stage) -> None:
        self._setup, self._guards, self._last = setup, guards, last
        self.builder = ExtensionBuilder(setup.network, setup.limits)
        self._dispatch = guards.origin
        self._shares, self._movers = self._dispatch.participation, np.flatnonzero(guards.movers)
        scenario_rows = self._add_scenario_rows()
        if guards.relief:
            self._add_relief(scenario_rows, guards.relief)
        reserve_rows, self._reserve_limit = (
            self._add_pooled_reserves() if setup.saturating else self._add_own_reserves()
        )
        self.row_limit = np.concatenate([guards.limit[guards.guard], self._reserve_limit])
        self.rows = np.concatenate([scenario_rows, reserve_rows])
        self._add_objective()
        if np.isfinite(guards.radius):
            self._bound_the_step()

    def movement(self, solution: Solution) -> Floats:
        """What each row's scenario takes from its limit under this solution's factors."""
        guards, shares, limits = self._guards, solution.dispatch.participation, self._setup.limits
        steered = (guards.response @ (shares - self._shares))[guards.guard]
        reserves = self._total_reserve(self._reserve_limit)
        if not self._setup.saturating:
            reserves = reserves * shares[limits.elements(self._reserve_limit)]
        return np.concatenate([guards.movement + guards.total_change * steered, reserves])

    def solve(self) -> Solution:
        setup, guards, limits = self._setup, self._guards, self._setup.limits
        start, extension, participation = self._last.solution, self.builder.build(), setup.participation
        optional = limits.is_kind(limits.every, *FLOWS, "angle")
        optional[guards.limit] = False
        resting = self._shares * setup.saturating  # the share of a generator that is no mover

        def excess(solution: Solution) -> Floats:
            return limits.excess(nominal_values(setup.network, solution.dispatch, limits.rules))

        while True:
            optional &= ~(excess(start) + guards.far_margin > (_WATCHED_LOADING - 1) * limits.scale)
            problem = Problem(
                tightened(setup.network, limits, np.where(optional, -np.inf, guards.far_margin)),
                guards.origin.holds_voltage,
                np.where(guards.movers, participation.lower, resting),
                np.where(guards.movers, participation.upper, resting),
                np.zeros((0, len(setup.network.buses)), dtype=complex),
                extension,
                start,
                setup.seconds_left,
            )
            start = require_solved(solve_tidily(setup.engine, problem))
            if not (excess(start)[optional] > 0).any():
                return start

    def _add_scenario_rows(self) -> Ints:
        builder, guards, limits = self.builder, self._guards, self._setup.limits
        limit, flow = guards.limit[guards.guard], limits.is_kind(guards.limit, *FLOWS)
        largest = np.zeros(len(guards.limit))
        np.maximum.at(largest, guards.guard, guards.movement)
        leading = guards.movement >= largest[guards.guard]
        price = self._last.price[limit] * leading / np.bincount(guards.guard, leading).clip(1)[guards.guard]
        rows = builder.limit_rows(
            limit, np.where(flow[guards.guard], 0, limits.bound[limit]) - guards.movement, price
        )
        first, most = np.outer(_FLOW_MARGIN, limits.bound[guards.limit[flow]])
        flow_margin = np.zeros(len(flow), dtype=np.int64)
        flow_margin[flow] = builder.variables(np.minimum(largest[flow], first), 0.0, most)
        builder.flow_margins(guards.limit[flow], flow_margin[flow])
        builder.term(rows[flow[guards.guard]], flow_margin[guards.guard[flow[guards.guard]]], -1.0)
        if self._setup.participation.decided:
            self._add_steering(rows, price)
        return rows

    def _add_steering(self, rows: Ints, price: Floats) -> None:
        """One variable per guard holds its response to the change in factors, in units of the reserve."""
        builder, guards = self.builder, self._guards
        unit, moves = max(guards.reserve.max(), TOLERANCE), guards.total_change != 0
        steered, owner = np.unique(guards.guard[moves], return_inverse=True)
        response = unit * guards.response[steered]
        # The factors' sum is fixed, so a row can be shifted; by its median, most entries become negligible.
        response -= np.median(response[:, self._movers], axis=1, keepdims=True)
        response[np.abs(response) < _NEGLIGIBLE] = 0
        counted = self._shares * (guards.movers | (not self._setup.saturating))
        slope, present = guards.total_change[moves] / unit, response @ counted
        steer = builder.variables(np.zeros(len(steered)), -np.inf, np.inf)
        links = builder.rows(
            present, present, np.bincount(owner, slope * price[moves], len(steered)).astype(float)
        )
        builder.term(links, steer, -1.0)
        builder.term(links[:, None], builder.participation[self._movers], response[:, self._movers])
        builder.term(rows[moves], steer[owner], slope)

    def _add_relief(self, rows: Ints, relief: Relief) -> None:
        builder, guard, limits = self.builder, self._guards.guard, self._setup.limits
        slack = -limits.excess(nominal_values(self._setup.network, self._dispatch, limits.rules))[
            relief.limit
        ]
        present = np.maximum(relief.reach - slack, 0)
        lack = builder.variables(present, 0.0, np.inf)
        price = relief.weight.T @ self._last.price[self._guards.limit] * (present > 0)
        builder.term(
            builder.limit_rows(relief.limit, limits.bound[relief.limit] - relief.reach, price), lack, -1.0
        )
        builder.terms(rows, relief.weight[guard], lack)
        builder.terms(rows, relief.terms[guard])
        at_present = relief.headroom + relief.weight @ present + relief.terms @ variables_of(self._dispatch)
        builder.loosen(rows, at_present[guard])

    def _add_own_reserves(self) -> tuple[Ints, Ints]:
        """Each mover keeps its share of the reserve from both of its limits."""
        builder, limits = self.builder, self._setup.limits
        limit = limits.both_sides("active")[:, self._movers].ravel()
        limit = limit[np.isfinite(limits.bound[limit])]
        generator = limits.elements(limit)
        price = self._last.price[limit] * (self._shares[generator] > _TAKES_PART)
        rows = builder.limit_rows(limit, limits.bound[limit], price)
        builder.term(rows, builder.participation[generator], self._total_reserve(limit))
        return rows, limit

    def _add_pooled_reserves(self) -> tuple[Ints, Ints]:
        """The generators that take part keep the reserve between them."""
        builder, limits = self.builder, self._setup.limits
        limit = limits.both_sides("reserve").ravel()
        members = (limits.islands(limit)[:, None] == self._setup.network.generator_island) & (
            self._shares > 0
        )
        own_bounds = limits.bound[limits.both_sides("active")][(limits.sign[limit] < 0).astype(int)]
        capacity, needed = np.where(members, own_bounds, 0.0).sum(axis=1), self._total_reserve(limit)
        kept = np.isfinite(capacity) & (needed > 0)
        rows = builder.rows(-np.inf, (capacity - needed)[kept], self._last.price[limit[kept]])
        builder.term(rows[:, None], builder.pg, (members * limits.sign[limit, None])[kept])
        return rows, limit[kept]

    def _total_reserve(self, limit: Ints) -> Floats:
        limits = self._setup.limits
        return self._guards.reserve[(limits.sign[limit] < 0).astype(int), limits.islands(limit)]

    def _add_objective(self) -> None:
        builder, guards, network = self.builder, self._guards, self._setup.network
        dispatch = self._last.solution.dispatch
        both_ways = guards.reserve.sum(axis=0)[network.generator_island]
        builder.cost[builder.participation] = self._setup.participation.reserve_price * both_ways
        builder.anchor[builder.participation], builder.anchor[builder.vm] = (
            dispatch.participation,
            dispatch.vm,
        )
        builder.damping[builder.participation] = 2 * guards.damping
        builder.damping[builder.vm] = 2 * guards.damping / (_VOLTAGE_STEP**2 * len(dispatch.vm))
        if self._setup.saturating:
            builder.anchor[builder.pg] = dispatch.pg
            builder.damping[builder.pg] = (
                2 * guards.damping / (_OUTPUT_STEP * self._output_range()) ** 2 / len(dispatch.pg)
            )

    def _bound_the_step(self) -> None:
        builder, dispatch, buses = self.builder, self._last.solution.dispatch, self._setup.network.buses
        held, movers = self._guards.origin.holds_voltage, self._movers
        shares = dispatch.participation[movers]
        voltage_range = np.clip(buses.vmax - buses.vmin, TOLERANCE, _WIDEST_VOLTAGE_RANGE)
        for columns, present, span in (
            (builder.vm[held], dispatch.vm[held], voltage_range[held]),
            (builder.pg, dispatch.pg, self._output_range()),
            (builder.participation[movers], shares, shares + _LEAST_SHARE_STEP / len(movers)),
        ):
            step = self._guards.radius * span
            builder.term(builder.rows(present - step, present + step), columns, 1.0)

    def _output_range(self) -> Floats:
        network = self._setup.network
        span = network.generators.pmax - network.generators.pmin
        return np.clip(span, 100 * TOLERANCE, np.abs(network.buses.demand).sum() + 100 * TOLERANCE)
