"""Which changes in demand drive a limit: each one's share of the quantity's variance, to first order."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.sensitivity import Linearisation
from ddsopf.risk.sampling import Stream
from ddsopf.uncertainty.model import ErrorModel

_MOST_DRIVERS = 3
_WEAKEST = 0.02  # of the strongest
_LIMITS_AT_ONCE = 128
_COVARIANCE_SAMPLES = 2000
_VARIANCE = {"uniform": 1 / 3, "normal": 1.0}
_STILL = 1e-18  # a variance below this is rounding error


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
    """The strongest few drivers of each chosen limit, for a dispatch that solves its own power flow."""
    limits, linearisation, entries = Limits(network), Linearisation(network, dispatch), model.entries
    covariance = _FactorCovariance(model)
    numbers = network.buses.number[entries.bus]

    def strongest(slope: Floats, part: Floats) -> list[Driver]:
        variance = part.sum()
        return [
            Driver(
                int(numbers[entry]),
                "Q" if entries.reactive[entry] else "P",
                "more" if slope[entry] > 0 else "less",
                float(part[entry] / variance),
            )
            for entry in np.argsort(-part, kind="stable")[:_MOST_DRIVERS]
            if variance > _STILL and part[entry] > _WEAKEST * part.max()
        ]

    drivers: list[list[Driver]] = []
    for start in range(0, len(chosen), _LIMITS_AT_ONCE):
        some = chosen[start : start + _LIMITS_AT_ONCE]
        slopes = limits.sign[some, None] * linearisation.sensitivities(limits.quantity[some], entries)
        # An entry's part is its covariance with the quantity, times its slope. The parts sum to the variance.
        parts = slopes * model.changes(covariance.times(slopes @ model.loading))
        drivers += map(strongest, slopes, parts)
    return drivers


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
