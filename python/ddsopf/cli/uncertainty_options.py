"""The options that describe the forecast errors."""

import argparse
from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

from ddsopf.cli import values

# The options that name an input.
FILES = ("samples", "history", "forecast", "actual", "map", "covariance", "renewables", "renewable_samples")


def add_to(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "uncertainty",
        "By default each load varies evenly within 3%. A table of samples, a history, a covariance or\n"
        "renewables replace that, unless you give --spread too. The sources that you give are added up.",
    ).add_argument
    add(
        "--spread", type=values.share, metavar="SHARE", help="how far each load varies (default 0.03, or 3%%)"
    )
    add("--loads", type=values.loads, metavar="all|leaves|BUS,BUS", help="which loads vary (default all)")
    add("--exclude", type=values.numbers, metavar="BUS,BUS", help="loads that do not vary")
    add("--gaussian", **values.SWITCH, help="normal errors; the spread is their standard deviation")
    add("--constant-power-factor", **values.SWITCH, help="Q varies in step with P")
    add("--correlation", type=values.share, metavar="R", help="between the loads of one area (default 0)")
    _samples(add)
    add("--covariance", metavar="TABLE", help="normal errors with this covariance, in MW and MVAr squared")
    add("--renewables", metavar="TABLE", help="plants: bus, forecast, capacity, error, power_factor")
    add("--renewable-samples", metavar="TABLE", help="the plants' errors, in place of an error column")
    add("--renewables-in-case", **values.SWITCH, help="the case's demand is already net of the forecasts")
    _histories(parser)
    add = _reading(parser)
    add(
        "--holdout",
        type=values.share,
        metavar="SHARE",
        help="of the rows, kept for the certificate (default 0.5)",
    )
    add("--block", metavar="ROWS|TIME", help="rows are held out in blocks this long, such as 24 or 7d")
    add(
        "--fit",
        **values.SWITCH,
        help="draw from a distribution fitted to the table's design rows, to certify risks that the "
        "rows alone cannot",
    )


def add_tables_to(parser: ArgumentParser) -> None:
    """Only the options that say how tables of errors are read."""
    _samples(parser.add_argument_group("sample tables").add_argument)
    _histories(parser)
    _reading(parser)


def _samples(add: Callable[..., object]) -> None:
    add(
        "--samples",
        action="append",
        metavar="TABLE",
        help="errors in MW and MVAr: a row per sample, columns p:BUS, q:BUS; may be repeated",
    )


def _histories(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "forecast histories", "Forecast and actual levels by zone or plant, as operators publish them."
    ).add_argument
    add("--history", action="append", metavar="FILE", help="forecasts and actuals; may be repeated")
    add("--forecast", action="append", metavar="FILE", help="forecasts alone; may be repeated")
    add("--actual", action="append", metavar="FILE", help="the actuals for --forecast; may be repeated")
    add("--forecast-column", metavar="NAME", help="the forecasts' heading, where several could be")
    add("--actual-column", metavar="NAME", help="the actuals' heading, where several could be")
    add(
        "--map",
        metavar="TABLE",
        help="columns series, at (bus:12, area:1, zone:2, all), kind (load, generation); one load needs none",
    )
    add("--relative", **values.SWITCH, help="errors as a share of the forecast, applied to the case's load")
    add(
        "--lead", metavar="TIME", help="of several issues of a forecast, the last this far ahead, such as 24h"
    )


def _reading(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("reading tables").add_argument
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark, where it is not clear")
    add(
        "--day-first",
        action=argparse.BooleanOptionalAction,
        help="01/02 is 1 February; --no-day-first: January 2",
    )
    add("--time-zone", metavar="ZONE", help="of times that name none, such as Europe/Paris or UTC")
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook that holds the samples")
    return add
