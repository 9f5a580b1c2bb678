"""Monte Carlo on one network and error model. Results do not depend on threads or executor."""

import os
import time
import uuid
from collections.abc import Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Engine
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.risk.checker import Batch, Checker, Counts, reduce_batch
from ddsopf.risk.measures import Measure, as_measure
from ddsopf.risk.sampling import Stream
from ddsopf.risk.workers import Job, count_on, load_ahead
from ddsopf.uncertainty.model import ErrorModel, Purpose


@dataclass(eq=False)
class Tally:
    """Running totals over samples. Their size does not depend on how many there were."""

    measure: Measure
    hits: Ints  # per limit, among the samples that converged
    worst_excess: Floats  # per limit; 0 where it has no hits
    kept: Floats  # the factors of the first few violating samples
    samples: int = 0
    violations: int = 0  # failures included
    failures: int = 0  # power flows that did not converge
    scores: float = 0.0
    timed_out: bool = False

    @property
    def total(self) -> float:
        return self.measure.total(self.scores, self.hits, self.failures)

    @property
    def estimate(self) -> float:
        return self.total / self.samples

    def add(self, counts: Counts, keep: int) -> None:
        self.samples += counts.samples
        self.violations += counts.violations
        self.failures += counts.failures
        self.scores += counts.scores
        np.add.at(self.hits, counts.limit, counts.hits)
        np.maximum.at(self.worst_excess, counts.limit, counts.worst_excess)
        if len(self.kept) < keep:
            self.kept = np.concatenate([self.kept, counts.kept])[:keep]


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
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures executor, not {executor!r}. For a Dask client, "
                "pass client.get_executor()"
            )
        self.model = model
        self.limits = Limits(network)
        self.measure = as_measure(measure)
        self._scorer = self.measure.scorer(self.limits)
        self._engine = engine
        self._network = network
        self._seed = seed
        self._threads = threads or _usable_cores()
        self._executor = executor
        self._latest: tuple[Dispatch, Checker, str] | None = None

    def solve(self, dispatch: Dispatch, factors: Floats) -> Batch:
        """Run the power flows of (samples, factors)."""
        checker, _ = self._prepare(dispatch)
        return checker.solve(factors, self.model.changes(factors))

    def observe(self, dispatch: Dispatch, stream: int, count: int) -> Batch:
        """Draw and solve `count` design samples, or all of a table's design rows if it has fewer."""
        samples = Stream(self.model, self._seed, "design", stream, count)
        return self.solve(dispatch, np.vstack([samples.draw(chunk) for chunk in samples.chunks]))

    def summarise(self, batch: Batch) -> Tally:
        """Tally a batch that is already solved."""
        tally = self._empty_tally()
        tally.add(reduce_batch(batch, self.limits, self._scorer, keep=0), keep=0)
        return tally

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
    ) -> Tally:
        """Check `count` samples, or all of a table's rows if it has fewer, in flat memory.

        It ends after the chunk that takes the total past `stop_above`, or soon after `time.monotonic()`
        passes `deadline`. The first chunk always runs.
        """
        samples = Stream(self.model, self._seed, purpose, stream, count)
        tally = self._empty_tally()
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
    ) -> Generator[Counts, None, None]:
        checker, key = self._prepare(dispatch)
        first = checker.count(*samples.load(0), screen=False, keep=keep)
        yield first
        # A screen solves each violating sample twice, so it pays only where few violate.
        screen = 2 * first.violations < first.samples
        if self._executor is None:
            with closing(load_ahead(samples, samples.chunks[1:], self._threads)) as loaded:
                for factors, changes in loaded:
                    yield checker.count(factors, changes, screen=screen, keep=keep)
        else:
            job = Job(key, self._engine, self._network, dispatch, self.measure, samples, screen, keep)
            yield from count_on(self._executor, job, samples.chunks[1:], deadline)

    def _prepare(self, dispatch: Dispatch) -> tuple[Checker, str]:
        """The dispatch's Checker, and the key under which workers cache theirs."""
        if self._latest is None or self._latest[0] is not dispatch:
            flow = self._engine.power_flow(self._network, dispatch, self.model.entries)
            checker = Checker(flow, self.limits, self._scorer, self._threads)
            self._latest = dispatch, checker, uuid.uuid4().hex
        return self._latest[1:]

    def _empty_tally(self) -> Tally:
        limits, factors = len(self.limits.bound), self.model.loading.shape[1]
        return Tally(self.measure, np.zeros(limits, dtype=np.int64), np.zeros(limits), np.empty((0, factors)))


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
