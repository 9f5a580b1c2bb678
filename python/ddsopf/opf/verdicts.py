"""Why something could not be had: a dispatch, a certificate, or security against an outage."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a run ended without a certificate."""

    # "limits", "nominal", "solver", "iterations", "time", "scenarios", "rows" or "model"
    cause: str
    message: str  # whole sentences for a person
    limit: Ints  # limits that cannot be met, worst first; may be empty
    shortfall: Floats
    carried_share: float | None  # about this share of the uncertainty could be carried


@dataclass(frozen=True)
class Unsecurable:
    """An outage that was given up."""

    state: int
    limit: int | None  # the one that stops it; None if the power flow has no solution
    shortfall: float  # by how much, at the best dispatch found for it; NaN without a limit
    alone: bool  # False if it could be secured at the expense of other outages
    without_errors: bool  # False if only the forecast errors make it fail


class Stuck(Exception):
    """No further stage can be had. The loop turns this into a result; users never see it."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis

    @classmethod
    def because(cls, cause: str, message: str) -> "Stuck":
        return cls(Diagnosis(cause, message, np.zeros(0, dtype=np.int64), np.zeros(0), None))
