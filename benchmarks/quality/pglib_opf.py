"""Compare the deterministic OPF with PGLib's published objectives."""

import argparse

from ddsopf import DDSOPFError, solve_opf
from pglib import published


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-buses", type=int, default=3000)
    parser.add_argument("--engine", default="embedded")
    options = parser.parse_args()
    cases, matched = published(options.most_buses), 0
    for case in cases:
        try:
            optimum = solve_opf(case.name, engine=options.engine)
        except DDSOPFError as error:
            print(f"{case.name}: MISS, {error}", flush=True)
            continue
        if optimum.cost is None:
            print(f"{case.name}: MISS, {optimum.message}", flush=True)
            continue
        gap = optimum.cost / case.objective - 1
        matched += abs(gap) <= 1e-4
        print(
            f"{case.name}: {optimum.cost:.2f}, {gap:+.1e}{'' if abs(gap) <= 1e-4 else ', MISS'}", flush=True
        )
    print(f"{matched} of {len(cases)} within 1e-4 of the published objective")


if __name__ == "__main__":
    main()
