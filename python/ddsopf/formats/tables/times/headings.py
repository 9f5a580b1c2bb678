"""What the heading of a time column says about it."""

import re
from typing import NamedTuple
from unicodedata import normalize

from ddsopf.formats.tables.times.zones import NAMES, named_clock

_LONGEST = 60
_HOURS = {"hours", "hour", "hr", "hora", "heures", "heure", "stunde"}
_CORE = "|".join(
    ["date|time|datum|zeit|fecha|snapshot|mtu|day|dt|period|interval", *sorted(_HOURS, reverse=True)]
)
_SIDES = {"start", "begin", "from", "von", "end", "to", "bis"}  # each is a time's heading by itself
_ENDS = ("oprhr", "settlementdate", "intervaldatetime")  # CAISO and AEMO stamp an interval with its end
_FILLER = (
    "stamp|stempel|uhr|local|valid|start|begin(?:ning)?|from|von|end(?:ing)?|to|bis|at|of|number|delivery|"
    "opr|oper(?:ating)?|settlement|trad(?:e|ing)|market|data|target|forecast(?=date|time|hour)"
)
_WORD = re.compile(f"({_CORE})|({_FILLER})|({'|'.join(sorted(NAMES, key=len, reverse=True))})")
_COUNTERS = ("year", "month", "day", "minute", "t", "step", "timestep", "index", "sample", "scenario")
_KINDS = {
    "zone": re.compile(r"(timezone|zeitzone)(from|to|von|bis)?|tz|utcoffset"),
    "flag": re.compile(r"(is)?(dst|repeatedhour|daylightsavings?(time)?)(flag)?"),
    "issued": re.compile(
        r"(forecast|last)?(evaluated|publish(ed)?|publication|posted|issued?|created|creation|updated?|vintage)"
        r"(at|on|date|time|stamp)*(?P<zone>[a-z]{3})?"
    ),
}


class Heading(NamedTuple):
    kind: str  # one of _COUNTERS or _KINDS, or "hour", "period", "time", or "" for none
    ending: bool = False  # it gives the end of each interval
    zone: str = ""


def key(heading: str) -> str:
    return re.sub(r"^unnamed: \d+$|(?<=.)[(\[][^(\[]*[)\]]$|[\s_/.&-]", "", heading.strip().casefold())


def read_heading(heading: str) -> Heading:
    if len(heading) > _LONGEST:
        return Heading("")
    heading = normalize("NFKC", heading)
    text = key(heading)
    zone = next(filter(_is_zone, re.findall(r"[(\[]([^(\[]*)[)\]]", heading)), "")
    if text in _COUNTERS:
        return Heading(text)
    if text == "he":
        return Heading("hour", True, zone)
    for kind, pattern in _KINDS.items():
        if (match := pattern.fullmatch(text)) and (own := match.groupdict().get("zone")) in (None, *NAMES):
            return Heading(kind, zone=zone or own or "")
    words = _WORD.findall(text)
    cores, fillers, zones = ({word[place] for word in words} - {""} for place in range(3))
    is_time = (cores or text in _SIDES) and text != "hr"  # HR is Croatia
    if text and not (is_time and "".join(map("".join, words)) == text):
        return Heading("", zone=zone)
    kind = "time"
    if cores & _HOURS:
        kind = "hour"
    elif cores & {"period", "interval"}:
        kind = "period"
    ending = bool(fillers & {"end", "ending", "to", "bis"}) or text in _ENDS
    return Heading(kind, ending, zone or "/".join(sorted(zones)))


def _is_zone(text: str) -> bool:
    """Also one such as JST that has no clock here, so that it is not taken for another table's."""
    return bool(named_clock(text) or re.fullmatch("[A-Z]{1,2}[SD]T", text))


def is_time_heading(heading: str) -> bool:
    return bool(key(heading) and read_heading(heading).kind)
