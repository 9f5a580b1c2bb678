"""Result files. Every stored name is spelt out here, so that renaming a field cannot change the format.

docs/results.md describes the layout. A change to it needs a new version, and a migration from the last.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddsopf.grid.case import Case
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Outage, Rules
from ddsopf.opf.verdicts import Diagnosis, Unsecurable
from ddsopf.results.files import PathLike
from ddsopf.results.hdf5 import Format, damaged, read_tree, version_of, write_tree
from ddsopf.results.records import Binding, Fallback, Operation, OutageOutcome, Scenarios, Step
from ddsopf.results.result import Result
from ddsopf.results.run import Run
from ddsopf.risk.certificate import Risk

_FORMAT = Format("ddsopf result", 2, "Restore it from a copy, or run the study again")

_RUN = ("status", "engine", "seed", "settings", "versions", "uncertainty", "marginal_price", "released")
_CASE = ("name", "base_mva", "bus", "gen", "branch", "gencost", "dcline")
_DISPATCH = ("pg", "qg", "participation", "vm", "va", "holds_voltage")
_OPERATION = ("cost", "nominal", "low", "high")
_RISK = ("samples", "violations", "estimate", "upper_bound", "confidence", "measure", "block", "contradicted")
_BINDING = ("limit", "price", "margin")
_DIAGNOSIS = ("cause", "message", "limit", "shortfall", "carried_share")
_RULES = ("response", "rating", "voltage_band")
_OUTCOME = ("risk", "limit", "cost", "lost_load", "lost_generation")
_UNSECURABLE = ("state", "limit", "shortfall", "alone", "without_errors")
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
        return Result(_run(_from_version_1(tree) if version_of(path, _FORMAT) == 1 else tree))
    except KeyError as error:
        raise damaged(path, _FORMAT, f"it has no {error}") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise damaged(path, _FORMAT, error) from None


def _from_version_1(tree: dict[str, Any]) -> dict[str, Any]:
    """Its studies had one island, the affine response, no blocks, no fit and no fallback."""
    risk = tree["certificate"]
    return tree | {
        "certificate": risk and risk | {"block": 1, "held_out": None, "contradicted": False},
        "network": tree["network"] | {"reference_buses": [tree["network"]["reference_bus"]]},
        "rules": {"response": "affine", "rating": None, "voltage_band": 0.0, "outages": [], "notes": []},
        "outages": [],
        "fallback": None,
    }


def _tree(run: Run) -> dict[str, Any]:
    network, case, entries = run.network, run.network.case, run.scenarios.entries
    return _fields(run, _RUN) | {
        "notes": run.notes,
        "case": _fields(case, _CASE) | {"extras": case.extras, "notes": case.notes},
        "network": _elements(network)
        | _fields(run, ("reference_bus", "reference_buses"))
        | {"notes": network.notes},
        "dispatch": _operation_tree(run.chosen),
        "deterministic": _operation_tree(run.deterministic),
        "reserves": {"up": run.reserve_up, "down": run.reserve_down, "cost": run.reserve_cost},
        "certificate": _risk_tree(run.risk),
        "scenarios": _fields(entries, ("bus", "reactive")) | _fields(run.scenarios, ("changes", "limit")),
        "history": {
            name: np.array([getattr(step, name) for step in run.steps], dtype=dtype)
            for name, dtype in _STEP.items()
        },
        "binding": _fields(run.binding, _BINDING),
        "diagnosis": run.diagnosis and _fields(run.diagnosis, _DIAGNOSIS),
        "rules": _rules_tree(run.rules),
        "outages": [_outcome_tree(outcome) for outcome in run.outages],
        "fallback": run.fallback
        and {"dispatch": _operation_tree(run.fallback.operation), "risk": _risk_tree(run.fallback.risk)},
    }


def _run(tree: Mapping[str, Any]) -> Run:
    scenarios, diagnosis, fallback = tree["scenarios"], tree["diagnosis"], tree["fallback"]
    return Run(
        **_items(tree, _RUN),
        notes=tuple(tree["notes"]),
        network=_network(tree["case"], tree["network"]),
        chosen=tree["dispatch"] and _operation(tree["dispatch"]),
        deterministic=tree["deterministic"] and _operation(tree["deterministic"]),
        reserve_up=tree["reserves"]["up"],
        reserve_down=tree["reserves"]["down"],
        reserve_cost=tree["reserves"]["cost"],
        risk=tree["certificate"] and _risk(tree["certificate"]),
        scenarios=Scenarios(
            Entries(scenarios["bus"], scenarios["reactive"]), scenarios["changes"], scenarios["limit"]
        ),
        steps=_steps(tree["history"]),
        binding=Binding(**_items(tree["binding"], _BINDING)),
        diagnosis=diagnosis and Diagnosis(**_items(diagnosis, _DIAGNOSIS)),
        rules=_rules(tree["rules"]),
        outages=tuple(map(_outcome, tree["outages"])),
        fallback=fallback and Fallback(_operation(fallback["dispatch"]), _risk(fallback["risk"])),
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
        reference_bus=stored["reference_buses"],
    )
    if not all(np.array_equal(stored[name], built) for name, built in _elements(network).items()):
        raise ValueError("its dispatch does not fit its case")
    return replace(network, notes=tuple(stored["notes"]))


def _operation_tree(operation: Operation | None) -> dict[str, Any] | None:
    if operation is None:
        return None
    return _fields(operation.dispatch, _DISPATCH) | _fields(operation, _OPERATION)


def _operation(tree: Mapping[str, Any]) -> Operation:
    return Operation(Dispatch(**_items(tree, _DISPATCH)), **_items(tree, _OPERATION))


def _risk_tree(risk: Risk | None) -> dict[str, Any] | None:
    if risk is None:
        return None
    return _fields(risk, _RISK) | {"assumptions": risk.assumptions, "held_out": _risk_tree(risk.held_out)}


def _risk(tree: Mapping[str, Any]) -> Risk:
    held_out = tree["held_out"] and _risk(tree["held_out"])
    return Risk(**_items(tree, _RISK), assumptions=tuple(tree["assumptions"]), held_out=held_out)


def _rules_tree(rules: Rules) -> dict[str, Any]:
    outages = [_fields(outage, ("name", "branches", "generators")) for outage in rules.outages]
    return _fields(rules, _RULES) | {"outages": outages, "notes": rules.notes}


def _rules(tree: Mapping[str, Any]) -> Rules:
    outages = (Outage(it["name"], tuple(it["branches"]), tuple(it["generators"])) for it in tree["outages"])
    return Rules(**_items(tree, _RULES), outages=tuple(outages), notes=tuple(tree["notes"]))


def _outcome_tree(outcome: OutageOutcome) -> dict[str, Any]:
    given_up = outcome.unsecurable
    return _fields(outcome, _OUTCOME) | {"unsecurable": given_up and _fields(given_up, _UNSECURABLE)}


def _outcome(tree: Mapping[str, Any]) -> OutageOutcome:
    given_up = tree["unsecurable"]
    return OutageOutcome(given_up and Unsecurable(**_items(given_up, _UNSECURABLE)), **_items(tree, _OUTCOME))


def _steps(history: Mapping[str, Any]) -> tuple[Step, ...]:
    columns = {name: history[name].tolist() for name in _STEP}
    columns["upper_bound"] = [None if np.isnan(bound) else bound for bound in columns["upper_bound"]]
    return tuple(Step(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True))


def _fields(record: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _items(tree: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: tree[name] for name in names}
