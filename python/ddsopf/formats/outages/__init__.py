"""Lists of outages, from a word, a file, a DataFrame or a list of dicts."""

from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.outages.records import read_records
from ddsopf.formats.outages.roll import Roll
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Outage

_EACH_ALONE = {"branches": ("branch",), "generators": ("generator",), "all": ("branch", "generator")}


def read_outages(source: Any, network: Network) -> tuple[tuple[Outage, ...], tuple[str, ...]]:
    """The outages in the list's order, and notes on what in it changes nothing."""
    roll = Roll(network)
    if isinstance(source, str) and source in _EACH_ALONE:
        for kind in _EACH_ALONE[source]:
            for row in roll.in_service[kind]:
                roll.add(None, kind, row, source)
        return roll.close(f"the list of {network.name}'s {source}")
    if isinstance(source, list | tuple):
        read_records(source, roll)
        return roll.close("the list of outages")
    raise InputError(
        f"outages must be branches, generators, all, a path, a DataFrame or a list of dicts, not {source!r}"
    )
