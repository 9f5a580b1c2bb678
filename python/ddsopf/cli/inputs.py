"""From the command line's options to the library's arguments."""

from __future__ import annotations

from argparse import Namespace
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine
from ddsopf.errors import EngineError, InputError
from ddsopf.grid.network import Network
from ddsopf.uncertainty import Gaussian, Renewable, Samples, Uncertainty, Uniform
from ddsopf.uncertainty.columns import is_label
from ddsopf.uncertainty.tables.numeric import read_columns, to_numbers
from ddsopf.uncertainty.tables.read import read_file

_SPREAD = ("spread", "loads", "exclude", "constant_power_factor", "correlation")
_SAMPLES = ("holdout", "block", "decimal", "day_first", "sheet")
_STUDY = (
    "risk",
    "risks",
    "checkpoint",
    "samples_per_iteration",
    "scenarios_per_iteration",
    "max_scenarios",
    "confidence",
    "measure",
    "seed",
    "preset",
    "ranking",
    "enhancement",
    "formulation",
    "participants",
    "release_voltage",
    "threads",
    "max_iterations",
    "time_limit",
)


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user gave, so that the library's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def network(options: Namespace) -> Network:
    from ddsopf.grid.read import read_network

    return read_network(options.case, **given(options, "costs", "reference_bus"))


def study(options: Namespace) -> dict[str, Any]:
    """The arguments of `DDSOPF` or `frontier`."""
    arguments = given(options, *_STUDY) | {"uncertainty": uncertainty(options)}
    if (rule := options.participation) is not None:
        is_rule = rule.isalpha()  # a table's path has a dot or a slash in it
        arguments["participation"] = rule if is_rule else _by_generator(rule, "participation", options)
    if (price := options.reserve_price) is not None:
        try:
            arguments["reserve_price"] = float(price)
        except ValueError:
            arguments["reserve_price"] = _by_generator(price, "reserve_price", options)
    return arguments | {"engine": engine(options)}


def engine(options: Namespace) -> Engine:
    edits = given(options, "julia_source", "julia_customise")
    if edits and options.engine not in (None, "auto", "julia"):
        raise InputError(f"{_flag(edits)} is for the Julia engine; leave out --engine {options.engine}")
    try:
        if not edits:
            return choose_engine("auto" if options.engine is None else options.engine)
        from ddsopf.engines.julia import JuliaEngine

        return JuliaEngine(**{name.removeprefix("julia_"): path for name, path in edits.items()})
    except EngineError as error:  # nothing has run yet, so the engine is missing
        raise InputError(str(error)) from None


def executor(options: Namespace) -> AbstractContextManager[Executor | None]:
    if options.scheduler is None:
        return nullcontext()
    from ddsopf.risk.cluster import dask_executor

    return dask_executor(options.scheduler)


def uncertainty(options: Namespace) -> Uncertainty | None:
    """The sum of the sources given, or None for the command's default."""
    _refuse_idle_options(options)
    sources: list[Uncertainty] = []
    if (spread := given(options, *_SPREAD)) or options.gaussian:
        sources.append((Gaussian if options.gaussian else Uniform)(**spread))
    if options.samples is not None:
        sources.append(Samples(options.samples, **given(options, *_SAMPLES)))
    if options.covariance is not None:
        sources.append(_covariance(options))
    if options.renewables is not None:
        sources += _renewables(options)
    return sum(sources[1:], start=sources[0]) if sources else None


def _refuse_idle_options(options: Namespace) -> None:
    """An option that would change nothing is a misunderstanding, not something to pass over."""
    tables = given(options, "samples", "covariance", "renewables")
    shaping = given(options, *_SPREAD, "gaussian")
    if tables and shaping and options.spread is None:
        raise InputError(
            f"{_flag(shaping)} shapes the spread on the loads, and {_flag(tables)} alone has none. "
            "Add --spread to have both, or leave the option out"
        )
    reading = given(options, "holdout", "block", "day_first", "sheet")
    if reading and not given(options, "samples", "renewable_samples"):
        raise InputError(f"{_flag(reading)} applies to a table of samples; give one with --samples")
    if (plants := given(options, "renewable_samples", "renewables_in_case")) and options.renewables is None:
        raise InputError(f"{_flag(plants)} needs --renewables, the table of the plants")


def _flag(chosen: dict[str, Any]) -> str:
    return "--" + next(iter(chosen)).replace("_", "-")


def _covariance(options: Namespace) -> Gaussian:
    """A square table under a sample table's header. A first column may label its rows."""
    from pandas import DataFrame

    table = read_file(options.covariance, lambda cell: ":" in cell and is_label(cell))
    first = 0 if is_label(table.header[0]) or len(table.header) == 1 else 1
    values = to_numbers(table, range(first, len(table.header)), options.decimal)
    index = [str(label) for label in table.columns[0]] if first else None
    try:
        return Gaussian(covariance=DataFrame(values, index, list(table.header[first:])))
    except InputError as error:
        raise InputError(f"{options.covariance}: {error}") from None


def _renewables(options: Namespace) -> list[Renewable]:
    path = options.renewables
    plants = read_columns(
        path, ("bus", "forecast", "capacity"), ("error", "power_factor"), decimal=options.decimal
    )
    shares = plants.pop("error", None)
    if (shares is None) == (options.renewable_samples is None):
        raise InputError(
            f"{path}: give the plants' errors in one way, either as a column `error` (a standard deviation "
            "as a share of the forecast) or as a table with --renewable-samples"
        )
    groups: list[tuple[Any, Any]]
    if shares is None:
        groups = [(Samples(options.renewable_samples, **given(options, *_SAMPLES)), slice(None))]
    else:
        groups = [(float(share), shares == share) for share in np.unique(shares)]
    try:
        return [
            Renewable(
                **{name: column[rows].tolist() for name, column in plants.items()},
                error=error,
                in_case=bool(options.renewables_in_case),
            )
            for error, rows in groups
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _by_generator(path: str, name: str, options: Namespace) -> dict[int, float]:
    columns = read_columns(path, ("row", name), decimal=options.decimal)
    values: dict[int, float] = {}
    for row, value in zip(columns["row"].tolist(), columns[name].tolist(), strict=True):
        if not row.is_integer() or row < 1:
            raise InputError(f"{path}: {row:g} is not a generator's row; count the case's generators from 1")
        if row in values:
            raise InputError(f"{path}: generator row {row:g} is listed twice; keep one")
        values[int(row)] = value
    return values
