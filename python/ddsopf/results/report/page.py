"""The report's page: the verdict, the figures, then the small print."""

from collections.abc import Mapping
from typing import Any

from ddsopf.results import outages, summary, tables
from ddsopf.results.plots import svg_and_caption
from ddsopf.results.report import parts
from ddsopf.results.report.markup import Markup, definitions, join, tag
from ddsopf.results.run import Run

_TITLES = {
    "history": "Risk and cost by iteration",
    "limits": "How close the critical limits come",
    "outages": "Outages by risk and by cost",
    "dispatch": "Dispatch and reserves",
    "prices": "Prices and binding limits",
    "scenarios": "Designed scenarios",
    "grid": "The grid",
}
_TABLE_ROWS = 15
_TABLES = {"prices": parts.binding_table, "outages": parts.outage_table}
_LISTED = 40  # items of one setting, such as participation factors by generator
# The browser itself then refuses any script and any request.
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)


def page(run: Run, style: Markup) -> str:
    name, shown = run.network.name, run.fallback_run or run
    body = tag(
        "main",
        tag("h1", f"Dispatch under uncertainty: {name}"),
        parts.outcome(run),
        parts.unmet_table(run, _TABLE_ROWS),
        parts.unsecurable_table(run, len(run.outages)),  # all, as the certificate does not cover them
        *(_figure_section(shown, chart, title) for chart, title in _TITLES.items()),
        _list_section("Notes", _notes(run)),
        _list_section("Assumptions", _assumptions(shown)),
        _record_section("Settings", {"engine": run.engine, **run.settings}),
        _record_section("Versions", run.versions),
        class_="ddsopf",
    )
    head = tag("head", _HEAD, tag("title", f"{name}: {run.status}"), style)
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _figure_section(run: Run, chart: str, title: str) -> Markup:
    svg, caption = svg_and_caption(run, chart)
    if svg is None and (run.chosen is None or (chart == "outages" and not run.outages)):
        return join([])  # the verdict has said why
    if svg is None:
        content = tag("p", caption)
    else:
        picture = tag("div", Markup(svg), role="img", aria_label=title, class_="scroll")
        content = tag("figure", picture, tag("figcaption", caption))
    table = _TABLES[chart](run, _TABLE_ROWS) if chart in _TABLES else ""
    return tag("section", tag("h2", title), content, table, id=chart)


def _notes(run: Run) -> list[str]:
    if not run.released_buses:
        return list(run.notes)
    released = f"Buses put on fixed reactive output, for lack of range: {_words(list(run.released_buses))}."
    return [released, *run.notes]


def _assumptions(run: Run) -> list[str]:
    if run.risk is None:
        return []
    covers = "It does not cover outages."
    if run.outages:
        covers = (
            f"It covers the intact grid and {outages.secured_words(run.outages)} jointly: a sample violates "
            "if it does so in any one of them. The set points stay as they are after an outage."
        )
    if run.rules.saturating:
        sharing = (
            "Generators share each change in demand and losses by their participation factors, each up to "
            "its limit. A bus holds its voltage until its generators reach a reactive limit."
        )
    else:
        reference = (
            f"The reference bus, {run.reference_bus},"
            if len(run.reference_buses) == 1
            else "Each reference bus"
        )
        sharing = (
            f"Generators share each change in demand by their participation factors. {reference} also takes "
            "the change in losses."
        )
    return [
        f"The risk bound holds for the stated uncertainty on this grid. {covers}",
        sharing + " Each island balances its own errors." * (len(run.reference_buses) > 1),
        *filter(None, [outages.cut_off_words(tables.outages(run))]),
        "A sample whose power flow does not converge counts as a violation.",
        *dict.fromkeys(run.risk.assumptions + (run.risk.held_out.assumptions if run.risk.held_out else ())),
    ]


def _list_section(title: str, items: list[str]) -> Markup:
    return (
        tag("section", tag("h2", title), tag("ul", *(tag("li", item) for item in items)))
        if items
        else join([])
    )


def _record_section(title: str, record: Mapping[str, Any]) -> Markup:
    items = [(name, _words(value)) for name, value in sorted(summary.strict_json(record).items())]
    return tag("section", tag("h2", title), definitions(items), class_="record")


def _words(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_words(item)}" for key, item in value.items()]
    if isinstance(value, list):
        items = [f"({_words(item)})" if isinstance(item, list) else _words(item) for item in value[:_LISTED]]
        return ", ".join(items) + (f" and {len(value) - _LISTED:,} more" if len(value) > _LISTED else "")
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
