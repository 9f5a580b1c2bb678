"""Margins against full network copies, on the same scenarios: those that a full-copy run ends with."""

import time
from dataclasses import replace
from functools import partial

from ddsopf import DDSOPF
from ddsopf.opf.formulations import solve_by_margins, solve_full
from ddsopf.study.loop import first_state


def main() -> None:
    print("| case | factors | scenarios | full copies | margins | difference | time, margins over copies |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for case in ("case24_ieee_rts", "case73_ieee_rts", "case118_ieee"):
        for factors in ("optimised", "paper"):
            study = DDSOPF(case, formulation="full", participation=factors, engine="embedded")
            _, ended = study._run(False, None)
            assert ended
            context = study._context()
            stage = replace(first_state(context).stage, scenarios=ended.stage.scenarios)
            costs, seconds = [], []
            for solve in (
                partial(solve_full, context, context.monte_carlo.model),
                partial(solve_by_margins, context, context.monte_carlo),
            ):
                started = time.perf_counter()
                solved = solve(stage, stage.solution.dispatch.holds_voltage)
                seconds.append(time.perf_counter() - started)
                assert solved and not len(solved.shortfall.above(1e-6))
                costs.append(context.cost(solved))
            print(
                f"| {case} | {factors} | {len(stage.scenarios) + 1} | {costs[0]:,.2f} | {costs[1]:,.2f} "
                f"| {costs[1] / costs[0] - 1:+.4%} | {seconds[1] / seconds[0]:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
