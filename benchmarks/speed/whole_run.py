"""A whole certified run against one deterministic solve of the same case, each in a fresh process."""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

from ddsopf import DDSOPF, Uniform, read_network, solve_opf

STUDIES = {
    "case1354_pegase": (0.02, "leaves"),
    "case2869_pegase": (0.02, "leaves"),
    "case9241_pegase": (0.01, "leaves"),
    "case10000_goc": (0.02, "all"),
    "case13659_pegase": (0.01, "leaves"),
}
T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def measure(case: str, response: str, with_paper: bool) -> str:
    DDSOPF("example", response=response, engine="embedded").run()  # compiled code is start-up, not solving
    network, (spread, loads) = read_network(case), STUDIES[case]
    _, single = timed(lambda: solve_opf(network, engine="embedded"))
    result, whole = timed(
        lambda: DDSOPF(
            network, uncertainty=Uniform(spread, loads), response=response, engine="embedded"
        ).run()
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    outcome = (
        f"{result.premium:.3%}" if result.status == "certified" else f"{result.status}: {result.message}"
    )
    row = (
        f"| {case} | {spread:.0%}, {loads} | {single:.1f} s | {whole:.1f} s | {whole / single:.1f} "
        f"| {peak:.1f} GiB | {outcome} |"
    )
    if with_paper and case == "case1354_pegase":
        # The paper keeps every voltage held, which is infeasible with the load at bus 7132 varying.
        theirs = Uniform(spread, loads, exclude=[7132])
        paper, slow = timed(
            lambda: DDSOPF(network, uncertainty=theirs, preset="paper", engine="embedded").run()
        )
        row += f"\n\nThe paper preset: {paper.status} in {slow:.0f} s, {slow / whole:.0f} times as long.\n"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--paper", action="store_true", help="also time the paper preset on case1354_pegase")
    parser.add_argument("--response", choices=["affine", "saturating"], default="affine")
    options = parser.parse_args()
    print("| case | spread, loads | one OPF | whole run | ratio | peak memory | premium |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for case in options.cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(fresh.submit(measure, case, options.response, options.paper).result(), flush=True)


if __name__ == "__main__":
    main()
