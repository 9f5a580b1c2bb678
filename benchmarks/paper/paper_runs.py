"""The paper's four cases, and runs on them that are timed, judged by one check and kept on disk."""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ddsopf import DDSOPF, Network, Uniform, read_network
from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import FlowBuffers, PowerFlow, Problem, Solution
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.outages import AFFINE, Rules
from ddsopf.results.files import write_atomically
from ddsopf.results.records import Step
from ddsopf.risk.montecarlo import MonteCarlo, Tally

OUT = Path(__file__).parents[1] / "out"
FRESH_SAMPLES = 10_000


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    spread: float
    loads: str = "all"
    exclude: tuple[int, ...] = ()
    ranking: str = "max_violation"  # the one that the paper's Table 5 reports
    large: bool = False

    @property
    def network(self) -> Network:
        return _read(self.name)

    @property
    def uncertainty(self) -> Uniform:
        return Uniform(self.spread, self.loads, self.exclude)


_read = cache(read_network)

CASES = {
    24: Case("case24_ieee_rts", 0.03),
    73: Case("case73_ieee_rts", 0.03),
    118: Case("case118_ieee", 0.03, ranking="hybrid"),
    1354: Case("case1354_pegase", 0.02, loads="leaves", exclude=(7132,), large=True),
}


@dataclass
class Seconds:
    """All but `wall` are CPU time on one thread. `solving` and `flows` are parts of `cpu`."""

    wall: float = 0.0
    cpu: float = 0.0
    solving: float = 0.0
    flows: float = 0.0


class TimedEngine:
    """The embedded engine, adding up the time spent in it and since it was made."""

    def __init__(self, earlier: Seconds | None = None) -> None:
        self._engine, self._seconds = choose_engine("embedded"), earlier or Seconds()
        self.name, self.versions = self._engine.name, self._engine.versions
        self._wall_start = time.perf_counter() - self._seconds.wall
        self._cpu_start = time.process_time() - self._seconds.cpu

    @property
    def seconds(self) -> Seconds:
        self._seconds.wall = time.perf_counter() - self._wall_start
        self._seconds.cpu = time.process_time() - self._cpu_start
        return self._seconds

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        started = time.process_time()
        yield
        setattr(self._seconds, part, getattr(self._seconds, part) + time.process_time() - started)

    def solve(self, problem: Problem) -> Solution:
        with self.timing("solving"):
            return self._engine.solve(problem)

    def power_flow(
        self, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules = AFFINE
    ) -> PowerFlow:
        with self.timing("flows"):
            return _TimedFlow(self, self._engine.power_flow(network, dispatch, entries, rules))


@dataclass(frozen=True)
class _TimedFlow:
    engine: TimedEngine
    flow: PowerFlow

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        with self.engine.timing("flows"):
            self.flow.run(changes, out, threads, states)


@dataclass
class Outcome:
    """What a method came to. Without a dispatch, `status` says why."""

    status: str
    dispatch: Dispatch | None
    seconds: Seconds
    iterations: int = 0
    scenarios: int = 1
    costs: list[float] = field(default_factory=list)  # after each solve, where the method keeps them
    cost: float | None = None
    violating: int | None = None  # of FRESH_SAMPLES


def monte_carlo_of(case: Case) -> MonteCarlo:
    model = case.uncertainty.bind(case.network)
    return MonteCarlo(choose_engine("embedded"), case.network, model, seed=0, measure="joint", threads=1)


def judge(case: Case, dispatch: Dispatch, count: int = FRESH_SAMPLES) -> Tally:
    """The check of `ddsopf.evaluate`: the same samples for every dispatch, and none that a study draws.

    A longer check ends early once more than FRESH_SAMPLES have violated, as the share is plain by then.
    """
    return monte_carlo_of(case).tally(dispatch, 0, count, "all", stop_above=FRESH_SAMPLES)


class Runs:
    """Does each run once, and keeps its outcome as a JSON file in `folder`."""

    def __init__(self, folder: Path = OUT) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def study(self, case: Case, seed: int, **options: Any) -> Outcome:
        """A DDSOPF run. On a large case, one that was interrupted goes on from its checkpoint."""
        path = self._path(case, "study", seed, options)
        checkpoint, spent = path.with_suffix(".checkpoint"), path.with_suffix(".spent")
        resumable = case.large and options.get("preset") == "paper"

        def run() -> Outcome:
            resumed = checkpoint.exists() and spent.exists()
            engine = TimedEngine(Seconds(**json.loads(spent.read_text())) if resumed else None)

            def note_time(_: Step) -> None:
                write_atomically(spent, json.dumps(asdict(engine.seconds)).encode())

            result = DDSOPF(
                case.network,
                uncertainty=case.uncertainty,
                seed=seed,
                engine=engine,
                threads=1,
                checkpoint=checkpoint if resumable else None,
                **options,
            ).run(progress=resumable, callback=note_time if resumable else None, resume=resumed)
            chosen, costs = result._run.chosen, [step.cost for step in result._run.steps]
            dispatch = chosen.dispatch if chosen else None
            return Outcome(
                result.status, dispatch, engine.seconds, result.iterations, result.scenarios, costs
            )

        outcome = self._once(case, path, run)
        checkpoint.unlink(missing_ok=True)
        spent.unlink(missing_ok=True)
        return outcome

    def paper(self, case: Case, seed: int, ranking: str | None = None, **options: Any) -> Outcome:
        return self.study(case, seed, preset="paper", ranking=ranking or case.ranking, **options)

    def method(self, case: Case, seed: int, method: Callable[..., Outcome], **options: Any) -> Outcome:
        """A run of `method(case, seed, **options)`."""
        path = self._path(case, method.__name__, seed, options)
        return self._once(case, path, lambda: method(case, seed, **options))

    def _path(self, case: Case, method: str, seed: int, options: dict[str, Any]) -> Path:
        words = [f"{name}={value}" for name, value in sorted(options.items())]
        return self.folder / (",".join([case.name, method, *words, f"seed={seed}"]) + ".json")

    def _once(self, case: Case, path: Path, run: Callable[[], Outcome]) -> Outcome:
        if not path.exists():
            _warm_up()
            print(f"running {path.stem}", file=sys.stderr, flush=True)
            network = case.network
            with threadpool_limits(1, "blas"):
                outcome = run()
            if dispatch := outcome.dispatch:
                outcome.cost = network.cost(dispatch.pg, dispatch.qg)
                outcome.violating = judge(case, dispatch).violations
            write_atomically(path, json.dumps(asdict(outcome), default=np.ndarray.tolist).encode())
        record = json.loads(path.read_text())
        arrays = {name: np.array(values) for name, values in (record["dispatch"] or {}).items()}
        parts = {"dispatch": Dispatch(**arrays) if arrays else None, "seconds": Seconds(**record["seconds"])}
        return Outcome(**record | parts)


def context_of(case: Case, seed: int, engine: TimedEngine, **options: Any) -> Context:
    """A study's network, factors and samples, for methods that do not go through its loop."""
    return DDSOPF(
        case.network, uncertainty=case.uncertainty, seed=seed, engine=engine, threads=1, **options
    )._context()


def run_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, nargs="+", choices=CASES, default=list(CASES), help="by buses")
    parser.add_argument("--out", type=Path, default=OUT, help="where runs are kept")
    return parser


def at_least_one(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


@cache
def _warm_up() -> None:
    """Keep imports and compilation out of the first run's time."""
    DDSOPF("example", preset="paper", participation="equal", engine="embedded", threads=1).run()
    DDSOPF("example", engine="embedded", threads=1).run()
