"""Checks of the numbers that describe a source of uncertainty."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError


def number(value: object, name: str, low: float, high: float, hint: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}{hint}, not {value!r}.")
    return float(value)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def bus_numbers(value: object, name: str) -> tuple[int, ...]:
    """Accept one bus number or any collection of distinct ones."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = value if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
    numbers: dict[int, None] = {}
    for item in items:
        if isinstance(item, bool) or not isinstance(item, Real) or not _is_bus_number(float(item)):
            raise InputError(f"{name} takes bus numbers as the case file has them, not {item!r}.")
        if (bus := int(float(item))) in numbers:
            raise InputError(f"{name} lists bus {bus} twice. List each bus once.")
        numbers[bus] = None
    return tuple(numbers)


def _is_bus_number(value: float) -> bool:
    return math.isfinite(value) and value.is_integer() and 0 <= value < 2**53


def floats(value: Any, name: str) -> Floats:
    """Return a copy as real numbers."""
    try:
        if not np.iscomplexobj(value):
            return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold only numbers, in rows of one length: {error}") from error
    raise InputError(f"{name} must hold real numbers, not complex ones.")


def one_or_each(value: object, name: str, count: int, what: str) -> Floats:
    """Accept one number for all, or one for each of `count` things."""
    values = floats(value, name)
    if values.shape not in ((), (count,)) or np.isnan(values).any():
        raise InputError(f"{name} must be one number, or one for each {what} ({count}), not {value!r}.")
    return np.broadcast_to(values, count).copy()
