"""Switch each heuristic of the default design off in turn, on PGLib's typical cases, and say what it earns.

python benchmarks/quality/heuristics.py [--most-buses 300] [--response saturating] [NAME ...]
"""

import argparse
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from ddsopf import DDSOPF, Gaussian, Uniform
from ddsopf.design.targeted import allocation, guards, predicted, tuning
from ddsopf.design.targeted.lessons import Lessons
from ddsopf.study import second_opinion
from pglib import published

# What to set, and to what, for each to have no effect.
SWITCHES: dict[str, list[tuple[Any, str, Any]]] = {
    "aiming below the design risk": [(tuning, "AIM", 1.0)],
    "running mean of prices": [(tuning, "NEW_PRICE_WEIGHTS", (1.0,))],
    "damping": [(tuning, "FIRST_DAMPING", 0.0)],
    "late excess": [(tuning, "LATE_EXCESS", 0.0)],
    "fans": [(guards, "_WIDE_FAN", np.zeros(0)), (guards, "_NARROW_FAN", np.zeros(0))],
    "waiting until settled": [(tuning, "SETTLED", np.inf)],
    "stopping when stalled": [(tuning, "STALLED", 0.0)],
    "watching limits once at risk": [(tuning, "WATCHED_SHARE", np.inf)],
    "full lines are near": [(tuning, "FULL_LINE", -np.inf)],
    "AC correction of tails": [(predicted._LinearTails, "bend", lambda self, scenarios: None)],
    "padding against drift": [(allocation, "_DRIFT", 0.0)],
    "sampling after misses": [(tuning, "MOST_MISSES", np.inf)],
    "padding after a failed certificate": [(tuning, "LIMIT_SURPRISE", (np.inf, 0))],
    "releasing buses that block": [(tuning, "RELEASING_ROUNDS", np.inf)],
    "raising the penalty": [(tuning, "MOST_PENALTY", 0.0)],
    "shorter step after a leap": [(tuning, "LEAP", np.inf)],
    "cheapest safe stage": [(Lessons, "keeping", lambda self, context, safe: self)],
    "second opinion": [(second_opinion, "_is_worth_asking", lambda context, state, diagnosis: False)],
}
ERRORS = (Uniform(0.01), Uniform(0.03), Gaussian(0.01, correlation=0.3, constant_power_factor=True))


@dataclass(frozen=True)
class Sweep:
    premium: dict[tuple[str, int], float]  # of the studies that certify
    iterations: dict[tuple[str, int], int]


def sweep(studies: list[tuple[str, int]], response: str) -> Sweep:
    premium, iterations = {}, {}
    for case, errors in studies:
        result = DDSOPF(
            case, uncertainty=ERRORS[errors], response=response, engine="embedded", threads=1
        ).run()
        if result.status == "certified" and result.premium is not None:
            premium[case, errors], iterations[case, errors] = result.premium, result.iterations
    return Sweep(premium, iterations)


def row(name: str, off: Sweep, on: Sweep) -> str:
    priced = [study for study in off.premium if on.premium[study] > 1e-6]
    change = np.array([off.premium[study] / on.premium[study] - 1 for study in priced])
    more = [off.iterations[study] - on.iterations[study] for study in off.premium]
    lost = len(on.premium) - len(off.premium)
    return (
        f"| {name} | {lost} | {change.mean():+.1%} | {change.max():+.1%} | {sum(more):+d} | {max(more):+d} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SWITCHES), help=", ".join(SWITCHES))
    parser.add_argument("--most-buses", type=int, default=300)
    parser.add_argument("--response", choices=["affine", "saturating"], default="affine")
    options = parser.parse_args()
    cases = [case.name for case in published(options.most_buses) if "__" not in case.name]
    on = sweep([(case, errors) for case in cases for errors in range(len(ERRORS))], options.response)
    print(f"{len(on.premium)} studies certify, in {sum(on.iterations.values())} iterations\n")
    print("| without | certificates lost | mean premium | worst premium | iterations in all | at worst |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in options.names:
        with ExitStack() as switched:
            for owner, attribute, value in SWITCHES[name]:
                switched.enter_context(patch.object(owner, attribute, value))
            print(row(name, sweep(list(on.premium), options.response), on), flush=True)


if __name__ == "__main__":
    main()
