"""Lists of outages, from a word, a file, a DataFrame or a list of dicts."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.outages.con import looks_like_con, read_con
from ddsopf.formats.outages.contab import read_contab
from ddsopf.formats.outages.dc_lines import transfer_ends
from ddsopf.formats.outages.records import read_records
from ddsopf.formats.outages.roll import Kind, Roll
from ddsopf.formats.outages.table import read_outage_table
from ddsopf.formats.text import read_text
from ddsopf.grid.columns import LOAD_OFFSET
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
        roll.notes += _never_lost(network, _EACH_ALONE[source])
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


def _never_lost(network: Network, kinds: tuple[Kind, ...]) -> list[str]:
    """What a user may count among the branches or generators, though it has no row there."""
    notes, offsets = [], network.case.extras.get(LOAD_OFFSET)
    if "branch" in kinds and len(transfer_ends(network)):
        notes.append("DC lines are not among the outages: their transfers never stop.")
    if "generator" in kinds and isinstance(offsets, np.ndarray) and (offsets[..., 1:2] > 0).any():
        notes.append(
            "Generation that is a fixed injection, such as an sgen that is not controllable, is not among "
            "the outages. To lose it, make it a generator."
        )
    return notes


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
