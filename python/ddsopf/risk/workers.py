"""Work on chunks of samples side by side, and hand the results back in order."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import lru_cache, partial
from itertools import groupby, islice
from typing import TypeVar

from ddsopf.arrays import Floats
from ddsopf.errors import DDSOPFError, EngineError
from ddsopf.grid.limits import Limits
from ddsopf.risk.checker import Checker, power_flow
from ddsopf.risk.job import Job, Piece
from ddsopf.risk.sampling import Stream
from ddsopf.risk.tally import Tally

T = TypeVar("T")
R = TypeVar("R")

_MOST_DRAWING_THREADS = 4
_IN_FLIGHT = 64
# A task carries the network, so it must hold enough power flows to pay for that.
_TASK_SAMPLES = 4096
_TASK_BUS_SAMPLES = 2**21
_SCREENED_SAMPLE_COST = 4  # in power flows, roughly

_worker = threading.local()  # a PowerFlow need not be safe to share between threads


def count_here(checker: Checker, job: Job, pieces: Iterable[Piece]) -> Generator[Tally, None, None]:
    """Yield each piece's tally. The pieces are those of `job.pieces()`, less any of the first chunk."""
    with closing(_load_ahead(job.stream, job.stream.chunks[1:], checker.threads)) as loaded:
        for chunk, its_pieces in groupby(pieces, lambda piece: piece.chunk):
            samples = next(loaded) if chunk else job.stream.load(0)
            for piece in its_pieces:
                yield job.check(checker, piece, *samples)


def _count_task(job: Job, pieces: list[Piece]) -> list[Tally]:
    """One task, on a worker."""
    if getattr(_worker, "key", None) != job.key:
        limits = Limits(job.network, job.rules)
        flow = power_flow(job.engine, job.network, job.dispatch, job.stream.model.entries, job.rules)
        _worker.checker = Checker(flow, limits, job.measure, job.measure.scorer(limits), threads=1)
        _worker.key = job.key
    load = lru_cache(maxsize=1)(job.stream.load)
    return [job.check(_worker.checker, piece, *load(piece.chunk)) for piece in pieces]


def _tasks(job: Job, pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    samples = max(_TASK_SAMPLES, _TASK_BUS_SAMPLES // len(job.network.buses))
    samples //= 1 + len(job.states) if job.screen is None else _SCREENED_SAMPLE_COST
    task: list[Piece] = []
    for piece in pieces:
        task.append(piece)
        if sum(it.stop - it.start for it in task) >= samples:
            yield task
            task = []
    if task:
        yield task


def _load_ahead(stream: Stream, chunks: range, threads: int) -> Generator[tuple[Floats, Floats], None, None]:
    """Yield each chunk's samples. Given spare threads, draw the next ones while the engine works."""
    # A user's sampler stays on the caller's thread, as it may not be safe on another.
    if threads == 1 or len(chunks) < 2 or any(part.law == "empirical" for part in stream.model.parts):
        yield from map(stream.load, chunks)
        return
    helpers = min(threads // 2, _MOST_DRAWING_THREADS)
    with ThreadPoolExecutor(helpers) as pool:
        yield from _in_order(pool, stream.load, chunks, helpers + 1, None)


def count_on(
    executor: Executor, job: Job, pieces: Iterable[Piece], deadline: float | None
) -> Generator[Tally, None, None]:
    """Yield each piece's tally until the deadline."""
    try:
        tasks = _tasks(job, pieces)
        with closing(_in_order(executor, partial(_count_task, job), tasks, _IN_FLIGHT, deadline)) as results:
            for tallies in results:
                yield from tallies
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
