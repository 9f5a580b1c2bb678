"""Which changes in demand drive a limit: each one's share of the quantity's variance, to first order."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import MISMATCH, TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.sensitivity import Linearisation
from ddsopf.risk.checker import Pairs
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.risk.sampling import Stream
from ddsopf.uncertainty.model import ErrorModel

_MOST_DRIVERS = 3
_WEAKEST = 0.02  # of the strongest
_LIMITS_AT_ONCE = 128
_COVARIANCE_SAMPLES = 2000
_VARIANCE = {"uniform": 1 / 3, "normal": 1.0}
_STILL = 1e-18  # a variance below this is rounding error
_STEP = 1e-3  # p.u. of demand, for a slope by differences
_LEAST_RISE = 10 * MISMATCH  # less is the power flows' own error
_MOST_DIFFERENCED = 2**22  # entries times buses; each entry takes a power flow per limit


@dataclass(frozen=True)
class Driver:
    bus: int  # the file's number
    power: str  # "P" or "Q"
    direction: str  # whether "more" or "less" demand pushes towards the limit
    share: float

    def __str__(self) -> str:
        digits = 0 if self.share >= 0.01 else 1
        return f"{self.direction} {self.power} at bus {self.bus} ({self.share:.{digits}%})"


def find_drivers(network: Network, dispatch: Dispatch, model: ErrorModel, chosen: Ints) -> list[list[Driver]]:
    """Under the affine response, the strongest few drivers of each chosen limit, at the nominal point.

    The dispatch must solve its own power flow.
    """
    limits, linearisation, ranking = (
        Limits(network),
        Linearisation(network, dispatch),
        _Ranking(network, model),
    )
    drivers: list[list[Driver]] = []
    for start in range(0, len(chosen), _LIMITS_AT_ONCE):
        some = chosen[start : start + _LIMITS_AT_ONCE]
        slopes = linearisation.sensitivities(limits.quantity[some], model.entries)
        drivers += ranking.strongest(limits.sign[some, None] * slopes)
    return drivers


def drivers_where_violated(
    monte_carlo: MonteCarlo, network: Network, dispatch: Dispatch, factors: Floats, chosen: Ints
) -> list[list[Driver]]:
    """The same for limits of any state, each at the one of these samples that passes it least.

    Slopes change where a generator saturates, so those at the nominal point may not be the ones that
    matter. A limit that none of the samples violates has no drivers, and nor has any in a large problem.
    """
    limits, model = monte_carlo.limits, monte_carlo.model
    entries = len(model.entries)
    if not len(chosen) or not len(factors) or entries * len(network.buses) > _MOST_DIFFERENCED:
        return []
    checker, changes = monte_carlo.checker(dispatch), model.changes(factors)

    def excess(rows: Floats, limit: Ints) -> Floats:
        state = limits.state(limit)
        solved = checker.solve_pairs(rows, Pairs.every(np.arange(len(rows)), state))
        quantity, sign = limits.quantity[limits.intact(limit)], limits.sign[limits.intact(limit)]
        return np.concatenate([sign * out.values[:, quantity[0]] for _, out in solved]) - limits.bounds(limit)

    slopes = np.zeros((len(chosen), entries))
    for slope, limit in zip(slopes, chosen[:, None], strict=True):
        passed = excess(changes, limit)
        if (passed > TOLERANCE).any():
            least = np.argmin(np.where(passed > TOLERANCE, passed, np.inf))
            rise = excess(changes[least] + _STEP * np.eye(entries), limit) - passed[least]
            if np.isfinite(rise).all():
                slope[:] = np.where(abs(rise) > _LEAST_RISE, rise / _STEP, 0.0)
    return _Ranking(network, model).strongest(slopes)


class _Ranking:
    def __init__(self, network: Network, model: ErrorModel) -> None:
        self._model, self._covariance = model, _FactorCovariance(model)
        self._numbers = network.buses.number[model.entries.bus]

    def strongest(self, slopes: Floats) -> list[list[Driver]]:
        """From the slopes of some excesses, as (limits, entries)."""
        # An entry's part is its covariance with the quantity, times its slope. The parts sum to the variance.
        parts = slopes * self._model.changes(self._covariance.times(slopes @ self._model.loading))
        return list(map(self._of_one, slopes, parts))

    def _of_one(self, slope: Floats, part: Floats) -> list[Driver]:
        variance = part.sum()
        return [
            Driver(
                int(self._numbers[entry]),
                "Q" if self._model.entries.reactive[entry] else "P",
                "more" if slope[entry] > 0 else "less",
                float(part[entry] / variance),
            )
            for entry in np.argsort(-part, kind="stable")[:_MOST_DRIVERS]
            if variance > _STILL and part[entry] > _WEAKEST * part.max()
        ]


class _FactorCovariance:
    """Exact for the standard laws, and from samples for the other parts."""

    def __init__(self, model: ErrorModel) -> None:
        self._variance = np.concatenate(
            [np.full(len(part.lower), _VARIANCE.get(part.law, 0.0)) for part in model.parts]
        )
        self._sampled = np.flatnonzero(self._variance == 0)
        stream = Stream(model, 0, "all", 0, _COVARIANCE_SAMPLES if len(self._sampled) else 1)
        drawn = np.vstack([stream.draw(chunk)[:, self._sampled] for chunk in stream.chunks])
        self._deviations = (drawn - drawn.mean(axis=0)) / np.sqrt(len(drawn))

    def times(self, rows: Floats) -> Floats:
        product = rows * self._variance
        product[:, self._sampled] = rows[:, self._sampled] @ self._deviations.T @ self._deviations
        return product
