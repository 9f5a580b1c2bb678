"""A study's options: checked once, with the preset and the defaults filled in."""

import math
import os
import sys
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from ddsopf.design.context import Settings
from ddsopf.errors import InputError
from ddsopf.risk.measures import as_measure

PRESETS = ("paper",)
RANKINGS = ("max_violation", "count", "hybrid", "random")
ENHANCEMENTS = ("sensitivity", "lasso", "none")
FORMULATIONS = ("margins", "full")

_DEFAULT: dict[str, Any] = {
    "risk": 0.001,
    "ranking": None,
    "enhancement": "sensitivity",
    "formulation": "margins",
    "participation": "optimised",
    "release_voltage": True,
    "max_iterations": 30,
    "max_scenarios": None,
}
_PAPER = _DEFAULT | {
    "risk": 0.01,
    "ranking": "max_violation",
    "enhancement": "lasso",
    "formulation": "full",
    "participation": "paper",
    "release_voltage": False,
    "max_scenarios": 31,
}
_SMALLEST_RISK = 1e-7  # its certificate takes over a hundred million power flows


def resolve(**given: Any) -> Settings:
    """Take every field of Settings by name; None stands for the preset's value."""
    _check_choice(given, "preset", PRESETS)
    _check_choice(given, "ranking", RANKINGS)
    _check_choice(given, "enhancement", ENHANCEMENTS)
    _check_choice(given, "formulation", FORMULATIONS)
    base = _PAPER if given["preset"] == "paper" else _DEFAULT
    values: dict[str, Any] = given | {name: value for name, value in base.items() if given[name] is None}
    # These options are about whole samples, which only a ranking selects.
    whole_samples = ("scenarios_per_iteration", "max_scenarios")
    if values["ranking"] is None and (
        values["formulation"] == "full"
        or values["enhancement"] == "none"
        or any(given[name] is not None for name in whole_samples)
    ):
        values["ranking"] = RANKINGS[0]
    fits = values["ranking"] is not None or values["enhancement"] == "lasso"
    if given["samples_per_iteration"] is None:
        values["samples_per_iteration"] = 1000 if fits else 256
    if given["scenarios_per_iteration"] is None:
        values["scenarios_per_iteration"] = 5
    measure = values["measure"] = as_measure(values["measure"])
    values["risk"] = number_between(values["risk"], "risk", 0, measure.bound, "0.001 for 0.1%")
    if values["risk"] < _SMALLEST_RISK * measure.bound:
        raise InputError(
            f"risk {values['risk']:g} is too small to certify by sampling; the least is "
            f"{_SMALLEST_RISK * measure.bound:g}"
        )
    values["confidence"] = number_between(values["confidence"], "confidence", 0, 1, "0.95 for 95%")
    if values["time_limit"] is not None:
        values["time_limit"] = number_between(
            values["time_limit"], "time_limit", 0, math.inf, "600 for ten minutes"
        )
    for name, least in (
        ("samples_per_iteration", 32),
        ("scenarios_per_iteration", 1),
        ("max_iterations", 0),
        ("seed", 0),
    ):
        values[name] = whole_number(values[name], name, least)
    if values["max_scenarios"] is not None:
        values["max_scenarios"] = whole_number(values["max_scenarios"], "max_scenarios", 1)
    values["release_voltage"] = true_or_false(values["release_voltage"], "release_voltage")
    return Settings(**values)


def settings_record(settings: Settings) -> dict[str, Any]:
    """The settings as JSON values, with tables keyed by generator row."""

    def plain(value: Any) -> Any:
        if hasattr(value, "items"):
            return {str(row): float(entry) for row, entry in value.items()}
        return value if isinstance(value, str) else float(value)

    participants = settings.participants
    return vars(settings) | {
        "measure": settings.measure.name,
        "measure_details": settings.measure.record(),
        "participation": plain(settings.participation),
        "participants": None if participants is None else [int(row) for row in participants],
        "reserve_price": plain(settings.reserve_price),
    }


def require_default_design(settings: Settings) -> None:
    """The paper's design pushes samples along fixed slopes, which the saturating response does not have."""
    if settings.ranking or settings.enhancement != _DEFAULT["enhancement"]:
        raise InputError(
            "the saturating response and outages need the default design: leave out the preset, the ranking, "
            "the enhancement, the formulation and the options on the number of scenarios"
        )


def thread_count(threads: Any) -> int:
    """By default, every core that this process may use."""
    if threads is not None:
        return whole_number(threads, "threads", 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_printer(progress: bool) -> Callable[[str], None]:
    return (lambda line: print(line, file=sys.stderr, flush=True)) if progress else lambda line: None


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def true_or_false(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def number_between(value: Any, name: str, low: float, high: float, example: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
        raise InputError(f"{name} must be a number {span}, such as {example}, not {value!r}")
    return float(value)


def _check_choice(given: dict[str, Any], name: str, choices: tuple[str, ...]) -> None:
    if given[name] is not None and (not isinstance(given[name], str) or given[name] not in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {given[name]!r}")
