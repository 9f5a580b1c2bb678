"""What a run returns once its loop has ended: its best dispatch, or a fallback where none will do."""

from dataclasses import dataclass, replace

from ddsopf.design.context import Context, Designer
from ddsopf.opf.verdicts import Diagnosis
from ddsopf.risk.certificate import bound_words
from ddsopf.study.candidate import Candidate, operation_of, tested
from ddsopf.study.fallback import safest
from ddsopf.study.loop import State
from ddsopf.study.second_opinion import second_opinion


@dataclass(frozen=True, eq=False)
class Ending:
    chosen: Candidate | None = None
    fallback: Candidate | None = None
    diagnosis: Diagnosis | None = None  # None if `chosen` is certified


def conclude(context: Context, designer: Designer, state: State, diagnosis: Diagnosis | None) -> Ending:
    """A run that stopped short still says how risky its best dispatch is."""
    best, second = state.best or _unreviewed(context, state), second_opinion(context, state, diagnosis)
    promising = second and second.best.estimate <= context.settings.risk
    if second and promising and (diagnosis or second.best.operation.cost < best.operation.cost):
        state.attempts += 1
        other, _ = tested(context, second.best, state.attempts)
        if other.is_certified(context):
            return Ending(other)
    infeasible = (
        diagnosis is not None and diagnosis.cause == "limits" and best.estimate > context.settings.risk
    )
    if infeasible:
        best = safest(context, designer, state, best, second)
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


def _with_advice(context: Context, diagnosis: Diagnosis, fallback: Candidate) -> Diagnosis:
    assert fallback.risk is not None
    advice = []
    if len(diagnosis.limit):
        label = context.limits.label(int(diagnosis.limit[0]))
        eased = label.bound + diagnosis.shortfall[0] * label.to_unit * (1 if label.side == "max" else -1)
        change = f"{'raise' if label.side == 'max' else 'lower'} the {label.text}"
        unit = label.unit.removesuffix(".")
        advice.append(f"First, {change} from {label.bound:.6g} to about {eased:.4g} {unit}.")
    if fallback.risk.upper_bound < context.settings.measure.bound:
        bound = bound_words(fallback.risk.upper_bound, fallback.risk.measure)
        advice.append(f"As the grid stands, a risk of {bound} can be certified, with the fallback dispatch.")
    return replace(diagnosis, message=" ".join([diagnosis.message, *advice]))
