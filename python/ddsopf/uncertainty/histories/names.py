"""What a heading or a zone's label says: forecast or actual, load or generation, and of which series."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Literal, NamedTuple, TypeAlias
from unicodedata import normalize

Role: TypeAlias = Literal["forecast", "actual"]
Kind: TypeAlias = Literal["load", "generation"]


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words. A space in the pattern also stands for a hyphen, an underscore or nothing."""
    return re.compile(rf"(?<![^\W_])(?:{pattern.replace(' ', '[-_ ]?')})(?![^\W_])", re.IGNORECASE)


_ROLES: dict[Role, re.Pattern[str]] = {
    "forecast": _words(
        r"fore cast(?:s|ed)?|fcst|fcast|fc|pred(?:icted|iction)?|prognos(?:e|is)|prognostizierte?|"
        r"pr[eé]vision|(?:day|week|month|year|hour) ahead|intra day|most recent|current|da|stwpf|stppf|"
        r"[ms]tlf|^(?:dam|[27]da|rtm|rtpd|rtd|hasp)$"
    ),
    "actual": _words(
        r"actuals?|act|measured|measurement|metered|obs(?:erved)?|reali[sz]ed|real time|rt|outturn|"
        r"ist|realisierte?"
    ),
}
_KINDS: dict[Kind, re.Pattern[str]] = {
    "load": _words("loads?|demand|consumption|netzlast|last"),
    "generation": _words("generation|gen|production|output|upscaled"),
}
_UNIT = _words(r"(?P<prefix>[kmg])w(?P<hours>h)?")
_HOUR_OF_ISSUE = _words(r"\d\d? [ap]m")
_FILLER = _words(
    "total|system(?: wide)?|aggregated|integrated|instantaneous|averaged?|hourly|net|power|values?|of"
)
_PLANTS = _words("wind|solar|pv|rtpv|csp|hydro|offshore|onshore|stwpf|stppf")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z][a-z]|MW)")
_BREAK = re.compile(r"[|/,:;&()\[\]]|\s-\s")
_IN_MW = {"k": 1e-3, "m": 1.0, "g": 1e3}
_MOST_PIECES = 4  # to try in every order
# ERCOT and PJM spell some zones differently in their forecasts and their actuals.
_SAME = {
    "northc": "northcentral",
    "ncent": "northcentral",
    "southc": "southcentral",
    "scent": "southcentral",
    "fwest": "farwest",
    "comed": "ce",
    "dayton": "day",
    "aps": "ap",
}


@dataclass(frozen=True)
class Name:
    """A series' name, apart from case, spacing and order. A table's only series may have no pieces."""

    pieces: frozenset[str] = frozenset()
    kind: Kind | None = None

    def __add__(self, other: "Name") -> "Name":
        return Name(self.pieces | other.pieces, self.kind or other.kind)

    def agrees(self, other: "Name") -> bool:
        return self.kind == other.kind or None in (self.kind, other.kind)

    @cached_property
    def spellings(self) -> set[str]:
        return self._joined(len(self.pieces))

    @cached_property
    def short_forms(self) -> set[str]:
        """Spellings of some of its pieces, as DK1 is of BZN|DK1."""
        return {
            text for count in range(1, min(len(self.pieces), _MOST_PIECES)) for text in self._joined(count)
        }

    def _joined(self, count: int) -> set[str]:
        pieces = sorted(self.pieces)
        if len(pieces) > _MOST_PIECES and count > 1:
            return {"".join(pieces)}
        return {"".join(order) for order in permutations(pieces, count)}


class Label(NamedTuple):
    name: Name
    role: Role | None
    title: str  # the text without its role and unit
    in_mw: float  # its unit
    is_energy: bool  # such as MWh


def read_label(text: str, *, has_role: bool = True) -> Label:
    """Without `has_role`, words such as Current or ACT are part of the name."""
    roles = _ROLES if has_role else {}
    spaced = _CAMEL.sub("_", normalize("NFKC", text).strip())
    role = next((role for role, words in roles.items() if words.search(spaced)), None)
    kind = next((kind for kind, words in _KINDS.items() if words.search(spaced)), None)
    unit = _UNIT.search(spaced)
    rest = spaced
    for words in (*roles.values(), _UNIT, _HOUR_OF_ISSUE):
        rest = words.sub("\0", rest)
    title = text.strip() if rest == spaced else _tidy(rest)
    for words in (*_KINDS.values(), _FILLER):
        rest = words.sub("\0", rest)
    pieces = (plain(piece) for piece in _BREAK.sub("\0", rest).split("\0"))
    name = Name(frozenset(_SAME.get(piece, piece) for piece in pieces if piece), kind)
    if unit is None:
        return Label(name, role, title, 1.0, False)
    return Label(name, role, title, _IN_MW[unit["prefix"].lower()], bool(unit["hours"]))


def _tidy(text: str) -> str:
    return " ".join(re.sub(r"[(\[]\0[)\]]|_?\0_?", " ", text).split()).strip(" -_/&|:,")


def plain(text: str) -> str:
    """Letters and digits alone, but 1_11 stays apart from 11_1."""
    spaced = re.sub(r"[\W_]+", " ", normalize("NFKC", text).casefold())
    return re.sub(r"(?<=\d) (?=\d)", ".", spaced).replace(" ", "")


def names_plants(text: str) -> bool:
    return _PLANTS.search(_CAMEL.sub("_", text)) is not None
