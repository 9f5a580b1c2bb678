"""The scenario OPF on the nominal network alone: each scenario is carried as a margin on a limit.

A scenario moves limit l by some amount at the present dispatch. If the participation factors change
by d, it moves it further by (the scenario's total change in demand) * (response[l] @ d). So each pair
of a limit and a scenario is one linear row, and the problem does not grow with the network copies.
"""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.design.context import Context, Stage, require_solved
from ddsopf.engines.protocol import Problem, Solution
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.sensitivity import nominal_values
from ddsopf.opf.extension import ExtensionBuilder, is_flow, is_kind, tightened
from ddsopf.opf.nominal import bound_prices, solve_tidily, typical_price

_WATCHED_LOADING = 0.75  # branch limits used less than this are left out, and checked afterwards
_NEGLIGIBLE = 1e-2 * TOLERANCE
_PENALTY = 1e3  # times the typical price, for each unit of margin that cannot be found
_STIFF_KINDS = 30  # a unit of voltage or angle is worth at least this many of power


@dataclass(frozen=True, eq=False)
class Guards:
    limit: Ints  # the limits that are near enough to matter
    response: Floats  # (guards, generators): towards the limit, per unit of a generator's output
    # One entry per pair of a guard and a scenario.
    guard: Ints
    movement: Floats  # towards the limit, at the present factors
    total_change: Floats  # 0 to ignore the factors
    reserve: tuple[float, float]  # the total up and down
    far_margin: Floats  # per limit, for the rest; it must leave the present dispatch feasible
    movers: Flags  # the generators that may take part
    holds_voltage: Flags
    damping: float = 0.0  # the cost of a step of 1 in the factors, or of 0.01 p.u. in every voltage


def solve_with_margins(context: Context, guards: Guards, last: Stage, *, penalty: float = 1.0) -> Stage:
    """Margins are elastic, so there is always a solution. `Stage.shortfall` says where they gave way."""
    posed = _Posed(context, guards, last)
    excess = posed.elastic(penalty)
    solution = posed.solve()
    limits, builder = context.limits, posed.builder
    price, margin, shortfall = (
        bound_prices(context.network, limits, solution),
        guards.far_margin.copy(),
        0 * last.price,
    )
    own_rows = ~is_flow(limits, posed.row_limit)
    np.add.at(price, posed.row_limit[own_rows], np.maximum(solution.row_price[posed.rows[own_rows]], 0.0))
    np.maximum.at(margin, posed.row_limit, posed.movement(solution))
    shortfall[posed.limit] = builder.extra(solution.extra, excess)
    return replace(last, solution=solution, price=price, margin=margin, shortfall=shortfall)


def carried_share(context: Context, guards: Guards, last: Stage) -> tuple[float, Ints, Floats]:
    """The largest share of all margins at once that can be found, the limits that cap it, and their lack."""
    posed = _Posed(context, replace(guards, far_margin=0 * guards.far_margin, damping=0.0), last)
    worth = 100 * max(abs(context.cost(last)), typical_price(context.network))
    given_up = posed.builder.variables(np.ones(1), 0.0, np.inf, worth)
    size = np.zeros(len(last.price))
    np.maximum.at(size, posed.row_limit, posed.movement(last.solution))
    posed.builder.term(posed.rows, given_up, -size[posed.row_limit])
    solution = posed.solve()
    lost = float(np.clip(posed.builder.extra(solution.extra, given_up)[0], 0, 1))
    capping = np.unique(posed.row_limit[solution.row_price[posed.rows] * size[posed.row_limit] > worth / 100])
    return 1 - lost, capping, lost * size[capping]


class _Posed:
    def __init__(self, context: Context, guards: Guards, last: Stage) -> None:
        self._context, self._guards, self._last = context, guards, last
        self.builder = ExtensionBuilder(context.network, context.limits)
        self._shares = last.solution.dispatch.participation
        self._movers = np.flatnonzero(guards.movers)
        self._reserving = self._movers[~context.network.at_reference[self._movers]]
        reserves = np.concatenate([self._reserving, self._reserving + context.limits.size])
        self._reserved = np.isfinite(context.limits.bound[reserves])
        self.row_limit = np.concatenate([guards.limit[guards.guard], reserves[self._reserved]])
        self.limit = np.unique(self.row_limit)
        self.rows = np.concatenate(
            [self._add_scenario_rows(), self._add_reserve_rows(reserves[self._reserved])]
        )
        self._add_objective()

    def movement(self, solution: Solution) -> Floats:
        """What each row's scenario takes from its limit under this solution's factors."""
        guards, shares = self._guards, solution.dispatch.participation
        steered = (guards.response @ (shares - self._shares))[guards.guard]
        reserves = np.outer(guards.reserve, shares[self._reserving]).ravel()[self._reserved]
        return np.concatenate([guards.movement + guards.total_change * steered, reserves])

    def _add_scenario_rows(self) -> Ints:
        builder, guards, limits = self.builder, self._guards, self._context.limits
        limit, flow = guards.limit[guards.guard], is_flow(limits, guards.limit)
        largest = np.zeros(len(guards.limit))
        np.maximum.at(largest, guards.guard, guards.movement)
        leading = guards.movement >= largest[guards.guard]
        price = self._last.price[limit] * leading / np.bincount(guards.guard, leading).clip(1)[guards.guard]
        rows = builder.limit_rows(
            limit, np.where(flow[guards.guard], 0, limits.bound[limit]) - guards.movement, price
        )
        rating = limits.bound[guards.limit[flow]]
        flow_margin = np.zeros(len(flow), dtype=np.int64)
        flow_margin[flow] = builder.variables(np.minimum(largest[flow], 0.9 * rating), 0.0, 0.99 * rating)
        builder.flow_margins(guards.limit[flow], flow_margin[flow])
        builder.term(rows[flow[guards.guard]], flow_margin[guards.guard[flow[guards.guard]]], -1.0)
        if self._context.participation.decided:
            self._add_steering(rows, price)
        return rows

    def _add_steering(self, rows: Ints, price: Floats) -> None:
        """One variable per guard holds its response to the change in factors, in units of the reserve."""
        builder, guards = self.builder, self._guards
        unit, moves = max(*guards.reserve, TOLERANCE), guards.total_change != 0
        steered, owner = np.unique(guards.guard[moves], return_inverse=True)
        response = unit * guards.response[steered]
        # The factors sum to 1, so a row can be shifted; by its median, most entries become negligible.
        response -= np.median(response[:, self._movers], axis=1, keepdims=True)
        response[np.abs(response) < _NEGLIGIBLE] = 0
        slope, present = guards.total_change[moves] / unit, response @ self._shares
        steer = builder.variables(np.zeros(len(steered)), -np.inf, np.inf)
        links = builder.rows(
            present, present, np.bincount(owner, slope * price[moves], len(steered)).astype(float)
        )
        builder.term(links, steer, -1.0)
        builder.term(links[:, None], builder.participation[self._movers], response[:, self._movers])
        builder.term(rows[moves], steer[owner], slope)

    def _add_reserve_rows(self, limit: Ints) -> Ints:
        builder, limits, (up, down) = self.builder, self._context.limits, self._guards.reserve
        generator = limits.quantity[limit]
        rows = builder.limit_rows(
            limit, limits.bound[limit], self._last.price[limit] * (self._shares[generator] > 1e-4)
        )
        builder.term(rows, builder.participation[generator], np.where(limit < limits.size, up, down))
        return rows

    def _add_objective(self) -> None:
        builder, guards, dispatch = self.builder, self._guards, self._last.solution.dispatch
        builder.cost[builder.participation] = self._context.participation.reserve_price * sum(guards.reserve)
        builder.anchor[builder.participation], builder.anchor[builder.vm] = self._shares, dispatch.vm
        builder.damping[builder.participation] = 2 * guards.damping
        builder.damping[builder.vm] = 2 * guards.damping / (0.01**2 * len(dispatch.vm))

    def elastic(self, penalty: float) -> Ints:
        stiff = is_kind(self._context.limits, self.limit, "voltage", "angle")
        cost = penalty * _PENALTY * typical_price(self._context.network) * np.where(stiff, _STIFF_KINDS, 1)
        excess = self.builder.variables(self._last.shortfall[self.limit], 0.0, np.inf, cost)
        self.builder.term(self.rows, excess[np.searchsorted(self.limit, self.row_limit)], -1.0)
        return excess

    def solve(self) -> Solution:
        context, guards, limits = self._context, self._guards, self._context.limits
        start, extension = self._last.solution, self.builder.build()
        optional = is_kind(limits, np.arange(len(limits.bound)), "flow_from", "flow_to", "angle")
        optional[guards.limit] = False
        while True:
            used = limits.excess(nominal_values(context.network, start.dispatch)) + guards.far_margin
            optional &= ~(used > (_WATCHED_LOADING - 1) * limits.scale)
            problem = Problem(
                tightened(context.network, limits, np.where(optional, -np.inf, guards.far_margin)),
                guards.holds_voltage,
                context.participation.lower,
                context.participation.upper * guards.movers,
                np.zeros((0, len(context.network.buses)), dtype=complex),
                extension,
                start,
                context.seconds_left,
            )
            start = require_solved(solve_tidily(context.engine, problem))
            if not (limits.excess(nominal_values(context.network, start.dispatch))[optional] > 0).any():
                return start
