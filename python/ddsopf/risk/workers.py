"""Work on chunks of samples side by side, and hand the results back in order."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Engine, PowerFlow
from ddsopf.errors import DDSOPFError, EngineError
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT, Rules
from ddsopf.risk.checker import Checker, Pairs
from ddsopf.risk.measures import Measure
from ddsopf.risk.sampling import Stream
from ddsopf.risk.tally import Tally

T = TypeVar("T")
R = TypeVar("R")

_MOST_DRAWING_THREADS = 4
_IN_FLIGHT = 64
# A task carries the network, so it must hold enough power flows to pay for that.
_TASK_SAMPLES = 4096
_TASK_BUS_SAMPLES = 2**21

_worker = threading.local()  # a PowerFlow need not be safe to share between threads


@dataclass(frozen=True, eq=False)
class Job:
    key: str  # the same for jobs that can share a Checker
    engine: Engine
    network: Network
    dispatch: Dispatch
    rules: Rules
    measure: Measure
    stream: Stream
    states: Ints
    flags_first: bool
    keep: int

    def count(self, chunks: range) -> list[Tally]:
        """One task, on a worker."""
        if getattr(_worker, "key", None) != self.key:
            limits = Limits(self.network, self.rules)
            flow = power_flow(self.engine, self.network, self.dispatch, self.stream.model.entries, self.rules)
            _worker.checker = Checker(flow, limits, self.measure, self.measure.scorer(limits), threads=1)
            _worker.key = self.key
        return [self.check(_worker.checker, *self.stream.load(at)) for at in chunks]

    def check(self, checker: Checker, factors: Floats, changes: Floats) -> Tally:
        pairs = Pairs.every(np.arange(len(factors)), np.append(INTACT, self.states))
        suspects = checker.violating(changes, pairs) if self.flags_first else pairs
        by_row = self.stream.model.rows(self.stream.purpose) is not None
        return checker.count(factors, changes, suspects, self.keep, by_row)


def power_flow(
    engine: Engine, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules
) -> PowerFlow:
    """A user's engine that knows no rules still serves the affine response."""
    if rules.saturating:
        return engine.power_flow(network, dispatch, entries, rules)
    return engine.power_flow(network, dispatch, entries)


def load_ahead(stream: Stream, chunks: range, threads: int) -> Generator[tuple[Floats, Floats], None, None]:
    """Yield each chunk's samples. Given spare threads, draw the next ones while the engine works."""
    # A user's sampler stays on the caller's thread, as it may not be safe on another.
    if threads == 1 or len(chunks) < 2 or any(part.law == "empirical" for part in stream.model.parts):
        yield from map(stream.load, chunks)
        return
    helpers = min(threads // 2, _MOST_DRAWING_THREADS)
    with ThreadPoolExecutor(helpers) as pool:
        yield from _in_order(pool, stream.load, chunks, helpers + 1, None)


def count_on(
    executor: Executor, job: Job, chunks: range, deadline: float | None
) -> Generator[Tally, None, None]:
    """Yield each chunk's counts until the deadline."""
    samples = max(_TASK_SAMPLES, _TASK_BUS_SAMPLES // len(job.network.buses))
    step = -(-samples // job.stream.chunk_size)
    tasks = (chunks[start : start + step] for start in range(0, len(chunks), step))
    try:
        with closing(_in_order(executor, job.count, tasks, _IN_FLIGHT, deadline)) as results:
            for counts in results:
                yield from counts
    except DDSOPFError:
        raise
    except Exception as error:
        raise EngineError(
            f"the executor could not run the samples: {error!r}. It must still be running, its workers need "
            "this version of ddsopf, and a process pool needs your own functions at a module's top level"
        ) from error


def _in_order(
    executor: Executor, function: Callable[[T], R], items: Iterable[T], window: int, deadline: float | None
) -> Generator[R, None, None]:
    """Like `executor.map` with at most `window` tasks in flight. Closing it cancels those that wait."""
    remaining = iter(items)
    pending: deque[Future[R]] = deque()
    try:
        while True:
            for item in islice(remaining, window - len(pending)):
                pending.append(executor.submit(function, item))
            if not pending:
                return
            left = math.inf if deadline is None else max(0.0, deadline - time.monotonic())
            if left < threading.TIMEOUT_MAX and not wait([pending[0]], left).done:
                return
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()
