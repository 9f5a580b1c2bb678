"""What the text of an option may be."""

import math
from argparse import ArgumentTypeError, Namespace
from decimal import Decimal
from typing import Any

SWITCH: dict[str, Any] = {"action": "store_const", "const": True}


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number, not {text!r}")


def share(text: str) -> float:
    try:
        value = number(text.removesuffix("%"))
    except ArgumentTypeError:
        raise ArgumentTypeError(f"expected a share such as 0.03 or 3%, not {text!r}") from None
    # In decimal, so that 0.7% is the same float as 0.007.
    return float(Decimal(repr(value)) / 100) if text.endswith("%") else value


def shares(text: str) -> list[float]:
    return [share(item.strip()) for item in text.split(",")]


def whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        try:
            if (value := float(text)).is_integer() and abs(value) < 2**53:  # such as 1e6
                return int(value)
        except ValueError:
            pass
    raise ArgumentTypeError(f"expected a whole number, not {text!r}")


def numbers(text: str) -> list[int]:
    try:
        return [int(item) for item in text.removesuffix(",").split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected whole numbers with commas between them, not {text!r}") from None


def loads(text: str) -> str | list[int]:
    try:
        return text if text in ("all", "leaves") else numbers(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"expected all, leaves or bus numbers such as 3,7, not {text!r}") from None


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user gave, so that the library's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def flag(chosen: dict[str, Any]) -> str:
    return "--" + next(iter(chosen)).replace("_", "-")
