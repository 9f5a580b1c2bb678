"""The options that describe the forecast errors."""

import argparse
from argparse import ArgumentParser

from ddsopf.cli import values

FILES = ("samples", "covariance", "renewables", "renewable_samples")  # the options that name an input


def add_to(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "uncertainty",
        "By default each load varies evenly within 3%. A table of samples, a covariance or renewables\n"
        "replace that, unless you give --spread too. The sources that you give are added together.",
    ).add_argument
    add(
        "--spread", type=values.share, metavar="SHARE", help="how far each load varies (default 0.03, or 3%%)"
    )
    add("--loads", type=values.loads, metavar="all|leaves|BUS,BUS", help="which loads vary (default all)")
    add("--exclude", type=values.numbers, metavar="BUS,BUS", help="loads that do not vary")
    add("--gaussian", **values.SWITCH, help="normal errors; the spread is their standard deviation")
    add("--constant-power-factor", **values.SWITCH, help="Q varies in step with P")
    add("--correlation", type=values.share, metavar="R", help="between the loads of one area (default 0)")
    add("--samples", metavar="TABLE", help="errors in MW and MVAr: a row per sample, columns p:BUS, q:BUS")
    add("--covariance", metavar="TABLE", help="normal errors with this covariance, in MW and MVAr squared")
    add("--renewables", metavar="TABLE", help="plants: bus, forecast, capacity, error, power_factor")
    add("--renewable-samples", metavar="TABLE", help="the plants' errors, in place of an error column")
    add("--renewables-in-case", **values.SWITCH, help="the case's demand is already net of the forecasts")
    add = parser.add_argument_group("reading tables").add_argument
    add(
        "--holdout",
        type=values.share,
        metavar="SHARE",
        help="of the rows, kept for the certificate (default 0.5)",
    )
    add("--block", metavar="ROWS|TIME", help="rows are held out in blocks this long, such as 24 or 7d")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark, where it is not clear")
    add(
        "--day-first",
        action=argparse.BooleanOptionalAction,
        help="01/02 is 1 February; --no-day-first: January 2",
    )
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook that holds the samples")
