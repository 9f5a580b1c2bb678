"""The default design: one scenario for each nearly binding limit, pushed as far as the risk target asks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ddsopf.arrays import Floats
from ddsopf.design.context import Context, Review
from ddsopf.design.targeted import recovery, tuning
from ddsopf.design.targeted.allocation import joint_risk
from ddsopf.design.targeted.curves import scores_at
from ddsopf.design.targeted.design import Design, design, expose
from ddsopf.design.targeted.guards import guards_for, targets_for
from ddsopf.design.targeted.lessons import Lessons, is_surprising
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.outages import INTACT
from ddsopf.opf.formulations import MOST_PREMIUM
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.security import ROUGH, secure_without_errors
from ddsopf.opf.settling import Task
from ddsopf.opf.setup import Stage
from ddsopf.risk.certificate import Plan
from ddsopf.risk.checker import Batch
from ddsopf.risk.montecarlo import Tally


@dataclass(frozen=True, eq=False)
class Findings:
    solved: Stage  # as the solver left it
    design: Design
    chance: Floats  # per row of the exposure, that it is passed at this dispatch


@dataclass(frozen=True, eq=False)
class TargetedDesigner:
    context: Context

    def begin(self, stage: Stage) -> tuple[Stage, Lessons]:
        lessons = Lessons.first(self.context, stage)
        if self.context.limits.rules.outages:
            stage = secure_without_errors(self.context, stage, ROUGH)
        return stage, lessons

    def review(self, stage: Stage, memory: Lessons, iteration: int, plan: Plan) -> Review:
        """A kink of the saturating response can throw a solve back. An earlier stage is then put up."""
        if not iteration:  # the memory may be that of a looser target
            memory = replace(memory, cheapest_safe=None)
        review = self._review(stage, memory, iteration, plan)
        kept = review.memory.cheapest_safe
        if kept is None or kept is stage or not (review.ready or iteration > tuning.PATIENCE):
            return review
        return replace(self._review(kept, review.memory, iteration, plan), ready=True)

    def _review(self, stage: Stage, memory: Lessons, iteration: int, plan: Plan) -> Review:
        context, dispatch = self.context, stage.solution.dispatch
        batch = context.monte_carlo.observe(dispatch, 2 * iteration, context.settings.samples_per_iteration)
        exposure = expose(context, dispatch, batch, context.secured(stage), memory, plan)
        lessons = memory.with_prices(context, stage, exposure, iteration)
        designed = design(exposure, lessons, plan)
        scores = scores_at(designed.exposure.curves, exposure.room())
        chance, joint = ndtr(-scores), joint_risk(scores, exposure.correlation)
        if iteration:
            at_risk = chance[exposure.limits] > tuning.WATCHED_SHARE * lessons.budget(plan)
            lessons = lessons.watching(exposure.limit[at_risk])
        findings = Findings(stage, designed, chance)
        tally = _tally(context, findings, batch, iteration)
        review = Review(stage, lessons, iteration, plan, batch, tally, joint, False, findings)
        review = _checked_by_samples(context, review)
        safe = review.risk <= review.memory.safe_risk(plan) and not exposure.linear.near.collapses
        if safe and context.saturating:
            review = replace(review, memory=review.memory.keeping(context, stage))
        ready = safe and _has_settled(context, review)
        return replace(review, stage=_with_reserves(context, review.findings), ready=ready)

    def learn(self, review: Review, failed: Tally | None, plan: Plan) -> Review:
        exposure = review.findings.design.exposure
        chance = PerLimit.of(exposure.limit, review.findings.chance[exposure.limits])
        lessons = review.memory.after_failure(self.context, failed, chance)
        return _redesigned(
            self.context, replace(review, memory=lessons, plan=plan), exposure.lookout.dispatch
        )

    def improve(self, review: Review) -> tuple[Stage, Lessons]:
        context = self.context
        if context.settings.release_voltage and not context.saturating:
            review = _with_voltages_released(context, review)
        solved, lessons = _solve(context, review)
        if context.saturating and (shorter := _with_a_shorter_step(context, review, solved)):
            solved, lessons = _solve(context, shorter)
        return _with_scenarios(context, solved, review.findings.design), lessons

    def safer(self, review: Review, solves: int) -> Stage:
        context, findings = self.context, review.findings
        task = _task(context, replace(review, iteration=0))
        radius = tuning.FALLBACK_RADII[min(solves + bool(task.targets), len(tuning.FALLBACK_RADII) - 1)]
        task = replace(task, guards=replace(task.guards, radius=radius))
        solved = recovery.safest(context, task, findings.solved, findings.design)
        return _with_scenarios(context, solved, findings.design)

    def priced(self, stage: Stage) -> Stage:
        return stage


def _tally(context: Context, findings: Findings, batch: Batch, iteration: int) -> Tally:
    exposure = findings.design.exposure
    riskiest = context.limits.state(
        exposure.limit[np.argsort(-findings.chance[exposure.limits], kind="stable")]
    )
    states = list(dict.fromkeys(riskiest[riskiest != INTACT].tolist()))[: tuning.CHECKED_OUTAGES]
    if not states:
        return context.monte_carlo.summarise(batch)
    covering = context.monte_carlo.covering(np.array(states))
    return covering.tally(exposure.lookout.dispatch, 2 * iteration, len(batch.factors), "design")


def _checked_by_samples(context: Context, review: Review) -> Review:
    """Turn the predicted joint chance into the measure's risk, and learn where samples disagree with it."""
    findings, lessons, plan, joint = review.findings, review.memory, review.plan, review.risk
    measure, seen = context.settings.measure, findings.design.exposure.seen_risk
    aim, overshoot, change = tuning.AIM * lessons.safe_risk(plan), joint / lessons.budget(plan), None
    if not measure.is_probability:
        risk, (least, most) = _sampled_measure(context, review), tuning.MEASURED_OVERSHOOT
        if review.iteration and overshoot < most:
            change = max(overshoot, least) * aim / max(risk, 1e-300)
    elif measure.name == "individual":
        risk = float(findings.chance.max())
    else:
        risk = max(joint, seen)
        if seen > max(joint, lessons.safe_risk(plan)) and overshoot < tuning.TRUSTED_OVERSHOOT:
            change = aim / seen
    if risk > lessons.safe_risk(plan) and _may_be_overstated(context, review):
        risk = _sampled_measure(context, review)
    if change is not None:
        lessons = lessons.recalibrated(change, plan)
        findings = replace(findings, design=design(findings.design.exposure, lessons, plan, correct=False))
    if is_surprising(review.tally.violations, max(joint, seen) * review.tally.samples, tuning.SURPRISE):
        risk = max(risk, review.tally.estimate)
        lessons = replace(lessons, misses=lessons.misses + 1)
    return replace(review, memory=lessons, risk=risk, findings=findings)


def _may_be_overstated(context: Context, review: Review) -> bool:
    """A tail that is linearised beyond a kink can be far too long. Without outages, samples can tell."""
    countable = context.settings.measure.is_probability and not context.monte_carlo.model.rows("design")
    kinked = context.saturating and not len(context.secured(review.stage))
    return countable and kinked and review.iteration >= tuning.FIRST_COUNTED and not review.tally.violations


def _sampled_measure(context: Context, review: Review) -> float:
    table = context.monte_carlo.model.rows("design")
    hopeless = tuning.HOPELESS_TOTAL * (review.plan.allowed + context.settings.measure.bound)
    tally = context.covering(review.stage).tally(
        review.stage.solution.dispatch,
        2 * review.iteration + 1,
        table or review.plan.samples,
        "design",
        stop_above=None if table else hopeless,
        deadline=context.deadline,
    )
    return tally.estimate


def _has_settled(context: Context, review: Review) -> bool:
    """Would another solve save too little to be worth it?"""
    lessons, designed, costs = review.memory, review.findings.design, review.memory.costs
    if len(costs) == 1 or review.iteration >= 2 * tuning.PATIENCE:
        return True
    if lessons.short_rounds:
        # That solve paid any price to close its shortfall. New shares of the risk may do it for less.
        return lessons.short_rounds >= tuning.SHORT_ROUNDS - 1
    small = tuning.SETTLED * max(costs[-1] - costs[0], tuning.LEAST_PREMIUM * abs(costs[0]))
    spare = np.minimum(designed.exposure.room() - TOLERANCE - designed.margin, designed.margin)
    gain = designed.exposure.prices(review.findings.solved.price) @ spare
    stalled = abs(costs[-1] - costs[-2]) < tuning.STALLED * small and context.settings.measure.is_probability
    return len(costs) > 2 and bool(gain < small or stalled)


def _redesigned(context: Context, review: Review, dispatch: Dispatch) -> Review:
    exposure = expose(
        context, dispatch, review.batch, context.secured(review.stage), review.memory, review.plan
    )
    return replace(
        review, findings=replace(review.findings, design=design(exposure, review.memory, review.plan))
    )


def _with_voltages_released(context: Context, review: Review) -> Review:
    """Put the buses that are short of reactive range on fixed output; their neighbours then take more."""
    blocking = recovery.in_the_way(context, review.findings.solved, review.memory)
    if blocking.any():
        review = replace(review, memory=replace(review.memory, short_rounds=1))
    short = blocking | recovery.short_of_range(context, review.findings.design)
    while short.any():
        dispatch = review.findings.design.exposure.lookout.dispatch
        dispatch = replace(dispatch, holds_voltage=dispatch.holds_voltage & ~short)
        batch = context.monte_carlo.solve(dispatch, review.batch.factors)
        review = _redesigned(context, replace(review, batch=batch), dispatch)
        short = recovery.short_of_range(context, review.findings.design)
    return review


def _solve(context: Context, review: Review) -> tuple[Stage, Lessons]:
    return recovery.solve(context, _task(context, review), review.findings.solved, review.memory)


def _with_a_shorter_step(context: Context, review: Review, solved: Stage) -> Review | None:
    """Near a kink, a margin shrinks as room is made for it. So where the cost leaps, less is asked."""
    designed, costs = review.findings.design, review.memory.costs
    leap = context.cost(solved) - costs[-1]
    if len(costs) == 1 or review.memory.short_rounds or leap < tuning.LEAP * (costs[-1] - costs[0]):
        return None
    lack = np.maximum(designed.margin - designed.exposure.room(), 0)
    dear = designed.exposure.prices(solved.price) * lack > leap
    if not dear.any():
        return None
    designed = replace(designed, margin=designed.margin - (1 - tuning.SHORTER_STEP) * lack * dear)
    return replace(review, findings=replace(review.findings, design=designed))


def _task(context: Context, review: Review) -> Task:
    """Margins move with the dispatch. Growing damping, and at last some excess, make the two agree."""
    stage, designed, lessons = review.findings.solved, review.findings.design, review.memory
    solves, margin, damping = review.iteration + 1, designed.margin, 0.0
    # After a shortfall the affine response needs a free step. The saturating one would swing across kinks.
    if solves >= tuning.FIRST_DAMPED and (context.saturating or not lessons.short_rounds):
        premium = min(
            float(designed.exposure.prices(stage.price) @ margin), MOST_PREMIUM * abs(lessons.costs[0])
        )
        growth = tuning.DAMPING_GROWTH ** min(solves - tuning.FIRST_DAMPED, tuning.LAST_GROWTH)
        damping = premium * tuning.FIRST_DAMPING * growth
        margin = margin * (1 + tuning.LATE_EXCESS * max(solves - tuning.PATIENCE, 0))
    guards = replace(guards_for(context, stage, designed, margin), damping=damping, penalty=lessons.penalty)
    return Task(guards, targets_for(context, designed, margin) if len(context.secured(stage)) else None)


def _with_reserves(context: Context, findings: Findings) -> Stage:
    """The solve held reserves for the factors that it started from, and the first solve held none."""
    limits, designed, exposure = context.limits, findings.design, findings.design.exposure
    balance, active = limits.is_kind(exposure.limit, "balance"), limits.both_sides("active")
    totals = designed.margin[exposure.totals].reshape(2, -1)
    slack, shares = np.maximum(exposure.lookout.slack, 0), exposure.lookout.dispatch.participation
    reserves = np.array(
        [shared_out(context, shares, slack[side], total) for side, total in zip(active, totals, strict=True)]
    )
    margin = findings.solved.margin.replacing(
        np.append(exposure.limit[balance], active),
        np.append(designed.margin[exposure.limits][balance], reserves),
    )
    return replace(
        findings.solved, margin=margin.replacing(limits.every, np.minimum(margin[limits.every], slack))
    )


def shared_out(context: Context, shares: Floats, room: Floats, total: Floats) -> Floats:
    """Each generator's part of its island's total. Where generators clip, the others make up for them."""
    network = context.network
    part = shares * total[network.generator_island]
    while context.saturating and (part > room + TOLERANCE / 100).any():
        free = shares * (part < room)
        lacking = network.sum_by_island(np.maximum(part - room, 0)) / network.sum_by_island(free).clip(1e-300)
        part = np.minimum(part, room) + np.where(free > 0, lacking[network.generator_island], 0) * free
    return part


def _with_scenarios(context: Context, solved: Stage, designed: Design) -> Stage:
    """Keep the scenarios that hold the cost up; the others changed nothing."""
    limits, cost = context.limits, solved.price * solved.margin
    members = context.network.generator_island == np.arange(len(context.network.references))[:, None]
    active = limits.both_sides("active")
    dearest = np.take_along_axis(active, np.where(members, cost[active][:, None], -1).argmax(axis=2), axis=1)
    totals = limits.both_sides("reserve") if context.saturating else dearest
    limit = np.append(designed.exposure.limit, totals)
    kept = cost[limit] > tuning.KEPT_SCENARIO * cost.sum()
    return replace(solved, scenarios=designed.scenarios[kept], scenario_limit=limit[kept])
