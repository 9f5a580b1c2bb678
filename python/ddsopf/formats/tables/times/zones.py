"""Time zones: their names in tables, and the step from a wall clock to seconds since 1970."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from ddsopf.arrays import Flags, Ints
from ddsopf.errors import InputError

HOUR, DAY = 3600, 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SOLSTICES = (1_592_700_000, 1_608_500_000)  # of 2020: one of them is in winter, north or south
_FIRST, _LAST = -(2**32), 2**36  # seconds; well within the years that datetime has

# A zone, its hours ahead of UTC in winter, and its names: in winter, in summer, then all the year round.
_ZONES = (
    ("Europe/Brussels", 1, "cet cest"),
    ("Europe/Brussels", 1, "mez mesz"),
    ("Europe/Athens", 2, "eet eest"),
    ("Europe/Lisbon", 0, "wet west"),
    ("Europe/London", 0, "gmt bst"),
    ("America/New_York", -5, "est edt et ept eastern"),
    ("America/Chicago", -6, "cst cdt ct cpt central"),
    ("America/Denver", -7, "mst mdt mt mpt mountain"),
    ("America/Los_Angeles", -8, "pst pdt pt ppt pacific"),
    ("Australia/Sydney", 10, "aest aedt"),
)
_AHEAD = {"utc": 0, "z": 0} | {
    name: HOUR * (hours + summer)
    for _, hours, names in _ZONES
    for summer, name in enumerate(names.split()[:2])
}
_ZONE_OF = {name: zone for zone, _, names in _ZONES for name in names.split()}
# ENTSO-E heads civil time with the winter name alone. Elsewhere that name means no summer time.
_LOOSE = ("cet", "mez", "eet", "wet")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?(\d\d))?")
NAMES = ("utc", *_ZONE_OF)


@dataclass(frozen=True)
class Clock:
    """A zone, and how it is known.

    Of a "guessed" one only the clock changes are known, so its times count local standard time, not UTC.
    """

    zone: tzinfo
    known: Literal["name", "offsets", "guessed"] = "name"

    def __str__(self) -> str:
        return "local standard time" if self.known == "guessed" else str(self.zone)

    @property
    def is_utc(self) -> bool:
        return self.zone is UTC

    def ahead(self, times: Ints) -> Ints:
        """How far the wall clock is ahead of these times. Only days with a change are looked at closely."""
        if not len(times):
            return times
        days, day = _days(np.clip(times, _FIRST, _LAST) // DAY)
        at_start, at_end = self._lookup(DAY * days), self._lookup(DAY * days + DAY)
        ahead, changing = at_start[day], (at_start != at_end)[day]
        moments, moment = np.unique(times[changing], return_inverse=True)
        ahead[changing] = self._lookup(moments)[moment]
        return ahead

    def _lookup(self, times: Ints) -> Ints:
        winter = min(_ahead(self.zone, time) for time in _SOLSTICES) if self.known == "guessed" else 0
        return np.array(
            [_ahead(self.zone, time - winter) - winter for time in times.tolist()], dtype=np.int64
        )

    def readings(self, wall: Ints) -> tuple[Ints, Ints, Flags]:
        """The first and the last time at which the clock shows `wall`, and whether it ever does."""
        first, last = wall - self.ahead(wall - DAY), wall - self.ahead(wall + DAY)
        exists = np.ones(len(wall), dtype=bool)
        near = np.flatnonzero(first != last)
        early, late = first[near], last[near]
        early_fits, late_fits = (times + self.ahead(times) == wall[near] for times in (early, late))
        first[near], last[near] = np.where(early_fits, early, late), np.where(late_fits, late, early)
        exists[near] = early_fits | late_fits
        return first, last, exists


def _ahead(zone: tzinfo, time: int) -> int:
    ahead = (_EPOCH + timedelta(seconds=time)).astimezone(zone).utcoffset()
    return int(ahead.total_seconds()) if ahead else 0


def _days(days: Ints) -> tuple[Ints, Ints]:
    """As np.unique with its inverse, in linear time."""
    first = days.min()
    present = np.bincount(days - first) > 0
    return np.flatnonzero(present) + first, (np.cumsum(present) - 1)[days - first]


def fixed_offset(label: str) -> int | None:
    """The seconds ahead of UTC that a name such as "edt" or "utc+1" stands for."""
    if match := _OFFSET.fullmatch(label):
        seconds = HOUR * int(match[2]) + 60 * int(match[3] or 0)
        return (-seconds if match[1] == "-" else seconds) if seconds < DAY else None
    return _AHEAD.get(label)


def fixed_clock(seconds: int, known: Literal["name", "offsets"] = "name") -> Clock:
    return Clock(timezone(timedelta(seconds=seconds)) if seconds else UTC, known)


def named_clock(text: str) -> Clock | None:
    """The clock of a name such as "Europe/Paris", "CET/CEST", "EPT" or "UTC+1"."""
    label = text.strip().casefold()
    names = set(re.split(r" ?/ ?", label))
    zones = {_ZONE_OF.get(name) for name in names}
    if label not in _LOOSE and (seconds := fixed_offset(label)) is not None:
        return fixed_clock(seconds)
    if len(zones) == 1 and (zone := zones.pop()):
        return Clock(ZoneInfo(zone))
    if re.fullmatch(r"[A-Za-z]+(/[-+\w]+){1,2}", text.strip(), re.ASCII):
        with suppress(LookupError, ValueError, OSError):
            return Clock(ZoneInfo(text.strip()))
    return None


def given_clock(time_zone: object) -> Clock | None:
    """Check the option."""
    if time_zone is None:
        return None
    if (clock := named_clock(str(time_zone))) is None:
        raise InputError(
            f'time_zone must be a name such as "Europe/Paris", "EST" or "UTC", not {time_zone!r}.'
        )
    return clock


def clock_of_offsets(times: Ints, ahead: Ints) -> Clock:
    """A clock that has these offsets at these times; UTC if none is found."""
    if ahead.any():
        for zone, hours, _ in _ZONES:
            clock = Clock(ZoneInfo(zone), "offsets")
            if 0 <= ahead[0] - HOUR * hours <= HOUR and np.array_equal(clock.ahead(times), ahead):
                return clock
    return fixed_clock(int(ahead[0]) if (ahead == ahead[0]).all() and abs(ahead[0]) < DAY else 0, "offsets")


def guessed_clocks() -> list[Clock]:
    """One for each set of dates and hours at which clocks commonly change."""
    zones = ("America/Chicago", "Europe/Brussels", "Europe/London", "Europe/Athens", "Australia/Sydney")
    return [Clock(ZoneInfo(zone), "guessed") for zone in zones]
