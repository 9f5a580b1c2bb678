"""The words and tables that the page and the notebook view share."""

import math
from typing import Any

from ddsopf.results import outages, summary, tables
from ddsopf.results.report.markup import Markup, definitions, join, table, tag
from ddsopf.results.run import Run


def outcome(run: Run) -> Markup:
    """The verdict, then the cost and the risk; and the same for a fallback."""
    message = run.diagnosis.message if run.diagnosis else None
    boxes = [_box(run, summary.verdict(run), message, summary.facts(run))]
    if fallback := run.fallback_run:
        shown = "The report's figures show this dispatch."
        boxes.append(_box(fallback, summary.FALLBACK_TITLE, shown, summary.fallback_facts(fallback)))
    return join(boxes)


def _box(run: Run, verdict: str, message: str | None, facts: list[tuple[str, str]]) -> Markup:
    word, colon, rest = verdict.partition(":")
    return tag(
        "div",
        tag("p", tag("strong", word, colon), rest, class_="verdict"),
        tag("p", message) if message else "",
        definitions(("Uncertainty" if term == "Under" else term, words) for term, words in facts),
        class_=f"outcome {run.status}",
    )


def unsecurable_table(run: Run, shown: int) -> Markup:
    rows = [
        (
            row["name"],
            row["limit"],
            _amount(row, "bound", 6),
            _amount(row, "shortfall", 3),
            outages.circumstances(row),
        )
        for row in tables.rows(tables.outages(run))
        if row["status"] == "unsecurable"
    ]
    headers = ("Outage", "Stopped by", "Bound", "Missed by", "It fails")
    return _first_rows("Outages that cannot be secured", headers, rows, shown, "outages", wordy=True)


def outage_table(run: Run, shown: int) -> Markup:
    rows = [
        (
            row["name"],
            row["limit"] or "",
            summary.percent(row["risk"]) if math.isfinite(row["risk"]) else "",
            f"{row['added_cost']:,.2f}" if math.isfinite(row["added_cost"]) else "",
            f"{row['lost_load_mw']:,.1f} MW",
            f"{row['lost_generation_mw']:,.1f} MW",
        )
        for row in outages.critical(tables.rows(tables.outages(run)))
    ]
    headers = ("Outage", "Critical limit", "Risk", "Adds per hour", "Load lost", "Generation lost")
    return _first_rows("Critical secured outages", headers, rows, shown, "outages", wordy=True)


def unmet_table(run: Run, shown: int) -> Markup:
    rows = [
        (row["limit"], _amount(row, "bound", 6), _amount(row, "shortfall", 3))
        for row in tables.rows(tables.unmet_limits(run))
    ]
    return _first_rows(
        "Limits that cannot be met", ("Limit", "Bound", "Short by"), rows, shown, "unmet_limits"
    )


def binding_table(run: Run, shown: int) -> Markup:
    rows = [
        (
            row["limit"],
            _amount(row, "bound", 6),
            _amount(row, "margin", 3) if row["margin"] else "none",
            f"{row['price']:,.2f} per {row['unit']}",
            f"{row['added_cost']:,.2f}",
        )
        for row in tables.rows(tables.binding(run))
    ]
    headers = ("Limit", "Bound", "Margin kept", "Hourly price", "Adds per hour")
    return _first_rows("Limits that bind", headers, rows, shown, "binding")


def _amount(row: dict[str, Any], column: str, digits: int) -> str:
    if not math.isfinite(row[column]):
        return ""
    return f"{float(f'{row[column]:.{digits}g}'):,.10g} {row['unit']}"


def _first_rows(
    title: str, headers: tuple[str, ...], rows: list[Any], shown: int, name: str, *, wordy: bool = False
) -> Markup:
    if not rows:
        return join([])
    if len(rows) > shown:
        title += f": the first {shown} of {len(rows):,} in the result's table \u201c{name}\u201d"
    return tag("div", table(title, headers, rows[:shown]), class_="scroll wordy" if wordy else "scroll")
