"""Saves a run between iterations, and takes it up again exactly where it stood."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from ddsopf.design.context import Context
from ddsopf.design.targeted.lessons import Lessons
from ddsopf.engines.protocol import Prices, Solution
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.setup import Stage
from ddsopf.opf.verdicts import Unsecurable
from ddsopf.results.files import PathLike
from ddsopf.results.records import Operation, Step
from ddsopf.risk.certificate import Risk
from ddsopf.study.candidate import Candidate
from ddsopf.study.checkpoint import checkpoint_version, read_checkpoint, write_checkpoint
from ddsopf.study.loop import State
from ddsopf.study.migration import from_version_1
from ddsopf.study.settings import settings_record

_RECORDS = {
    "state": State,
    "candidate": Candidate,
    "stage": Stage,
    "per_limit": PerLimit,
    "unsecurable": Unsecurable,
    "solution": Solution,
    "prices": Prices,
    "dispatch": Dispatch,
    "operation": Operation,
    "step": Step,
    "risk": Risk,
    "lessons": Lessons,
}
_NAMES = {record: name for name, record in _RECORDS.items()}
_MAY_CHANGE = ("max_iterations", "time_limit")


def save_state(
    path: PathLike, study: dict[str, str], state: State, steps: list[Step], seconds: float
) -> None:
    tree = {"study": study, "state": _flatten(state), "steps": _flatten(steps), "solve_seconds": seconds}
    write_checkpoint(path, tree)


def load_state(path: PathLike, study: dict[str, str]) -> tuple[State, list[Step], float]:
    tree = read_checkpoint(path)
    if checkpoint_version(path) == 1:
        tree = from_version_1(tree)
    for part in study | tree["study"]:
        if tree["study"].get(part) != study.get(part):
            raise InputError(
                f"{path} is the checkpoint of a study with another {part}. Resume with the same inputs (only "
                "the time and iteration limits may change), or choose another path to start afresh."
            )
    return _restore(tree["state"]), list(_restore(tree["steps"])), tree["solve_seconds"]


def fingerprint(context: Context, uncertainty: dict[str, Any]) -> dict[str, str]:
    """Stored checkpoints hold these digests, so what a release has put into one must never change."""
    network, rules = context.network, context.limits.rules
    buses = {name: value for name, value in vars(network.buses).items() if name != "zone"}
    grid = [buses, *(vars(part) for part in (network.generators, network.branches, network.costs))]
    settings = {
        name: value for name, value in settings_record(context.settings).items() if name not in _MAY_CHANGE
    }
    parts = {
        "grid": _digest([grid, *network.references.tolist()]),
        "uncertainty": _digest(uncertainty),
        "set of options": _digest(settings),
        "engine": context.engine.name,
    }
    if rules.saturating:
        parts["response"] = rules.response
    if rules.outages:
        parts["set of outages"] = _digest(
            [[vars(each) for each in rules.outages], context.limits.range_in(1)]
        )
    return parts


def _digest(tree: Any) -> str:
    def of_array(array: Any) -> str:
        return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(tree, sort_keys=True, default=of_array).encode()).hexdigest()


def _flatten(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {"record": _NAMES[type(value)], **{name: _flatten(each) for name, each in vars(value).items()}}
    return [_flatten(each) for each in value] if isinstance(value, list | tuple) else value


def _restore(tree: Any) -> Any:
    if isinstance(tree, dict) and "record" in tree:
        return _RECORDS[tree["record"]](
            **{name: _restore(each) for name, each in tree.items() if name != "record"}
        )
    return tuple(_restore(each) for each in tree) if isinstance(tree, list) else tree
