"""What a run returns once its loop has ended: its best dispatch, or a fallback where none will do."""

from contextlib import suppress
from dataclasses import dataclass, replace

from ddsopf.design.context import Context, Designer
from ddsopf.opf.participation import shares_by_range
from ddsopf.opf.setup import Stage
from ddsopf.opf.verdicts import Diagnosis, Stuck
from ddsopf.risk.certificate import bound_words
from ddsopf.study.candidate import Candidate, operation_of, tested
from ddsopf.study.loop import State, first_state, next_plan
from ddsopf.study.second_opinion import second_opinion

_SAFER_SOLVES = 4  # the margins have followed the dispatch by then
_JUDGING_STREAM = 10**7 + 2  # beyond any iteration's own, and the same for each dispatch that it compares
_AS_SAFE = 1.03  # times the least risk: the samples cannot tell these apart, so the cheapest is taken
_JUDGING_SAMPLES = 2000  # a fallback's risk is seldom under 1%, which these resolve


@dataclass(frozen=True, eq=False)
class Ending:
    chosen: Candidate | None = None
    fallback: Candidate | None = None
    diagnosis: Diagnosis | None = None  # None if `chosen` is certified


def conclude(context: Context, designer: Designer, state: State, diagnosis: Diagnosis | None) -> Ending:
    """A run that stopped short still says how risky its best dispatch is."""
    best, second = state.best or _unreviewed(context, state), second_opinion(context, state, diagnosis)
    promising = second and second.estimate <= context.settings.risk
    if second and promising and (diagnosis or second.operation.cost < best.operation.cost):
        state.attempts += 1
        second, _ = tested(context, second, state.attempts)
        if second.is_certified(context):
            return Ending(second)
    infeasible = (
        diagnosis is not None and diagnosis.cause == "limits" and best.estimate > context.settings.risk
    )
    if infeasible:
        best = _safest(context, designer, state, best, second)
    if infeasible or best.risk is None:
        state.attempts += 1
        hopeful = best.estimate <= context.settings.risk
        best, _ = tested(context, best, state.attempts, to_pass=hopeful or not infeasible)
    if diagnosis is None or best.is_certified(context):
        diagnosis = None
    elif infeasible:
        return Ending(fallback=best, diagnosis=_with_advice(context, diagnosis, best))
    return Ending(replace(best, stage=designer.priced(best.stage)), diagnosis=diagnosis)


def _unreviewed(context: Context, state: State) -> Candidate:
    dispatch = state.stage.solution.dispatch
    batch = context.monte_carlo.observe(dispatch, 0, context.settings.samples_per_iteration)
    return Candidate(state.stage, operation_of(context, dispatch, batch), context.settings.measure.bound)


def _safest(
    context: Context, designer: Designer, state: State, best: Candidate, second: Candidate | None
) -> Candidate:
    """Far from the target, predictions are poor, so samples judge between the dispatches."""
    candidates = [best, *_safer(context, designer, state, state.stage)]
    if second:
        candidates += _safer(context, designer, state, second.stage)
    if context.participation.decided and not context.limits.rules.outages:
        # Margins that could never fit may have driven the factors and the voltage roles astray.
        candidates += _safer(context, designer, state, _evenly_shared(context))

    def judged(candidate: Candidate) -> Candidate:
        tally = context.covering(candidate.stage).tally(
            candidate.operation.dispatch,
            _JUDGING_STREAM,
            _JUDGING_SAMPLES,
            "design",
            deadline=context.deadline,
        )
        return replace(candidate, estimate=tally.estimate)

    candidates = [judged(candidate) for candidate in candidates]
    least = min(candidate.estimate for candidate in candidates)
    enough = max(_AS_SAFE * least, next_plan(context, state).design_risk)
    as_safe = [each for each in candidates if each.estimate <= enough]
    return min(as_safe, key=lambda each: each.operation.cost)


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


def _with_advice(context: Context, diagnosis: Diagnosis, fallback: Candidate) -> Diagnosis:
    assert fallback.risk is not None
    advice = []
    if len(diagnosis.limit):
        label = context.limits.label(int(diagnosis.limit[0]))
        eased = label.bound + diagnosis.shortfall[0] * label.to_unit * (1 if label.side == "max" else -1)
        change = f"{'raise' if label.side == 'max' else 'lower'} the {label.text}"
        advice.append(f"First, {change} from {label.bound:.6g} to about {eased:.4g} {label.unit}.")
    if fallback.risk.upper_bound < context.settings.measure.bound:
        bound = bound_words(fallback.risk.upper_bound, fallback.risk.measure)
        advice.append(f"As the grid stands, a risk of {bound} can be certified, with the fallback dispatch.")
    return replace(diagnosis, message=" ".join([diagnosis.message, *advice]))
