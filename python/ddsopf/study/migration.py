"""Brings the tree of a version 1 checkpoint to today's layout."""

from typing import Any

import numpy as np

from ddsopf.arrays import Floats


def from_version_1(tree: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held the history inside the state, and arrays over all limits where version 2 lists a few."""
    state = dict(tree["state"])
    steps, seconds = state.pop("steps"), state.pop("solve_seconds")
    best = state["best"] and state["best"] | {"stage": _stage(state["best"]["stage"])}
    state |= {"stage": _stage(state["stage"]), "best": best, "iteration": len(steps)}
    state["memory"] = _memory(tree["memory"]) if steps else None  # the designer had not begun before a step
    study = {part: digest for part, digest in tree["study"].items() if part != "version of ddsopf"}
    return {"study": study, "state": state, "steps": steps, "solve_seconds": seconds}


def _stage(stage: dict[str, Any]) -> dict[str, Any]:
    return stage | {name: _per_limit(stage[name]) for name in ("price", "margin", "shortfall")}


def _memory(memory: Any) -> Any:
    if not isinstance(memory, dict):  # the paper's design keeps an array of samples, as it did
        return memory
    price, reserve_price = np.split(memory["price"], [len(memory["padding"])])
    return memory | {
        "price": _per_limit(price),
        "reserve_price": reserve_price,
        "padding": _per_limit(memory["padding"]),
        "watched": np.flatnonzero(memory["watched"]),
        "costs": np.array(memory["costs"]),
    }


def _per_limit(values: Floats) -> dict[str, Any]:
    return {"record": "per_limit", "limit": np.flatnonzero(values), "value": values[values != 0]}
