"""Cost, risk and time of our default and of the methods that a user would try first, as Markdown.

    python benchmarks/paper/rivals.py [--seeds 5] [--cases 24 73 ...]

All share one solver, one power flow and one thread. For a seed, those that sample start from the same
samples. Every dispatch is judged on the same 100,000 further samples. Runs are kept in --out, where the
`paper` preset's are shared with paper.py. To save time on the 1354-bus case, that preset gets one seed,
and 1,000 random scenarios are left out.
"""

from collections.abc import Callable, Sequence
from functools import partial

from paper_format import lost, spread, table
from paper_runs import CASES, Case, Outcome, Runs, at_least_one, judge, run_parser
from rivals_methods import analytical_margins, deterministic, random_scenarios

RISK = 0.001
JUDGED_SAMPLES = 100_000


def contenders(runs: Runs, case: Case, seeds: int) -> dict[str, list[Outcome]]:
    def seeded(run: Callable[..., Outcome], **options: object) -> list[Outcome]:
        return [run(case, seed, **options) for seed in range(seeds)]

    scenario_counts = (30,) if case.large else (30, 1000)
    margins = partial(runs.method, case, 0, analytical_margins, risk=RISK)
    return {
        "deterministic OPF": [runs.method(case, 0, deterministic)],
        **{
            f"{count:,} random scenarios": seeded(runs.method, method=random_scenarios, count=count)
            for count in scenario_counts
        },
        "margins, each limit": [margins(joint=False)],
        "margins, Bonferroni": [margins(joint=True)],
        "margins, Bonferroni, paper's factors": [margins(joint=True, participation="paper")],
        "`paper` preset": [runs.paper(case, seed) for seed in range(1 if case.large else seeds)],
        "default, Lasso": seeded(runs.study, risk=RISK, enhancement="lasso"),
        "default": seeded(runs.study, risk=RISK),
    }


def compare(runs: Runs, case: Case, seeds: int, samples: int) -> str:
    methods = contenders(runs, case, seeds)
    base, rows = methods["deterministic OPF"][0].cost, []
    assert base
    for name, outcomes in methods.items():
        risks = [judge(case, each.dispatch, samples).estimate for each in outcomes if each.dispatch]
        premiums = [100 * (each.cost / base - 1) for each in outcomes if each.cost]
        unsettled = "; did not settle" * any(each.status == "unsettled" for each in outcomes)
        rows.append(
            [
                name,
                spread(premiums, ".4f", "%") + lost(outcomes) + unsettled,
                spread((100 * risk for risk in risks), ".3f", "%"),
                f"{sum(risk <= RISK for risk in risks)} of {len(outcomes)}",
                spread((each.seconds.cpu for each in outcomes), ",.2f"),
            ]
        )
    return table(["method", "premium", "violating", f"within {RISK:.1%}", "CPU s"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = run_parser(__doc__)
    parser.add_argument("--seeds", type=at_least_one, default=5)
    parser.add_argument("--samples", type=at_least_one, default=JUDGED_SAMPLES, help="to judge on")
    options = parser.parse_args(arguments)
    for case in (CASES[size] for size in options.cases):
        compared = compare(Runs(options.out), case, options.seeds, options.samples)
        print(f"### {case.name}\n\n{compared}\n", flush=True)


if __name__ == "__main__":
    main()
