"""The joint check with its screen against the same check with every pair solved: counts and CPU time.

    python benchmarks/speed/screening.py [STUDY or RESULT.h5 ...] [--compared SAMPLES]

Each dispatch is checked on a certificate's number of samples under its own errors. Screened and full
counts are then compared under those errors and under wider and heavy-tailed ones, where many more pairs
lie on either side of a limit. It ends with status 1 if a screen missed a violation.
"""

import argparse
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import ddsopf
from ddsopf.uncertainty import Uncertainty, from_record
from ddsopf.uncertainty.columns import labels

STUDIES: dict[str, dict[str, Any]] = {
    "case118_ieee": {"uncertainty": ddsopf.Uniform(0.01), "outage_rating": 1.5},
    "case1354_pegase": {"uncertainty": ddsopf.Uniform(0.02, "leaves")},
}
CERTIFICATE_SAMPLES = 20_000
COMPARED_WORK = 2**31  # pairs times buses: about two minutes for each full check
WIDER = 2.0
TAIL_DEGREES = 3  # of Student's t


def dispatch_of(name: str) -> ddsopf.Result:
    if name not in STUDIES:
        return ddsopf.load(name)
    return ddsopf.DDSOPF(name, outages="branches", outage_voltage_band=0.05, **STUDIES[name]).run()


def errors_of(result: ddsopf.Result) -> Iterator[tuple[str, Uncertainty]]:
    network, own = result.network, from_record(result._run.uncertainty)
    model = own.bind(network)
    columns = labels(network, model.entries)

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        return network.base_mva * model.changes(model.draw(rng, "all", 0, count))

    def heavy(rng: np.random.Generator, count: int) -> np.ndarray:
        return draw(rng, count) / np.sqrt(rng.chisquare(TAIL_DEGREES, (count, len(columns))) / TAIL_DEGREES)

    yield "its own", own
    yield "twice as wide", ddsopf.Sampler(lambda rng, count: WIDER * draw(rng, count), columns)
    yield "heavy tails", ddsopf.Sampler(heavy, columns)


def check(result: ddsopf.Result, errors: Uncertainty, count: int, screening: bool) -> tuple[Any, float]:
    started = time.process_time()
    found = ddsopf.evaluate(result, errors, count=count, screening=screening, threads=1, engine="embedded")
    return found, time.process_time() - started


def violating_pairs(found: Any) -> int:
    return round(found.outages.risk.sum() * found.risk.samples)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--compared", type=int, help="samples for which every pair is solved")
    options = parser.parse_args()
    missed = 0
    for name in options.studies:
        result = dispatch_of(name)
        errors = list(errors_of(result))
        check(result, errors[0][1], 1, screening=False)  # compiling is start-up
        found, seconds = check(result, errors[0][1], CERTIFICATE_SAMPLES, screening=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**20 if sys.platform == "darwin" else 2**10
        )
        print(f"\n{result.network.name}: {seconds:.1f} s, at most {peak:.0f} MiB.", *found.risk.assumptions)
        fitting = COMPARED_WORK // (len(found.outages) * len(result.network.buses))
        count = options.compared or min(CERTIFICATE_SAMPLES, fitting)
        print(f"\n| errors, {count:,} samples | violating samples | violating pairs | screened | full |")
        print("|---|--:|--:|--:|--:|")
        for words, uncertainty in errors:
            (screened, quick), (full, slow) = (check(result, uncertainty, count, it) for it in (True, False))
            pairs = violating_pairs(screened), violating_pairs(full)
            missed += pairs[1] - pairs[0]
            print(
                f"| {words} | {screened.risk.violations:,} of {full.risk.violations:,} "
                f"| {pairs[0]:,} of {pairs[1]:,} | {quick:.1f} s | {slow:.1f} s |",
                flush=True,
            )
    sys.exit(int(missed != 0))


if __name__ == "__main__":
    main()
