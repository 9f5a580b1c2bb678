"""What the default pays over the deterministic OPF, and whether its certificates hold."""

import argparse

import numpy as np

from ddsopf import DDSOPF, Gaussian, Uniform, evaluate, frontier, read_network

STUDIES = {
    "case24_ieee_rts": Uniform(0.03),
    "case73_ieee_rts": Uniform(0.03),
    "case118_ieee": Uniform(0.03),
    "case1354_pegase": Uniform(0.02, loads="leaves"),
}


def premiums() -> None:
    print("| case | certified | premium, 5 seeds | iterations | risk on 100,000 further samples |")
    print("|---|--:|--:|--:|--:|")
    for case, uncertainty in STUDIES.items():
        results = [DDSOPF(case, uncertainty=uncertainty, seed=seed).run() for seed in range(5)]
        paid = [result.premium or 0.0 for result in results]
        risks = [evaluate(result, count=100_000).risk.estimate for result in results]
        iterations = [result.iterations for result in results]
        print(
            f"| {case} | {sum(result.status == 'certified' for result in results)} of 5 "
            f"| {min(paid):.4%} to {max(paid):.4%} | {min(iterations)} to {max(iterations)} "
            f"| {min(risks):.3%} to {max(risks):.3%} |",
            flush=True,
        )


def coverage() -> None:
    network, seeds, risks, passed = read_network("case24_ieee_rts"), 100, [], 0
    for seed in range(seeds):
        result = DDSOPF(network, risk=0.05, seed=seed).run()
        assert result.status == "certified" and result.risk
        risks.append(evaluate(result, count=100_000, seed=seed).risk.estimate)
        passed += risks[-1] > result.risk.upper_bound
    print(
        f"case24_ieee_rts at a 5% target, {seeds} seeds: the risk on 100,000 further samples passed the "
        f"bound {passed} times; 95% confidence allows 5 on average. "
        f"Median {np.median(risks):.2%}, largest {max(risks):.2%}."
    )


def targets() -> None:
    for uncertainty in (Uniform(0.03), Gaussian(0.03 / 3**0.5)):
        print(f"case118_ieee, {uncertainty}\n{frontier('case118_ieee', uncertainty=uncertainty)}")


def main() -> None:
    parts = {part.__name__: part for part in (premiums, coverage, targets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [parts[only]] if only else parts.values():
        part()


if __name__ == "__main__":
    main()
