"""Compares the `paper` preset and our default with the authors' code, as Markdown.

    python benchmarks/paper/authors.py CHECKOUT [--julia PROGRAM] [--cases 24 73 ...]

CHECKOUT is your own copy of github.com/imezghani/StochasticACOPF. The logs in its test_results/ are read.
With --julia, their code is also run, in a Julia that has the packages it needs, and its dispatch is
judged by our check. Its output is kept in --out, and is not made again.
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from authors_logs import LogError, Loop, read_loops, set_points, stage_seconds, timed_part
from ddsopf import solve_opf
from ddsopf.grid.dispatch import Dispatch
from paper_format import costs, spread, table, violating
from paper_runs import CASES, Case, Outcome, Runs, Seconds, judge, monte_carlo_of, run_parser

DRIVER = Path(__file__).with_name("authors_driver.jl")
_THEIR_RANKINGS = {"max_violation": "MaxViol", "count": "NbConstr", "hybrid": "Hybrid"}


def from_logs(checkout: Path, sizes: Sequence[int]) -> str:
    """One row for each run in each log. The logs' folders start with the number of buses."""
    rows = []
    for size in sizes:
        for path in sorted((checkout / "test_results").glob(f"{size}[!0-9]*/*.log")):
            try:
                loops = read_loops(path.read_text(errors="replace"))
            except LogError as error:
                raise LogError(f"{path}: {error}") from None
            rows += [[path.stem, str(number), *_logged(loop)] for number, loop in enumerate(loops, 1)]
    if not rows:
        return f"There are no logs for these cases in {checkout / 'test_results'}."
    return table(["log", "run", "scenarios", "cost", "violating", "Ipopt s", "remark"], rows)


def _logged(loop: Loop) -> list[str]:
    """After a failed solve their code goes on with the failed point, so the last good solve is shown."""
    good, last = loop.last_solved, loop.solves[-1]
    seconds = f"{sum(solve.seconds for solve in loop.solves):,.1f}"
    remark = "" if last.solved else f"the solve with {last.scenarios} scenarios failed"
    if good is None:
        return ["-", "-", "-", seconds, remark]
    cost, share = (loop.cost, loop.violating) if last.solved else (None, None)
    share = good.violating if share is None else share
    shown_cost = f"{cost:,.0f}" if cost else f"{good.objective:,.0f} (objective)"
    return [str(good.scenarios), shown_cost, "-" if share is None else f"{share:.1%}", seconds, remark]


def run_theirs(checkout: Path, julia: str, case: Case, folder: Path) -> Outcome:
    log = folder / f"{case.name},authors.log"
    if not log.exists():
        unfinished = log.with_suffix(".unfinished")
        case_file = checkout / "data" / f"pglib_opf_{case.name}.m"
        arguments = [checkout, case_file, case.spread, case.loads, _THEIR_RANKINGS[case.ranking], 0]
        print(f"running the authors' code on {case.name}", file=sys.stderr, flush=True)
        with unfinished.open("w") as output:
            ended = subprocess.run([julia, DRIVER, *map(str, arguments)], stdout=output, stderr=output)
        if ended.returncode:
            said = re.search(r"^ERROR.*", unfinished.read_text(errors="replace"), re.MULTILINE)
            raise LogError(f"their code stopped ({said[0] if said else 'no message'}); see {unfinished}")
        unfinished.replace(log)
    try:
        return _outcome(case, timed_part(log.read_text(errors="replace")))
    except LogError as error:
        raise LogError(f"{log}: {error}; delete it to run again") from None


def _outcome(case: Case, text: str) -> Outcome:
    loop, spent = read_loops(text)[-1], stage_seconds(text)
    seconds = Seconds(spent["wall"], spent["cpu"], spent["solving"], spent["flows"])
    last, dispatch = loop.solves[-1], their_dispatch(case, set_points(text))
    outcome = Outcome(last.exit, None, seconds, len(loop.solves) - 1, last.scenarios or 1)
    if not last.solved:
        return outcome
    cost, violations = nominal_cost(case, dispatch), judge(case, dispatch).violations
    return replace(outcome, dispatch=dispatch, cost=cost, violating=violations)


def nominal_cost(case: Case, dispatch: Dispatch) -> float:
    """By our power flow. The cost that they print depends on how PowerModels splits the reference's output.

    In these cases the generators at the reference bus are alike, so equal parts cost least.
    """
    network, checker = case.network, monte_carlo_of(case)
    values = checker.solve(dispatch, np.zeros((1, checker.model.loading.shape[1]))).values[0]
    part = values[checker.limits.block["balance"]] / network.at_reference.sum()
    return network.cost(np.where(network.at_reference, part, dispatch.pg), dispatch.qg)


def their_dispatch(case: Case, points: dict[str, dict[int, float]]) -> Dispatch:
    """Their set points. The ordinary OPF supplies the rest, which a power flow takes as a guess."""
    network, guess = case.network, solve_opf(case.network, engine="embedded").dispatch
    assert guess
    rows, buses = (network.generators.row + 1).tolist(), network.buses.number.tolist()
    return replace(
        guess,
        pg=np.array([points["output"].get(row, pg) for row, pg in zip(rows, guess.pg, strict=True)]),
        participation=np.array([points["share"][row] for row in rows]),
        vm=np.array([points["voltage"].get(bus, vm) for bus, vm in zip(buses, guess.vm, strict=True)]),
        holds_voltage=np.isin(buses, list(points["voltage"])),
    )


def measured(checkout: Path, julia: str | None, sizes: Sequence[int], runs: Runs) -> str:
    rows = []
    for case in (CASES[size] for size in sizes):
        outcomes = {"authors' code": run_theirs(checkout, julia, case, runs.folder)} if julia else {}
        outcomes |= {"`paper` preset": runs.paper(case, 0), "default": runs.study(case, 0, risk=0.001)}
        for name, outcome in outcomes.items():
            spent = outcome.seconds
            stages = spent.solving, spent.flows, spent.cpu - spent.solving - spent.flows, spent.cpu
            ending = outcome.iterations, outcome.scenarios, costs([outcome]), violating([outcome])
            rows.append([case.name, name, *ending, *(spread([stage], ",.2f") for stage in stages)])
    ending_names = ["iterations", "scenarios", "cost", "violating"]
    return table(["case", "method", *ending_names, "OPF s", "power flow s", "design s", "CPU s"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = run_parser(__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--julia", help="a Julia program that can run their code")
    options = parser.parse_args(arguments)
    checkout = options.checkout.resolve()
    if not (checkout / "src").is_dir() and not (checkout / "test_results").is_dir():
        parser.error(f"{checkout} has no src/ or test_results/: name the top folder of their repository")
    if options.julia and not shutil.which(options.julia):
        parser.error(f"{options.julia} is not a program that can be run: give the path of a Julia")
    try:
        print(f"### The authors' own logs\n\n{from_logs(checkout, options.cases)}\n", flush=True)
        print(f"### Measured here\n\n{measured(checkout, options.julia, options.cases, Runs(options.out))}")
    except LogError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
