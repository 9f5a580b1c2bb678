"""Which tracks are forecasts, which are actuals, and which belong together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ddsopf.errors import InputError
from ddsopf.uncertainty.histories.names import Name, Role, names_plants, plain, read_label
from ddsopf.uncertainty.histories.tracks import Sheet, Track
from ddsopf.words import listed

_MOST_LISTED = 20


@dataclass(frozen=True, eq=False)
class Series:
    """Tracks in one list come from different files, one after another in time."""

    name: Name
    title: str
    forecast: list[Track]
    actual: list[list[Track]]  # to be added up, where the actuals are for parts of the forecast's zone

    @property
    def tracks(self) -> list[Track]:
        return [*self.forecast, *(track for part in self.actual for track in part)]


def option(role: Role) -> str:
    return f"--{role}-column (in Python, {role}_column)"


def choices(tracks: Iterable[Track]) -> str:
    return listed(map(repr, dict.fromkeys(track.choice for track in tracks)), _MOST_LISTED)


def chosen(sheet: Sheet, role: Role, wanted: str | None) -> list[Track]:
    """The tracks whose heading or label is `wanted`, or else contains it."""
    if wanted is None or not (text := plain(wanted)):
        return []
    if exact := [track for track in sheet.tracks if any(plain(own) == text for own, _ in track.labels)]:
        return exact
    return [
        track if track.role else _without(track, wanted)
        for track in sheet.tracks
        if track.role in (role, None) and wanted.strip().casefold() in track.choice.casefold()
    ]


def _without(track: Track, marker: str) -> Track:
    """A user's own word for a role is no part of the series' name."""
    start = track.heading.casefold().index(marker.strip().casefold())
    rest = f"{track.heading[:start]}|{track.heading[start + len(marker.strip()) :]}"
    return replace(track, labels=(*track.labels[:-1], (track.heading, read_label(rest.strip("|_ -")))))


def recognised(sheet: Sheet, role: Role, alone: bool, taken: Sequence[Track] = ()) -> list[Track]:
    """The tracks that their headings give this role. `alone`: the file was given for this role only."""
    used = {(track.column, track.series) for track in taken}
    free = [track for track in sheet.tracks if (track.column, track.series) not in used]
    found = [track for track in free if track.role == role]
    if role == "actual" or (alone and not found):  # a plain "Total Load" is what happened
        found += [track for track in free if track.role is None]
    if not found:
        raise InputError(
            f"{sheet.table.name}: no column is headed as the {role}. Name one of {choices(sheet.tracks)} "
            f"with {option(role)}." + ("" if alone else " For two files, use --forecast and --actual.")
        )
    return found


def pair(forecasts: Sequence[Track], actuals: Sequence[Track], named: bool) -> list[Series]:
    """`named`: the user chose a column, so a lone forecast and actual go together whatever their names."""
    ahead, after = _by_name(forecasts), _by_name(actuals)
    partners = _same_names(ahead, after)
    left = [name for name in after if name not in partners]
    found = [
        _series([track for own in names for track in ahead[own]], [after[name]])
        for name, names in partners.items()
    ]
    paired = {name for names in partners.values() for name in names}
    for name in (name for name in ahead if name not in paired):
        if parts := _members(name, [after[other] for other in left]) or _alike(name, left, ahead, after):
            found.append(_series(ahead[name], parts))
    if not found:
        found = _lone_columns(forecasts, actuals, named)
    if not found:
        raise InputError(
            f"No forecast in {_files(forecasts)} ({titles_of(forecasts)}) has an actual of the same name in "
            f"{_files(actuals)} ({titles_of(actuals)}). Name the columns with {option('forecast')} and "
            f"{option('actual')}, or give the series the same names in both."
        )
    return found


def _by_name(tracks: Iterable[Track]) -> dict[Name, list[Track]]:
    found = defaultdict(list)
    for track in tracks:
        found[track.name].append(track)
    return found


def _same_names(ahead: dict[Name, list[Track]], after: dict[Name, list[Track]]) -> dict[Name, list[Name]]:
    """For each actual, the forecasts of its name. Several are horizons, of which the user has to choose."""
    spelled = defaultdict(list)
    for name in after:
        for spelling in name.spellings:
            spelled[spelling].append(name)
    partners = defaultdict(list)
    for name in ahead:
        fits = {
            other: None for text in sorted(name.spellings) for other in spelled[text] if name.agrees(other)
        }
        merit = {
            other: (
                name.kind is not None and other.kind == name.kind,
                any(track.role for track in after[other]),
            )
            for other in fits
        }
        best = [other for other in fits if merit[other] == max(merit.values())]
        if len(best) > 1:  # kept together, so that the doubt is raised only if the series is used
            after[best[0]] = [track for other in best for track in after[other]]
        if best:
            partners[best[0]].append(name)
    return partners


def _members(name: Name, actuals: Sequence[list[Track]]) -> list[list[Track]]:
    """The actuals that another column puts in a zone of this name, as PJM does with its load areas."""
    for level in range(max((len(tracks[0].sheet.groups) for tracks in actuals), default=0)):
        found = [
            tracks
            for tracks in actuals
            if level < len(groups := tracks[0].sheet.groups)
            and name.pieces
            and groups[level][tracks[0].series].pieces == name.pieces
            and name.agrees(tracks[0].name)
            and not tracks[0].labels[-1][1].name.pieces
        ]
        if found:
            return found
    return []


def _alike(
    name: Name, left: Sequence[Name], ahead: dict[Name, list[Track]], after: dict[Name, list[Track]]
) -> list[list[Track]]:
    """The one actual whose name is the forecast's but for a piece, such as the area that all share."""

    def close(one: Name, other: Name) -> bool:
        return one.agrees(other) and bool(
            one.spellings & other.short_forms or other.spellings & one.short_forms
        )

    found = [other for other in left if close(name, other)]
    return [after[found[0]]] if len(found) == 1 and sum(close(own, found[0]) for own in ahead) == 1 else []


def _lone_columns(forecasts: Sequence[Track], actuals: Sequence[Track], named: bool) -> list[Series]:
    """Pair one column of forecasts with one of actuals by their rows' labels alone."""
    if any(len({track.heading for track in tracks}) > 1 for tracks in (forecasts, actuals)):
        return []
    if len(_by_name(forecasts)) == len(_by_name(actuals)) == 1:
        one, other = forecasts[0].name, actuals[0].name
        # Beside a forecast, a column with a name of its own and no word for power could be anything.
        stray = forecasts[0].sheet is actuals[0].sheet and other.pieces and not _is_power(actuals[0])
        fits = named or (one.agrees(other) and not (one.pieces and other.pieces) and not stray)
        return [_series(list(forecasts), [list(actuals)])] if fits else []
    if not named:
        return []
    ahead, after = (_by_name(map(_unheaded, tracks)) for tracks in (forecasts, actuals))
    return [_series(ahead[name], [after[name]]) for name in ahead if name in after]


def _is_power(track: Track) -> bool:
    return bool(track.role or track.name.kind or names_plants(track.heading))


def _unheaded(track: Track) -> Track:
    return _without(track, track.heading)


def _series(forecast: list[Track], actual: list[list[Track]]) -> Series:
    one, other = forecast[0], actual[0][0]
    name = Name(one.name.pieces or other.name.pieces, one.name.kind or other.name.kind)
    title = one.title if one.name.pieces else other.title if other.name.pieces else one.title or other.title
    return Series(name, title or name.kind or one.sheet.stem or "the series", forecast, actual)


def check_clear(series: Series) -> None:
    """Refuse a series that has several forecasts or actuals in one table, or one column as both."""
    one, other = series.forecast[0], series.actual[0][0]
    if (one.sheet.table.name, one.column, one.series) == (other.sheet.table.name, other.column, other.series):
        raise InputError(
            f"{one.sheet.table.heading(one.column)} is taken as both the forecast and the actual, which "
            "leaves no error. Give two different files or columns."
        )
    sides: list[tuple[Role, list[Track]]] = [("forecast", series.forecast)]
    sides += [("actual", part) for part in series.actual]
    for role, tracks in sides:
        for sheet in dict.fromkeys(track.sheet for track in tracks):
            if len(own := [track for track in tracks if track.sheet is sheet]) > 1:
                if len({track.choice for track in own}) == 1:
                    alike = listed(dict.fromkeys(repr(text) for track in own for text, _ in track.labels))
                    raise InputError(
                        f"{sheet.table.name} has several {role}s of {series.title}, under {alike}. Keep one, "
                        "or give each a name of its own."
                    )
                raise InputError(
                    f"{sheet.table.name} has several columns that could be the {role} of {series.title}: "
                    f"{choices(own)}. Choose one with {option(role)}."
                )


def _files(tracks: Iterable[Track]) -> str:
    return listed(dict.fromkeys(track.sheet.name for track in tracks))


def titles_of(tracks: Iterable[Track]) -> str:
    names = (track.title if track.name.pieces else track.choice for track in tracks)
    return listed(map(repr, dict.fromkeys(names)), _MOST_LISTED)
