"""Which pairs of a sample and an outage may be near a limit, told from the sample's intact power flow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.risk.screening.gauges import Gauges
from ddsopf.risk.screening.spread import Spread
from ddsopf.risk.tally import Tally

# A margin is a number of allowances, each of which covers the largest error that the pilot showed.
FIRST_MARGIN = 2.0
WIDEST_MARGIN = 4.0
BEYOND_PILOT = 1.25  # times the pilot's range; the first margin covers this with room to spare
_FORECASTS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Coverage:
    """How far the pilot's samples went. Its errors say nothing about a sample that goes further."""

    centre: Floats  # per intact reading
    radius: Floats
    extents: Floats  # the greatest of each of `Spread.extents`

    def reach(self, readings: Floats, which: Ints | slice = slice(None)) -> Floats:
        """The distance of some readings from the centre, in radii."""
        return abs(readings[:, which] - self.centre[which]) / self.radius[which]


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Each predicts a gauge after an outage as `slopes @ intact readings + offset`, within `allowance`."""

    place: Ints  # the outage's place among the screen's states
    gauge: Ints
    slopes: sparse.csr_array
    offset: Floats
    allowance: Floats

    @classmethod
    def joined(cls, *parts: "Forecasts") -> "Forecasts":
        place, gauge, offset, allowance = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("place", "gauge", "offset", "allowance")
        )
        return cls(place, gauge, sparse.vstack([part.slopes for part in parts], "csr"), offset, allowance)

    def __getitem__(self, which: Ints) -> "Forecasts":
        return Forecasts(*(column[which] for column in vars(self).values()))

    def reached(self, readings: Floats, coverage: Coverage, margin: float) -> tuple[Ints, Ints]:
        """The forecasts and samples where a gauge comes within the margin of its limit.

        An allowance grows in step with a gauge's reading once that leaves the pilot's range.
        """
        found = [np.zeros((2, 0), dtype=np.int64)]
        if len(readings):
            # Few forecasts come near for any of these samples, and finding those first is quicker.
            high, low = readings.max(axis=0), readings.min(axis=0)
            most = self.slopes @ ((high + low) / 2) + abs(self.slopes) @ ((high - low) / 2) + self.offset
            furthest = coverage.reach(np.stack([high, low])).max(axis=0, initial=1.0)[self.gauge]
            near = np.flatnonzero(most + abs(margin) * furthest * self.allowance > 0)
            for start in range(0, len(near), _FORECASTS_AT_ONCE):
                some = near[start : start + _FORECASTS_AT_ONCE]
                slopes = self.slopes[some]
                used = np.unique(slopes.indices)
                predicted = (slopes[:, used] @ readings[:, used].T).T + self.offset[some]
                room = (
                    margin * self.allowance[some] * np.maximum(coverage.reach(readings, self.gauge[some]), 1)
                )
                sample, which = np.nonzero(predicted + room > 0)
                found.append(np.stack([some[which], sample]))
        forecast, sample = np.hstack(found)
        return forecast, sample


@dataclass(frozen=True, eq=False)
class Screen:
    states: Ints
    gauges: Gauges
    spread: Spread
    coverage: Coverage
    causes: sparse.csr_array  # (readings, states): those on which an outage's effect depends
    forecasts: Forecasts
    # Per gauge, for the outages that have no forecast of it.
    slight: Floats  # the allowance that covers all those that hardly move it
    ceiling: Floats  # the intact reading up to which the others are far from the limit
    unscreened: Flags  # per state: solved for every sample
    pilot_solves: int
    margin: float = FIRST_MARGIN

    def near(self, changes: Floats, values: Floats, margin: float) -> Flags:
        """(samples, states): the pairs within the margin of a limit, or beyond the pilot's range."""
        readings = self.gauges.read(values)
        # NaN, from a power flow that failed, is not trusted either.
        trusted = (readings[:, : self.gauges.count] <= np.minimum(self.ceiling, -margin * self.slight)).all(
            axis=1
        )
        trusted &= (self.spread.extents(changes) <= self.coverage.extents).all(axis=1)
        near: Flags = np.logical_or.outer(~trusted, self.unscreened)
        rows = np.flatnonzero(trusted)
        readings = readings if trusted.all() else readings[rows]

        centre, radius = self.coverage.centre, BEYOND_PILOT * self.coverage.radius
        sample, reading = np.nonzero((readings > centre + radius) | (readings < centre - radius))
        which, place = self.causes[reading].nonzero()
        near[rows[sample[which]], place] = True
        forecast, sample = self.forecasts.reached(readings, self.coverage, margin)
        near[rows[sample], self.forecasts.place[forecast]] = True
        return near

    def widened(self, missed: Ints) -> "Screen | None":
        """After it came too close to skipping violations in these states. None if it is at its widest."""
        if self.margin >= WIDEST_MARGIN:
            return None
        return replace(
            self, margin=2 * self.margin, unscreened=self.unscreened | np.isin(self.states, missed)
        )

    def words(self, tally: Tally) -> str:
        """What a tally's bound assumes of this screen."""
        pairs, near, audited = tally.samples * len(self.states), tally.screened.near, tally.screened.audited
        widened = (
            " The screen was widened once, after a violation came too close to it."
            if self.margin > FIRST_MARGIN
            else ""
        )
        return (
            f"Of the {pairs:,} pairs of a sample and an outage, {near:,} were solved in full. A screen "
            f"skipped the others, as it predicts each to keep every limit by at least {self.margin:g} times "
            f"its largest error in {self.pilot_solves:,} pilot solves. An audit solved {audited:,} of the "
            f"skipped pairs, chosen at random, and none violated.{widened}"
        )
