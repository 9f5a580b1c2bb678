"""Monte Carlo power flow: the embedded engine against lightsim2grid's fastest batch mode.

    python benchmarks/speed/power_flow.py [CASE ...] [--spread 0.02] [--loads all|leaves]

Both solve the same samples around the OPF solution, from its voltages, to a mismatch of 1e-8 p.u. Our
time includes every limit check; lightsim2grid's includes none. Its fastest mode is found by trial.
Neither time includes setting up, which is shown apart for ours. The two take turns, and the best round
of each counts. The ratio per core uses CPU time, and the gain from a second core uses the clock.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from lightsim2grid import lightsim2grid_cpp as lightsim
from lightsim2grid.network import init_from_matpower

from ddsopf.arrays import Complexes, Floats
from ddsopf.engines.embedded.flow import BatchedPowerFlow
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import MISMATCH, Limits
from ddsopf.grid.network import Network
from ddsopf.study.optimum import solve_opf

AGREEMENT = 1e-7  # p.u., between the two sides' complex voltages
TRIAL_SAMPLES = 16
MAX_STEPS = 100


@dataclass(frozen=True)
class Mode:
    batch: str
    algorithm: str
    policy: str  # when Newton's method refactorises; empty for the fast-decoupled methods

    def __str__(self) -> str:
        return f"{self.batch} {self.algorithm} {self.policy}".strip()

    def start(self, grid: Any) -> Any:
        batch = getattr(lightsim, self.batch)(grid)
        batch.change_algorithm(getattr(lightsim.AlgorithmType, self.algorithm))
        if self.policy:
            config = batch.get_algo_config()
            scaling, _, *others = config.int_params
            config.int_params = [scaling, int(getattr(lightsim.RefactorPolicyType, self.policy)), *others]
            batch.set_algo_config(config)
        return batch


MODES = [
    Mode(batch, algorithm, policy)
    for batch, (algorithm, policy) in product(
        ("InjectionSweepCPP", "TimeSeriesCPP"),
        [
            *product(("NR_KLU", "NRSing_KLU"), ("AlwaysRefactor", "EveryN", "Chord")),
            ("FDPF_XB_KLU", ""),
            ("FDPF_BX_KLU", ""),
        ],
    )
]


class Rival:
    """The same samples in lightsim2grid: a generator at each voltage-holding bus, loads for the rest."""

    def __init__(self, network: Network, dispatch: Dispatch, entries: Entries, changes: Floats) -> None:
        base, holds, size = network.base_mva, dispatch.holds_voltage, len(network.buses)
        change = entries.by_bus(np.vstack([np.zeros(len(entries)), changes]), size)  # nominal first
        shares = np.outer(change.real.sum(axis=1), network.sum_by_bus(dispatch.participation))
        output = base * (network.sum_by_bus(dispatch.pg) + 1j * network.sum_by_bus(dispatch.qg) + shares)
        demand = base * (network.buses.demand + change) - output * ~holds
        loaded = demand.any(axis=0)

        bus = network.case.bus[network.buses.row, :13]
        bus[:, 1] = np.where(holds, 2, 1)
        bus[network.reference, 1] = 3
        bus[:, 2], bus[:, 3] = demand[0].real, demand[0].imag
        bus[loaded & (demand[0] == 0), 2] = 1e-12  # it makes a load only where there is demand
        gen = np.zeros((holds.sum(), 21))
        gen[:, 0], gen[:, 1], gen[:, 5] = bus[holds, 0], output[0, holds].real, dispatch.vm[holds]
        gen[:, [3, 4, 6, 7, 8, 9]] = 1e9, -1e9, base, 1, 1e9, -1e9
        branch = network.case.branch[network.branches.row, :13]
        self.grid = init_from_matpower({"baseMVA": base, "bus": bus, "gen": gen, "branch": branch})
        self._injections = [
            np.ascontiguousarray(table[1:])
            for table in (
                output[:, holds].real,
                output[:, :0].real,
                demand[:, loaded].real,
                demand[:, loaded].imag,
            )
        ]
        self._start = dispatch.voltage
        self.tolerance = MISMATCH * base  # its batches take the tolerance in MVA

    def prepare(self, mode: Mode, samples: int) -> tuple[Callable[[], object], Complexes] | None:
        """Run once. Return a call that runs again, and the voltages; None unless every sample converges."""
        batch = mode.start(self.grid)
        injections = [table[:samples] for table in self._injections]

        def run() -> object:
            return batch.compute_Vs(*injections, self._start, MAX_STEPS, self.tolerance)

        run()
        return (run, batch.get_voltages().copy()) if batch.nb_converged() == samples else None

    def fastest_mode(self) -> Mode:
        trials = {mode: trial[0] for mode in MODES if (trial := self.prepare(mode, TRIAL_SAMPLES))}
        seconds = best_times(list(trials.values()), time.process_time, rounds=3)
        return list(trials)[int(np.argmin(seconds))]


def best_times(calls: list[Callable[[], object]], clock: Callable[[], float], rounds: int) -> Floats:
    seconds = np.empty((rounds, len(calls)))
    for turn, (index, call) in product(range(rounds), enumerate(calls)):
        started = clock()
        call()
        seconds[turn, index] = clock() - started
    return seconds.min(axis=0)


def draw(network: Network, loads: str, spread: float, count: int) -> tuple[Entries, Floats]:
    load, branches = network.buses.load, network.branches
    degree = np.bincount(np.r_[branches.from_bus, branches.to_bus], minlength=len(load))
    varied = np.flatnonzero((load != 0) & ((degree == 1) | (loads == "all")))
    width = spread * np.r_[load[varied].real, load[varied].imag]
    entries = Entries(np.tile(varied, 2), np.repeat([False, True], len(varied)))
    return entries, width * np.random.default_rng(0).uniform(-1, 1, (count, len(width)))


def optimal(case: str) -> tuple[Network, Dispatch]:
    """The OPF's dispatch, with participation by active range."""
    optimum = solve_opf(case, engine="embedded")
    if optimum.dispatch is None:
        raise SystemExit(f"{case}: the OPF has no solution: {optimum.message}")
    network = optimum.network
    span = network.generators.pmax - network.generators.pmin
    return network, replace(optimum.dispatch, participation=network.as_shares(span))


def compare(case: str, options: argparse.Namespace) -> None:
    network, dispatch = optimal(case)
    count, size = options.samples, len(network.buses)
    entries, changes = draw(network, options.loads, options.spread, count)

    flow = BatchedPowerFlow(network, dispatch, entries)
    verdicts = FlowBuffers(np.empty(count, bool), np.empty(count, bool))
    with_values = replace(verdicts, values=np.empty((count, Limits(network).size)))
    voltage = np.empty((count, size), complex)
    flow.run(changes, replace(verdicts, voltage=voltage), 1)

    rival = Rival(network, dispatch, entries, changes)
    mode = rival.fastest_mode()
    prepared = rival.prepare(mode, count)
    if prepared is None or not verdicts.converged.all():
        raise SystemExit(f"{case}: some samples do not converge; choose a smaller --spread")
    run_rival, rival_voltage = prepared
    gap = abs(voltage - rival_voltage[:, :size]).max()
    if not gap <= AGREEMENT:
        raise SystemExit(f"{case}: the voltages differ by {gap:.1e} p.u.")

    theirs, ours, values, setup = best_times(
        [
            run_rival,
            lambda: flow.run(changes, verdicts, 1),
            lambda: flow.run(changes, with_values, 1),
            lambda: BatchedPowerFlow(network, dispatch, entries),
        ],
        time.process_time,
        options.rounds,
    )
    one, two = best_times(
        [lambda: flow.run(changes, verdicts, 1), lambda: flow.run(changes, verdicts, 2)],
        time.perf_counter,
        3 * options.rounds,
    )
    each = 1e6 / count
    print(f"{case}: {count} samples, {options.spread:.0%} on {len(entries) // 2} loads")
    print(f"  lightsim2grid           {theirs * each:8.1f} us a sample  ({mode})")
    print(f"  ddsopf, limits checked  {ours * each:8.1f} us a sample  {theirs / ours:.1f} times as fast")
    print(f"  ddsopf, all values kept {values * each:8.1f} us a sample  {theirs / values:.1f} times as fast")
    print(f"  second core             {one / two:8.2f} times as fast")
    print(f"  setting up a dispatch   {setup * 1e3:8.1f} ms")
    print(f"  largest voltage gap     {gap:8.1e} p.u.", flush=True)


def sample_options(description: str, rounds: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["case1354_pegase", "case9241_pegase"])
    parser.add_argument("--spread", type=float, default=0.02)
    parser.add_argument("--loads", choices=["all", "leaves"], default="all")
    parser.add_argument("--samples", type=int, default=512)
    parser.add_argument("--rounds", type=int, default=rounds)
    options = parser.parse_args()
    if options.samples < TRIAL_SAMPLES:
        parser.error(f"--samples must be at least {TRIAL_SAMPLES}")
    return options


def main() -> None:
    options = sample_options(__doc__, rounds=3)
    for case in options.cases:
        compare(case, options)


if __name__ == "__main__":
    main()
