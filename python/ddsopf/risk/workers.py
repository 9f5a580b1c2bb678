"""Run chunks of samples on a `concurrent.futures` executor, and hand their counts back in order."""

import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import islice

from ddsopf.engines.protocol import Engine
from ddsopf.errors import DDSOPFError, EngineError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.risk.checker import Checker, Counts
from ddsopf.risk.measures import Measure
from ddsopf.risk.sampling import Stream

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
    measure: Measure
    stream: Stream
    screen: bool
    keep: int


def count_on(
    executor: Executor, job: Job, chunks: range, deadline: float | None
) -> Generator[Counts, None, None]:
    """Yield each chunk's counts until the deadline. Closing the iterator cancels the tasks that wait."""
    samples = max(_TASK_SAMPLES, _TASK_BUS_SAMPLES // len(job.network.buses))
    step = -(-samples // job.stream.chunk_size)
    tasks = (chunks[start : start + step] for start in range(0, len(chunks), step))
    pending: deque[Future[list[Counts]]] = deque()
    try:
        while True:
            for task in islice(tasks, _IN_FLIGHT - len(pending)):
                pending.append(executor.submit(_count_chunks, job, task))
            if not pending:
                return
            yield from pending[0].result(None if deadline is None else max(0.0, deadline - time.monotonic()))
            pending.popleft()
    except DDSOPFError:
        raise
    except Exception as error:
        if isinstance(error, TimeoutError) and deadline is not None and not pending[0].done():
            return
        raise EngineError(
            f"the executor could not run the samples: {error!r}. It must still be running, its workers need "
            "this version of ddsopf, and a process pool needs your own functions at a module's top level"
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _count_chunks(job: Job, chunks: range) -> list[Counts]:
    if getattr(_worker, "key", None) != job.key:
        model, limits = job.stream.model, Limits(job.network)
        flow = job.engine.power_flow(job.network, job.dispatch, model.entries)
        _worker.checker = Checker(flow, model, limits, job.measure.scorer(limits), threads=1)
        _worker.key = job.key
    return [
        _worker.checker.count(job.stream.draw(chunk), screen=job.screen, keep=job.keep) for chunk in chunks
    ]
