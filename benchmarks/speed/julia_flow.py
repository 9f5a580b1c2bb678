"""Monte Carlo power flow: the Julia engine against the embedded one. Needs `ddsopf julia setup`.

    python benchmarks/speed/julia_flow.py [CASE ...] [--spread 0.02] [--samples 2048]

Both solve the same samples around the OPF solution and check every limit, on one thread. They take
turns, and the best round of each counts, in CPU time. Compiling and factorising are left out.
"""

import argparse
import time

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import FlowBuffers, PowerFlow
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import Limits
from ddsopf.grid.outages import AFFINE, Outage, Rules
from ddsopf.study.optimum import solve_opf

ROUNDS = 7


def compare(case: str, spread: float, samples: int) -> None:
    optimum = solve_opf(case, engine="embedded")
    network, load = optimum.network, optimum.network.buses.load
    assert optimum.dispatch is not None, optimum.message
    loaded = np.flatnonzero(load)
    entries = Entries(np.tile(loaded, 2), np.repeat([False, True], len(loaded)))
    width = spread * np.concatenate([load[loaded].real, load[loaded].imag])
    changes = width * np.random.default_rng(0).uniform(-1, 1, (samples, len(entries)))
    branches = tuple(Outage(str(branch), (branch,)) for branch in range(len(network.branches)))
    after_outages = 1 + np.arange(samples) % len(branches)
    for name, rules, states, columns in (
        ("flags", AFFINE, None, None),
        ("all quantities", AFFINE, None, Limits(network).size),
        ("flags, saturating", Rules("saturating"), None, None),
        ("flags, after outages", Rules("saturating", branches), after_outages, None),
    ):
        engines = map(choose_engine, ("embedded", "julia"))
        flows = [engine.power_flow(network, optimum.dispatch, entries, rules) for engine in engines]
        embedded, julia = race(flows, changes, states, columns)
        print(f"| {case} | {name} | {embedded:.4f} | {julia:.4f} | {julia / embedded:.2f} |", flush=True)


def race(flows: list[PowerFlow], changes: Floats, states: Ints | None, columns: int | None) -> list[float]:
    """Each flow's best milliseconds a sample."""
    samples = len(changes)
    buffers = [
        FlowBuffers(
            np.zeros(samples, bool),
            np.zeros(samples, bool),
            np.zeros((samples, columns)) if columns else None,
        )
        for _ in flows
    ]
    best = [np.inf] * len(flows)
    for _ in range(ROUNDS):
        for side, (flow, out) in enumerate(zip(flows, buffers, strict=True)):
            started = time.process_time()
            flow.run(changes, out, 1, states)
            best[side] = min(best[side], (time.process_time() - started) / samples * 1e3)
    if not np.array_equal(buffers[0].violated, buffers[1].violated):
        raise SystemExit("the engines disagree")
    return best


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=["case1354_pegase"])
    parser.add_argument("--spread", type=float, default=0.02)
    parser.add_argument("--samples", type=int, default=2048)
    options = parser.parse_args()
    print("| case | output | embedded, ms a sample | Julia, ms a sample | ratio |\n|---|---|---|---|---|")
    for case in options.cases:
        compare(case, options.spread, options.samples)


if __name__ == "__main__":
    main()
