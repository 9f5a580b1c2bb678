"""Whole studies on the Julia engine, in CPU time. Needs `ddsopf julia setup`.

    python benchmarks/speed/julia_run.py [--baseline CHECKOUT]

Fresh: `ddsopf solve case24_ieee_rts --engine julia` in a new process, against the same command in
another checkout, such as the first release's. Warm: case1354_pegase with 2% on the leaf loads, against the
embedded engine in one process, on one thread. The two sides take turns, and the best round of each counts.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ddsopf import DDSOPF, Uniform, read_network

ROUNDS = 3
THIS_CHECKOUT = Path(__file__).resolve().parents[2]


def fresh(checkout: Path) -> float:
    path = os.pathsep.join([str(checkout / "python"), os.environ.get("PYTHONPATH", "")]).rstrip(os.pathsep)
    command = [sys.executable, "-m", "ddsopf", "solve", "case24_ieee_rts", "--engine", "julia"]
    before = os.times()
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def warm(engine: str) -> float:
    network = read_network("case1354_pegase")
    started = time.process_time()
    result = DDSOPF(network, uncertainty=Uniform(0.02, "leaves"), engine=engine, threads=1).run()
    if result.status != "certified":
        raise SystemExit(f"the {engine} engine ended {result.status}")
    return time.process_time() - started


def best(*sides: Callable[[], float]) -> list[float]:
    rounds = [[side() for side in sides] for _ in range(ROUNDS)]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT", help="the checkout to start against")
    options = parser.parse_args()
    print("| run | against | its CPU time | Julia's | ratio |\n|---|---|--:|--:|--:|")
    if options.baseline:
        theirs, ours = best(partial(fresh, options.baseline.resolve()), partial(fresh, THIS_CHECKOUT))
        print(f"| fresh | {options.baseline.name} | {theirs:.1f} s | {ours:.1f} s | {ours / theirs:.2f} |")
    else:
        print(f"| fresh | | | {best(partial(fresh, THIS_CHECKOUT))[0]:.1f} s | |")
    theirs, ours = best(partial(warm, "embedded"), partial(warm, "julia"))
    print(f"| warm | embedded | {theirs:.1f} s | {ours:.1f} s | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
