"""The data-driven loop: solve, sample, design scenarios, repeat, and certify on fresh samples.

`iterate` is the paper's Algorithm 1. Timing, history, progress and checkpoints watch it from outside.
"""

from dataclasses import dataclass
from typing import Any

from ddsopf.design.context import Context, Designer, Review
from ddsopf.opf.diagnosis import diagnose_nominal
from ddsopf.opf.movers import with_first_shares
from ddsopf.opf.nominal import nominal_problem, solve_tidily
from ddsopf.opf.setup import Stage, out_of_time
from ddsopf.opf.verdicts import Diagnosis, Stuck
from ddsopf.results.records import Operation
from ddsopf.risk.certificate import Plan
from ddsopf.risk.montecarlo import Tally
from ddsopf.study.candidate import Candidate, certifier_of, operation_of, tested


@dataclass(eq=False)
class State:
    """Where a run stands between two iterations."""

    stage: Stage
    deterministic: Operation
    memory: Any = None  # the designer's; None until it has begun
    iteration: int = 0
    attempts: int = 0  # at a certificate
    best: Candidate | None = None


class Watcher:
    """Is told of each step, and changes nothing."""

    def solved(self, state: State) -> None:
        """`state.stage` is new. A run can be resumed from here."""

    def reviewed(self) -> None:
        """The designer has judged the stage."""

    def tested(self, state: State, candidate: Candidate, tally: Tally) -> None:
        """The iteration's samples are in: a certificate's, or else the review's."""


def first_state(context: Context) -> State:
    """Step 1: the OPF with the nominal case alone."""
    problem, monte_carlo = nominal_problem(context.network), context.monte_carlo
    solution = solve_tidily(context.engine, problem)
    if solution.status != "optimal":
        raise Stuck(diagnose_nominal(context.engine, problem, solution))
    stage = context.stage_of(with_first_shares(context, solution), monte_carlo.model.loading.shape[1])
    batch = monte_carlo.observe(stage.solution.dispatch, 0, context.settings.samples_per_iteration)
    return State(stage, operation_of(context, stage.solution.dispatch, batch))


def iterate(context: Context, designer: Designer, state: State, watcher: Watcher) -> Diagnosis | None:
    """Run until `state.best` is certified, or return the reason why it cannot be."""
    try:
        if state.memory is None:
            state.stage, state.memory = designer.begin(state.stage)
            watcher.solved(state)
        while True:
            # Step 2: sample, and stop if the risk is low enough.
            review = designer.review(state.stage, state.memory, state.iteration, next_plan(context, state))
            watcher.reviewed()
            candidate, tally = _test(context, state, review)
            state.best = _better(context, candidate, state.best)
            watcher.tested(state, candidate, tally)
            if candidate.is_certified(context):
                return None
            _stop_at_limits(context, state, candidate)
            if review.ready:
                withheld = certifier_of(context, state.stage).reuses_samples
                review = designer.learn(review, None if withheld else tally, next_plan(context, state))
            # Steps 3 to 5: select and enhance scenarios, add them, and solve again.
            state.stage, state.memory = designer.improve(review)
            state.iteration += 1
            watcher.solved(state)
    except Stuck as stuck:
        return stuck.diagnosis


def next_plan(context: Context, state: State) -> Plan:
    return certifier_of(context, state.stage).plan(state.attempts + 1)


def _test(context: Context, state: State, review: Review) -> tuple[Candidate, Tally]:
    candidate = Candidate.of(context, review)
    if not review.ready:
        return candidate, review.tally
    state.attempts += 1
    return tested(context, candidate, state.attempts)


def _better(context: Context, candidate: Candidate, best: Candidate | None) -> Candidate:
    if candidate.risk and candidate.risk.contradicted:
        return candidate  # the model is refuted, so no other dispatch may be certified under it

    def rank(each: Candidate) -> tuple[bool, float, float]:
        return not each.is_certified(context), max(each.estimate, context.settings.risk), each.operation.cost

    return candidate if best is None or rank(candidate) <= rank(best) else best


def _stop_at_limits(context: Context, state: State, candidate: Candidate) -> None:
    if context.seconds_left <= 0:
        raise out_of_time()
    if candidate.risk and (
        reason := certifier_of(context, state.stage).exhausted(state.attempts, candidate.risk)
    ):
        raise Stuck.because(*reason)
    if state.iteration >= (most := context.settings.max_iterations):
        raise Stuck.because(
            "iterations", f"The run reached its limit of {most} iterations. Raise it to go on."
        )
