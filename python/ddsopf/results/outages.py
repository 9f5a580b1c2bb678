"""How a dispatch fares after each outage, as a table and in words. `solve`, `opf` and `evaluate` share it."""

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules
from ddsopf.results.columns import Columns, from_rows
from ddsopf.results.records import OutageOutcome
from ddsopf.words import counted, listed

NO_SOLUTION = "no power flow solution"  # stands where a limit would
_LEAST_COST = 0.005  # less would print as 0.00
_COLUMNS: dict[str, type] = {
    "name": object,
    "branches": object,
    "generators": object,
    "status": object,
    "risk": float,
    "limit": object,
    "lost_load_mw": float,
    "lost_generation_mw": float,
    "bound": float,
    "unit": object,
    "shortfall": float,
    "alone": object,
    "without_errors": object,
    "added_cost": float,
}


def outage_columns(network: Network, rules: Rules, outcomes: Sequence[OutageOutcome]) -> Columns:
    """A row for each of `rules.outages`, or none without outcomes."""
    limits, base = Limits(network, rules), network.base_mva
    rows = []
    for state, outcome in enumerate(outcomes, 1):
        outage, given_up = rules.outages[state - 1], outcome.unsecurable
        rows.append(
            {
                "name": outage.name,
                "branches": (network.branches.row[list(outage.branches)] + 1).tolist(),
                "generators": (network.generators.row[list(outage.generators)] + 1).tolist(),
                "status": "unsecurable" if given_up else "secured",
                "risk": outcome.risk,
                "lost_load_mw": outcome.lost_load * base,
                "lost_generation_mw": outcome.lost_generation * base,
                "alone": bool(given_up.alone) if given_up else None,
                "without_errors": bool(given_up.without_errors) if given_up else None,
                "added_cost": outcome.cost,
            }
            | _limit_cells(limits, state, outcome)
        )
    return from_rows(rows, _COLUMNS)


def _limit_cells(limits: Limits, state: int, outcome: OutageOutcome) -> dict[str, Any]:
    given_up = outcome.unsecurable
    limit = given_up.limit if given_up else outcome.limit
    if limit is None:
        text = NO_SOLUTION if given_up or outcome.risk > 0 else None
        return {"limit": text, "bound": math.nan, "unit": None, "shortfall": math.nan}
    label, index = limits.label(limit), np.array([limit])
    # The row names its own outage, so the limit need not.
    text = limits.label(limits.intact(index)[0]).text if limits.state(index)[0] == state else label.text
    shortfall = given_up.shortfall * label.to_unit if given_up else math.nan
    return {"limit": text, "bound": label.bound, "unit": label.unit, "shortfall": shortfall}


def ranked(rows: list[dict[str, Any]], column: str) -> list[dict[str, Any]]:
    """The secured outages that have any "risk", or any "added_cost", the largest first."""
    least = _LEAST_COST if column == "added_cost" else 0.0
    chosen = [row for row in rows if row["status"] == "secured" and row[column] > least]
    return sorted(chosen, key=lambda row: -row[column])


def critical(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The dearest secured outages and the riskiest by turns, so that the first few have both."""
    by_turns = zip_longest(ranked(rows, "added_cost"), ranked(rows, "risk"))
    return list({row["name"]: row for pair in by_turns for row in pair if row}.values())


def secured_words(outcomes: Sequence[OutageOutcome]) -> str:
    """Such as "all 20 outages" or "16 of 20 outages"."""
    total, secured = len(outcomes), sum(outcome.unsecurable is None for outcome in outcomes)
    if secured == total:
        return "the one outage" if total == 1 else f"all {total:,} outages"
    return f"{secured:,} of {counted(total, 'outage')}"


def given_up_words(rules: Rules, outcomes: Sequence[OutageOutcome]) -> str | None:
    """One sentence that names the unsecurable outages, if there are any."""
    names = [outage.name for outage, it in zip(rules.outages, outcomes, strict=False) if it.unsecurable]
    if not names:
        return None
    return f"{len(names):,} of {counted(len(outcomes), 'outage')} cannot be secured: {listed(names)}."


def rules_words(rules: Rules) -> str:
    """The limits that hold after an outage."""
    if rules.rating is None:
        rating = "the largest of rateA, rateB and rateC"
    elif isinstance(rules.rating, str):
        rating = rules.rating + ("" if rules.rating == "rateA" else " (or rateA, where that is 0)")
    else:
        rating = f"{rules.rating:g} times rateA"
    band = f", widened by {rules.voltage_band:g} p.u. each way" if rules.voltage_band else ""
    return f"After an outage, branches may carry {rating}, and voltages keep the case's limits{band}."


def failure_words(row: Mapping[str, Any]) -> str:
    """Why the outage in a row of the table cannot be secured."""
    if row["limit"] == NO_SOLUTION:
        cause = "the power flow has no solution"
    else:
        bound = f", {row['bound']:.6g} {row['unit']}," if row["bound"] else ""  # a reserve's is 0
        cause = f"{row['limit']}{bound} is missed by {row['shortfall']:.3g} {row['unit']}"
    return f"{cause}; it fails {circumstances(row)}"


def circumstances(row: Mapping[str, Any]) -> str:
    company = "alone" if row["alone"] else "only together with others"
    return f"{company}, {'even without' if row['without_errors'] else 'and only with'} forecast errors"


def cut_off_words(columns: Columns) -> str | None:
    """Load that is cut off is no violation, so a secured outage may still leave customers in the dark."""
    lost = np.where(columns["status"] == "secured", columns["lost_load_mw"], 0.0)
    if not (count := int((lost > 0).sum())):
        return None
    return (
        f"Load is cut off by {counted(count, 'secured outage')}, which counts as no violation: at most "
        f"{lost.max():,.1f} MW, by {columns['name'][lost.argmax()]}."
    )
