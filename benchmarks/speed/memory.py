"""Peak memory of Monte Carlo at two sample counts, and whether Dask gives the local result.

    python benchmarks/speed/memory.py [CASE] [--spread 0.03] [--loads all|leaves] [--dask WORKERS]

It solves the case, then evaluates the result in a fresh process for each figure: under the study's
own spread, where few samples violate, and under five times that, where many do.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import ddsopf

T = TypeVar("T")


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    """A child inherits its parent's peak, so this process must do no heavy work first."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def solve(case: str, spread: float, loads: str, path: Path) -> None:
    ddsopf.DDSOPF(case, uncertainty=ddsopf.Uniform(spread, loads)).run().save(path)
    ddsopf.evaluate(path, count=100)  # compiling takes memory of its own, so have it all cached


def peak(path: Path, spread: float, loads: str, count: int) -> tuple[float, float]:
    """Return the peak resident memory in MiB, and the share of samples that violate."""
    risk = ddsopf.evaluate(path, ddsopf.Uniform(spread, loads), count=count).risk
    per_mebibyte = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_mebibyte, risk.estimate


def same_on_dask(path: Path, count: int, workers: int) -> bool:
    from distributed import Client

    local = ddsopf.evaluate(path, count=count).to_dict()
    with Client(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as client:
        start = time.monotonic()
        remote = ddsopf.evaluate(path, count=count, executor=client.get_executor()).to_dict()
        seconds = time.monotonic() - start
    print(f"Dask, {workers} workers, {count:,} samples, {seconds:.1f} s: same result: {remote == local}")
    return remote == local


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", nargs="?", default="case118_ieee")
    parser.add_argument("--spread", type=float, default=0.03)
    parser.add_argument("--loads", choices=("all", "leaves"), default="all")
    parser.add_argument("--counts", type=int, nargs=2, default=(100_000, 1_000_000), metavar="N")
    parser.add_argument("--dask", type=int, metavar="WORKERS", help="also compare with a local cluster")
    options = parser.parse_args()
    few, many = options.counts
    with TemporaryDirectory() as folder:
        path = Path(folder, "result.h5")
        in_fresh_process(solve, options.case, options.spread, options.loads, path)
        print(f"| {options.case}, spread | violating | MiB at {few:,} | MiB at {many:,} | ratio |")
        print("|---|---|---|---|---|")
        for spread in (options.spread, min(1.0, 5 * options.spread)):
            small, _ = in_fresh_process(peak, path, spread, options.loads, few)
            large, share = in_fresh_process(peak, path, spread, options.loads, many)
            print(
                f"| {spread:.0%} | {share:.2%} | {small:.0f} | {large:.0f} | {large / small:.2f} |",
                flush=True,
            )
        return 1 if options.dask and not same_on_dask(path, many, options.dask) else 0


if __name__ == "__main__":
    sys.exit(main())
