"""Results for other tools: a solved MATPOWER case, and tables as CSV."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.network import Network
from ddsopf.results import outages, tables
from ddsopf.results.files import PathLike, as_path, write_atomically
from ddsopf.results.run import Run
from ddsopf.results.summary import verdict

_FORMULA_STARTS = ("=", "+", "-", "@")
_NO_DISPATCH = "this result is infeasible, so it has no dispatch to export; the table unmet_limits says why"


def export(run: Run, path: PathLike, table: str | None = None) -> None:
    """Write a .m case or a .csv table, which is by default the one that the file is named after."""
    file = as_path(path)
    suffix = file.suffix.lower()
    if suffix == ".csv":
        write_csv(path, _table(run, file.stem.lower() if table is None else table, named=table is not None))
    elif suffix != ".m":
        raise InputError(f"cannot export to {path}: end the name in .m for a solved case or .csv for a table")
    elif table is not None:
        raise InputError(f"cannot export the table {table!r} to {path}: end the name in .csv")
    elif operation := (run.fallback_run or run).chosen:
        write_case(path, run.network, operation.dispatch, _heading(run))
    else:
        raise InputError(_NO_DISPATCH)


def _heading(run: Run) -> str:
    """A case file travels alone, so it says what its dispatch is good for."""
    sentences = [verdict(run)]
    if run.fallback:
        sentences += ["This file holds that fallback.", run.fallback.risk.words()]
    if run.rules.saturating:
        sentences.append("Its risk is that of the saturating response (evaluate --response saturating).")
    if run.rules.outages:
        sentences += [outages.rules_words(run.rules), outages.given_up_words(run.rules, run.outages) or ""]
    return " ".join(filter(None, sentences))


def write_case(path: PathLike, network: Network, dispatch: Dispatch, heading: str) -> None:
    from ddsopf.formats.grids.write import format_case
    from ddsopf.grid.solved import solved_case

    case = solved_case(network, dispatch)
    text = format_case(replace(case, notes=(f"Solved by ddsopf. {heading}", *case.notes)))
    write_atomically(path, text.encode(errors="replace"))


def write_csv(path: PathLike, columns: tables.Columns) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(_cells(row.values()) for row in tables.rows(columns))
    content = text.getvalue()
    # Without a byte-order mark, Excel takes other letters for the local code page's.
    write_atomically(path, content.encode("ascii" if content.isascii() else "utf-8-sig", errors="replace"))


def _table(run: Run, name: str, *, named: bool) -> tables.Columns:
    choices = {key.removeprefix("designed_"): build for key, build in tables.TABLES.items()}
    build = choices.get(str(name).removeprefix("designed_"))
    if build is None:
        problem = f"there is no table {name!r}" if named else "say which table to export"
        raise InputError(f"{problem}: give --table (in Python, table=) as one of {', '.join(choices)}")
    if build is tables.designed_scenarios and not run.scenarios.changes.size:
        raise InputError("this result has no designed scenarios to export, only the nominal case")
    if build is tables.outages and not run.rules.outages:
        raise InputError("this result has no outages to export; solve with --outages (in Python, outages=)")
    if run.chosen or build not in (tables.generators, tables.buses, tables.branches, tables.outages):
        return build(run)
    if (fallback := run.fallback_run) is None:
        raise InputError(_NO_DISPATCH)
    columns = build(fallback)
    return columns | {"dispatch": np.full(len(next(iter(columns.values()))), "fallback, not certified")}


def _cells(values: Iterable[object]) -> list[object]:
    cells = []
    for value in values:
        if isinstance(value, float) and not math.isfinite(value):
            value = ""
        elif isinstance(value, list):  # an outage's rows, as a list of outages has them
            value = ";".join(map(str, value))
        elif isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1].isspace()):
            value = f"'{value}"  # or a spreadsheet would run it as a formula
        cells.append(value)
    return cells
