"""DDSOPF: one study, from a case and its uncertainty to a Result."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from threadpoolctl import threadpool_limits

from ddsopf.design.context import Context, Designer
from ddsopf.design.paper.designer import RankedDesigner
from ddsopf.design.targeted.designer import TargetedDesigner
from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine
from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.opf.nominal import require_costs
from ddsopf.opf.participation import resolve_participation
from ddsopf.opf.verdicts import Stuck
from ddsopf.results.files import PathLike, as_path
from ddsopf.results.records import Step
from ddsopf.results.result import Result
from ddsopf.risk.certificate import bound_words, rows_needed
from ddsopf.risk.measures import Measure
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.study.checkpoint import check_checkpoint_path
from ddsopf.study.loop import Handover, State, conclude, first_state, iterate
from ddsopf.study.outcome import run_of
from ddsopf.study.resume import fingerprint, load_state, save_state
from ddsopf.study.settings import resolve, whole_number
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
        require_costs(self._network)
        self._participation = resolve_participation(
            self._network, self._model, settings.participation, settings.participants, settings.reserve_price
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

    def _context(self) -> Context:
        settings = self._settings
        monte_carlo = MonteCarlo(
            self._engine,
            self._network,
            self._model,
            seed=settings.seed,
            measure=settings.measure,
            threads=self._threads,
            executor=self._executor,
        )
        deadline = time.monotonic() + (settings.time_limit or math.inf)
        return Context(self._network, self._engine, monte_carlo, self._participation, settings, deadline)

    def _run(
        self,
        progress: bool,
        callback: Callable[[Step], object] | None,
        *,
        resume: bool = False,
        earlier: Handover | None = None,
    ) -> tuple[Result, Handover | None]:
        context, path = self._context(), self._checkpoint
        designer: Designer = RankedDesigner(context) if self._settings.ranking else TargetedDesigner(context)
        study = fingerprint(context, self._record) if path else {}

        def on_step(step: Step) -> None:
            if progress:
                print(_describe(step, self._settings.measure.name), file=sys.stderr, flush=True)
            if callback:
                callback(step)

        def save() -> None:
            if path:
                save_state(path, study, state, designer.memory)

        # Threaded BLAS sums in another order, and the result must not depend on the machine's threads.
        with threadpool_limits(1, "blas"):
            if resume and path and as_path(path).exists():
                state, designer.memory = load_state(path, study)
            elif earlier:
                state, designer.memory = (
                    State(earlier.stage, earlier.deterministic, 0.0),
                    earlier.memory,
                )
            else:
                try:
                    state = first_state(context)
                except Stuck as stuck:
                    return Result(run_of(context, self._record, None, None, stuck.diagnosis)), None
            save()
            chosen, reason = conclude(
                context, designer, state, iterate(context, designer, state, on_step, save)
            )
        # A table's held-out rows would serve the next run too, so nothing that they steered may go on.
        steered = self._model.rows("certificate") is not None and state.attempts > 1
        handover = None if reason or steered else Handover(state.stage, state.deterministic, designer.memory)
        return Result(run_of(context, self._record, state, chosen, reason)), handover


def _describe(step: Step, measure: str) -> str:
    bound = "" if step.upper_bound is None else f", risk at most {bound_words(step.upper_bound, measure)}"
    scenarios = f"{step.scenarios} scenario{'s' * (step.scenarios != 1)}"
    tested = f"{step.violations:,} of {step.samples:,} samples violate"
    return f"iteration {step.iteration}: cost {step.cost:,.2f} with {scenarios}; {tested}{bound}"
