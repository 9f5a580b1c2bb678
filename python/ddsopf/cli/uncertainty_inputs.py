"""From the command line's options to a source of uncertainty."""

from __future__ import annotations

import os
from argparse import Namespace
from typing import Any

import numpy as np

from ddsopf.cli.values import flag, given
from ddsopf.errors import InputError
from ddsopf.formats.tables.named import read_columns
from ddsopf.formats.tables.numeric import to_numbers
from ddsopf.formats.tables.read import read_file
from ddsopf.uncertainty import Gaussian, History, Renewable, Samples, Uncertainty, Uniform
from ddsopf.uncertainty.columns import is_label

_SPREAD = ("spread", "loads", "exclude", "constant_power_factor", "correlation")
_SAMPLES = ("holdout", "block", "fit", "decimal", "day_first", "time_zone", "sheet")
_HISTORY = ("map", "relative", "forecast_column", "actual_column", "lead")


def uncertainty(options: Namespace) -> Uncertainty | None:
    """The sum of the sources given, or None for the command's default."""
    _refuse_idle_options(options)
    sources: list[Uncertainty] = []
    if (spread := given(options, *_SPREAD)) or options.gaussian:
        sources.append((Gaussian if options.gaussian else Uniform)(**spread))
    sources += tables(options)
    if options.covariance is not None:
        sources.append(_covariance(options))
    if options.renewables is not None:
        sources += _renewables(options)
    return sum(sources[1:], start=sources[0]) if sources else None


def tables(options: Namespace) -> list[Uncertainty]:
    """The sample tables and the history."""
    reading, files = given(options, *_SAMPLES), given(options, "forecast", "actual")
    if (shaping := given(options, *_HISTORY)) and not (options.history or files):
        raise InputError(f"{flag(shaping)} applies to a history; give --history, or --forecast and --actual")
    paths = options.samples or []
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("--samples names one file twice, which would double its errors; give it once")
    sources: list[Uncertainty] = [Samples(path, **reading) for path in paths]
    if options.history or files:
        sources.append(History(options.history, **files, **shaping, **reading))
    return sources


def _refuse_idle_options(options: Namespace) -> None:
    """An option that would change nothing is a misunderstanding, not something to pass over."""
    others = given(options, "samples", "history", "forecast", "actual", "covariance", "renewables")
    shaping = given(options, *_SPREAD, "gaussian")
    if others and shaping and options.spread is None:
        raise InputError(
            f"{flag(shaping)} shapes the spread on the loads, and {flag(others)} alone has none. "
            "Add --spread to have both, or leave the option out"
        )
    reading = given(options, "holdout", "block", "fit", "day_first", "time_zone", "sheet")
    if reading and not given(options, "samples", "history", "forecast", "actual", "renewable_samples"):
        raise InputError(f"{flag(reading)} applies to a table; give one with --samples or --history")
    if (plants := given(options, "renewable_samples", "renewables_in_case")) and options.renewables is None:
        raise InputError(f"{flag(plants)} needs --renewables, the table of the plants")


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
