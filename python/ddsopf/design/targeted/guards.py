"""Turns the scenario of each near limit into rows for the next solve.

The worst scenario for a limit turns as the participation factors move. So the limits that matter get
a fan of further scenarios, each the one that would be designed if the factors moved that way.
"""

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.targeted.design import Design
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.grid.outages import INTACT
from ddsopf.opf.guards import Guards
from ddsopf.opf.movers import choose_movers
from ddsopf.opf.setup import Stage
from ddsopf.opf.survey import Targets

# How far each scenario of a fan assumes the factors to move its limit, in its own standard deviations.
# The first solve moves them far, and later ones little.
_WIDE_FAN, _NARROW_FAN = np.array([0.35, 1.0, 3.0]), np.array([0.15, 0.5, 2.0])
MOST_FANS = 120  # each is a dense row; beyond these the solves slow down and the cost stays
_WORTH_A_FAN = 0.03  # of a standard deviation: the most that any change of factors could do
_DEAR = 100  # a limit that carries 1% of the margins' cost is twice as urgent as one that carries none


def guards_for(context: Context, stage: Stage, design: Design, margin: Floats) -> Guards:
    exposure, linear = design.exposure, design.exposure.linear
    count, reserve = len(linear.response), margin[exposure.totals].reshape(2, -1)
    limit = exposure.limit[:count]
    island = context.limits.islands(limit)
    total_change = (design.scenarios[:count] * exposure.lookout.total[island]).sum(axis=1)
    movers = choose_movers(context, stage, reserve, (stage.price[limit] * total_change) @ linear.response)
    rows = np.column_stack([np.arange(count), margin[:count], np.zeros(count)])
    if context.participation.decided and count:
        unit = exposure.deviation[:count] / exposure.deviation[exposure.totals][island]
        reach = _reach(exposure, movers) / unit
        fanned = _worth_a_fan(stage, exposure, margin[:count], reach.max(axis=0))
        rows[fanned, 2] = total_change[fanned]
        steps = _NARROW_FAN if len(stage.margin.limit) else _WIDE_FAN
        # A scenario is needed once the factors can come nearer to it than to the one before.
        side, index, step = np.nonzero(reach[:, fanned, None] > (steps + np.append(0, steps[:-1])) / 2)
        owner = fanned[index]
        fans = exposure.tails.fan(owner, (1 - 2 * side) * steps[step] * unit[owner], design.scores, margin)
        rows = np.unique(np.vstack([rows, np.column_stack([owner, *fans])]), axis=0)
    return Guards(
        limit=limit,
        response=linear.response,
        guard=rows[:, 0].astype(np.int64),
        movement=rows[:, 1],
        total_change=rows[:, 2],
        reserve=reserve,
        far_margin=linear.near.far_margin,
        movers=movers,
        origin=exposure.lookout.dispatch,
        relief=linear.relief,
    )


def targets_for(context: Context, design: Design, margin: Floats) -> Targets:
    """The limits after outages. A sample that collapses the grid rides on its outage's downward reserve."""
    exposure, limits, model = design.exposure, context.limits, context.monte_carlo.model
    after, collapses = np.flatnonzero(limits.state(exposure.limit) != INTACT), exposure.linear.near.collapses
    carriers = limits.in_state(limits.of("reserve", "min")[:1], np.array(list(collapses), dtype=np.int64))
    limit, first = np.unique(np.append(carriers, exposure.limit[after]), return_index=True)
    changes = np.vstack([*collapses.values(), model.changes(design.scenarios[after])])[first]
    needed = np.append(np.zeros(len(carriers)), margin[after])[first]
    excess = np.append(np.full(len(carriers), np.nan), margin[after] - exposure.linear.slack[after])[first]
    targets = Targets(model.entries, limit, changes, needed, 0 * needed)
    return targets.calibrated(context, exposure.lookout.dispatch, excess)


def _reach(exposure: Exposure, movers: Flags) -> Floats:
    """(2, guards): how far the factors could raise and lower each limit's response."""
    response = exposure.linear.response
    reachable = response[:, movers] - (response @ exposure.lookout.dispatch.participation)[:, None]
    return np.stack([reachable.max(axis=1), -reachable.min(axis=1)])


def _worth_a_fan(stage: Stage, exposure: Exposure, margin: Floats, reach: Floats) -> Ints:
    guards = slice(len(margin))
    spare = np.maximum(exposure.linear.slack[guards] - margin, 0) / exposure.deviation[guards]
    cost = stage.price[exposure.limit[guards]] * margin
    urgency = reach / (1 + spare) * (1 + _DEAR * cost / max(cost.sum(), 1e-300))
    first = np.argsort(-urgency, kind="stable")[:MOST_FANS]
    return first[urgency[first] > _WORTH_A_FAN]
