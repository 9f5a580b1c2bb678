"""Outages as the dicts that `--json` prints: a name, and the rows of branches and generators."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.outages.roll import Kind, Roll, default_name

ROW_LISTS: dict[str, Kind] = {"branches": "branch", "generators": "generator"}
# What a result says about an outage. It has no bearing on which elements are lost.
FINDINGS = (
    *("status", "risk", "limit", "lost_load_mw", "lost_generation_mw", "bound", "unit", "shortfall"),
    *("alone", "without_errors", "added_cost", "dispatch"),
)
_EXAMPLE = '{"name": "north", "branches": [7, 8], "generators": []}'


def read_records(records: Iterable[Any], roll: Roll) -> None:
    for number, record in enumerate(records, 1):
        place = f"outage {number} of the list"
        if not isinstance(record, Mapping):
            raise InputError(f"{place} is {record!r}; give a dict such as {_EXAMPLE}")
        for key in record:
            if key not in ("name", *ROW_LISTS, *FINDINGS):
                raise InputError(f"{place} has the unknown key {key!r}; give a dict such as {_EXAMPLE}")
        lost = [(kind, row) for key, kind in ROW_LISTS.items() for row in _rows(record.get(key), key, place)]
        if not lost:
            raise InputError(f"{place} names no branch and no generator")
        given = record.get("name")
        name = ("" if given is None else str(given).strip()) or default_name(lost)
        if name in roll:
            raise InputError(f"{place} has the name {name!r}, as an earlier one does; give each its own")
        roll.add(name, lost, place)


def _rows(rows: Any, key: str, place: str) -> list[int]:
    if rows is None:
        return []
    if isinstance(rows, Iterable) and not isinstance(rows, str):
        rows = list(rows)
        if all(isinstance(row, Integral) and not isinstance(row, bool) for row in rows):
            return [int(row) for row in rows]
    raise InputError(f"{place}: {key} must be a list of rows counted from 1, such as [7, 8], not {rows!r}")
