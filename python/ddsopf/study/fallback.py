"""The safest dispatch that can be found where none meets the target."""

from contextlib import suppress
from dataclasses import replace

from ddsopf.design.context import Context, Designer
from ddsopf.opf.participation import shares_by_range
from ddsopf.opf.setup import Stage
from ddsopf.opf.verdicts import Stuck
from ddsopf.study.candidate import Candidate
from ddsopf.study.loop import State, first_state, next_plan
from ddsopf.study.second_opinion import Opinion, as_saturating

_SAFER_SOLVES = 4  # the margins have followed the dispatch by then
_JUDGING_STREAM = 10**7 + 2  # beyond any iteration's own, and the same for each dispatch that it compares
_AS_SAFE = 1.03  # times the least risk: the samples cannot tell these apart, so the cheapest is taken
_JUDGING_SAMPLES = 2000  # a fallback's risk is seldom under 1%, which these resolve


def safest(
    context: Context, designer: Designer, state: State, best: Candidate, second: Opinion | None
) -> Candidate:
    """Far from the target, predictions are poor, so samples judge between the dispatches."""
    candidates = _judged(context, [best, *_search(context, designer, state)])
    if second:
        found = _search(second.designer.context, second.designer, second.state)
        theirs = _judged(context, [second.best, *(as_saturating(context, each) for each in found)])
        start = min(theirs, key=lambda each: each.estimate).stage
        candidates += theirs + _judged(context, _safer(context, designer, state, start))
    least = min(candidate.estimate for candidate in candidates)
    enough = max(_AS_SAFE * least, next_plan(context, state).design_risk)
    as_safe = [each for each in candidates if each.estimate <= enough]
    return min(as_safe, key=lambda each: each.operation.cost)


def _search(context: Context, designer: Designer, state: State) -> list[Candidate]:
    candidates = _safer(context, designer, state, state.stage)
    if context.participation.decided and not context.limits.rules.outages:
        # Margins that could never fit may have driven the factors and the voltage roles astray.
        candidates += _safer(context, designer, state, _evenly_shared(context))
    return candidates


def _judged(context: Context, candidates: list[Candidate]) -> list[Candidate]:
    def risk(each: Candidate) -> float:
        tally = context.covering(each.stage).tally(
            each.operation.dispatch, _JUDGING_STREAM, _JUDGING_SAMPLES, "design", deadline=context.deadline
        )
        return tally.estimate

    return [replace(each, estimate=risk(each)) for each in candidates]


def _safer(context: Context, designer: Designer, state: State, stage: Stage) -> list[Candidate]:
    """The stage, and those that follow it."""
    candidates, plan = [], next_plan(context, state)
    memory = stage.scenarios if state.memory is None else state.memory
    with suppress(Stuck):
        for solves in range(_SAFER_SOLVES + 1):
            review = designer.review(stage, memory, state.iteration + solves, plan)
            candidates.append(Candidate.of(context, review))
            if solves < _SAFER_SOLVES:
                stage, memory = designer.safer(review, solves), review.memory
    return candidates


def _evenly_shared(context: Context) -> Stage:
    stage = first_state(context).stage
    shares = shares_by_range(context.network, context.participation.upper > 0)
    dispatch = replace(stage.solution.dispatch, participation=shares)
    return replace(stage, solution=replace(stage.solution, dispatch=dispatch))
