"""Measure each outage's effect by full solves on samples that are stretched beyond the ordinary ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.network import Network
from ddsopf.risk.checker import Checker, Pairs
from ddsopf.risk.sampling import Stream
from ddsopf.risk.screening.fit import fit
from ddsopf.risk.screening.gauges import Gauges
from ddsopf.risk.screening.screen import FIRST_MARGIN, WIDEST_MARGIN, Coverage, Forecasts, Screen
from ddsopf.risk.screening.spread import Spread

_ORDINARY_SAMPLES = 256, 1024  # the fewest and the most; in between, as many as fit in _ORDINARY_FLOATS
_ORDINARY_FLOATS = 2**23
_READING_FLOATS = 2**19  # at once for each thread, which stays in the cache
_MOST_SHRINKS = 4  # halvings of a stretched sample whose intact power flow fails

# Every outage gets a few samples, which then reach about five standard deviations in any direction.
_FEW_SAMPLES = 16
_STRETCH = 2.5
_COVERED_DEVIATIONS = 1.8  # before stretching; a bus's reactive output gains nothing from going further
# What those cannot show, such as a switch that none of them sets off, is allowed for with these.
_SHARE_OF_SHIFT = 0.1
_SHARE_OF_DEVIATION = 0.03
_ROUNDING = 1e-5  # p.u.; far above the power flows' own error, and below the tolerance
_FORECAST_DEVIATIONS = 8.0  # a gauge that stays further from its limit than this gets no forecast

# An outage that is near a limit or near collapse gets many.
_MANY_SAMPLES = 128
_FIT_STRETCH = 1.6
_FIT_PAYS = 2 * _MANY_SAMPLES  # doubtful pairs of one outage
_MOST_CAUSES = 16  # more could fit the samples' noise
_UNSTEADY_VOLTAGE = 0.005  # p.u.; an outage whose effect on a voltage varies this much may be near collapse


def build_screen(
    checker: Checker, network: Network, dispatch: Dispatch, stream: Stream, states: Ints
) -> Screen | None:
    """A screen for the stream's samples, or None if too many of them fail in the intact grid."""
    count = int(np.clip(_ORDINARY_FLOATS // checker.limits.size, *_ORDINARY_SAMPLES))
    some = replace(stream, count=min(count, len(stream)))
    changes = np.vstack([some.load(chunk)[1] for chunk in some.chunks])
    gauges = Gauges(network, dispatch, checker.limits)
    readings = _read_intact(checker, gauges, changes)
    solved = ~np.isnan(readings[:, 0])
    if solved.sum() < max(_MANY_SAMPLES, len(solved) / 2):
        return None
    spread = Spread(network, stream.model.entries, changes[solved])
    return _Pilot(checker, gauges, spread, changes[solved], readings[solved], states).screen(len(stream))


def _read_intact(checker: Checker, gauges: Gauges, changes: Floats) -> Floats:
    pairs = Pairs.intact(len(changes))
    return np.vstack([gauges.read(out.values) for _, out in checker.solve_pairs(changes, pairs)])


class _Pilot:
    def __init__(
        self,
        checker: Checker,
        gauges: Gauges,
        spread: Spread,
        changes: Floats,
        readings: Floats,
        states: Ints,
    ) -> None:
        self._checker, self._gauges, self._spread, self._states = checker, gauges, spread, states
        self._changes, self._readings = changes, readings  # of the ordinary samples
        self._deviation = readings.std(axis=0)
        self._floor = _SHARE_OF_DEVIATION * self._deviation[: gauges.count] + _ROUNDING
        self._slight = 2 * self._floor
        self._unscreened = np.zeros(len(states), dtype=bool)  # they failed here, or violate at the centre
        self._solves = 0

    def screen(self, samples: int) -> Screen:
        centre_first = np.vstack([self._spread.centre, self._changes[self._telling()]])
        few, intact = self._stretched(centre_first, _STRETCH)
        forecasts, ceiling, unsteady = self._shifts(few, intact)
        self._try_for_collapse(np.flatnonzero(unsteady & ~self._unscreened))
        radius = abs(intact - intact[0]).max(axis=0) + _ROUNDING
        coverage = Coverage(intact[0], radius, self._spread.extents(few).max(axis=0) + _ROUNDING)
        return Screen(
            self._states,
            self._gauges,
            self._spread,
            coverage,
            self._causes(),
            self._refitted(forecasts, coverage, samples),
            self._slight,
            ceiling,
            self._unscreened,
            self._solves,
        )

    def _causes(self) -> sparse.csr_array:
        causes = [self._gauges.causes(state) for state in self._states]
        place = np.repeat(np.arange(len(causes)), list(map(len, causes)))
        shape = self._gauges.width, len(causes)
        return sparse.csr_array((np.ones(len(place), dtype=bool), (np.concatenate(causes), place)), shape)

    def _telling(self) -> Ints:
        """The samples that lie furthest out, and those that take most held buses far towards a switch."""
        extents = self._spread.extents(self._changes)
        chosen = np.unique(extents.argmax(axis=0)).tolist()
        held = self._readings[:, self._gauges.high.start + self._gauges.held]
        score = (held - held.mean(axis=0)) / (held.std(axis=0) + _ROUNDING)
        score = np.clip(np.hstack([score, -score]), 0, _COVERED_DEVIATIONS)
        for _ in range(max(_FEW_SAMPLES - 1 - len(chosen), _FEW_SAMPLES // 2)):
            gain = np.maximum(score - score[chosen].max(axis=0, initial=0), 0).sum(axis=1)
            gain[chosen] = -1
            chosen.append(int(gain.argmax()))
        return np.array(chosen)

    def _stretched(self, changes: Floats, factor: float) -> tuple[Floats, Floats]:
        """Stretched samples that converge in the intact grid, and their readings there."""
        centre, changes = self._spread.centre, self._spread.stretched(changes, factor)
        readings = _read_intact(self._checker, self._gauges, changes)
        for _ in range(_MOST_SHRINKS):
            if (failed := np.isnan(readings[:, 0])).any():
                changes[failed] = (centre + changes[failed]) / 2
                readings[failed] = _read_intact(self._checker, self._gauges, changes[failed])
        failed = np.isnan(readings[:, 0])
        changes[failed], readings[failed] = self._changes[0], self._readings[0]
        return changes, readings

    def _after(self, changes: Floats, places: Ints) -> Iterator[tuple[Ints, Floats]]:
        """For a few outages at a time: their places, and their gauges as (outages, samples, gauges)."""
        step = self._checker.threads * max(1, _READING_FLOATS // (len(changes) * self._gauges.width))
        for start in range(0, len(places), step):
            some = places[start : start + step]
            pairs = Pairs.every(np.arange(len(changes)), self._states[some])
            out = self._checker.solve(changes[pairs.sample], pairs.state)
            self._solves += len(pairs)
            self._unscreened[some] |= ~out.converged.reshape(len(some), -1).all(axis=1)
            readings = self._gauges.read(out.values, pairs.state).reshape(len(some), len(changes), -1)
            yield some, readings[:, :, : self._gauges.count]

    def _shifts(self, changes: Floats, intact: Floats) -> tuple[Forecasts, Floats, Flags]:
        """Forecast a gauge as its intact reading plus what the outage adds to the first sample's.

        Also returns the screen's ceiling, and the outages whose effect on some voltage is unsteady.
        """
        count, ordinary = self._gauges.count, self._readings[:, : self._gauges.count]
        highest = ordinary.mean(axis=0) + _FORECAST_DEVIATIONS * self._deviation[:count]
        highest = np.maximum(highest, ordinary.max(axis=0))
        ceiling, unsteady = np.full(count, np.inf), np.zeros(len(self._states), dtype=bool)
        parts = []
        for places, effect in self._after(changes, np.arange(len(self._states))):
            self._unscreened[places] |= (effect[:, 0] > 0).any(axis=1)
            effect -= intact[:, :count]
            shift = effect[:, 0]
            error = np.maximum(effect.max(axis=1) - shift, shift - effect.min(axis=1))
            unsteady[places] = (error[:, self._gauges.high] > _UNSTEADY_VOLTAGE).any(axis=1)
            allowance = error + _SHARE_OF_SHIFT * abs(shift) + self._floor
            notable = (np.maximum(shift, 0) + allowance > self._slight) & ~self._unscreened[places, None]
            # Twice the widest margin, as these allowances will not grow with the reading.
            safe_up_to = -shift - 2 * WIDEST_MARGIN * allowance
            near = notable & (safe_up_to < highest)
            ceiling = np.minimum(ceiling, np.where(notable & ~near, safe_up_to, np.inf).min(axis=0))
            outage, gauge = np.nonzero(near)
            parts.append((places[outage], gauge, shift[near], allowance[near]))
        place, gauge, shift, allowance = (np.concatenate(column) for column in zip(*parts, strict=True))
        slopes = sparse.csr_array(
            (np.ones(len(gauge)), gauge, np.arange(len(gauge) + 1)), (len(gauge), self._gauges.width)
        )
        return Forecasts(place, gauge, slopes, shift, allowance), ceiling, unsteady

    def _try_for_collapse(self, places: Ints) -> None:
        """A collapse need not pass a limit first, so only a failed power flow gives warning of it."""
        if not len(places):
            return
        changes, _ = self._stretched(self._many(), _STRETCH)
        pairs = Pairs.every(np.arange(len(changes)), self._states[places])
        self._solves += len(pairs)
        for some, out in self._checker.solve_pairs(changes, pairs, values=False):
            self._unscreened[np.searchsorted(self._states, some.state[~out.converged])] = True

    def _refitted(self, forecasts: Forecasts, coverage: Coverage, samples: int) -> Forecasts:
        """Replace the forecasts of the outages that they leave in doubt for many samples."""
        reached, sample = forecasts.reached(self._readings, coverage, FIRST_MARGIN)
        surely, its_sample = forecasts.reached(self._readings, coverage, -FIRST_MARGIN)
        doubtful = np.zeros((len(self._states), len(self._readings)), dtype=bool)
        doubtful[forecasts.place[reached], sample] = True
        doubtful[forecasts.place[surely], its_sample] = False
        always_solved = (self._readings[:, : self._gauges.count] > -FIRST_MARGIN * self._slight).any(axis=1)
        doubtful[:, always_solved] = False
        places = np.flatnonzero((samples * doubtful.mean(axis=1) > _FIT_PAYS) & ~self._unscreened)
        if not len(places):
            return forecasts
        replaced = np.zeros(len(forecasts.place), dtype=bool)
        replaced[reached] = True
        replaced &= np.isin(forecasts.place, places)
        changes, intact = self._stretched(self._many(), _FIT_STRETCH)
        parts = [forecasts[np.flatnonzero(~replaced)]]
        for some, after in self._after(changes, places):
            for place, gauges in zip(some, after, strict=True):
                if not self._unscreened[place]:
                    chosen = forecasts.gauge[replaced & (forecasts.place == place)]
                    parts += [self._fit(place, gauge, intact, gauges[:, gauge]) for gauge in chosen]
        return Forecasts.joined(*parts)

    def _fit(self, place: int, gauge: int, intact: Floats, after: Floats) -> Forecasts:
        causes = np.union1d(self._gauges.own(gauge), self._gauges.causes(self._states[place])[:_MOST_CAUSES])
        floor = self._floor[gauge] + _SHARE_OF_DEVIATION * after.std()
        return fit(place, gauge, causes, intact, after, floor)

    def _many(self) -> Floats:
        return self._changes[np.linspace(0, len(self._changes) - 1, _MANY_SAMPLES).astype(np.int64)]
