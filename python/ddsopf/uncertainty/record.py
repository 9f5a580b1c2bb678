"""Sources as plain data for result files: dicts and lists of JSON values and arrays."""

from collections.abc import Mapping
from typing import Any

from ddsopf.errors import InputError
from ddsopf.uncertainty.histories.history import History
from ddsopf.uncertainty.renewable import Renewable
from ddsopf.uncertainty.sampler import Sampler
from ddsopf.uncertainty.samples import Samples
from ddsopf.uncertainty.source import Sum, Uncertainty
from ddsopf.uncertainty.spreads import Gaussian, Uniform

_KINDS: dict[str, type[Uncertainty]] = {
    "uniform": Uniform,
    "gaussian": Gaussian,
    "sampler": Sampler,
    "samples": Samples,
    "history": History,
    "renewable": Renewable,
    "sum": Sum,
}


def to_record(uncertainty: Uncertainty) -> dict[str, Any]:
    kind = next(name for name, source in _KINDS.items() if isinstance(uncertainty, source))
    fields = uncertainty._fields()
    if "error" in fields:
        fields["error"] = to_record(fields["error"])
    if "terms" in fields:
        fields["terms"] = [to_record(term) for term in fields["terms"]]
    return {"description": str(uncertainty), "kind": kind, **fields}


def from_record(record: Mapping[str, Any]) -> Uncertainty:
    """The source that `to_record` stored. It has the same model with or without its forecasts applied."""
    try:
        fields = {name: value for name, value in record.items() if name not in ("description", "kind")}
        if "error" in fields:
            fields["error"] = from_record(fields["error"])
        if "terms" in fields:
            fields["terms"] = [from_record(term) for term in fields["terms"]]
        return _KINDS[record["kind"]]._restore(fields)
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"The stored uncertainty is damaged, or comes from a newer ddsopf ({error!r}). "
            "Pass the uncertainty again, as uncertainty=..."
        ) from error
