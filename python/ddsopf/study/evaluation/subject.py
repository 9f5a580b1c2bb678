"""What is evaluated: a dispatch on its network, and the rules that it is tested under."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules
from ddsopf.grid.solved import dispatch_from_case
from ddsopf.results.result import Result
from ddsopf.results.run import Run
from ddsopf.study.rules import resolve_rules
from ddsopf.words import counted, listed

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True, eq=False)
class Subject:
    network: Network
    dispatch: Dispatch
    rules: Rules
    notes: tuple[str, ...]
    run: Run | None = None  # None for a solved case


def read_subject(source: Any, **options: Any) -> Subject:
    """The options are those of `resolve_rules`. For a result, None stands for its own."""
    if isinstance(source, str | os.PathLike) and _is_result_file(Path(source)):
        from ddsopf.results.storage import load

        source = load(source)
    if isinstance(source, Result):
        return _of_run(source._run, options)
    network = read_network(source)
    dispatch, notes = dispatch_from_case(network)
    return Subject(network, dispatch, resolve_rules(network, **options), tuple(notes))


def _is_result_file(path: Path) -> bool:
    if path.suffix.lower() in (".h5", ".hdf5"):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except (OSError, ValueError):
        return False  # the case reader names the cause


def _of_run(run: Run, options: dict[str, Any]) -> Subject:
    notes = []
    if run.chosen is None and (fallback := run.fallback_run) is not None:
        run = fallback
        notes.append("This result is infeasible. Its fallback, the safest dispatch found, is evaluated.")
    if run.chosen is None:
        raise InputError(
            f"this result for {run.network.name} is infeasible, so it has no dispatch to evaluate. "
            "Solve with a looser risk target or less uncertainty"
        )
    given = {name: value for name, value in options.items() if value is not None}
    own: dict[str, Any] = {"response": "saturating"} if run.rules.saturating else {}
    if run.rules.outages and "outages" not in given:
        if given.get("response") == "affine":
            notes.append("The result's outages are left out, as they need the saturating response.")
        else:
            own["outages"] = _secured_outages(run, notes)
    rules = resolve_rules(run.network, **(own | given))
    if rules.outages and "outage_rating" not in given:
        rules = replace(rules, rating=run.rules.rating)
    if rules.outages and "outage_voltage_band" not in given:
        rules = replace(rules, voltage_band=run.rules.voltage_band)
    return Subject(run.network, run.chosen.dispatch, rules, tuple(notes), run)


def _secured_outages(run: Run, notes: list[str]) -> list[dict[str, Any]]:
    outages, branches, generators = run.rules.outages, run.network.branches, run.network.generators
    given_up = {outage.name: None for outage, it in zip(outages, run.outages, strict=False) if it.unsecurable}
    if given_up:
        notes.append(
            f"Left out: the result's {counted(len(given_up), 'unsecurable outage')} ({listed(given_up)})."
        )
    return [
        {
            "name": outage.name,
            "branches": (branches.row[list(outage.branches)] + 1).tolist(),
            "generators": (generators.row[list(outage.generators)] + 1).tolist(),
        }
        for outage in outages
        if outage.name not in given_up
    ]
