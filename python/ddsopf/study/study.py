"""DDSOPF: one study, from a case and its uncertainty to a Result."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from ddsopf.design.context import Context, Designer
from ddsopf.design.paper.designer import RankedDesigner
from ddsopf.design.targeted.designer import TargetedDesigner
from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine
from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.currents import derated_over
from ddsopf.grid.network import Network
from ddsopf.grid.unlimited import require_limits
from ddsopf.opf.participation import resolve_participation
from ddsopf.opf.verdicts import Stuck
from ddsopf.results.files import PathLike, as_path
from ddsopf.results.records import Step
from ddsopf.results.result import Result
from ddsopf.risk.certificate import rows_needed
from ddsopf.risk.measures import Measure
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.study.candidate import certifier_of
from ddsopf.study.checkpoint import check_checkpoint_path
from ddsopf.study.currents import derated_for_outages
from ddsopf.study.ending import Ending, conclude
from ddsopf.study.loop import State, Watcher, first_state, iterate
from ddsopf.study.outcome import run_of
from ddsopf.study.resume import fingerprint, load_state
from ddsopf.study.rules import resolve_rules
from ddsopf.study.settings import (
    progress_printer,
    require_default_design,
    resolve,
    thread_count,
    true_or_false,
    whole_number,
)
from ddsopf.study.watchers import Checkpoints, History, describe
from ddsopf.uncertainty import Uncertainty, Uniform, apply_forecasts, to_record


class DDSOPF:
    """Finds the cheapest dispatch whose risk of passing a limit is at most `risk`, and certifies it.

    `case` is a path, a PGLib name, "example" or anything else that `read_network` takes. By default every
    load varies uniformly by 3%, and the target is a risk of 0.1% at 95% confidence. An option left at
    None takes the preset's value. docs/api.md describes them all. Bad input raises here, before any work.
    """

    def __init__(
        self,
        case: Any,
        *,
        uncertainty: Uncertainty | None = None,
        risk: float | None = None,
        confidence: float = 0.95,
        measure: str | Measure = "joint",
        response: str | None = None,
        outages: Any = None,
        outage_rating: str | float | None = None,
        outage_voltage_band: float | None = None,
        screening: bool = True,
        preset: str | None = None,
        ranking: str | None = None,
        enhancement: str | None = None,
        formulation: str | None = None,
        participation: str | Mapping[int, float] | None = None,
        participants: Iterable[int] | None = None,
        reserve_price: float | Mapping[int, float] = 0.0,
        release_voltage: bool | None = None,
        samples_per_iteration: int | None = None,
        scenarios_per_iteration: int | None = None,
        max_scenarios: int | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        engine: str | Engine = "auto",
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: PathLike | None = None,
    ) -> None:
        if isinstance(participants, Iterable) and not isinstance(participants, str):
            participants = list(participants)
        self._settings = settings = resolve(
            risk=risk,
            confidence=confidence,
            measure=measure,
            preset=preset,
            ranking=ranking,
            enhancement=enhancement,
            formulation=formulation,
            participation=participation,
            participants=participants,
            reserve_price=reserve_price,
            release_voltage=release_voltage,
            samples_per_iteration=samples_per_iteration,
            scenarios_per_iteration=scenarios_per_iteration,
            max_scenarios=max_scenarios,
            max_iterations=max_iterations,
            time_limit=time_limit,
            seed=seed,
        )
        uncertainty = Uniform(0.03) if uncertainty is None else uncertainty
        if not isinstance(uncertainty, Uncertainty):
            raise InputError(f"uncertainty must be a source such as Uniform(0.03), not {uncertainty!r}")
        if checkpoint is not None:
            check_checkpoint_path(checkpoint)
        self._threads = None if threads is None else whole_number(threads, "threads", 1)
        self._engine, self._executor, self._checkpoint = choose_engine(engine), executor, checkpoint
        network = read_network(case)
        self._model, self._record = uncertainty.bind(network), to_record(uncertainty)
        if self._model.rows("certificate") == 0:
            needed = rows_needed(settings.measure, settings.risk, settings.confidence)
            raise InputError(
                "the sample table is a single block, so no rows can be held out for a certificate. The "
                f"target needs at least {needed:,} held-out rows: add rows, or set a shorter block"
            )
        self._network = apply_forecasts(uncertainty, network)
        require_limits(self._network)
        self._screening = true_or_false(screening, "screening")
        self._rules = resolve_rules(
            self._network,
            response=response,
            outages=outages,
            outage_rating=outage_rating,
            outage_voltage_band=outage_voltage_band,
        )
        if self._rules.saturating:
            require_default_design(settings)
        self._participation = resolve_participation(
            self._network,
            self._model,
            settings.participation,
            settings.participants,
            settings.reserve_price,
            self._rules,
        )
        self._context()  # checks the executor and the measure's weights

    def run(
        self,
        *,
        progress: bool = False,
        callback: Callable[[Step], object] | None = None,
        resume: bool = False,
    ) -> Result:
        """`progress` prints each iteration to standard error, and `callback` is called with it.

        With `resume`, the run goes on from its checkpoint, if that file exists yet.
        """
        if resume and self._checkpoint is None:
            raise InputError("resuming needs the checkpoint's path: pass checkpoint= or --checkpoint")
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one step, not {callback!r}")
        return self._run(progress, callback, resume=resume)[0]

    def _context(self, progress: bool = False, derated: Network | None = None) -> Context:
        network = derated or self._network
        settings, say, threads = self._settings, progress_printer(progress), thread_count(self._threads)
        monte_carlo = MonteCarlo(
            self._engine,
            network,
            self._model,
            seed=settings.seed,
            measure=settings.measure,
            threads=threads,
            executor=self._executor,
            rules=self._rules,
            screening=self._screening,
            progress=say,
        )
        return Context(
            network=network,
            limits=monte_carlo.limits,
            engine=self._engine,
            participation=self._participation,
            threads=threads,
            deadline=time.monotonic() + (settings.time_limit or math.inf),
            say=say,
            monte_carlo=monte_carlo,
            settings=settings,
        )

    def _run(
        self,
        progress: bool,
        callback: Callable[[Step], object] | None,
        *,
        resume: bool = False,
        state: State | None = None,
    ) -> tuple[Result, State | None]:
        """Also returns where a run with a tighter target may start, which it then takes as `state`."""
        context, path = self._context(progress), self._checkpoint

        def on_step(step: Step) -> None:
            context.say(describe(step, self._settings.measure.name))
            if callback:
                callback(step)

        history = History(on_step)
        checkpoints = (
            Checkpoints(history, path, fingerprint(context, self._record), context.say) if path else None
        )
        if resume and checkpoints and as_path(checkpoints.path).exists():
            state, history.steps, history.solve_seconds = load_state(checkpoints.path, checkpoints.study)
        # Threaded BLAS sums in another order, and the result must not depend on the machine's threads.
        with threadpool_limits(1, "blas"):
            state, ending = _search(context, state, checkpoints or history)
            # A table's held-out rows serve the next run too, so not even their verdict may choose its start.
            reusable = (
                state and not ending.diagnosis and not certifier_of(context, state.stage).reuses_samples
            )
            handover = State(state.stage, state.deterministic, state.memory) if state and reusable else None
            while state and (derated := _derated(context, ending)):
                context.say(
                    "a rating limits current and the voltage is low: solving again with a lower rating"
                )
                context, history = (
                    replace(self._context(progress, derated), deadline=context.deadline),
                    History(on_step),
                )
                state, ending = _search(context, None, history, state.attempts)
            notes = checkpoints.notes if checkpoints else ()
            run = run_of(
                context,
                state,
                ending,
                history.steps,
                uncertainty=self._record,
                screening=self._screening,
                notes=notes,
            )
        return Result(run), handover


def _search(
    context: Context, state: State | None, watcher: Watcher, attempts: int = 0
) -> tuple[State | None, Ending]:
    """`attempts` at a certificate have had their samples and their share of the confidence already."""
    designer: Designer = RankedDesigner(context) if context.settings.ranking else TargetedDesigner(context)
    try:
        state = state or replace(first_state(context), attempts=attempts)
    except Stuck as stuck:
        return None, Ending(diagnosis=stuck.diagnosis)
    watcher.solved(state)
    return state, conclude(context, designer, state, iterate(context, designer, state, watcher))


def _derated(context: Context, ending: Ending) -> Network | None:
    found = ending.chosen and ending.chosen.operation
    if not found:
        return None
    intact, rules = derated_over(context.network, context.limits, found.low, found.high), context.limits.rules
    width = found.high - found.low
    return (
        derated_for_outages(context.engine, intact or context.network, rules, found.dispatch, width) or intact
    )
