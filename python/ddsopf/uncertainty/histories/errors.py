"""Each series' errors on common intervals, and the notes that say what was read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.tables.table import check_size
from ddsopf.formats.tables.times.instants import written
from ddsopf.formats.tables.times.zones import Clock
from ddsopf.uncertainty.blocks import Length
from ddsopf.uncertainty.histories.intervals import Levels, common_intervals, means
from ddsopf.uncertainty.histories.levels import Reader
from ddsopf.uncertainty.histories.pairing import Series
from ddsopf.uncertainty.histories.places import Place
from ddsopf.uncertainty.histories.sizes import is_share
from ddsopf.words import counted, listed

_ODD_RATIO = 2  # between a series' mean actual and its mean forecast
_LONG_RUN = 12  # rows; no forecast of a load is exact for so long
_WILD = 0.5  # of its forecast; no load is that far off


class Errors(NamedTuple):
    times: Ints
    values: Floats  # (rows, series): the change in net demand, in MW or as a share of the forecast
    sizes: Floats  # each series' mean forecast in MW
    notes: list[str]


def find_errors(name: str, pairs: Sequence[tuple[Series, Place]], reader: Reader, relative: bool) -> Errors:
    forecasts = [reader.levels(series.forecast, series.title, True) for series, _ in pairs]
    actuals = [[reader.levels(part, series.title, False) for part in series.actual] for series, _ in pairs]
    everything = [*forecasts, *(part for parts in actuals for part in parts)]
    start, end = common_intervals(everything)
    check_size(name, len(start), len(pairs))
    forecast = np.array([means(levels, start, end) for levels in forecasts])
    values = np.array([sum(means(part, start, end) for part in parts) for parts in actuals]) - forecast
    complete = np.isfinite(values).all(axis=0)
    if not complete.any():
        worst = int(np.argmin(np.isfinite(values).sum(axis=1)))
        raise InputError(
            f"{name}: at no time do all series have a forecast and an actual. {pairs[worst][0].title} has "
            f"the fewest: {_span('forecast', forecasts[worst], reader.clock)}, and "
            f"{_span('actual', actuals[worst][0], reader.clock)}. Leave it out, or give files for the same "
            "intervals."
        )
    kept, doubts = complete.copy(), []
    for own, level, (series, place) in zip(values, forecast, pairs, strict=True):
        doubts += _doubts(series, place, start[complete], level[complete], own[complete], reader.clock)
        if is_share(place, relative):
            _check_shares(series, place, level[complete])
            kept &= level > 0
            np.divide(own, level, out=own, where=level > 0)
        own *= (place.scale or 1) * (1 if place.kind == "load" else -1)
    if not kept.any():
        raise InputError(f"{name}: no row has all forecasts above zero, so errors cannot be shares of them.")
    step, values = int((end - start).max()), values[:, kept] + 0.0  # no negative zero
    finer = " Finer rows are averaged." * any(levels.step < step for levels in everything)
    notes = [
        f"Read {len(pairs):,} series from {name}: "
        f"{counted(values.shape[1], 'row')} at a step of {Length(step, timed=True)}, from "
        f"{written(start[kept][0], reader.clock)} to {written(start[kept][-1], reader.clock)} "
        f"({reader.clock or 'no time zone'}).{finer}",
        *_dropped(start, complete, kept, reader, step),
        *reader.notes,
        *(_described(own, *pair, relative) for own, pair in zip(values, pairs, strict=True)),
        *doubts,
    ]
    return Errors(start[kept], np.ascontiguousarray(values.T), forecast[:, kept].mean(axis=1), notes)


def _doubts(
    series: Series, place: Place, start: Ints, forecast: Floats, errors: Floats, clock: Clock | None
) -> list[str]:
    """Signs of a wrong column, a wrong unit, or a code for missing data."""
    if not errors.any():
        return [f"Every actual of {series.title} equals its forecast. Check that both are the right columns."]
    expected, actual = abs(forecast).mean(), abs(forecast + errors).mean()
    if max(expected, actual) > _ODD_RATIO * min(expected, actual):
        return [
            f"The actuals of {series.title} average {actual:,.1f} MW and its forecasts {expected:,.1f} MW. "
            "Check the columns and their units."
        ]
    doubts = []
    if place.kind == "load" and (copied := _in_long_runs(errors == 0)).any():
        doubts.append(
            f"The actuals of {series.title} equal its forecasts in {counted(int(copied.sum()), 'row')} that "
            f"come in long runs, from {written(start[np.argmax(copied)], clock)}. If gaps were filled in "
            "that way, they make the risk look smaller: empty the cells."
        )
    if place.kind == "load" and (wild := abs(errors) > _WILD * expected).any():
        doubts.append(
            f"{series.title} is off by over half its mean forecast in {counted(int(wild.sum()), 'row')}, "
            f"most at {written(start[np.argmax(abs(errors))], clock)}. If that is bad data, empty the cells."
        )
    return doubts


def _in_long_runs(flags: Flags) -> Flags:
    run = np.cumsum(~flags)
    return flags & (np.bincount(run, flags)[run] >= _LONG_RUN)


def _check_shares(series: Series, place: Place, forecast: Floats) -> None:
    """Dropping the calm hours and the nights would leave an unfair sample of a plant's errors."""
    if place.kind == "generation" and (forecast <= 0).any():
        raise InputError(
            f"{place.source}: the forecast of {series.title} falls to zero, so its errors cannot be shares "
            "of it. Give it a scale in the map: a factor on its errors in MW, in place of relative."
        )


def _span(role: str, levels: Levels, clock: Clock | None) -> str:
    times = levels.start[np.isfinite(levels.values)]
    if not len(times):
        return f"its {role} is empty"
    return f"its {role} runs from {written(times[0], clock)} to {written(times[-1], clock)}"


def _dropped(start: Ints, complete: Flags, kept: Flags, reader: Reader, step: int) -> list[str]:
    notes = []
    skipped = reader.skipped // step
    gaps = start[~complete]
    if lost := len(gaps) + skipped:
        where = [f"the first at {written(time, reader.clock)}" for time in gaps[:1]]
        where += [f"{skipped:,} in the hours that the clocks skip"] if skipped else []
        notes.append(
            f"{counted(lost, 'row')} dropped for gaps in a forecast or an actual ({'; '.join(where)})."
        )
    if lost := int(np.count_nonzero(complete & ~kept)):
        notes.append(f"{counted(lost, 'row')} dropped for a forecast that is not above zero.")
    return notes


def _described(errors: Floats, series: Series, place: Place, relative: bool) -> str:
    share = is_share(place, relative)
    mean, spread, low, high = (
        f"{100 * value:.2f}%" if share else f"{value:,.2f} MW"
        for value in (errors.mean(), errors.std(), errors.min(), errors.max())
    )
    actual, forecast = series.actual[0][0].choice, series.forecast[0].choice
    columns = f"; {actual!r} against {forecast!r}" if actual != forecast else ""
    how = ", as a share of the forecast" if share else f", scaled by {place.scale:g}" if place.scale else ""
    parts = f", the sum of {len(series.actual)} parts" if len(series.actual) > 1 else ""
    return (
        f"{series.title} ({place.kind} at {listed(place.at)}{columns}{parts}{how}): the change in net "
        f"demand has mean {mean} and standard deviation {spread}, and runs from {low} to {high}."
    )
