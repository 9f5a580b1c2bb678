"""Turns the scenario of each near limit into rows for the next solve.

The worst scenario for a limit turns as the participation factors move. So the limits that matter get
a fan of further scenarios, each the one that would be designed if the factors moved that way.
"""

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.scenarios.context import Context, Stage
from ddsopf.scenarios.exposure import Exposure
from ddsopf.scenarios.margins import Guards
from ddsopf.scenarios.movers import choose_movers
from ddsopf.scenarios.tails import Tails, read_curves

# How far each scenario of a fan assumes the factors to move its limit, in its own standard deviations.
_WIDE_FAN, _NARROW_FAN = np.array([0.35, 1.0, 3.0]), np.array([0.15, 0.5, 2.0])
_MOST_FANS = 120
_WORTH_A_FAN = 0.03  # of a standard deviation: the most that any change of factors could do


def guards_for(
    context: Context,
    stage: Stage,
    tails: Tails,
    exposure: Exposure,
    scores: Floats,
    scenarios: Floats,
    margin: Floats,
    iteration: int,
) -> Guards:
    count, reserve = len(exposure.limit), (float(margin[-2]), float(margin[-1]))
    total_change, price = scenarios[:count] @ exposure.total, stage.price[exposure.limit]
    movers = choose_movers(context, stage, reserve, (price * total_change) @ exposure.response)
    guard, movement, slope = np.arange(count), margin[:count], np.zeros(count)
    if context.participation.decided and count:
        unit = exposure.deviation[:count] / exposure.deviation[-1]
        reachable = (
            exposure.response[:, movers] - (exposure.response @ exposure.dispatch.participation)[:, None]
        )
        reach = np.stack([reachable.max(axis=1), -reachable.min(axis=1)]) / unit
        spare = np.maximum(exposure.slack[exposure.limit] - margin[:count], 0) / exposure.deviation[:count]
        dear = price * margin[:count] / max(price @ margin[:count], 1e-300)
        urgency = reach.max(axis=0) / (1 + spare) * (1 + 100 * dear)
        fanned = np.argsort(-urgency, kind="stable")[:_MOST_FANS]
        fanned = fanned[urgency[fanned] > _WORTH_A_FAN]
        slope[fanned] = total_change[fanned]
        steps = _WIDE_FAN if iteration < 2 else _NARROW_FAN
        # A scenario is needed once the factors can come nearer to it than to the one before.
        side, index, step = np.nonzero(reach[:, fanned, None] > (steps + np.append(0, steps[:-1])) / 2)
        owner = fanned[index]
        assumed = (1 - 2 * side) * steps[step] * unit[owner]
        turned = exposure.directions[owner] + np.outer(assumed, exposure.total)
        change = tails.scenarios(turned, scores[owner]) @ exposure.total
        linear = read_curves(
            tails.curves(exposure.directions[fanned], exposure.noise[fanned]), scores[fanned]
        )
        further = read_curves(tails.curves(turned, exposure.noise[owner]), scores[owner]) - linear[index]
        guard, slope = np.append(guard, owner), np.append(slope, change)
        movement = np.append(movement, margin[owner] + np.minimum(further - assumed * change, 0))
    return Guards(
        exposure.limit,
        exposure.response,
        guard,
        movement,
        slope,
        reserve,
        exposure.far_margin,
        movers,
        exposure.dispatch.holds_voltage,
    )
