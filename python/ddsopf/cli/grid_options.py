"""The options that say which grid to read, and how."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ddsopf.cli import values

if TYPE_CHECKING:
    from ddsopf.grid.network import Network

FILES = ("case", "costs")  # the options that name an input


def add_to(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file, a PGLib name (case118_ieee) or example")
    add = parser.add_argument_group("grid").add_argument
    add("--costs", metavar="TABLE", help="generator costs, for a case that has none")
    add(
        "--reference-bus",
        type=values.whole,
        metavar="BUS",
        help="the bus that balances (default: the file's)",
    )


def network(options: Namespace) -> Network:
    from ddsopf.formats.grids.read import read_network

    return read_network(options.case, **values.given(options, "costs", "reference_bus"))
