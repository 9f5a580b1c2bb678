"""The data-driven loop: solve, sample, design scenarios, repeat, and certify on fresh samples."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ddsopf.design.context import Context, Designer, Stage, out_of_time
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.sensitivity import nominal_values
from ddsopf.opf.diagnosis import diagnose_nominal
from ddsopf.opf.movers import with_first_shares
from ddsopf.opf.nominal import nominal_problem, solve_tidily
from ddsopf.opf.verdicts import Diagnosis, Stuck
from ddsopf.results.records import Operation, Step
from ddsopf.risk.certificate import Plan, Risk, best_certifiable, certify, plan, rows_needed
from ddsopf.risk.checker import Batch
from ddsopf.risk.montecarlo import Tally

_MOST_LOOKS_AT_A_TABLE = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    stage: Stage
    operation: Operation
    estimate: float
    risk: Risk | None = None  # set once a certificate was tried


@dataclass(eq=False)
class State:
    """Where a run stands between two iterations. With the designer's memory, it is a checkpoint."""

    stage: Stage
    deterministic: Operation
    solve_seconds: float
    best: Candidate | None = None
    attempts: int = 0
    steps: list[Step] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Handover:
    """What a certified run passes on to one with a tighter target."""

    stage: Stage
    deterministic: Operation
    memory: Any


def first_state(context: Context) -> State:
    started, problem = time.perf_counter(), nominal_problem(context.network)
    solution = solve_tidily(context.engine, problem)
    if solution.status != "optimal":
        raise Stuck(diagnose_nominal(context.engine, problem, context.limits, solution))
    solution = with_first_shares(context, solution)
    stage, seconds = Stage.without_scenarios(context, solution), time.perf_counter() - started
    batch = context.monte_carlo.observe(solution.dispatch, 0, context.settings.samples_per_iteration)
    return State(stage, operation_of(context, solution.dispatch, batch), seconds)


def iterate(
    context: Context,
    designer: Designer,
    state: State,
    on_step: Callable[[Step], None],
    save: Callable[[], None],
) -> Diagnosis | None:
    """Run until `state.best` is certified, or return the reason why it cannot be."""
    try:
        if not state.steps:
            started = time.perf_counter()
            state.stage = designer.begin(state.stage)
            state.solve_seconds += time.perf_counter() - started
        while True:
            iteration, started = len(state.steps), time.perf_counter()
            review = designer.review(state.stage, iteration, _next_plan(context, state))
            operation = operation_of(context, state.stage.solution.dispatch, review.batch)
            candidate, reviewed = Candidate(review.stage, operation, review.risk), time.perf_counter()
            tally = context.monte_carlo.summarise(review.batch)
            if review.ready:
                candidate, tally = attempt_certificate(context, state, candidate)
            _keep_if_better(context, state, candidate)
            step = Step(
                iteration,
                operation.cost,
                len(state.stage.scenarios) + 1,
                tally.samples,
                tally.violations,
                tally.estimate,
                candidate.risk.upper_bound if candidate.risk else None,
                state.solve_seconds,
                time.perf_counter() - reviewed,
                reviewed - started,
            )
            state.steps.append(step)
            on_step(step)
            if is_certified(context, candidate):
                return None
            _stop_at_limits(context, state, review.ready)
            if review.ready:
                fresh = context.monte_carlo.model.rows("certificate") is None
                designer.learn(tally if fresh else None, _next_plan(context, state))
            started = time.perf_counter()
            state.stage = designer.improve(state.stage, iteration + 1)
            state.solve_seconds = time.perf_counter() - started
            save()
    except Stuck as stuck:
        return stuck.diagnosis


def conclude(
    context: Context, designer: Designer, state: State, diagnosis: Diagnosis | None
) -> tuple[Candidate | None, Diagnosis | None]:
    """The dispatch to return, if any. A run that stopped short still says how risky its best one is."""
    best = state.best
    if best is None or (diagnosis and diagnosis.cause == "limits" and best.estimate > context.settings.risk):
        return None, diagnosis
    if best.risk is None:
        best, _ = attempt_certificate(context, state, best)
    best = replace(best, stage=designer.priced(best.stage))
    return best, None if is_certified(context, best) else diagnosis


def attempt_certificate(context: Context, state: State, candidate: Candidate) -> tuple[Candidate, Tally]:
    settings = context.settings
    state.attempts += 1
    risk, tally = certify(
        context.monte_carlo,
        candidate.operation.dispatch,
        settings.risk,
        settings.confidence,
        state.attempts,
        context.deadline,
    )
    # A table's held-out rows serve later attempts too, so their figure must not rank the candidates.
    estimate = risk.estimate if context.monte_carlo.model.rows("certificate") is None else candidate.estimate
    return replace(candidate, estimate=estimate, risk=risk), tally


def is_certified(context: Context, candidate: Candidate) -> bool:
    return candidate.risk is not None and candidate.risk.upper_bound <= context.settings.risk


def operation_of(context: Context, dispatch: Dispatch, batch: Batch) -> Operation:
    nominal = nominal_values(context.network, dispatch)
    low, high = np.fmin(np.fmin.reduce(batch.values), nominal), np.fmax(np.fmax.reduce(batch.values), nominal)
    return Operation(dispatch, context.network.cost(dispatch.pg, dispatch.qg), nominal, low, high)


def _next_plan(context: Context, state: State) -> Plan:
    """Where a table is too short for the target, aim for the best that it can certify."""
    settings, rows = context.settings, context.monte_carlo.model.rows("certificate")
    planned = plan(settings.measure, settings.risk, settings.confidence, state.attempts + 1, rows)
    if planned.reachable or rows is None:
        return planned
    reachable = 1.001 * best_certifiable(settings.measure, settings.confidence, rows)
    return plan(settings.measure, reachable, settings.confidence, 1, rows)


def _keep_if_better(context: Context, state: State, candidate: Candidate) -> None:
    def rank(each: Candidate) -> tuple[bool, float, float]:
        above = max(each.estimate, context.settings.risk)
        return not is_certified(context, each), above, each.operation.cost

    if state.best is None or rank(candidate) <= rank(state.best):
        state.best = candidate


def _stop_at_limits(context: Context, state: State, failed: bool) -> None:
    settings, rows = context.settings, context.monte_carlo.model.rows("certificate")
    if context.seconds_left <= 0:
        raise out_of_time()
    if failed and rows is not None:
        another = plan(settings.measure, settings.risk, settings.confidence, state.attempts + 1, rows)
        if not another.reachable or state.attempts >= _MOST_LOOKS_AT_A_TABLE:
            raise Stuck.because("rows", _too_few_rows(context, rows))
    if len(state.steps) > settings.max_iterations:
        raise Stuck.because(
            "iterations",
            f"The run reached its limit of {settings.max_iterations} iterations. Raise it to go on.",
        )


def _too_few_rows(context: Context, rows: int) -> str:
    settings = context.settings
    best = best_certifiable(settings.measure, settings.confidence, rows)
    needed = rows_needed(settings.measure, settings.risk, settings.confidence)
    in_all = round(needed / rows * (context.monte_carlo.model.rows("all") or rows))
    if needed <= rows:
        return (
            f"The table's {rows:,} held-out rows hold worse errors than the rows that the dispatch was "
            "designed on. Add rows, or accept more risk."
        )
    return (
        f"The table's {rows:,} held-out rows can certify a risk of {best:.2g} at best. The target of "
        f"{settings.risk:g} needs at least {needed:,} held-out rows, or about {in_all:,} "
        "in all. Add rows, or accept more risk."
    )
