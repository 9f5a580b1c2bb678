"""What the default design does when margins do not fit: release voltages, give up outages, or stop."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ddsopf.arrays import Flags
from ddsopf.design.context import Context
from ddsopf.design.targeted import tuning
from ddsopf.design.targeted.curves import scores_at
from ddsopf.design.targeted.design import Design
from ddsopf.design.targeted.lessons import Lessons
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.outages import INTACT
from ddsopf.opf.diagnosis import diagnose_limits
from ddsopf.opf.elastic import carried_share, solve_safest, solve_with_margins
from ddsopf.opf.extension import reactive_buses
from ddsopf.opf.security import ROUGH, secure
from ddsopf.opf.settling import FEASIBLE, Task, settle
from ddsopf.opf.setup import Stage
from ddsopf.opf.survey import KEPT, survey
from ddsopf.opf.verdicts import Stuck

_LOST_SHARES = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0])  # of a margin: the pieces of its risk curve


def short_of_range(context: Context, design: Design) -> Flags:
    """Per bus: does holding its voltage take more reactive range than it has?"""
    limits, exposure = context.limits, design.exposure
    needed, reactive = exposure.linear.near.far_margin.copy(), limits.both_sides("reactive")
    needed[exposure.limit] = design.margin[exposure.limits]
    usable = tuning.USABLE_RANGE * limits.bound[reactive].sum(axis=0) + TOLERANCE
    short = reactive[0, needed[reactive].sum(axis=0) > usable]
    return reactive_buses(context.network, limits, short) & exposure.lookout.dispatch.holds_voltage


def in_the_way(context: Context, stage: Stage, lessons: Lessons) -> Flags:
    """Per bus, after repeated shortfalls: does it lack range, or take the room that the unmet limits lack?"""
    blocking = (stage.price * stage.margin).above(tuning.BLOCKING * (stage.price * stage.shortfall).sum())
    unmet = np.union1d(blocking, stage.shortfall.above(TOLERANCE))
    stuck = reactive_buses(context.network, context.limits, unmet) & stage.solution.dispatch.holds_voltage
    return stuck & (lessons.short_rounds >= tuning.RELEASING_ROUNDS)


def solve(context: Context, task: Task, stage: Stage, lessons: Lessons) -> tuple[Stage, Lessons]:
    """The next stage, and the verdict on whatever did not fit in it."""
    guards = task.guards
    try:
        solved, failing = _solve(context, task, stage, lessons)
    except Stuck as stuck:
        # Margins that are hopelessly large can defeat the solver. The share that fits is easier to find.
        if stuck.diagnosis.cause == "solver":
            share, unmet, shortfall = carried_share(context, guards, stage)
            if share < tuning.HOPELESS_SHARE:
                raise Stuck(diagnose_limits(context.limits, unmet, shortfall, share)) from None
        raise
    unmet = solved.shortfall.above(KEPT)
    unmet = unmet[context.limits.state(unmet) == INTACT]
    short_rounds = lessons.short_rounds + 1 if len(unmet) or failing else 0
    lessons = replace(
        lessons, costs=np.append(lessons.costs, context.cost(solved)), short_rounds=short_rounds
    )
    if short_rounds < tuning.SHORT_ROUNDS:
        return solved, lessons
    share, _, _ = carried_share(context, guards, solved)
    if share < tuning.ALL_FITS or lessons.penalty >= tuning.MOST_PENALTY:
        raise Stuck(diagnose_limits(context.limits, unmet, solved.shortfall[unmet], share))
    # The margins can be found; they only cost more than the penalty for doing without.
    return solved, replace(lessons, penalty=lessons.penalty * tuning.PENALTY_GROWTH, short_rounds=1)


def safest(context: Context, task: Task, stage: Stage, design: Design) -> Stage:
    exposure, guards = design.exposure, task.guards
    if task.targets:
        cuts = survey(context, stage, context.secured(stage), task.targets).cuts
        guards = replace(guards, cuts=cuts)
    rows = np.append(np.arange(len(guards.limit)), np.arange(len(design.margin))[exposure.totals])
    left = np.outer(1 - _LOST_SHARES, design.margin[rows]) + TOLERANCE
    chance = np.column_stack([ndtr(-scores_at(exposure.curves[rows], room)) for room in left])
    return solve_safest(context, guards, stage, _LOST_SHARES, chance)


def _solve(context: Context, task: Task, stage: Stage, lessons: Lessons) -> tuple[Stage, bool]:
    """Also says whether some outage fails. One is given up only after its share of the risk has followed."""
    if task.targets is None:
        return solve_with_margins(context, task.guards, stage), False
    if lessons.short_rounds:
        return secure(context, task, stage), False
    precision = ROUGH if len(lessons.costs) <= tuning.OUTAGE_PATIENCE else FEASIBLE
    settled = settle(context, task, stage, context.secured(stage), precision)
    return settled.stage, bool(settled.failing)
