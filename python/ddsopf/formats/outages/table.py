"""Outages in a CSV file, a workbook or a DataFrame: a row per element, and one name per outage."""

import re
from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.outages.records import FINDINGS
from ddsopf.formats.outages.roll import Element, Kind, Roll, shown
from ddsopf.formats.tables.named import Named, read_named
from ddsopf.words import listed

_HEADINGS = {
    "name": "name outage outagename contingency contingencyname label",
    "branch": "branch branches branchrow",
    "generator": "generator generators generatorrow gen",
    "from": "from frombus fbus",
    "to": "to tobus tbus",
    "circuit": "circuit circuitid ckt",
    "bus": "bus generatorbus genbus",
    "id": "id machine machineid unitid",
    "action": "action",
    **{name: name.replace("_", "") for name in FINDINGS},  # so that an exported table reads back
}
_KNOWN = {heading: name for name, headings in _HEADINGS.items() for heading in headings.split()}
_EXPECTED = (
    "The header needs name, and branch or generator (a row of the grid's file, from 1), or from, to and "
    "circuit, or a generator's bus and id."
)
# Columns that could ask for something other than a loss, and what they may say.
_ALLOWED = {
    "action": ("open", "trip", "disconnect", "remove"),
    "status": ("secured", "unsecurable"),
    "unit": ("mw", "mvar", "mva", "p.u.", "deg"),  # a result's; a generating unit goes under id
}
# Not 7.000, which may be seven thousand.
_NUMBER = re.compile(r"[0-9]{1,15}(?:[.,](?:0{1,2}|0{4,}))?|[0-9](?:[.,][0-9]+)?[eE]\+?0*[0-9]")


def read_outage_table(source: Any, roll: Roll) -> None:
    named = read_named(source, _recognise, _EXPECTED, others="remarks", title="the table of outages")
    if not any(name in named for name in ("branch", "generator", "from", "bus")):
        raise InputError(f"{named.table.name} has no column that names an element. {_EXPECTED}")
    if named.unused:
        roll.notes.append(f"In the table of outages, these columns were not read: {listed(named.unused)}.")
    columns = {name: named.text(name) for name in _HEADINGS}
    columns["name"] = [" ".join(name.split()) for name in columns["name"]]  # blanks of any kind look alike
    has_names = any(columns["name"])
    for row in range(len(named)):
        cells, place = {name: column[row] for name, column in columns.items()}, named.place(row)
        if not any(cells.values()):
            continue
        _check_action(cells, named, row)
        if has_names and not cells["name"]:
            raise InputError(
                f"{place} has no name, so it may or may not belong to the outage above. Name every row."
            )
        lost = _elements(cells, named, row, roll)
        if not lost:
            raise InputError(f"{place} names no branch and no generator. Add one, or remove the row.")
        roll.add(cells["name"], lost, place)


def _recognise(heading: str) -> str | None:
    return _KNOWN.get(re.sub(r"[\s_()\[\]#.-]", "", heading.casefold()))


def _check_action(cells: dict[str, str], named: Named, row: int) -> None:
    for name, allowed in _ALLOWED.items():
        if cells[name].casefold() not in ("", *allowed):
            raise InputError(
                f"{named.place(row, name)}: {shown(cells[name])} is not modelled, as an outage can only lose "
                f"its elements. This column may hold {', '.join(allowed)} or nothing."
            )


def _elements(cells: dict[str, str], named: Named, row: int, roll: Roll) -> list[Element]:
    """Buses and ids beside a row number must agree with it."""

    def numbers(*names: str) -> list[int]:
        return [_whole(cells[name], name, named.place(row, name)) for name in names]

    def rows(kind: Kind) -> list[int]:
        # A result's table has several. A bare space or comma may group thousands, so it parts nothing.
        items = re.split(r" ?(?:;|(?<![eE])\+) ?|, ", cells[kind].strip("[]()").strip(" ,"))
        return [_whole(item, kind, named.place(row, kind)) for item in items if item]

    branches, generators, place = rows("branch"), rows("generator"), named.place(row)
    if cells["from"] or cells["to"]:
        circuit = cells["circuit"] if "circuit" in named or cells["bus"] else cells["id"]
        branches = roll.elements.branch_rows(numbers("from", "to"), circuit, place, branches)
    if cells["bus"]:
        if not (cells["id"] or generators):
            raise InputError(
                f"{place} names a bus, whose loss is not modelled. For a generator there, give its id too."
            )
        generators = roll.elements.generator_rows(numbers("bus")[0], cells["id"], place, generators)
    lost: dict[Kind, list[int]] = {"branch": branches, "generator": generators}
    return [(kind, its_row) for kind, its_rows in lost.items() for its_row in its_rows]


def _whole(text: str, name: str, place: str) -> int:
    if _NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return int(number)
    what = f"the {name}'s row in the grid's file" if name in ("branch", "generator") else "a bus number"
    found_text = shown(text) if text else "nothing"
    raise InputError(f"{place}: expected {what}, in plain digits, and found {found_text}.")
