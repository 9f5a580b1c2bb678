"""Power flows after outages: the embedded engine against lightsim2grid's ContingencyAnalysis.

    python benchmarks/speed/outages.py [CASE] [--spread 0.02] [--loads all|leaves]

Both start from the OPF solution and solve to a mismatch of 1e-8 p.u. on one core. The outages are the
branches that do not split the grid, as lightsim2grid skips the others. Our times include clipping, switching
and every limit check, and the rows that have no solution; lightsim2grid's include no limit. It runs once as
it comes, with Newton's method and KLU, and once in the fastest mode that converges as often, found by trial.
All take turns, and the best round of each counts, in CPU time.

Beforehand, our voltages are compared with lightsim2grid's on the same grid without generator limits.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from lightsim2grid import lightsim2grid_cpp as lightsim

from ddsopf.arrays import Complexes, Floats, Ints
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid import columns as col
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Outage, Rules, bridges
from power_flow import AGREEMENT, MODES, Mode, Rival, best_times, draw, optimal

NEWTON = Mode("ContingencyAnalysisCPP", "NR_KLU", "")
MAX_STEPS = 30
TRIAL_OUTAGES = 48


class Contingencies:
    """Some branches' outages in lightsim2grid, which numbers the lines first and then the transformers."""

    def __init__(
        self, network: Network, dispatch: Dispatch, rival: Rival, mode: Mode, branches: Ints
    ) -> None:
        table = network.case.branch[network.branches.row]
        transformer = (table[:, col.TAP] != 0) | (table[:, col.SHIFT] != 0)
        self._numbers = np.argsort(np.argsort(transformer, kind="stable"))[branches]
        self._batch: Any = mode.start(rival.grid)
        self._batch.add_multiple_n1(self._numbers.tolist())
        self._arguments = dispatch.voltage, MAX_STEPS, rival.tolerance
        self.run()
        self.converged: int = self._batch.nb_converged()

    def run(self) -> None:
        self._batch.clear_results_only()
        self._batch.compute(*self._arguments)

    def voltages(self) -> Complexes:
        """In the order of the branches given; zero where a flow did not converge."""
        row = {lost[0]: index for index, lost in enumerate(self._batch.my_defaults())}
        return self._batch.get_voltages()[[row[number] for number in self._numbers.tolist()]]


def fastest_mode(network: Network, dispatch: Dispatch, rival: Rival, branches: Ints) -> Mode:
    some = np.random.default_rng(0).permutation(branches)[:TRIAL_OUTAGES]
    modes = [NEWTON, *dict.fromkeys(replace(mode, batch=NEWTON.batch) for mode in MODES)]
    trials = {mode: Contingencies(network, dispatch, rival, mode, some) for mode in modes}
    sound = [mode for mode in modes if trials[mode].converged >= trials[NEWTON].converged]
    return sound[int(np.argmin(best_times([trials[mode].run for mode in sound], time.process_time, 2)))]


def largest_gap(network: Network, dispatch: Dispatch, rules: Rules, theirs: Complexes) -> float:
    wide = np.full(len(network.generators), np.inf)
    unlimited = replace(
        network, generators=replace(network.generators, pmin=-wide, pmax=wide, qmin=-wide, qmax=wide)
    )
    dispatch = replace(dispatch, participation=network.as_shares(network.at_reference.astype(float)))
    count, size = len(rules.outages), len(network.buses)
    voltage = np.empty((count, size), complex)
    flow = EmbeddedEngine().power_flow(
        unlimited, dispatch, Entries(np.zeros(0, int), np.zeros(0, bool)), rules
    )
    flow.run(
        np.zeros((count, 0)),
        FlowBuffers(np.empty(count, bool), np.empty(count, bool), None, voltage),
        1,
        rules.outage_states,
    )
    return float(abs(voltage - theirs[:, :size])[theirs.any(axis=1)].max())


def compare(options: argparse.Namespace) -> None:
    network, dispatch = optimal(options.case)
    branches = np.flatnonzero(~bridges(network))
    rules = Rules("saturating", tuple(Outage(str(branch), (branch,)) for branch in branches.tolist()))
    states, count = rules.outage_states, len(branches)
    entries, samples = draw(network, options.loads, options.spread, 16)
    rival = Rival(network, dispatch, entries, samples)
    rival.grid.change_algorithm(lightsim.AlgorithmType.FDPF_XB_KLU)  # only so are its coefficients made
    mode = fastest_mode(network, dispatch, rival, branches)
    newton, fastest = (Contingencies(network, dispatch, rival, chosen, branches) for chosen in (NEWTON, mode))
    gap = largest_gap(network, dispatch, rules, newton.voltages())
    if not gap <= 10 * AGREEMENT:
        raise SystemExit(f"{options.case}: the voltages differ by {gap:.1e} p.u.")

    flow = EmbeddedEngine().power_flow(network, dispatch, entries, rules)

    def ours(changes: Floats, *, values: bool = False) -> tuple[Callable[[], object], int]:
        """Each outage with each row of `changes`."""
        pairs = count * len(changes)
        kept = np.empty((pairs, Limits(network, rules).size)) if values else None
        out = FlowBuffers(np.empty(pairs, bool), np.empty(pairs, bool), kept)
        rows, of_row = np.tile(changes, (count, 1)), np.repeat(states, len(changes))
        return lambda: flow.run(rows, out, 1, of_row), pairs

    runs = {
        "lightsim2grid, Newton with KLU": (newton.run, count),
        f"lightsim2grid, its fastest mode ({mode.algorithm} {mode.policy})": (fastest.run, count),
        "ddsopf, 16 samples per outage": ours(samples),
        "ddsopf, plain contingency analysis": ours(0 * samples[:1]),
        "ddsopf, the same with all values kept": ours(0 * samples[:1], values=True),
    }
    calls, sizes = zip(*runs.values(), strict=True)
    each = best_times(list(calls), time.process_time, options.rounds) / sizes
    print(f"{options.case}: {count:,} outages, of which lightsim2grid solves {newton.converged:,}.")
    print(f"Without generator limits, the voltages agree to {gap:.0e} p.u.\n")
    print("| | a power flow | against Newton | against the fastest |\n|---|--:|--:|--:|")
    for name, seconds in zip(runs, each, strict=True):
        print(f"| {name} | {seconds * 1e6:,.0f} µs | {each[0] / seconds:.1f} | {each[1] / seconds:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", nargs="?", default="case1354_pegase")
    parser.add_argument("--spread", type=float, default=0.02)
    parser.add_argument("--loads", choices=["all", "leaves"], default="leaves")
    parser.add_argument("--rounds", type=int, default=3)
    compare(parser.parse_args())


if __name__ == "__main__":
    main()
