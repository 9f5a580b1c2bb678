import multiprocessing
import socket
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.errors import EngineError, InputError
from ddsopf.risk.cluster import dask_executor
from ddsopf.risk.measures import CustomMeasure
from ddsopf.uncertainty import Gaussian

SMALL, LARGE = Gaussian(0.0001), Gaussian(0.05)


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    """So that a few samples of a small grid make many tasks."""
    monkeypatch.setattr("ddsopf.risk.workers._TASK_BUS_SAMPLES", 1)
    monkeypatch.setattr("ddsopf.risk.workers._TASK_SAMPLES", 1)


def assert_same(one, other):
    for name in ("samples", "violations", "failures", "total", "limit", "hits", "worst_excess", "kept"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("uncertainty", [SMALL, LARGE])
@pytest.mark.parametrize("early", [False, True])
def test_threads_and_thread_pools_change_nothing(monte_carlo, dispatch, uncertainty, early):
    def run(stop_above=None, **options):
        runner = monte_carlo(uncertainty, measure="largest", **options)
        return runner.tally(dispatch, 0, 20_000, "all", keep=200, stop_above=stop_above)

    stop_above = run(threads=1).total / 2 if early else None
    alone = run(stop_above, threads=1)
    assert alone.total > 0 and (alone.samples < 20_000) == early
    assert_same(alone, run(stop_above, threads=2))
    assert_same(alone, run(stop_above, threads=5))
    with ThreadPoolExecutor(3) as pool:
        assert_same(alone, run(stop_above, executor=pool))


def test_a_process_pool_changes_nothing_and_names_what_it_cannot_send(monte_carlo, dispatch):
    def run(measure, executor):
        return monte_carlo(LARGE, measure=measure, executor=executor).tally(
            dispatch, 0, 9000, "all", keep=500
        )

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(run("largest", None), run("largest", pool))
        with pytest.raises(EngineError, match="top level"):
            run(CustomMeasure(lambda _: 1, 1), pool)


def test_a_worker_factorises_once_per_dispatch(monte_carlo, dispatch, monkeypatch):
    calls, original = [], EmbeddedEngine.power_flow
    monkeypatch.setattr(EmbeddedEngine, "power_flow", lambda *given: calls.append(1) or original(*given))
    with ThreadPoolExecutor(1) as pool:
        runner = monte_carlo(executor=pool)
        for stream in range(2):
            runner.tally(dispatch, stream, 10_000, "all")
    assert len(calls) == 2  # here and on the worker


class Stalled(Executor):
    def __init__(self):
        self.futures = []

    def submit(self, *task):
        self.futures.append(Future())
        return self.futures[-1]


def test_a_stalled_executor_gets_few_tasks_and_loses_them_at_the_deadline(monte_carlo, dispatch):
    executor = Stalled()
    runner = monte_carlo(executor=executor)
    runner.tally(dispatch, 0, 1, "all")
    tally = runner.tally(dispatch, 0, 10**9, "all", deadline=time.monotonic() + 1)
    assert tally.timed_out
    assert 0 < len(executor.futures) <= 64
    assert all(future.cancelled() for future in executor.futures)


def test_unusable_executors_are_named(monte_carlo, dispatch):
    with pytest.raises(InputError, match="get_executor"):
        monte_carlo(executor="tcp://host:8786")
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(EngineError, match="must still be running"):
        monte_carlo(executor=pool).tally(dispatch, 0, 1000, "all")


def local_cluster(workers):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


class Killing(Executor):
    """Kills a worker's process when the first task is back and the others are still out."""

    def __init__(self, executor, process):
        self.executor, self.process, self.futures, self.unfinished = executor, process, [], 0

    def submit(self, *task):
        self.futures.append(self.executor.submit(*task))
        if len(self.futures) == 65:
            self.unfinished = sum(not future.done() for future in self.futures)
            self.process.kill()
            self.process.wait(30)
        return self.futures[-1]


def test_dask_with_a_worker_killed_gives_the_local_result(monte_carlo, dispatch):
    def run(executor):
        runner = monte_carlo(SMALL, measure="largest", executor=executor)
        return runner.tally(dispatch, 0, 160_000, "all", keep=1000)

    with local_cluster(2) as cluster, dask_executor(cluster.scheduler_address) as executor:
        import psutil

        killing = Killing(executor, psutil.Process(cluster.workers[0].pid))
        assert_same(run(killing), run(None))
        assert killing.unfinished > 1 and not killing.process.is_running()


def test_a_scheduler_without_workers_is_named():
    with (
        local_cluster(0) as cluster,
        pytest.raises(EngineError, match="has no workers"),
        dask_executor(cluster.scheduler_address, timeout=1),
    ):
        pass


def test_a_missing_scheduler_is_named():
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "nonsense://127.0.0.1", ""):
            with pytest.raises(InputError, match="tcp://HOST:8786"), dask_executor(address, timeout=0.3):
                pass
