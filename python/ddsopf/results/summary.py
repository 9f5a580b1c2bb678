"""A run told twice: in a few lines for a person, and as strict JSON for a program."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddsopf.grid.network import Network
from ddsopf.grid.unlimited import count_unlimited
from ddsopf.results import outages, tables
from ddsopf.results.run import Run
from ddsopf.risk.certificate import Risk, bound_words
from ddsopf.words import counted, listed

FALLBACK_TITLE = "Fallback: the safest dispatch found, which is not certified."
_SHOWN_LIMITS = 5
_SHOWN_BUSES = 12
_EXPLAINED_FAILURES = 25  # about a screen
_RESPONSES = {
    "affine": "Affine response: a generator that passes a limit is a violation.",
    "saturating": "Saturating response: a generator that reaches a limit stays there, as others carry on.",
}


def to_dict(run: Run) -> dict[str, Any]:
    """Every key is present for every status; what a run lacks is null or an empty list."""
    diagnosis = run.diagnosis
    confidence, measure = run.settings["confidence"], run.settings["measure"]
    risk = run.risk or Risk(0, 0, math.nan, math.nan, confidence, measure)
    content = {
        "status": run.status,
        "case": run.network.name,
        "uncertainty": run.uncertainty["description"],
        "response": run.rules.response,
        "engine": run.engine,
        "cost": run.cost,
        "deterministic_cost": run.deterministic_cost,
        "premium": run.premium,
        "reserve_cost": run.reserve_cost,
        "iterations": run.iterations,
        "scenarios": run.scenario_count,
        **grid_keys(run.network),
        "risk": risk.to_dict(),
        "cause": diagnosis.cause if diagnosis else None,
        "message": message(run),
        "carried_share": diagnosis.carried_share if diagnosis else None,
        "released_buses": run.released_buses,
        "notes": run.notes,
        "seed": run.seed,
        "settings": run.settings,
        "versions": run.versions,
    }
    for name in ("generators", "buses", "binding", "unmet_limits", "outages", "history"):
        content[name] = tables.rows(tables.TABLES[name](run))
    content["fallback"] = _fallback_keys(fallback) if (fallback := run.fallback_run) else None
    return strict_json(content)


def grid_keys(network: Network) -> dict[str, Any]:
    references, lacking = network.buses.number[network.references].tolist(), count_unlimited(network)
    return {
        "reference_bus": references[0],
        "reference_buses": references,
        "unlimited_buses": lacking.buses,
        "unlimited_branches": lacking.branches,
    }


def _fallback_keys(fallback: Run) -> dict[str, Any]:
    assert fallback.risk is not None
    return {
        "cost": fallback.cost,
        "reference_bus": fallback.reference_bus,
        "risk": fallback.risk.to_dict(),
        "generators": tables.rows(tables.generators(fallback)),
        "buses": tables.rows(tables.buses(fallback)),
    }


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
    """The outcome in one line, with what it covers."""
    name, target = run.network.name, f"a risk of at most {risk_figure(run, run.settings['risk'])}"
    if run.outages and run.chosen:
        target += f" over the intact grid and {outages.secured_words(run.outages)}"
    if run.risk and run.risk.held_out:
        target += ", under the fitted distribution"
    if run.status == "infeasible":
        offer = " The safest one found is given as a fallback, which is not certified." * bool(run.fallback)
        return f"Infeasible: no dispatch of {name} was found that has {target}.{offer}"
    if run.status == "uncertified":
        return f"Uncertified: the best dispatch of {name} found is not shown to have {target}."
    if run.status == "partial":
        return f"Partial: this dispatch of {name} has {target}. The rest cannot be secured."
    caveat = "" if run.outages else " Outages are not covered."
    return f"Certified: this dispatch of {name} has {target}.{caveat}"


def message(run: Run) -> str | None:
    """Why the run has no certificate, or none for every outage."""
    return run.diagnosis.message if run.diagnosis else outages.given_up_words(run.rules, run.outages)


def facts(run: Run) -> list[tuple[str, str]]:
    """What was studied and what came of it, each under a word."""
    found = [("Under", run.uncertainty["description"]), ("Grid", grid_words(run.network))]
    found.append(("Model", _RESPONSES[run.rules.response]))
    if run.rules.outages:
        found.append(("", outages.rules_words(run.rules)))
    found.append(("Cost", cost_words(run)))
    return found + ([("Risk", run.risk.words())] if run.risk else [])


def grid_words(network: Network) -> str:
    """Its size, its islands, and how much of it has no limit to keep."""
    buses, branches, lacking = len(network.buses), len(network.branches), count_unlimited(network)
    words = f"{_buses(buses)} and {_branches(branches)}"
    if len(network.references) > 1:
        references = listed(network.buses.number[network.references])
        words += f" in {len(network.references):,} islands, with the reference buses {references}"
    gaps = [f"no voltage limit at {_buses(lacking.buses)}"] if lacking.buses else []
    gaps += [f"no rating on {_branches(lacking.branches)}"] if lacking.branches else []
    return f"{words}; {', '.join(gaps) or 'all have limits'}"


def cost_words(run: Run) -> str:
    if run.cost is None:
        if run.deterministic_cost is None:
            return "none"
        return f"none; without uncertainty, {run.deterministic_cost:,.2f} per hour"
    words = f"{run.cost:,.2f} per hour"
    if run.premium is not None:
        side = "below" if round(run.premium, 6) < 0 else "above"
        words += f", {abs(run.premium):.4%} {side} the deterministic OPF's {run.deterministic_cost:,.2f}"
        words += " without outages" * bool(run.rules.outages)
    return words + (f"; reserves add {run.reserve_cost:,.2f}" if run.reserve_cost else "")


def summary(run: Run, *, notes: bool = True) -> str:
    lines = [verdict(run), *([run.diagnosis.message] if run.diagnosis else []), ""]
    lines += _labelled(facts(run) + [("", text) for text in (run.risk.assumptions if run.risk else ())])
    lines.append(
        f"Run:   {counted(run.iterations, 'iteration')}, {counted(run.scenario_count, 'scenario')}, "
        f"{run.engine} engine, seed {run.seed}"
    )
    if (fallback := run.fallback_run) and fallback.risk:
        assumptions = [("", text) for text in fallback.risk.assumptions]
        lines += _section(FALLBACK_TITLE, _labelled(fallback_facts(fallback) + assumptions))
    binding = [f"{_limit(row)}: {_margin(row)}" for row in tables.rows(tables.binding(run))]
    unmet = [
        f"{_limit(row)}: short by {row['shortfall']:.3g} {row['unit']}"
        for row in tables.rows(tables.unmet_limits(run))
    ]
    lines += _section("Limits that cannot be met:", _first(unmet, _SHOWN_LIMITS))
    lines += outage_sections(tables.outages(run))
    lines += _section(
        "Limits that bind, and what their margins add to the cost:", _first(binding, _SHOWN_LIMITS)
    )
    if run.released_buses:
        released = ", ".join(_first([str(bus) for bus in run.released_buses], _SHOWN_BUSES))
        lines += _section("Buses put on fixed reactive output, for lack of range:", [released])
    if notes:
        lines += _section("Notes:", list(run.notes))
    return "\n".join(lines)


def fallback_facts(fallback: Run) -> list[tuple[str, str]]:
    assert fallback.risk is not None
    covers = f" That covers the intact grid and {outages.secured_words(fallback.outages)}."
    return [("Cost", cost_words(fallback)), ("Risk", fallback.risk.words() + covers * bool(fallback.outages))]


def outage_sections(table: tables.Columns) -> list[str]:
    """The outages that cannot be secured, those that cost most, and the load that some cut off."""
    rows = tables.rows(table)
    given_up = [row for row in rows if row["status"] == "unsecurable"]
    failed = [f"{row['name']}: {outages.failure_words(row)}" for row in given_up[:_EXPLAINED_FAILURES]]
    if rest := [row["name"] for row in given_up[_EXPLAINED_FAILURES:]]:
        failed.append(f"and {len(rest):,} more, whose causes are in the table of outages: {', '.join(rest)}")
    dearest = [
        f"{row['name']}: adds {row['added_cost']:,.2f}" + (f", for the {row['limit']}" if row["unit"] else "")
        for row in outages.ranked(rows, "added_cost")
    ]
    cut_off = outages.cut_off_words(table)
    return [
        *_section("Outages that cannot be secured:", failed),
        *_section("Secured outages that cost most:", _first(dearest, _SHOWN_LIMITS)),
        *(["", cut_off] if cut_off else []),
    ]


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


def _buses(count: int) -> str:
    return f"{count:,} bus{'es' * (count != 1)}"


def _branches(count: int) -> str:
    return f"{count:,} branch{'es' * (count != 1)}"


def _labelled(items: list[tuple[str, str]]) -> list[str]:
    return [f"{label + ':' if label else '':<7}{text}" for label, text in items]


def _first(items: list[str], shown: int) -> list[str]:
    return items if len(items) <= shown + 1 else [*items[:shown], f"and {len(items) - shown} more"]


def _section(title: str, items: list[str]) -> list[str]:
    return ["", title, *(f"  {item}" for item in items)] if items else []
