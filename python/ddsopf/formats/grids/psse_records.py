"""The records of a PSS/E RAW file, by section, with their fields named for the file's revision."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from ddsopf.errors import InputError

REVISIONS = range(29, 36)

# A field is quoted or bare; a comma or blanks end it; a slash outside quotes starts a comment.
_FIELD = re.compile(r"""\s*(?:'((?:[^']|''|'(?=\w))*)'|"([^"]*)"|([^\s,/'"]+)|(?=,))\s*,?""")
_REVISION_IN_COMMENT = re.compile(r"(?:PSS\D{0,8}|RAW\D?)(\d\d)", re.IGNORECASE)
_LINES = {"two-terminal DC": 3, "VSC DC": 3}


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

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))


class RawFile:
    def __init__(self, text: str, source: str) -> None:
        self._source = source
        lines = enumerate(text.removesuffix("\n").split("\n"), 1)
        self._lines = (line for line in lines if not line[1].lstrip().startswith("@!"))
        number, first = next((line for line in self._lines if line[1].strip()), (1, ""))
        header = Record(first, f"{source}, line {number}", _positions("IC SBASE REV"))
        if header.number("IC", 0):
            raise InputError(f"{source} holds changes to another case (IC = 1). Save the whole case.")
        self.base = header.number("SBASE", 100)
        if self.base <= 0:
            raise InputError(f"{header.place}: SBASE must be positive.")
        commented = _REVISION_IN_COMMENT.search(first)
        revision = header.number("REV", float(commented[1]) if commented else 0)
        if revision not in REVISIONS:
            raise InputError(
                f"{header.place}: ddsopf reads RAW revisions {REVISIONS[0]} to {REVISIONS[-1]}; this file "
                f"states {int(revision) or 'none'}. The revision is the line's third value."
            )
        self._revision = int(revision)
        self._layouts = {name: _positions(fields) for name, fields in _layouts(self._revision).items()}
        next(self._lines, None), next(self._lines, None)  # two lines of titles
        self.sections: dict[str, list[list[Record]]] = defaultdict(list)
        self.ends_in = self._read_sections()

    def records(self, section: str) -> list[Record]:
        """The records of a section that has one line for each."""
        return [lines[0] for lines in self.sections[section]]

    def _read_sections(self) -> str | None:
        """Return the section in which the file stops with no Q, if it does."""
        for section in _sections(self._revision):
            for record in self._starts(section):
                if record.fields[0].upper() == "Q":
                    return None
                if section == "bus" and self._revision >= 34 and not self.sections["bus"]:  # noqa: SIM102
                    if record.fields[0].isalpha() or record.fields[0] == "0":  # the system-wide data
                        continue
                if record.fields[0] == "0" and not any(record.fields[1:]):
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
        layouts = ["converter"] * (_LINES.get(section, 1) - 1)
        if section == "transformer":
            layouts = ["impedance", *["winding"] * (3 if first.number("K", 0) else 2)]
        rest = [self._record(*line, layout) for layout, line in zip(layouts, self._lines, strict=False)]
        if len(rest) < len(layouts):
            raise InputError(f"{first.place}: the file ends inside this {section} record. It may be cut.")
        return [first, *rest]


def _positions(fields: str) -> dict[str, int]:
    return {name: index for index, name in enumerate(fields.split())}


def _sections(revision: int) -> list[str]:
    old, new = revision <= 30, revision >= 34
    return [
        *("bus", "load", *["fixed shunt"] * (not old), "generator", "branch", *["switching device"] * new),
        *("transformer", "area", "two-terminal DC", "VSC DC", *["switched shunt"] * old),
        *("impedance correction", "multi-terminal DC", "multi-section line", "zone", "inter-area transfer"),
        *("owner", "FACTS device", *["switched shunt", "GNE device", "induction machine"] * (not old)),
        *["substation"] * new,
    ]


def _layouts(revision: int) -> dict[str, str]:
    """The fields of each kind of line, as far as we read them. A dash is one that we do not need."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if revision >= first else before

    rates = "RATE1 RATE2 RATE3 " + since(34, "- " * 9)
    return {
        "bus": "I NAME BASKV IDE " + since(31, "AREA ZONE - VM VA NVHI NVLO", "GL BL AREA ZONE VM VA"),
        "load": f"I ID STATUS - - PL QL IP IQ YP YQ {since(34, '- - - DGENP DGENQ DGENM')}",
        "fixed shunt": "I ID STATUS GL BL",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, '-')} MBASE - - RT XT GTAP STAT - PT PB "
        f"{since(35, '-')} {'- ' * 8} WMOD WPF",
        "branch": f"I J CKT R X B {since(34, '-')} {rates} GI BI GJ BJ STAT",
        "switching device": f"I J CKT X {rates} STAT",
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 - NAME STAT",
        "impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        "winding": f"WINDV NOMV ANG {rates} COD - {since(35, '-')} - - - - - TAB",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD",
        "VSC DC": "NAME MDC",
        "converter": "IBUS TYPE - DCSET",
        "switched shunt": f"I {since(35, '-')} MODSW {since(32, '- STATUS')} - - - {since(35, '-')} "
        f"{since(30, '-')} - BINIT",
    }
