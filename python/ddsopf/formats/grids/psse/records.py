"""The records of a PSS/E RAW file, by section, with their fields named for the file's revision."""

import copy
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat, tee

from ddsopf.errors import InputError
from ddsopf.formats.grids.psse import revisions
from ddsopf.formats.grids.psse.revisions import REVISIONS

# A field is quoted or bare; a comma or blanks end it; a slash outside quotes starts a comment.
_FIELD = re.compile(r"""\s*(?:'((?:[^']|''|'(?=\w))*)'|"([^"]*)"|([^\s,/'"]+)|(?=,))\s*,?""")
_END_OF_SECTION = re.compile(r"\s*0\s*/\s*end of", re.IGNORECASE)


class Record:
    """One line. Blank and missing fields take the default that the caller gives."""

    __slots__ = ("_names", "_rest", "fields", "place")  # a large file has a million of these

    def __init__(self, line: str, place: str, names: dict[str, int]) -> None:
        self.place, self._names = place, names
        fields, position = [], 0
        while found := _FIELD.match(line, position):
            fields.append((found[1] or found[2] or found[3] or "").replace("''", "'").strip())
            position = found.end()
        self.fields = tuple(fields)
        self._rest = line[position:].strip()

    @property
    def line(self) -> str:
        return self.place.rpartition(" ")[2]

    @property
    def ends_section(self) -> bool:
        return self.fields[0] == "0" and not any(self.fields[1:])

    @property
    def ends_file(self) -> bool:
        return self.fields[0].upper() == "Q"

    def named(self, names: dict[str, int]) -> "Record":
        """The same line under other names for its fields."""
        record = copy.copy(self)
        record._names = names
        return record

    def has(self, name: str) -> bool:
        """Whether its kind of line has such a field."""
        return name in self._names

    def text(self, name: str, default: str = "") -> str:
        if self._rest[:1] not in ("", "/"):
            raise InputError(f"{self.place}: a quote is never closed.")
        index = self._names.get(name, len(self.fields))
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, name: str, default: float | None = None) -> float:
        if not (text := self.text(name)):
            if default is None:
                raise InputError(f"{self.place}: {name} is missing.")
            return default
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{self.place}: {name} is {text!r:.40}; it must be a number. "
                "If the line is right, check the revision on the first line."
            )
        return value

    def count(self, name: str) -> int:
        if not 0 <= (value := self.number(name)) < 2**31 or value % 1:
            raise InputError(f"{self.place}: {name} is {value:g}; it must be a count.")
        return int(value)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))

    def numbers(self) -> list[float]:
        names = {f"value {index + 1}": index for index in range(len(self.fields))}
        record = self.named(names)
        return [record.number(name, 0) for name in names]


class RawFile:
    def __init__(self, text: str, source: str) -> None:
        self._source = source
        lines = enumerate(text.removesuffix("\n").split("\n"), 1)
        self._lines: Iterator[tuple[int, str]] = (
            line for line in lines if not line[1].lstrip().startswith("@!")
        )
        number, first = next((line for line in self._lines if line[1].strip()), (1, ""))
        self.header = Record(first, f"{source}, line {number}", positions("IC SBASE REV XFRRAT NXFRAT"))
        if self.header.number("IC", 0):
            raise InputError(f"{source} holds changes to another case (IC = 1). Save the whole case.")
        self.base = self.header.number("SBASE", 100)
        if self.base <= 0:
            raise InputError(f"{self.header.place}: SBASE must be positive.")
        next(self._lines, None), next(self._lines, None)  # two lines of titles
        self.stated_revision = self.header.number("REV", 0) or revisions.revision_in_comment(first)
        if self.stated_revision and self.stated_revision not in REVISIONS:
            raise InputError(
                f"{self.header.place}: ddsopf reads RAW revisions {REVISIONS[0]} to {REVISIONS[-1]}; this "
                f"file states {self.stated_revision:g}. Save it from PSS/E in one of those."
            )
        self.revision = int(self.stated_revision) or self._revision_by_layout()
        self._layouts = {name: positions(fields) for name, fields in revisions.layouts(self.revision).items()}
        self.sections: dict[str, list[list[Record]]] = defaultdict(list)
        self.ends_in = self._read_sections()

    def records(self, section: str) -> list[Record]:
        """The first line of each of a section's records."""
        return [lines[0] for lines in self.sections[section]]

    def _revision_by_layout(self) -> int:
        self._lines, ahead = tee(self._lines)
        sections: list[list[tuple[str, ...]]] = [[]]
        for _, line in ahead:
            if (record := Record(line, "", {})).fields and record.ends_section:
                sections.append([])
            elif record.fields:
                sections[-1].append(record.fields)
        return revisions.revision_by_layout(sections)

    def _read_sections(self) -> str | None:
        """Return the section in which the file stops with no Q, if it does."""
        for section in revisions.sections(self.revision):
            for record in self._starts(section):
                if record.ends_file:
                    return None
                if section == "bus" and self.revision >= 34 and not self.sections["bus"]:  # noqa: SIM102
                    if record.fields[0].isalpha() or record.fields[0] == "0":  # the system-wide data
                        continue
                if record.ends_section:
                    break
                self.sections[section].append(self._whole(record, section))
            else:
                return section
        return None

    def _starts(self, layout: str) -> Iterator[Record]:
        for number, line in self._lines:
            if (record := self._record(number, line, layout)).fields:
                yield record

    def _record(self, number: int, line: str, layout: str) -> Record:
        return Record(line, f"{self._source}, line {number}", self._layouts.get(layout, {}))

    def _whole(self, first: Record, section: str) -> list[Record]:
        lines = [first]
        for layout in self._further_lines(lines, section):
            if (line := next(self._lines, None)) is None:
                raise InputError(f"{first.place}: the file ends inside this {section} record. It may be cut.")
            if _END_OF_SECTION.match(line[1]):
                raise InputError(f"{first.place}: this {section} record is cut short by line {line[0]}.")
            lines.append(self._record(*line, layout))
        return lines

    def _further_lines(self, lines: list[Record], section: str) -> Iterator[str]:
        """The layout of each line after a record's first. `lines` grows as they are read."""
        first = lines[0]
        if section == "transformer":
            yield from ["impedance", *["winding"] * (3 if first.number("K", 0) else 2)]
        elif section in ("two-terminal DC", "VSC DC"):
            yield from ["VSC converter" if section == "VSC DC" else "converter"] * 2
        elif section == "multi-terminal DC":
            yield from repeat("", sum(map(first.count, ("NCONV", "NDCBS", "NDCLN"))))
        elif section == "impedance correction" and self.revision >= 34:
            # A full line of six points goes on in the next, unless its last point is zeros.
            while len(values := lines[-1].numbers()) >= 18 and any(values[-3:]):
                yield ""


def positions(fields: str) -> dict[str, int]:
    return {name: index for index, name in enumerate(fields.split())}
