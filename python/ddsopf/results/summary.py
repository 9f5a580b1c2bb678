"""A run told twice: in a few lines for a person, and as strict JSON for a program."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddsopf.results import tables
from ddsopf.results.run import Run
from ddsopf.risk.certificate import bound_words

_SHOWN_LIMITS = 5
_SHOWN_BUSES = 12


def to_dict(run: Run) -> dict[str, Any]:
    """Every key is present for every status; what a run lacks is null or an empty list."""
    diagnosis = run.diagnosis
    no_risk = {
        "samples": 0,
        "violations": 0,
        "estimate": None,
        "upper_bound": None,
        "confidence": run.settings["confidence"],
        "measure": run.settings["measure"],
        "assumptions": [],
    }
    content = {
        "status": run.status,
        "case": run.network.name,
        "uncertainty": run.uncertainty["description"],
        "engine": run.engine,
        "cost": run.cost,
        "deterministic_cost": run.deterministic_cost,
        "premium": run.premium,
        "reserve_cost": run.reserve_cost,
        "iterations": run.iterations,
        "scenarios": run.scenario_count,
        "reference_bus": run.reference_bus,
        "risk": run.risk.to_dict() if run.risk else no_risk,
        "cause": diagnosis.cause if diagnosis else None,
        "message": diagnosis.message if diagnosis else None,
        "carried_share": diagnosis.carried_share if diagnosis else None,
        "released_buses": run.released_buses,
        "notes": run.notes,
        "seed": run.seed,
        "settings": run.settings,
        "versions": run.versions,
    }
    for name in ("generators", "buses", "binding", "unmet_limits", "history"):
        content[name] = tables.rows(tables.TABLES[name](run))
    return strict_json(content)


def strict_json(value: Any) -> Any:
    """Copy into plain Python values, with None for the NaN and infinity that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def verdict(run: Run) -> str:
    """The outcome in one sentence."""
    target = f"a risk of at most {risk_figure(run, run.settings['risk'])}"
    if run.status == "infeasible":
        return f"Infeasible: no dispatch of {run.network.name} was found that has {target}."
    if run.status == "certified":
        return f"Certified: this dispatch of {run.network.name} has {target}."
    return f"Uncertified: the best dispatch of {run.network.name} found is not shown to have {target}."


def cost_words(run: Run) -> str:
    if run.cost is None:
        if run.deterministic_cost is None:
            return "none"
        return f"none; without uncertainty, {run.deterministic_cost:,.2f} per hour"
    words = f"{run.cost:,.2f} per hour"
    if run.premium is not None:
        side = "below" if round(run.premium, 6) < 0 else "above"
        words += f", {abs(run.premium):.4%} {side} the deterministic OPF's {run.deterministic_cost:,.2f}"
    return words + (f"; reserves add {run.reserve_cost:,.2f}" if run.reserve_cost else "")


def summary(run: Run, *, notes: bool = True) -> str:
    lines = [verdict(run)]
    if run.diagnosis:
        lines.append(run.diagnosis.message)
    lines += ["", f"Under: {run.uncertainty['description']}", f"Cost:  {cost_words(run)}"]
    if run.risk:
        lines += [f"Risk:  {run.risk.words()}", *(f"       {text}" for text in run.risk.assumptions)]
    lines.append(
        f"Run:   {_count(run.iterations, 'iteration')}, {_count(run.scenario_count, 'scenario')}, "
        f"{run.engine} engine, seed {run.seed}"
    )
    binding = [f"{_limit(row)}: {_margin(row)}" for row in tables.rows(tables.binding(run))]
    unmet = [
        f"{_limit(row)}: short by {row['shortfall']:.3g} {row['unit']}"
        for row in tables.rows(tables.unmet_limits(run))
    ]
    lines += _section("Limits that cannot be met:", _first(unmet, _SHOWN_LIMITS))
    lines += _section(
        "Limits that bind, and what their margins add to the cost:", _first(binding, _SHOWN_LIMITS)
    )
    if run.released_buses:
        released = ", ".join(_first([str(bus) for bus in run.released_buses], _SHOWN_BUSES))
        lines += _section("Buses put on fixed reactive output, for lack of range:", [released])
    if notes:
        lines += _section("Notes:", list(run.notes))
    return "\n".join(lines)


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def risk_figure(run: Run, risk: float) -> str:
    return bound_words(risk, run.settings["measure"])


def _limit(row: Mapping[str, Any]) -> str:
    return f"{row['limit']}, {row['bound']:.6g} {row['unit']}"


def _margin(row: Mapping[str, Any]) -> str:
    if round(row["margin"], 3) == round(row["added_cost"], 2) == 0:  # but for the solver's tolerance
        return "no margin kept"
    return f"a margin of {row['margin']:.3g} {row['unit']} adds {row['added_cost']:,.2f}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _first(items: list[str], shown: int) -> list[str]:
    return items if len(items) <= shown + 1 else [*items[:shown], f"and {len(items) - shown} more"]


def _section(title: str, items: list[str]) -> list[str]:
    return ["", title, *(f"  {item}" for item in items)] if items else []
