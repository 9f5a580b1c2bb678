"""Turns the scenario of each near limit into rows for the next solve.

The worst scenario for a limit turns as the participation factors move. So the limits that matter get
a fan of further scenarios, each the one that would be designed if the factors moved that way.
"""

import numpy as np

from ddsopf.arrays import Flags, Floats
from ddsopf.design.context import Context, Stage
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.opf.margins import Guards
from ddsopf.opf.movers import choose_movers

# How far each scenario of a fan assumes the factors to move its limit, in its own standard deviations.
_WIDE_FAN, _NARROW_FAN = np.array([0.35, 1.0, 3.0]), np.array([0.15, 0.5, 2.0])
_MOST_FANS = 120
_WORTH_A_FAN = 0.03  # of a standard deviation: the most that any change of factors could do


def guards_for(
    context: Context, stage: Stage, exposure: Exposure, scores: Floats, scenarios: Floats, margin: Floats
) -> Guards:
    count, reserve = len(exposure.limit), (float(margin[-2]), float(margin[-1]))
    total_change = scenarios[:count] @ exposure.total
    congestion = (stage.price[exposure.limit] * total_change) @ exposure.response
    movers = choose_movers(context, stage, reserve, congestion)
    rows = np.column_stack([np.arange(count), margin[:count], np.zeros(count)])
    if context.participation.decided and count:
        unit = exposure.deviation[:count] / exposure.deviation[-1]
        reach = _reach(exposure, movers) / unit
        fanned = _worth_a_fan(stage, exposure, margin[:count], reach.max(axis=0))
        rows[fanned, 2] = total_change[fanned]
        steps = _NARROW_FAN if stage.margin.any() else _WIDE_FAN
        # A scenario is needed once the factors can come nearer to it than to the one before.
        side, index, step = np.nonzero(reach[:, fanned, None] > (steps + np.append(0, steps[:-1])) / 2)
        owner = fanned[index]
        fans = exposure.fan(owner, (1 - 2 * side) * steps[step] * unit[owner], scores, margin)
        rows = np.unique(np.vstack([rows, np.column_stack([owner, *fans])]), axis=0)
    return Guards(
        limit=exposure.limit,
        response=exposure.response,
        guard=rows[:, 0].astype(np.int64),
        movement=rows[:, 1],
        total_change=rows[:, 2],
        reserve=reserve,
        far_margin=exposure.far_margin,
        movers=movers,
        holds_voltage=exposure.dispatch.holds_voltage,
    )


def _reach(exposure: Exposure, movers: Flags) -> Floats:
    """(2, near limits): how far the factors could raise and lower each limit's response."""
    present = exposure.response @ exposure.dispatch.participation
    reachable = exposure.response[:, movers] - present[:, None]
    return np.stack([reachable.max(axis=1), -reachable.min(axis=1)])


def _worth_a_fan(stage: Stage, exposure: Exposure, margin: Floats, reach: Floats) -> np.ndarray:
    spare = np.maximum(exposure.slack[exposure.limit] - margin, 0) / exposure.deviation[: len(margin)]
    cost = stage.price[exposure.limit] * margin
    urgency = reach / (1 + spare) * (1 + 100 * cost / max(cost.sum(), 1e-300))
    first = np.argsort(-urgency, kind="stable")[:_MOST_FANS]
    return first[urgency[first] > _WORTH_A_FAN]
