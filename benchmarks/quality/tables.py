"""Whether a table's certificate holds when its rows are close in time, and what real wind errors prove."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import binom

from ddsopf import DDSOPF, Sampler, Samples, evaluate, read_network
from ddsopf.arrays import Floats

WIND = Path(__file__).parents[3] / "shared/data/wind_errors_case73.csv"
HALF_A_YEAR = pd.date_range("2025-01-01", periods=4380, freq="h")
COLUMNS, MEGAWATTS = ["p:4", "p:5", "p:7"], 2.0
FRESH_SAMPLES, FRESH_VIOLATIONS = 20_000, 100  # the fewest, and the fewest at the target's risk

# (rng, rows, memory) to errors. A memory of 0 gives independent rows of the same law, and 1 the series.
Errors = Callable[[np.random.Generator, int, float], Floats]


def autoregressive(rng: np.random.Generator, rows: int, columns: int, autocorrelation: float) -> Floats:
    shocks = rng.standard_normal((rows, columns))
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    return lfilter([1], [1, -autocorrelation], shocks, axis=0)


def gaussian(autocorrelation: float, rng: np.random.Generator, rows: int, memory: float) -> Floats:
    return MEGAWATTS * autoregressive(rng, rows, len(COLUMNS), memory * autocorrelation)


def clustered(rng: np.random.Generator, rows: int, memory: float) -> Floats:
    """Student's t with 5 degrees of freedom, times a common lognormal size that lasts about two days."""
    size = np.exp(0.6 * autoregressive(rng, rows, 1, memory * 0.98))
    return MEGAWATTS / 2 * size * rng.standard_t(5, (rows, len(COLUMNS)))


ERRORS: dict[str, Errors] = {
    **{f"Gaussian, autocorrelation {each:g}": partial(gaussian, each) for each in (0, 0.9, 0.97)},
    "heavy tails, size in clusters": clustered,
}


def study(errors: Errors, target: float, runs: int, *, fit: bool = False) -> str:
    """A table's row: each run has a history of its own, and its true risk comes from fresh samples."""
    network, future = read_network("example"), Sampler(lambda rng, rows: errors(rng, rows, 0), COLUMNS)
    certified, blocks, bounds, risks = np.zeros((4, runs))
    fresh = max(FRESH_SAMPLES, round(FRESH_VIOLATIONS / target))
    for run in range(runs):
        table = pd.DataFrame(errors(np.random.default_rng(run), len(HALF_A_YEAR), 1), HALF_A_YEAR, COLUMNS)
        result = DDSOPF(network, uncertainty=Samples(table, fit=fit), risk=target, seed=run, threads=1).run()
        if result.risk is None:
            blocks[run] = bounds[run] = risks[run] = np.nan
            continue
        certified[run], bounds[run] = result.status == "certified", result.risk.upper_bound
        blocks[run] = (result.risk.held_out or result.risk).block
        risks[run] = evaluate(result, future, count=fresh, seed=run, threads=1).risk.estimate
    infeasible = f", {count} infeasible" if (count := np.isnan(risks).sum()) else ""
    return (
        f"{100 * target:g}% | {np.nanmedian(blocks):.0f} | {certified.sum():.0f}{infeasible} "
        f"| {100 * np.nanmedian(bounds):.2g}% | {100 * np.nanmedian(risks):.2g}% | {np.sum(risks > bounds)} "
        f"| {np.sum(certified * (risks > target)):.0f}"
    )


def studies(runs: int, targets: tuple[float, ...], *, fit: bool) -> None:
    print("| errors | target | block | certified | bound | true risk | above the bound | falsely certified |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, errors in ERRORS.items():
        for target in targets:
            print(f"| {name} | {study(errors, target, runs, fit=fit)} |", flush=True)
    print(f"A bound at 95% is passed in at most {binom.ppf(0.95, runs, 0.05):.0f} of {runs} runs by chance.")


def wind() -> None:
    if not WIND.exists():
        print(f"{WIND} is absent")
        return
    for fit, target in (False, 0.05), (False, 0.015), (False, 0.001), (True, 0.001):
        result = DDSOPF("case73_ieee_rts", uncertainty=Samples(WIND, fit=fit), risk=target).run()
        print(f"fit={fit}, target {target:g}: {result.status}, premium {result.premium or 0:.4%}")
        print(f"  {result.risk and result.risk.words()}\n  {result.message}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("rows", "fitted", "wind"))
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    if options.only in (None, "rows"):
        studies(options.runs, (0.05, 0.02), fit=False)
    if options.only in (None, "fitted"):
        studies(options.runs, (0.001,), fit=True)
    if options.only in (None, "wind"):
        wind()


if __name__ == "__main__":
    main()
