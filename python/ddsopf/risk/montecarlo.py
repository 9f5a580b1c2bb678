"""Monte Carlo on one network and error model. Results do not depend on threads or executor."""

import copy
import os
import time
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Engine, FlowBuffers
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, INTACT, Rules
from ddsopf.risk.checker import Batch, Checker, Pairs, Reduction
from ddsopf.risk.measures import Measure, as_measure
from ddsopf.risk.sampling import Stream
from ddsopf.risk.tally import Tally
from ddsopf.risk.workers import Job, count_on, load_ahead, power_flow
from ddsopf.uncertainty.model import ErrorModel, Purpose

__all__ = ["MonteCarlo", "Tally"]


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

    def covering(self, states: Ints) -> "MonteCarlo":
        """A view whose tallies are joint over the intact grid and these states."""
        view = copy.copy(self)
        view.states = np.setdiff1d(np.asarray(states, dtype=np.int64), [INTACT])
        return view

    def solve(self, dispatch: Dispatch, factors: Floats, states: Ints | None = None) -> Batch:
        """Run the power flows of (samples, factors), each in its state or else in the intact grid."""
        checker, _ = self._prepare(dispatch)
        out = checker.solve(self.model.changes(factors), states)
        assert out.values is not None
        return Batch(factors, out.values, out.converged, out.violated)

    def observe(self, dispatch: Dispatch, stream: int, count: int) -> Batch:
        """Draw and solve `count` design samples, or all of a table's design rows if it has fewer."""
        samples = Stream(self.model, self._seed, "design", stream, count)
        return self.solve(dispatch, np.vstack([samples.draw(chunk) for chunk in samples.chunks]))

    def summarise(self, batch: Batch) -> Tally:
        """Tally a batch that is already solved in the intact grid."""
        reduction = Reduction(self.measure, self._scorer, self.limits, batch.factors)
        pairs = Pairs.every(np.arange(len(batch.factors)), np.array([INTACT]))
        reduction.add([(pairs, FlowBuffers(batch.converged, batch.violated, batch.values))])
        return reduction.finish(keep=0, by_row=False)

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

        It ends after the chunk that takes the total past `stop_above`, or soon after `time.monotonic()`
        passes `deadline`. The first chunk always runs.
        """
        samples = Stream(self.model, self._seed, purpose, stream, count)
        tally = Tally.empty(self.measure, self.limits, self.model.loading.shape[1])
        if purpose != "design" and not self.limits.rules.saturating:
            # For callers that still index by limit.
            tally.limit, tally.worst_excess = self.limits.every, np.zeros(self.limits.count)
            tally.hits = tally._sound_hits = np.zeros(self.limits.count, dtype=np.int64)
        with closing(self._counts(dispatch, samples, keep, deadline)) as chunks:
            for counts in chunks:
                tally.add(counts, keep)
                if stop_above is not None and tally.total > stop_above:
                    return tally
                if deadline is not None and time.monotonic() >= deadline:
                    break
        tally.timed_out = tally.samples < len(samples)
        return tally

    def _counts(
        self, dispatch: Dispatch, samples: Stream, keep: int, deadline: float | None
    ) -> Generator[Tally, None, None]:
        checker, key = self._prepare(dispatch)
        about = self._engine, self._network, dispatch, self.limits.rules, self.measure
        job = Job(key, *about, samples, self.states, False, keep)
        first = job.check(checker, *samples.load(0))
        yield first
        # Flags first solves each violating pair twice, so it pays only where few violate.
        few = 2 * first.state_violations.sum() < first.samples * (1 + len(self.states))
        job = replace(job, flags_first=few)
        if self._executor is None:
            with closing(load_ahead(samples, samples.chunks[1:], self._threads)) as loaded:
                for factors, changes in loaded:
                    yield job.check(checker, factors, changes)
        else:
            yield from count_on(self._executor, job, samples.chunks[1:], deadline)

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
