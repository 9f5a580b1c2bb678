"""The series that a history's files hold, and those of them that its map names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ddsopf.errors import InputError
from ddsopf.formats.tables.table import quoted
from ddsopf.uncertainty.histories.names import Name, Role, names_plants, plain, read_label
from ddsopf.uncertainty.histories.pairing import Series, choices, chosen, option, pair, recognised, titles_of
from ddsopf.uncertainty.histories.places import MAP_HELP, Place
from ddsopf.uncertainty.histories.tracks import Sheet, Track
from ddsopf.words import listed

_MOST_LISTED = 30


def find_series(
    whole: Sequence[Sheet],
    halves: Mapping[Role, Sequence[Sheet]],
    columns: Mapping[Role, str | None],
    places: Sequence[Place],
) -> tuple[list[Series], list[Track]]:
    """The series of the `whole` files and of the files of forecasts and of actuals, and all the forecasts."""
    picked = {
        (sheet, role): chosen(sheet, role, wanted)
        for role, wanted in columns.items()
        for sheet in (*whole, *halves[role])
    }
    for role, wanted in columns.items():
        sheets = (*whole, *halves[role])
        if wanted is not None and not any(picked[sheet, role] for sheet in sheets):
            raise InputError(
                f"{listed(sheet.table.name for sheet in sheets)} has no column {quoted(wanted)}. For "
                f"{option(role)}, choose from {choices(track for sheet in sheets for track in sheet.tracks)}."
            )
    named, stems = any(columns.values()), {plain(place.series) for place in places}
    found: list[Series] = []
    forecasts: list[Track] = []
    for sheet in whole:
        ahead = picked[sheet, "forecast"] or recognised(sheet, "forecast", False, picked[sheet, "actual"])
        after = picked[sheet, "actual"] or recognised(sheet, "actual", False, ahead)
        for series in pair(ahead, after, named):
            if not series.name.pieces and plain(sheet.stem) in stems:  # the map calls it by its file's name
                series = replace(series, name=series.name + read_label(sheet.stem).name, title=sheet.stem)
            found.append(series)
        forecasts += ahead
    if halves["forecast"]:
        ahead, after = (
            [
                track
                for sheet in halves[role]
                for track in picked[sheet, role] or recognised(sheet, role, True)
            ]
            for role in columns
        )
        found += pair(ahead, after, named)
        forecasts += ahead
    return _merged(found), forecasts


def _merged(found: Sequence[Series]) -> list[Series]:
    """Files that have the same series continue one another."""
    merged: dict[tuple[Name, int], Series] = {}
    for series in found:
        is_plants = series.name.kind is None and _seems_generation(series)
        key = (replace(series.name, kind="generation") if is_plants else series.name, len(series.actual))
        if (first := merged.get(key)) is not None:
            actual = [one + other for one, other in zip(first.actual, series.actual, strict=True)]
            series = replace(first, forecast=first.forecast + series.forecast, actual=actual)
        merged[key] = series
    return list(merged.values())


def _seems_generation(series: Series) -> bool:
    if series.name.kind is not None:
        return series.name.kind == "generation"
    texts = (
        text for track in series.tracks for text in (track.sheet.stem, *(own for own, _ in track.labels))
    )
    return any(map(names_plants, texts))


def placed(found: Sequence[Series], places: Sequence[Place]) -> list[tuple[Series, Place]]:
    titles = listed((repr(series.title) for series in found), _MOST_LISTED)
    if not places:
        if len(found) > 1:
            raise InputError(
                f"The history has {len(found):,} series, so it needs a map: {titles}. {MAP_HELP}"
            )
        if _seems_generation(found[0]):
            raise InputError(f"The series {titles} seems to be generation, so it needs a map. {MAP_HELP}")
        return [(found[0], Place(found[0].title, ("all",), "load"))]
    if len(found) == len(places) == 1 and _could_be(found[0], places[0]):
        return [(found[0], places[0])]
    indexes = _indexes(found)
    pairs: dict[Series, Place] = {}
    for place in places:
        fits = _named(indexes, place)
        if not fits:
            raise InputError(
                f"{place.source}: the history has no series {quoted(place.series)} with both a forecast "
                f"and an actual. It has {titles}."
            )
        if len(fits) > 1:
            raise InputError(
                f"{place.source}: {quoted(place.series)} could be {listed(repr(one.title) for one in fits)}. "
                "Write one of these."
            )
        if (first := pairs.setdefault(fits[0], place)) is not place:
            raise InputError(
                f"{place.source}: {fits[0].title!r} is already in {first.source}, in another way."
            )
    return list(pairs.items())


def _could_be(only: Series, place: Place) -> bool:
    """Any name will do for a series that has none, and "wind" or its file's name for one that is alone."""
    stems = {plain(track.sheet.stem) for track in only.tracks}
    is_fuel = plain(place.series) in ("wind", "solar") and not any(map(names_plants, only.name.pieces))
    return not only.name.pieces or plain(place.series) in stems or (is_fuel and _seems_generation(only))


def _indexes(found: Sequence[Series]) -> list[dict[str, list[Series]]]:
    """The series by title, by name, by part of the name, and by other labels of their rows such as an id."""
    indexes: list[dict[str, list[Series]]] = [defaultdict(list) for _ in range(4)]
    titled, spelled, shortened, grouped = indexes
    for series in found:
        titled[plain(series.title)].append(series)
        for track in series.tracks if len(series.actual) == 1 else series.forecast:
            for name in (series.name, track.name):
                for text in name.spellings:
                    spelled[text].append(series)
                for text in name.short_forms:
                    shortened[text].append(series)
            for names in track.sheet.groups:
                for text in names[track.series].spellings - {""}:
                    grouped[text].append(series)
    return indexes


def _named(indexes: Sequence[dict[str, list[Series]]], place: Place) -> list[Series]:
    titled, *others = indexes
    name, fits = read_label(place.series).name, titled[plain(place.series)]
    for index in others:
        fits = fits or [
            one for text in sorted(name.spellings) for one in index[text] if name.agrees(one.name)
        ]
    if not fits and name.kind and not name.pieces:  # it says no more than "load"
        fits = [one for series in titled.values() for one in series if one.name.kind == name.kind]
    fits = list(dict.fromkeys(fits))
    return [one for one in fits if _seems_generation(one) == (place.kind == "generation")] or fits


def unused_notes(found: Sequence[Series], used: Sequence[Series], forecasts: Sequence[Track]) -> list[str]:
    """Nothing that could be a series is left out without a word."""
    notes = []
    mapped = set(used)
    if unmapped := [series.title for series in found if series not in mapped]:
        notes.append(f"Not in the map, so not used: {listed(unmapped, _MOST_LISTED)}.")
    paired = {(track.sheet, track.column, track.series) for series in found for track in series.forecast}
    lone = [track for track in forecasts if (track.sheet, track.column, track.series) not in paired]
    if lone:
        notes.append(f"Forecasts with no actual of the same name are not used: {titles_of(lone)}.")
    return notes
