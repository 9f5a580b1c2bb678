"""Saves a run between iterations, and takes it up again exactly where it stood."""

import dataclasses
import hashlib
import json
from importlib.metadata import version
from typing import Any

import numpy as np

from ddsopf.design.context import Context, Stage
from ddsopf.design.targeted.designer import Lessons
from ddsopf.engines.protocol import Prices, Solution
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Dispatch
from ddsopf.results.files import PathLike
from ddsopf.results.records import Operation, Step
from ddsopf.risk.certificate import Risk
from ddsopf.study.checkpoint import read_checkpoint, write_checkpoint
from ddsopf.study.loop import Candidate, State
from ddsopf.study.outcome import settings_record

_RECORDS = {
    "state": State,
    "candidate": Candidate,
    "stage": Stage,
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


def save_state(path: PathLike, study: dict[str, str], state: State, memory: Any) -> None:
    write_checkpoint(path, {"study": study, "state": _flatten(state), "memory": _flatten(memory)})


def load_state(path: PathLike, study: dict[str, str]) -> tuple[State, Any]:
    tree = read_checkpoint(path)
    for part, digest in study.items():
        if tree["study"].get(part) != digest:
            raise InputError(
                f"{path} is the checkpoint of a study with another {part}. Resume with the same inputs (only "
                "the time and iteration limits may change), or choose another path to start afresh."
            )
    return _restore(tree["state"]), _restore(tree["memory"])


def fingerprint(context: Context, uncertainty: dict[str, Any]) -> dict[str, str]:
    network = context.network
    grid = [vars(part) for part in (network.buses, network.generators, network.branches, network.costs)]
    settings = {name: value for name, value in settings_record(context).items() if name not in _MAY_CHANGE}
    return {
        "grid": _digest([grid, network.reference]),
        "uncertainty": _digest(uncertainty),
        "set of options": _digest(settings),
        "engine": context.engine.name,
        "version of ddsopf": version("ddsopf"),
    }


def _digest(tree: Any) -> str:
    def of_array(array: Any) -> str:
        return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(tree, sort_keys=True, default=of_array).encode()).hexdigest()


def _flatten(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {"record": _NAMES[type(value)], **{name: _flatten(each) for name, each in vars(value).items()}}
    return [_flatten(each) for each in value] if isinstance(value, list) else value


def _restore(tree: Any) -> Any:
    if isinstance(tree, dict) and "record" in tree:
        fields = {name: _restore(each) for name, each in tree.items() if name != "record"}
        if tree["record"] == "risk":
            fields["assumptions"] = tuple(fields["assumptions"])
        return _RECORDS[tree["record"]](**fields)
    return [_restore(each) for each in tree] if isinstance(tree, list) else tree
