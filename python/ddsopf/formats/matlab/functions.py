"""Everything that a case file may call. None of it reaches outside the arrays it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ddsopf.grid.columns import NAMES


def _numbered(names: tuple[str, ...], *order: slice) -> dict[str, int]:
    pairs = [(name, column) for column, name in enumerate(names, 1)]
    return dict(pair for part in order or (slice(None),) for pair in pairs[part])


# MATPOWER's index functions. Their outputs are taken by position, which is not always column order.
INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _numbered(NAMES["bus"]),
    "idx_gen": _numbered(NAMES["gen"], slice(10), slice(21, 25), slice(10, 21)),
    "idx_brch": _numbered(NAMES["branch"], slice(11), slice(13, 19), slice(11, 13), slice(19, 21)),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2} | _numbered(NAMES["gencost"]),
}

CONSTANTS = {
    "pi": np.pi,
    "eps": np.finfo(float).eps,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": True,
    "false": False,
}

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
    "min": np.fmin,
    "max": np.fmax,
}


def _reduction(reduce: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda x: reduce(x, axis=None if 1 in x.shape else 0)


def _find(x: Any) -> Any:
    found = np.flatnonzero(x.T) + 1.0
    return found if len(x) == 1 else found[:, None]


OF_ONE_ARRAY: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(np, name)
        for name in "sin cos tan asin acos atan sqrt exp log log10 abs floor ceil sign isinf isnan".split()  # noqa: SIM905
    },
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "sum": _reduction(np.sum),
    "min": _reduction(np.fmin.reduce),
    "max": _reduction(np.fmax.reduce),
    "size": lambda x: np.array(x.shape, dtype=float),
    "numel": lambda x: float(x.size),
    "length": lambda x: float(max(x.shape) if x.size else 0),
    "isempty": lambda x: not x.size,
    "find": _find,
}
