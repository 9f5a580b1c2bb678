"""From a dispatch and a budget of risk to a scenario and a margin for each near limit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.targeted import tuning
from ddsopf.design.targeted.allocation import allocate, margins_at
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.design.targeted.lessons import Lessons
from ddsopf.design.targeted.lookout import Lookout
from ddsopf.design.targeted.predicted import predict
from ddsopf.design.targeted.sampled import sample
from ddsopf.design.targeted.saturating import SaturatingLookout
from ddsopf.grid.dispatch import Dispatch
from ddsopf.risk.certificate import Plan
from ddsopf.risk.checker import Batch


@dataclass(frozen=True, eq=False)
class Design:
    exposure: Exposure
    # Per row of the exposure.
    scores: Floats
    scenarios: Floats
    margin: Floats


def expose(
    context: Context, dispatch: Dispatch, batch: Batch, secured: Ints, lessons: Lessons, plan: Plan
) -> Exposure:
    lookout = (
        SaturatingLookout(context, dispatch, batch, secured, lessons.caution)
        if context.limits.rules.saturating
        else Lookout(context, dispatch, batch)
    )
    far, typical = -ndtri(lessons.budget(plan) * np.array([tuning.FAR_SHARE, tuning.TYPICAL_SHARE]))
    known_laws = all(part.law != "empirical" for part in context.monte_carlo.model.parts)
    # A pool for every outage costs far more than the padding that makes up for a poor prediction.
    if known_laws and (lessons.misses < tuning.MOST_MISSES or len(secured)):
        return predict(lookout, far, typical, lessons.watched).padded(lessons.padding)
    return sample(lookout, typical, lessons.watched).padded(lessons.padding)


def design(exposure: Exposure, lessons: Lessons, plan: Plan, *, correct: bool = True) -> Design:
    """Share out the budget. `correct` checks the curves by AC power flows, which is needed only once."""
    price, budget = np.append(lessons.price[exposure.limit], lessons.reserve_price), lessons.budget(plan)
    if exposure.lookout.context.settings.measure.name == "individual":
        priced = price * exposure.deviation > tuning.PRICED
        scores = -ndtri(np.where(priced, 1.0, tuning.UNPRICED_SHARE) * budget)
    else:
        scores = allocate(exposure.curves, price, exposure.correlation, budget)
    exposure = exposure.corrected(scores) if correct else exposure
    return Design(exposure, scores, exposure.tails.scenarios(scores), margins_at(exposure.curves, scores))
