"""Monte Carlo on one network and error model. Results do not depend on threads or executor."""

from __future__ import annotations

import copy
import os
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Engine
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, INTACT, Rules
from ddsopf.risk.checker import Batch, Checker, Pairs, Reduction, Solved, power_flow
from ddsopf.risk.job import Job
from ddsopf.risk.measures import Measure, as_measure
from ddsopf.risk.sampling import Stream
from ddsopf.risk.tally import Tally
from ddsopf.risk.watch import OutOfTimeError, Watch
from ddsopf.risk.workers import count_here, count_on
from ddsopf.uncertainty.model import ErrorModel, Purpose

if TYPE_CHECKING:
    from ddsopf.risk.screening.screen import Screen

__all__ = ["MonteCarlo", "Tally"]

_MOST_UNSCREENED_WORK = 2**28  # pairs times buses that take about a quarter of a minute on one core
# With fewer than these, a screen would save little.
_FEWEST_SCREENED_SAMPLES = 512
_FEWEST_SCREENED_OUTAGES = 4


class MonteCarlo:
    """A `stream` numbers a set of samples: the same seed, purpose and stream give the same ones."""

    def __init__(
        self,
        engine: Engine,
        network: Network,
        model: ErrorModel,
        *,
        seed: int,
        measure: str | Measure,
        threads: int | None = None,
        executor: Executor | None = None,
        rules: Rules = AFFINE,
        screening: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures executor, not {executor!r}. For a Dask client, "
                "pass client.get_executor()"
            )
        self.model = model
        self.limits = Limits(network, rules)
        self.states = rules.outage_states  # the outages that a tally covers
        self.measure = as_measure(measure)
        self._scorer = self.measure.scorer(self.limits)
        self._engine = engine
        self._network = network
        self._seed = seed
        self._threads = threads or _usable_cores()
        self._executor = executor
        self._screening = screening
        self._progress = progress
        self._latest: dict[Dispatch, tuple[Checker, str]] = {}  # one entry, which views share

    def covering(self, states: Ints) -> MonteCarlo:
        """A view whose tallies are joint over the intact grid and these states."""
        view = copy.copy(self)
        view.states = np.setdiff1d(np.asarray(states, dtype=np.int64), [INTACT])
        return view

    def under(self, rules: Rules) -> MonteCarlo:
        """The same samples, under another response."""
        view = copy.copy(self)
        view.limits, view.states, view._latest = Limits(self._network, rules), rules.outage_states, {}
        view._scorer = self.measure.scorer(view.limits)
        return view

    def solve(self, dispatch: Dispatch, factors: Floats, states: Ints | None = None) -> Batch:
        """Run the power flows of (samples, factors), each in its state or else in the intact grid."""
        out = self.checker(dispatch).solve(self.model.changes(factors), states)
        return Batch(factors, out.values, out.converged, out.violated)

    def checker(self, dispatch: Dispatch) -> Checker:
        """For power flows on changes in demand that are not the model's own."""
        return self._prepare(dispatch)[0]

    def observe(self, dispatch: Dispatch, stream: int, count: int) -> Batch:
        """Draw and solve `count` design samples, or all of a table's design rows if it has fewer."""
        samples = Stream(self.model, self._seed, "design", stream, count)
        return self.solve(dispatch, np.vstack([samples.draw(chunk) for chunk in samples.chunks]))

    def summarise(self, batch: Batch) -> Tally:
        """Tally a batch that is already solved in the intact grid."""
        reduction = Reduction(self.measure, self._scorer, self.limits, batch.factors)
        pairs = Pairs.intact(len(batch.factors))
        reduction.add([(pairs, Solved(batch.converged, batch.violated, batch.values))])
        return reduction.finish(keep=0, of_table=False)

    def tally(
        self,
        dispatch: Dispatch,
        stream: int,
        count: int,
        purpose: Purpose,
        *,
        stop_above: float | None = None,
        keep: int = 0,
        deadline: float | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Tally:
        """Check `count` samples, or all of a table's rows if it has fewer, in flat memory.

        It ends after the piece that takes the total past `stop_above`, or soon after `time.monotonic()`
        passes `deadline`. The first piece always runs.
        """
        samples = Stream(self.model, self._seed, purpose, stream, count)
        checker, key = self._prepare(dispatch)
        about = self._engine, self._network, dispatch, self.limits.rules, self.measure
        job = Job(key, *about, samples, self.states, keep)
        watch = Watch(deadline, progress or self._progress, len(samples), len(self.states))
        screen = self._screen(replace(checker, pulse=watch.pulse), job) if self._screens(job) else None
        while True:
            tally = self._run(checker, replace(job, screen=screen), stop_above, watch)
            if screen is None or not tally.screened.missed:
                break
            screen = screen.widened(np.array(sorted(tally.screened.missed)))
        if screen is not None:
            tally.assumptions = (screen.words(tally),)
        return tally

    def _screens(self, job: Job) -> bool:
        samples = len(job.stream)
        large = samples >= _FEWEST_SCREENED_SAMPLES and samples * job.work > _MOST_UNSCREENED_WORK
        return self._screening and large and len(self.states) >= _FEWEST_SCREENED_OUTAGES

    def _screen(self, checker: Checker, job: Job) -> Screen | None:
        from ddsopf.risk.screening.pilot import build_screen

        try:
            return build_screen(checker, self._network, job.dispatch, job.stream, job.states)
        except OutOfTimeError:
            return None

    def _run(self, checker: Checker, job: Job, stop_above: float | None, watch: Watch) -> Tally:
        """One pass over the samples. It also ends where the screen proves too narrow."""
        tally = Tally.empty(self.measure, self.limits, self.model.loading.shape[1])
        with suppress(OutOfTimeError), closing(self._parts(checker, job, watch)) as parts:
            for part in parts:
                tally.add(part, job.keep)
                if part.screened.missed or (stop_above is not None and tally.total > stop_above):
                    return tally
                watch.reached(tally)
        tally.timed_out = tally.samples < len(job.stream)
        return tally

    def _parts(self, checker: Checker, job: Job, watch: Watch) -> Generator[Tally, None, None]:
        pieces = job.pieces()
        first = job.check(checker, next(pieces), *job.stream.load(0))
        yield first
        # A first pass for flags solves each violating pair twice, so it pays only where few violate.
        few = 2 * first.state_violations.sum() < first.samples * (1 + len(job.states))
        job = replace(job, flags_first=few)
        if self._executor is None:
            yield from count_here(replace(checker, pulse=watch.pulse), job, pieces)
        else:
            yield from count_on(self._executor, job, pieces, watch.deadline)

    def _prepare(self, dispatch: Dispatch) -> tuple[Checker, str]:
        """The dispatch's Checker, and the key under which workers cache theirs."""
        if dispatch not in self._latest:
            flow = power_flow(self._engine, self._network, dispatch, self.model.entries, self.limits.rules)
            checker = Checker(flow, self.limits, self.measure, self._scorer, self._threads)
            self._latest.clear()
            self._latest[dispatch] = checker, uuid.uuid4().hex
        return self._latest[dispatch]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
