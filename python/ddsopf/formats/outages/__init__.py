"""Lists of outages, from a word, a file, a DataFrame or a list of dicts."""

import os
from pathlib import Path
from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.outages.con import looks_like_con, read_con
from ddsopf.formats.outages.contab import read_contab
from ddsopf.formats.outages.records import read_records
from ddsopf.formats.outages.roll import Kind, Roll
from ddsopf.formats.outages.table import read_outage_table
from ddsopf.formats.text import read_text
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Outage

_EACH_ALONE: dict[str, tuple[Kind, ...]] = {
    "branches": ("branch",),
    "generators": ("generator",),
    "all": ("branch", "generator"),
}


def read_outages(source: Any, network: Network) -> tuple[tuple[Outage, ...], tuple[str, ...]]:
    """The outages in the list's order, and notes on what in it changes nothing."""
    roll = Roll(network)
    if isinstance(source, str) and source in _EACH_ALONE:
        for kind in _EACH_ALONE[source]:
            for row in roll.in_service[kind]:
                roll.add("", [(kind, row)], source)
        return roll.close(f"the list '{source}' of {network.name}")
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises on an unknown user)
        _read_file(path, roll)
        return roll.close(path.name)
    if isinstance(source, list | tuple):
        read_records(source, roll)
    elif hasattr(source, "columns") and hasattr(source, "iloc"):
        read_outage_table(source, roll)
    else:
        raise InputError(
            "outages must be branches, generators, all, a path, a DataFrame or a list of dicts, "
            f"not {source!r:.60}"
        )
    return roll.close("the list of outages")


def _read_file(path: Path, roll: Roll) -> None:
    suffix = path.suffix.lower()
    if not suffix and not os.path.exists(path):  # noqa: PTH110 (Path's own raises on a name too long)
        raise InputError(f"outages must be {', '.join(_EACH_ALONE)} or a file, and there is no file '{path}'")
    if suffix == ".m":
        read_contab(path, roll)
    elif suffix == ".con" or (suffix == ".txt" and looks_like_con(read_text(path))):
        read_con(path, roll)
    else:
        read_outage_table(path, roll)
