"""The options that say how the generators respond, and which outages the grid must withstand."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from ddsopf.cli import values

FILES = ("outages",)  # the options that name an input


def add_to(parser: ArgumentParser, *, samples: bool = True) -> None:
    add = parser.add_argument_group("response and outages" if samples else "outages").add_argument
    if samples:
        add("--response", metavar="affine|saturating", help="a generator that reaches a limit is a "
            "violation (affine, the default without outages), or stays there (saturating)")  # fmt: skip
    add("--outages", metavar="branches|generators|all|FILE", help="each one in service, alone; "
        "or a list: CSV, Excel, a MATPOWER contab or a PSS/E .con")  # fmt: skip
    add("--outage-rating", type=_rating, metavar="rateA|rateB|rateC|FACTOR", help="after an outage: "
        "a column, or a factor on rateA such as 1.3 (default: the largest column)")  # fmt: skip
    add("--outage-voltage-band", type=values.share, metavar="PU", help="after an outage: added to both "
        "sides of each bus's voltage range (default 0)")  # fmt: skip
    if samples:
        add("--no-screening", dest="screening", action="store_const", const=False,
            help="solve every pair of a sample and an outage in full")  # fmt: skip


def keywords(options: Namespace) -> dict[str, Any]:
    return values.given(options, "response", "outages", "outage_rating", "outage_voltage_band", "screening")


def _rating(text: str) -> str | float:
    try:
        return values.share(text)
    except ArgumentTypeError:
        return text  # the library knows the columns
