"""Regenerates the paper's Tables 1 to 6 and Figure 2, as Markdown.

    python benchmarks/paper/paper.py [1 2 3 4 5 6 figure] [--seeds 5] [--large-seeds 1] [--cases 24 73 ...]

Each cell has the published value, then ours in bold: the mean over seeds and the range. Every run is kept
in --out, so an interrupted command goes on where it stopped. Delete that folder to measure afresh.
--cases narrows Tables 4 and 5; each of the others has one case.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

import paper_published as published
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from paper_format import costs, counts, spread, table, violating
from paper_runs import CASES, Case, Outcome, Runs, at_least_one, judge, run_parser
from rivals_methods import deterministic, random_scenarios

BATCH_SIZES = (1, 2, 3, 5, 10, 20)
_PAPER_SAMPLES = 1000
_ENDING = ("iterations", "scenarios", "violating")


@dataclass(frozen=True)
class Experiment:
    runs: Runs
    seeds: int
    large_seeds: int
    cases: Sequence[int]

    def seeds_of(self, case: Case) -> range:
        return range(self.large_seeds if case.large else self.seeds)

    def preset(self, case: Case, ranking: str | None = None) -> list[Outcome]:
        return [self.runs.paper(case, seed, ranking) for seed in self.seeds_of(case)]

    def selection_only(self, ranking: str, batch: int = 5) -> list[Outcome]:
        """The preset's limits would cut these longer runs short, so they are lifted."""
        options = {"scenarios_per_iteration": batch, "max_scenarios": 1000, "max_iterations": 1000}
        return [
            self.runs.paper(CASES[73], seed, ranking, enhancement="none", **options)
            for seed in range(self.seeds)
        ]

    def first_step(self, case: Case) -> Outcome:
        return self.runs.method(case, 0, random_scenarios, count=0, preset="paper")


def table_1(experiment: Experiment) -> str:
    case, rows = CASES[73], []
    for size, theirs in published.TABLE_1.items():
        outcomes = [
            experiment.runs.method(case, seed, random_scenarios, count=size - 1, preset="paper")
            for seed in range(experiment.seeds if size > 1 else 1)
        ]
        rows.append([str(size), *_beside(theirs, [violating(outcomes), costs(outcomes)])])
    return table(["scenarios", "violating", "cost"], rows)


def table_2(experiment: Experiment) -> str:
    rows = [
        [ranking, *_beside(theirs, _ending(experiment.selection_only(ranking)))]
        for ranking, theirs in published.TABLE_2.items()
    ]
    return table(["ranking", *_ENDING], rows)


def table_3(experiment: Experiment) -> str:
    rows = [
        [ranking, *_beside(theirs, _ending(experiment.preset(CASES[73], ranking)))]
        for ranking, theirs in published.TABLE_3.items()
    ]
    return table(["ranking", *_ENDING], rows)


def table_4(experiment: Experiment) -> str:
    rows = []
    for size in experiment.cases:
        case, network = CASES[size], CASES[size].network
        varying = np.unique(case.uncertainty.bind(network).entries.bus)
        loads, first = np.flatnonzero(network.buses.load), experiment.first_step(case)
        parts = network.buses, network.generators, network.branches, loads, varying
        ours = [f"{len(part):,}" for part in parts]
        ours += [costs([experiment.runs.method(case, 0, deterministic)]), violating([first])]
        rows.append([case.name, *_beside(published.TABLE_4[size], ours), f"**{first.cost:,.2f}**"])
    sizes = ["buses", "generators", "lines", "loads", "loads that vary"]
    return table(["case", *sizes, "base cost", "base violating", "first-step cost"], rows)


def table_5(experiment: Experiment) -> str:
    rows = []
    for size in experiment.cases:
        case = CASES[size]
        outcomes, base = experiment.preset(case), experiment.runs.method(case, 0, deterministic).dispatch
        assert base
        apart = [distances(case, each.dispatch, base) for each in outcomes if each.dispatch]
        ours = [*_ending(outcomes), costs(outcomes)]
        ours += [spread((p for p, _ in apart), ".2f"), spread((v for _, v in apart), ".4f")]
        rows.append([case.name, case.ranking, *_beside(published.TABLE_5[size], ours)])
    return table(["case", "ranking", *_ENDING, "cost", "distance in P", "distance in V"], rows)


def table_6(experiment: Experiment) -> str:
    case, rows = CASES[1354], []
    for ranking, theirs in published.TABLE_6.items():
        outcomes = [experiment.first_step(case)] if ranking == "base" else experiment.preset(case, ranking)
        largest = (100 * largest_violation(case, each.dispatch) for each in outcomes if each.dispatch)
        ours = [*_ending(outcomes), costs(outcomes), spread(largest, ".2f", "%")]
        cpu = spread((each.seconds.cpu for each in outcomes), ",.0f")
        wall = spread((each.seconds.wall for each in outcomes), ",.0f")
        rows.append([ranking, *_beside(theirs, ours), f"**{cpu}**", f"**{wall}**"])
    return table(["ranking", *_ENDING, "cost", "largest violation", "CPU s", "wall s"], rows)


def figure_2(experiment: Experiment) -> str:
    batches = [experiment.selection_only("max_violation", batch) for batch in BATCH_SIZES]
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), ("iterations", "scenarios"), strict=True):
        values = np.array([[getattr(each, name) for each in outcomes] for outcomes in batches])
        axes.fill_between(BATCH_SIZES, values.min(axis=1), values.max(axis=1), alpha=0.2, label="range")
        axes.plot(BATCH_SIZES, values.mean(axis=1), "o-", label=f"mean of {experiment.seeds} seeds")
        axes.set(xlabel="K, scenarios added per iteration", ylabel=f"{name} at the end", xticks=BATCH_SIZES)
        axes.set_ylim(bottom=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    path = experiment.runs.folder / "paper_figure2.png"
    figure.savefig(path, dpi=110)
    rows = [
        [str(batch), *_ending(outcomes), spread((each.seconds.cpu for each in outcomes), ".1f")]
        for batch, outcomes in zip(BATCH_SIZES, batches, strict=True)
    ]
    return f"![Iterations and scenarios against K]({path})\n\n" + table(["K", *_ENDING, "CPU s"], rows)


def distances(case: Case, dispatch: Dispatch, base: Dispatch) -> tuple[float, float]:
    """The 2-norms, in p.u., of the change in the set points of active output and of voltage."""
    output = (dispatch.pg - base.pg)[~case.network.at_reference]
    voltage = (dispatch.vm - base.vm)[dispatch.holds_voltage]
    return float(np.linalg.norm(output)), float(np.linalg.norm(voltage))


def largest_violation(case: Case, dispatch: Dispatch) -> float:
    """Relative to the limit, and over as many samples as the paper's."""
    tally = judge(case, dispatch, _PAPER_SAMPLES)
    return float((tally.worst_excess / Limits(case.network).scale[tally.limit]).max(initial=0))


def _ending(outcomes: Sequence[Outcome]) -> list[str]:
    iterations, scenarios = [each.iterations for each in outcomes], [each.scenarios for each in outcomes]
    return [counts(iterations), counts(scenarios), violating(outcomes)]


def _beside(theirs: Sequence[str], ours: Sequence[str]) -> list[str]:
    return [f"{their} / **{our}**" for their, our in zip(theirs, ours, strict=True)]


PARTS: dict[str, tuple[str, Callable[[Experiment], str]]] = {
    "1": ("Table 1: random scenarios, 73 buses", table_1),
    "2": ("Table 2: selection alone, 73 buses", table_2),
    "3": ("Table 3: selection and enhancement, 73 buses", table_3),
    "4": ("Table 4: the cases", table_4),
    "5": ("Table 5: the whole method", table_5),
    "6": ("Table 6: the rankings on 1354 buses", table_6),
    "figure": ("Figure 2: the batch size, 73 buses", figure_2),
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = run_parser(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seeds", type=at_least_one, default=5)
    parser.add_argument("--large-seeds", type=at_least_one, default=1, help="for the 1354-bus case")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}: choose from {', '.join(PARTS)}")
    experiment = Experiment(Runs(options.out), options.seeds, options.large_seeds, options.cases)
    for title, build in (PARTS[part] for part in options.parts or PARTS):
        print(f"## {title}\n\n{build(experiment)}\n", flush=True)


if __name__ == "__main__":
    main()
