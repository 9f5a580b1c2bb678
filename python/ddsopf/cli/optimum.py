"""What `ddsopf opf` prints."""

from typing import Any

from ddsopf.results import outages, tables
from ddsopf.results.summary import grid_keys, grid_words, outage_sections
from ddsopf.study.optimum import Optimum


def to_dict(optimum: Optimum) -> dict[str, Any]:
    network, dispatch = optimum.network, optimum.dispatch
    return {
        "status": optimum.status,
        "case": network.name,
        "response": optimum._rules.response,
        "engine": optimum.engine,
        "cost": optimum.cost,
        **grid_keys(network),
        "message": optimum.message or None,
        "notes": network.notes + optimum._rules.notes,
        "generators": tables.rows(tables.generator_outputs(network, dispatch)) if dispatch else [],
        "buses": tables.rows(tables.bus_voltages(network, dispatch)) if dispatch else [],
        "outages": tables.rows(_outages(optimum)),
    }


def verdict(optimum: Optimum) -> str:
    network, dispatch = optimum.network, optimum.dispatch
    if dispatch is None:
        return f"Infeasible: no dispatch of {network.name} keeps every limit."
    words = (
        f"{optimum.status.capitalize()}: {network.name} costs {optimum.cost:,.2f} per hour without "
        f"uncertainty, generating {dispatch.pg.sum() * network.base_mva:,.1f} MW ({optimum.engine} engine)."
    )
    return f"{words} It withstands {outages.secured_words(optimum._outages)}." if optimum._outages else words


def summary(optimum: Optimum) -> str:
    lines = [verdict(optimum), optimum.message if optimum.dispatch is None else ""]
    lines.append(f"Grid:  {grid_words(optimum.network)}")
    if optimum._outages:
        lines.append(f"Model: {outages.rules_words(optimum._rules)}")
    return "\n".join(lines + outage_sections(_outages(optimum)))


def _outages(optimum: Optimum) -> tables.Columns:
    return outages.outage_columns(optimum.network, optimum._rules, optimum._outages)
