"""The options that say which grid to read, and how."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from ddsopf.cli import values
from ddsopf.errors import InputError

if TYPE_CHECKING:
    from ddsopf.grid.network import Network

FILES = ("case", "costs")  # the options that name an input
KEYWORDS = ("costs", "reference_bus", "voltage_limits", "max_loading", "branch_rating")


def add_to(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file, a PGLib name (case118_ieee) or example")
    add_reading_to(parser)("--costs", metavar="TABLE", help="generator costs, for a case that has none")


def add_reading_to(parser: ArgumentParser) -> Any:
    """The options that also suit a solved case."""
    add = parser.add_argument_group("grid").add_argument
    add(
        "--reference-bus",
        type=_buses,
        metavar="BUS",
        help="the bus that balances its island; several with commas (default: the file's)",
    )
    add("--voltage-limits", type=_band, metavar="LOW,HIGH", help="in p.u., for buses that have none")
    add(
        "--max-loading",
        type=values.share,
        metavar="SHARE",
        help="of the nameplate, for pandapower branches that have no limit",
    )
    add("--branch-rating", type=values.number, metavar="MVA", help="for branches that have no limit")
    return add


def _buses(text: str) -> int | list[int]:
    return values.numbers(text) if "," in text else values.whole(text)


def _band(text: str) -> tuple[float, ...]:
    if text.count(",") != 1:
        raise ArgumentTypeError(f"expected two voltages such as 0.9,1.1, not {text!r}")
    return tuple(map(values.number, text.split(",")))


def network(options: Namespace) -> Network:
    from ddsopf.formats.grids.read import read_network

    return read_network(options.case, **values.given(options, *KEYWORDS))


def result_or_network(options: Namespace) -> str | Network:
    """What `evaluate` takes."""
    from h5py import is_hdf5

    from ddsopf.formats.grids.read import read_network

    if not (chosen := values.given(options, *KEYWORDS)):
        return str(options.source)
    if is_hdf5(options.source):
        raise InputError(
            f"{values.flag(chosen)} applies to a solved case, and a result keeps its own grid. Export the "
            "result as a .m file and evaluate that, or solve again with the option"
        )
    return read_network(options.source, **chosen)
