"""Distributions and sample tables of changes in net demand."""

from ddsopf.uncertainty.histories.history import History
from ddsopf.uncertainty.record import from_record, to_record
from ddsopf.uncertainty.renewable import Renewable, apply_forecasts
from ddsopf.uncertainty.sampler import Sampler
from ddsopf.uncertainty.samples import Samples
from ddsopf.uncertainty.source import Uncertainty
from ddsopf.uncertainty.spreads import Gaussian, Uniform

__all__ = [
    "Gaussian",
    "History",
    "Renewable",
    "Sampler",
    "Samples",
    "Uncertainty",
    "Uniform",
    "apply_forecasts",
    "from_record",
    "to_record",
]
