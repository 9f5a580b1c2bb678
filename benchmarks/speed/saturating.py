"""What a saturating sample costs, against an affine one.

    python benchmarks/speed/saturating.py [CASE ...] [--spread 0.02] [--loads all|leaves]

Both solve the same samples on one core, around the OPF solution, where many generators stand at a
reactive limit. Every limit is checked. The two take turns, and the best round of each counts, in CPU time.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.limits import Limits
from ddsopf.grid.outages import AFFINE, Rules
from power_flow import best_times, draw, optimal, sample_options

SATURATING = Rules("saturating")


def compare(case: str, options: argparse.Namespace) -> str:
    network, dispatch = optimal(case)
    count, limits = options.samples, Limits(network, SATURATING)
    entries, changes = draw(network, options.loads, options.spread, count)
    make = partial(EmbeddedEngine().power_flow, network, dispatch, entries)
    affine, saturating = make(AFFINE), make(SATURATING)
    verdicts, values = (
        FlowBuffers(np.empty(count, bool), np.empty(count, bool)),
        np.empty((count, limits.size)),
    )
    saturating.run(changes, replace(verdicts, values=values), 1)
    if not verdicts.converged.all():
        raise SystemExit(f"{case}: some samples do not converge; choose a smaller --spread")
    reactive = limits.block["reactive"]
    switched = ((values == limits.lower) | (values == limits.upper))[:, reactive].sum(axis=1).mean()

    first = FlowBuffers(verdicts.converged[:1], verdicts.violated[:1])
    before, after, setup = best_times(
        [
            lambda: affine.run(changes, verdicts, 1),
            lambda: saturating.run(changes, verdicts, 1),
            lambda: make(SATURATING).run(changes[:1], first, 1),
        ],
        time.process_time,
        options.rounds,
    )
    return (
        f"| {case} | {switched:.0f} of {len(network.generator_buses):,} | {before / count * 1e6:,.0f} µs "
        f"| {after / count * 1e6:,.0f} µs | {after / before:.2f} | {setup * 1e3:.0f} ms |"
    )


def main() -> None:
    options = sample_options(__doc__, rounds=7)
    print("| case | buses at a reactive limit | affine | saturating | ratio | setting up a dispatch |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in options.cases:
        print(compare(case, options), flush=True)


if __name__ == "__main__":
    main()
