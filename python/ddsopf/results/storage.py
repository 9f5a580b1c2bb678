"""Result files. Every stored name is spelt out here, so that renaming a field cannot change the format.

docs/results.md describes the layout. A change to it needs a new version, and version 1 must still load.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddsopf.grid.case import Case
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.opf.verdicts import Diagnosis
from ddsopf.results.files import PathLike
from ddsopf.results.hdf5 import Format, damaged, read_tree, write_tree
from ddsopf.results.records import Binding, Operation, Scenarios, Step
from ddsopf.results.result import Result
from ddsopf.results.run import Run
from ddsopf.risk.certificate import Risk

_FORMAT = Format("ddsopf result", 1, "Restore it from a copy, or run the study again")

_RUN = ("status", "engine", "seed", "settings", "versions", "uncertainty", "marginal_price", "released")
_CASE = ("name", "base_mva", "bus", "gen", "branch", "gencost", "dcline")
_DISPATCH = ("pg", "qg", "participation", "vm", "va", "holds_voltage")
_OPERATION = ("cost", "nominal", "low", "high")
_RISK = ("samples", "violations", "estimate", "upper_bound", "confidence", "measure")
_BINDING = ("limit", "price", "margin")
_DIAGNOSIS = ("cause", "message", "limit", "shortfall", "carried_share")
_STEP = {
    "iteration": int,
    "cost": float,
    "scenarios": int,
    "samples": int,
    "violations": int,
    "risk": float,
    "upper_bound": float,  # NaN where the step did not try for a certificate
    "solve_seconds": float,
    "sample_seconds": float,
    "design_seconds": float,
}


def save(run: Run, path: PathLike) -> None:
    write_tree(path, _tree(run), _FORMAT)


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` or `ddsopf solve --out` wrote."""
    tree = read_tree(path, _FORMAT)
    try:
        return Result(_run(tree))
    except KeyError as error:
        raise damaged(path, _FORMAT, f"it has no {error}") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise damaged(path, _FORMAT, error) from None


def _tree(run: Run) -> dict[str, Any]:
    network, case, entries = run.network, run.network.case, run.scenarios.entries
    return _fields(run, _RUN) | {
        "notes": run.notes,
        "case": _fields(case, _CASE) | {"extras": case.extras, "notes": case.notes},
        "network": _elements(network) | {"reference_bus": run.reference_bus, "notes": network.notes},
        "dispatch": _operation_tree(run.chosen),
        "deterministic": _operation_tree(run.deterministic),
        "reserves": {"up": run.reserve_up, "down": run.reserve_down, "cost": run.reserve_cost},
        "certificate": run.risk and _fields(run.risk, _RISK) | {"assumptions": run.risk.assumptions},
        "scenarios": _fields(entries, ("bus", "reactive")) | _fields(run.scenarios, ("changes", "limit")),
        "history": {
            name: np.array([getattr(step, name) for step in run.steps], dtype=dtype)
            for name, dtype in _STEP.items()
        },
        "binding": _fields(run.binding, _BINDING),
        "diagnosis": run.diagnosis and _fields(run.diagnosis, _DIAGNOSIS),
    }


def _run(tree: Mapping[str, Any]) -> Run:
    risk, scenarios, diagnosis = tree["certificate"], tree["scenarios"], tree["diagnosis"]
    return Run(
        **_items(tree, _RUN),
        notes=tuple(tree["notes"]),
        network=_network(tree["case"], tree["network"]),
        chosen=_operation(tree["dispatch"]),
        deterministic=_operation(tree["deterministic"]),
        reserve_up=tree["reserves"]["up"],
        reserve_down=tree["reserves"]["down"],
        reserve_cost=tree["reserves"]["cost"],
        risk=risk and Risk(**_items(risk, _RISK), assumptions=tuple(risk["assumptions"])),
        scenarios=Scenarios(
            Entries(scenarios["bus"], scenarios["reactive"]), scenarios["changes"], scenarios["limit"]
        ),
        steps=_steps(tree["history"]),
        binding=Binding(**_items(tree["binding"], _BINDING)),
        diagnosis=diagnosis and Diagnosis(**_items(diagnosis, _DIAGNOSIS)),
    )


def _elements(network: Network) -> dict[str, Any]:
    """What each position in the stored arrays stands for."""
    return {
        "bus_number": network.buses.number,
        "generator_row": network.generators.row + 1,
        "branch_row": network.branches.row + 1,
    }


def _network(case: Mapping[str, Any], stored: Mapping[str, Any]) -> Network:
    from ddsopf.grid.build import build_network

    extras = {
        name: tuple(map(tuple, value)) if isinstance(value, list) else value
        for name, value in case["extras"].items()
    }
    network = build_network(
        Case(**_items(case, _CASE), extras=extras, notes=tuple(case["notes"])),
        reference_bus=stored["reference_bus"],
    )
    if not all(np.array_equal(stored[name], built) for name, built in _elements(network).items()):
        raise ValueError("its dispatch does not fit its case")
    return replace(network, notes=tuple(stored["notes"]))


def _operation_tree(operation: Operation | None) -> dict[str, Any] | None:
    if operation is None:
        return None
    return _fields(operation.dispatch, _DISPATCH) | _fields(operation, _OPERATION)


def _operation(tree: Mapping[str, Any] | None) -> Operation | None:
    if tree is None:
        return None
    return Operation(Dispatch(**_items(tree, _DISPATCH)), **_items(tree, _OPERATION))


def _steps(history: Mapping[str, Any]) -> tuple[Step, ...]:
    columns = {name: history[name].tolist() for name in _STEP}
    columns["upper_bound"] = [None if np.isnan(bound) else bound for bound in columns["upper_bound"]]
    return tuple(Step(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True))


def _fields(record: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _items(tree: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: tree[name] for name in names}
