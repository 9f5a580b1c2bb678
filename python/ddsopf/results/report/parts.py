"""The words and tables that the page and the notebook view share."""

from typing import Any

from ddsopf.results import summary, tables
from ddsopf.results.report.markup import Markup, definitions, join, table, tag
from ddsopf.results.run import Run


def outcome(run: Run) -> Markup:
    """The verdict, then the cost and the risk."""
    word, _, rest = summary.verdict(run).partition(" ")
    facts = [("Uncertainty", run.uncertainty["description"]), ("Cost", summary.cost_words(run))]
    if run.risk:
        facts.append(("Risk", run.risk.words()))
    return tag(
        "div",
        tag("p", tag("strong", word), " ", rest, class_="verdict"),
        tag("p", run.diagnosis.message) if run.diagnosis else "",
        definitions(facts),
        class_=f"outcome {run.status}",
    )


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
    return f"{float(f'{row[column]:.{digits}g}'):,.10g} {row['unit']}"


def _first_rows(title: str, headers: tuple[str, ...], rows: list[Any], shown: int, name: str) -> Markup:
    if not rows:
        return join([])
    if len(rows) > shown:
        title += f": the first {shown} of {len(rows):,} in the result's table \u201c{name}\u201d"
    return tag("div", table(title, headers, rows[:shown]), class_="scroll")
