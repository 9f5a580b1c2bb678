"""From the command line's options to the library's arguments."""

from __future__ import annotations

from argparse import Namespace
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ddsopf.cli import security_options
from ddsopf.cli.uncertainty_inputs import uncertainty
from ddsopf.cli.values import flag, given
from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine
from ddsopf.errors import EngineError, InputError
from ddsopf.formats.tables.named import read_columns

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


def study(options: Namespace) -> dict[str, Any]:
    """The arguments of `DDSOPF` or `frontier`."""
    arguments = given(options, *_STUDY) | security_options.keywords(options)
    arguments["uncertainty"] = uncertainty(options)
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
        raise InputError(f"{flag(edits)} is for the Julia engine; leave out --engine {options.engine}")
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
