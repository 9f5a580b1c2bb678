"""Cost against certified risk, over a range of targets."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.results.outages import secured_words
from ddsopf.results.result import Result
from ddsopf.results.summary import risk_figure
from ddsopf.study.settings import whole_number
from ddsopf.study.study import DDSOPF

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Frontier:
    """One result per target, the loosest first. Each certificate holds at the confidence on its own."""

    results: tuple[Result, ...]

    @property
    def table(self) -> DataFrame:
        import pandas as pd

        return pd.DataFrame(self.to_dict()["points"])

    def to_dict(self) -> dict[str, Any]:
        points = [
            {
                "target": result.settings["risk"],
                "status": result.status,
                "cost": result.cost,
                "premium": result.premium,
                "risk_estimate": result.risk.estimate if result.risk else None,
                "risk_upper_bound": result.risk.upper_bound if result.risk else None,
                "iterations": result.iterations,
                **_cover(result),
            }
            for result in self.results
        ]
        first = self.results[0]
        facts = {
            "engine": first.engine,
            "response": first.response,
            "deterministic_cost": first.deterministic_cost,
        }
        return facts | {"points": points}

    def summary(self) -> str:
        lines = [f"{'target':>9}  {'status':<11}  {'cost':>15}  {'premium':>8}  {'risk at most':>12}"]
        for result in self.results:
            cost = "" if result.cost is None else f"{result.cost:,.2f}"
            premium = "" if result.premium is None else f"{result.premium:.3%}"
            bound = risk_figure(result._run, result.risk.upper_bound) if result.risk else ""
            target = risk_figure(result._run, result.settings["risk"])
            cover = f"  {secured_words(result._run.outages)} secured" if result._run.outages else ""
            lines.append(
                f"{target:>9}  {result.status:<11}  {cost:>15}  {premium:>8}  {bound:>12}{cover}".rstrip()
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()


def _cover(result: Result) -> dict[str, int]:
    """How many outages a point's certificate covers, if the study has any."""
    if not result._run.rules.outages:
        return {}
    given_up = sum(outcome.unsecurable is not None for outcome in result._run.outages)
    return {"secured_outages": len(result._run.outages) - given_up, "unsecurable_outages": given_up}


def frontier(
    case: Any,
    risks: Iterable[float] = (0.1, 0.01, 0.001, 0.0001),
    *,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Frontier:
    """Solve for each target in `risks`, starting each from the one before. `options` are DDSOPF's.

    Each point takes the next seed, as the samples of one certificate steer the point after it.
    """
    for name in ("risk", "checkpoint"):
        if options.pop(name, None) is not None:
            raise InputError(f"a frontier takes no {name}: it runs one study for each target in `risks`")
    try:
        targets = sorted({float(risk) for risk in risks}, reverse=True)
    except (TypeError, ValueError):
        targets = []
    if not targets or isinstance(risks, str):
        raise InputError(f"risks must be a list of targets such as [0.01, 0.001], not {risks!r}")
    network, seed = read_network(case), whole_number(seed, "seed", 0)
    studies = [DDSOPF(network, risk=risk, seed=seed + index, **options) for index, risk in enumerate(targets)]
    results, handover = [], None
    for target, study in zip(targets, studies, strict=True):
        if progress:
            print(f"target {target:g}", file=sys.stderr, flush=True)
        result, handover = study._run(progress, None, state=handover)
        results.append(result)
    return Frontier(tuple(results))
