"""The affine response against the saturating one, on PGLib's typical cases.

python benchmarks/quality/responses.py [CASE ...] [--correlated]
"""

import argparse

from ddsopf import DDSOPF, Gaussian, Result, Uniform, evaluate
from pglib import published

MOST_BUSES = 500
CORRELATED = Gaussian(0.03, correlation=0.3, constant_power_factor=True)
FURTHER_SAMPLES = 100_000


def outcome(result: Result) -> str:
    if result.status == "certified":
        return f"{result.premium:.4%}"
    if result.fallback is None or result.fallback.risk is None:
        return result.status
    return f"fallback, risk at most {result.fallback.risk.upper_bound:.2%}"


def comparison(affine: Result, saturating: Result) -> str:
    if saturating.status != "certified":
        return f"| {saturating.unmet_limits['limit'].iloc[0] if len(saturating.unmet_limits) else ''}"
    ratio = f"{saturating.premium / affine.premium:.2f}" if affine.premium and saturating.premium else ""
    return f"{ratio} | {evaluate(saturating, count=FURTHER_SAMPLES).risk.estimate:.3%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    typical = [case.name for case in published(MOST_BUSES) if "__" not in case.name]
    parser.add_argument("cases", nargs="*", default=typical)
    parser.add_argument("--correlated", action="store_true", help=f"{CORRELATED}, for uniform 3%%")
    options = parser.parse_args()
    errors = CORRELATED if options.correlated else Uniform(0.03)
    print("| case | affine | saturating | ratio | risk on further samples, or the limit in the way |")
    print("|---|--:|--:|--:|--:|")
    for case in options.cases:
        affine, saturating = (
            DDSOPF(case, uncertainty=errors, response=response, engine="embedded").run()
            for response in ("affine", "saturating")
        )
        print(
            f"| {case} | {outcome(affine)} | {outcome(saturating)} | {comparison(affine, saturating)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
