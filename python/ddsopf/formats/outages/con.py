"""PSS/E's contingency files: blocks from CONTINGENCY to END, with an action on each line."""

import re
from pathlib import Path

from ddsopf.errors import InputError
from ddsopf.formats.outages.elements import Elements
from ddsopf.formats.outages.roll import Element, Roll, shown
from ddsopf.formats.text import read_text


def _line(pattern: str) -> re.Pattern[str]:
    """A whole line in any case, with its blanks made single, and maybe a comment after it."""
    return re.compile(pattern + r"(?: ?[/!].*| COM\b.*)?", re.IGNORECASE)


_ID = r"""('[^']*'|"[^"]*"|[^ /!'"]+)"""
_BUS = r"(?:BUS )?([0-9]{1,15})"
_LOSE = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_COMMENT = re.compile(r"$|COM\b|[/!]|@!", re.IGNORECASE)
# A name may hold apostrophes and slashes, so a quoted one runs to the first quote that can end the line.
_START = re.compile(r"""CONTINGENCY\b ?(?:(['"])(.*?)\1 ?(?:[/!].*)?|(.*?)(?: [/!].*)?)""", re.IGNORECASE)
_END = _line("END")
_BRANCH = _line(rf"{_LOSE} (?:LINE|BRANCH) FROM {_BUS} TO {_BUS}(?: TO {_BUS})?(?: (?:CIRCUIT|CKT) ?{_ID})?")
_GENERATOR = _line(rf"{_LOSE} (?:UNIT|MACHINE) {_ID} (?:FROM|AT) {_BUS}")
_FIRST_WORDS = re.compile(
    rf"^[ \t]*{_LOSE}[ \t]+(?:LINE|BRANCH|UNIT|MACHINE)[ \t]", re.IGNORECASE | re.MULTILINE
)
_DEFAULT_ID = "1"  # PSS/E's own, for a circuit that is not given


def looks_like_con(text: str) -> bool:
    return bool(_FIRST_WORDS.search(text))


def read_con(path: Path, roll: Roll) -> None:
    name = None
    for number, raw in enumerate(read_text(path).split("\n"), 1):
        line, place = " ".join(raw.split()), f"{path}, line {number}"
        if _COMMENT.match(line):
            continue
        if _END.fullmatch(line):  # the file's own END stops nothing, as files get joined end to end
            name = None
        elif start := _START.fullmatch(line):
            if name is not None:
                raise InputError(f"{place}: a contingency starts before {name!r} has ended. Add an END.")
            name = (start[2] or start[3] or "").strip() or f"line {number}"
            if name in roll:  # exports cut long names short, so two blocks may share one
                name = f"{name} (line {number})"
            roll.add(name, [], place)
        elif name is None:
            raise InputError(
                f"{place}: {shown(line)} stands outside any block from CONTINGENCY to END, and only such "
                "blocks are read. For each branch or generator alone, give branches, generators or all."
            )
        else:
            roll.add(name, _lost(name, line, place, roll.elements), place)


def _lost(name: str, line: str, place: str, elements: Elements) -> list[Element]:
    if action := _BRANCH.fullmatch(line):
        buses = [int(bus) for bus in action.groups()[:3] if bus]
        return [("branch", row) for row in elements.branch_rows(buses, action[4] or _DEFAULT_ID, place)]
    if action := _GENERATOR.fullmatch(line):
        return [("generator", row) for row in elements.generator_rows(int(action[2]), action[1], place)]
    raise InputError(
        f"{place}: {shown(line)} is not an action that ddsopf models. An outage can only lose branches "
        "(OPEN BRANCH FROM BUS i TO BUS j CIRCUIT c) and generators (REMOVE UNIT id FROM BUS i). "
        f"Correct the line, or remove the contingency {name!r}."
    )
