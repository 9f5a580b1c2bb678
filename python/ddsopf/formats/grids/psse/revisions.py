"""Which sections and fields each revision of the RAW format has, and which revision a file is."""

import re
from collections.abc import Sequence
from typing import TypeAlias

REVISIONS = range(23, 36)

Section: TypeAlias = Sequence[Sequence[str]]  # the fields of each of its lines

_IN_COMMENT = re.compile(r"(?:PSS\D{0,8}|RAW\D?|rev(?:ision)?\W{0,2})(\d\d)(?!\d)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?")


def revision_in_comment(header: str) -> int:
    found = _IN_COMMENT.search(header)
    return int(found[1]) if found else 0


def revision_by_layout(sections: Sequence[Section]) -> int:
    """For a file that states none. Of revisions that we read alike, this gives the last."""
    bus, _, _, branches = (*sections, (), (), (), ())[:4]
    if any(_is_name(line, 9) and not _is_name(line, 1) for line in bus):
        return 23
    if not any(9 < len(line) < 13 and not _looks_like_voltage(line[7]) for line in bus):
        shunts = [line for section in sections[15:17] for line in section]
        return 31 if any(_is_name(line, 6) for line in shunts) else 33
    # Until 27 a branch has a ratio and an angle, which put its status two places later.
    if not any(line[13:14] == ("1",) for line in branches) and any(len(line) > 15 for line in branches):
        return 27
    # Switched shunts gained a name in 28 and a field before it in 30; 29 has one more section before them.
    shunts_28, shunts_29 = (*sections[7:], (), ())[:2]
    if any(_is_name(line, 6) for line in shunts_29):
        return 30
    return 28 if any(_is_name(line, 5) for line in shunts_28) else 29


def _is_name(line: Sequence[str], index: int) -> bool:
    return index < len(line) and not _NUMBER.fullmatch(line[index])


def _looks_like_voltage(text: str) -> bool:
    """In that place, revisions up to 30 have the zone."""
    return "." in text or not text


def sections(revision: int) -> list[str]:
    def during(first: int, last: int, *names: str) -> tuple[str, ...]:
        return names if first <= revision <= last else ()

    latest = REVISIONS[-1]
    return [
        *("bus", *during(24, latest, "load"), *during(31, latest, "fixed shunt"), "generator", "branch"),
        *during(34, latest, "switching device"),
        *("transformer" if revision >= 28 else "transformer adjustment", "area", "two-terminal DC"),
        *(*during(29, latest, "VSC DC"), *during(0, 30, "switched shunt"), "impedance correction"),
        *("multi-terminal DC", "multi-section line", "zone", "inter-area transfer"),
        *(*during(25, latest, "owner"), *during(26, latest, "FACTS device")),
        *during(31, latest, "switched shunt", "GNE device", "induction machine"),
        *during(34, latest, "substation"),
    ]


def layouts(revision: int) -> dict[str, str]:
    """The fields of each kind of line, as far as we read them. A dash is one that we do not need."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if revision >= first else before

    rates = "RATE1 RATE2 RATE3 " + since(34, "- " * 9)
    bus = "I NAME BASKV IDE " + since(31, "AREA ZONE - VM VA NVHI NVLO", "GL BL AREA ZONE VM VA")
    return {
        "bus": since(24, bus, "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE"),
        "load": f"I ID STATUS - - PL QL IP IQ YP YQ {since(34, '- - - DGENP DGENQ DGENM')}",
        "fixed shunt": "I ID STATUS GL BL",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, '-')} MBASE - - RT XT GTAP STAT - PT PB "
        f"{since(35, '-')} {'- ' * 8} WMOD WPF",
        "branch": f"I J CKT R X B {since(34, '-')} {rates} {since(28, '', 'RATIO ANG')} GI BI GJ BJ STAT",
        "switching device": f"I J CKT X {rates} STAT",
        "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 - NAME STAT {'- ' * 9} {since(34, 'ZCOD')}",
        "transformer adjustment": "I J CKT - - - - - - TAB",
        "impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        "winding": f"WINDV NOMV ANG {rates} COD - {since(35, '-')} - - - - - TAB",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD - RCOMP",
        "converter": "IBUS NB ANMX ANMN RC XC EBAS TR TAP",
        "VSC DC": "NAME MDC RDC",
        "VSC converter": "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX - MAXQ MINQ REMOT",
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC",
        "FACTS device": "NAME I J MODE - - VSET SHMX",
        "induction machine": "I ID STAT",
        "switched shunt": f"I {since(35, '-')} MODSW {since(32, '- STATUS')} - - - {since(35, '-')} "
        f"{since(30, '-')} {since(28, '-')} BINIT",
    }
