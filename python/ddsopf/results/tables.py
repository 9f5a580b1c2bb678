"""A run's tables, in the file's numbering and units, as plain columns: no pandas until `frame`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.network import Network
from ddsopf.results.columns import Columns as Columns
from ddsopf.results.columns import rows as rows
from ddsopf.results.outages import outage_columns
from ddsopf.results.records import Operation, Step
from ddsopf.results.run import Run

if TYPE_CHECKING:
    from pandas import DataFrame


def generator_outputs(network: Network, dispatch: Dispatch) -> Columns:
    return {
        "row": network.generators.row + 1,
        "bus": network.buses.number[network.generators.bus],
        "p_mw": dispatch.pg * network.base_mva,
        "q_mvar": dispatch.qg * network.base_mva,
        "participation": dispatch.participation,
    }


def bus_voltages(network: Network, dispatch: Dispatch) -> Columns:
    return {
        "bus": network.buses.number,
        "vm_pu": dispatch.vm,
        "va_deg": np.degrees(dispatch.va) + 0.0,  # no -0.0 at the reference
        "holds_voltage": dispatch.holds_voltage,
    }


def branch_flows(network: Network, dispatch: Dispatch) -> Columns:
    branches, numbers = network.branches, network.buses.number
    flows = BranchEnds(network).flows(dispatch.va, dispatch.vm)
    leaving, returning = np.split((flows.p + 1j * flows.q) * network.base_mva, 2)
    rate = branches.rate * network.base_mva
    return {
        "row": branches.row + 1,
        "from_bus": numbers[branches.from_bus],
        "to_bus": numbers[branches.to_bus],
        "p_from_mw": leaving.real,
        "q_from_mvar": leaving.imag,
        "p_to_mw": returning.real,
        "q_to_mvar": returning.imag,
        "angle_deg": np.degrees(dispatch.va[branches.from_bus] - dispatch.va[branches.to_bus]),
        "rate_mva": rate,
        "loading": np.maximum(abs(leaving), abs(returning)) / rate,
    }


def generators(run: Run) -> Columns:
    base = run.network.base_mva
    columns = generator_outputs(run.network, _operation(run, run.chosen).dispatch)
    return _of_dispatch(run, columns | {
        "reserve_up_mw": run.reserve_up * base,
        "reserve_down_mw": run.reserve_down * base,
        "deterministic_p_mw": _operation(run, run.deterministic).dispatch.pg * base,
        "island": run.network.generator_island + 1,
    })  # fmt: skip


def buses(run: Run) -> Columns:
    network, chosen = run.network, _operation(run, run.chosen)
    voltage = run.limits.block["voltage"]
    columns = bus_voltages(network, chosen.dispatch)
    columns["marginal_price"] = run.marginal_price / network.base_mva
    columns["lowest_vm_pu"], columns["highest_vm_pu"] = chosen.low[voltage], chosen.high[voltage]
    columns["name"] = np.array(network.buses.name, dtype=object)
    columns["island"] = network.island + 1
    return _of_dispatch(run, columns)


def branches(run: Run) -> Columns:
    network, chosen = run.network, _operation(run, run.chosen)
    block = run.limits.block
    highest = np.maximum(chosen.high[block["flow_from"]], chosen.high[block["flow_to"]])
    columns = branch_flows(network, chosen.dispatch)
    columns["highest_loading"] = highest / network.branches.rate
    return _of_dispatch(run, columns)


def history(run: Run) -> Columns:
    return {
        field.name: np.array(
            [getattr(step, field.name) for step in run.steps], dtype=int if field.type is int else float
        )
        for field in fields(Step)
    }


def binding(run: Run) -> Columns:
    columns, to_unit = _limits(run, run.binding.limit)
    columns["price"] = run.binding.price / to_unit
    columns["margin"] = run.binding.margin * to_unit
    # A price is that of the margin's last unit, the dearest, so these parts can pass the whole.
    parts = run.binding.price * run.binding.margin
    whole = max(run.chosen.cost - run.deterministic.cost, 0) if run.chosen and run.deterministic else np.inf
    columns["added_cost"] = parts * (whole / parts.sum() if parts.sum() > whole else 1)
    return columns


def unmet_limits(run: Run) -> Columns:
    diagnosis = run.diagnosis
    columns, to_unit = _limits(run, diagnosis.limit if diagnosis else np.zeros(0, dtype=np.int64))
    columns["shortfall"] = diagnosis.shortfall * to_unit if diagnosis else np.zeros(0)
    return columns


def outages(run: Run) -> Columns:
    return outage_columns(run.network, run.rules, run.outages)


def designed_scenarios(run: Run) -> Columns:
    """One row per scenario, under the headers of a sample table."""
    from ddsopf.uncertainty.columns import labels

    changes = run.scenarios.changes * run.network.base_mva
    return dict(zip(labels(run.network, run.scenarios.entries), changes.T, strict=True))


def designed_for(run: Run) -> list[str]:
    """The limit that each scenario was designed for, in words."""
    limits = run.limits
    return [limits.label(limit).text if limit >= 0 else "" for limit in run.scenarios.limit.tolist()]


TABLES: dict[str, Callable[[Run], Columns]] = {
    table.__name__: table
    for table in (generators, buses, branches, history, binding, unmet_limits, outages, designed_scenarios)
}
_INDEX = {"generators": "row", "buses": "bus", "branches": "row"}


def frame(run: Run, name: str) -> DataFrame:
    """One of `TABLES`. Elements are indexed by their number in the file, so that `.loc` finds them."""
    from pandas import DataFrame

    columns = TABLES[name](run)
    if name == "designed_scenarios":
        return DataFrame(columns, index=designed_for(run)).rename_axis("designed_for")
    return DataFrame(columns, index=columns[_INDEX[name]] if name in _INDEX else None)


def _limits(run: Run, chosen: Ints) -> tuple[Columns, Floats]:
    """The columns that name some limits, and what turns per unit into each one's own unit."""
    limits = run.limits
    labels = [limits.label(limit) for limit in chosen.tolist()]
    columns: Columns = {"limit": np.array([label.text for label in labels], dtype=object)}
    for name in ("kind", "side", "element", "number", "bound", "unit"):
        dtype = {"number": int, "bound": float}.get(name, object)
        columns[name] = np.array([getattr(label, name) for label in labels], dtype=dtype)
    return columns, np.array([label.to_unit for label in labels])


def _operation(run: Run, operation: Operation | None) -> Operation:
    """Stand NaNs in for a missing operation, so that a table has the same columns for every status."""
    if operation is not None:
        return operation
    network = run.network
    output, voltage, values = (
        np.full(size, np.nan) for size in (len(network.generators), len(network.buses), run.limits.size)
    )
    dispatch = Dispatch(output, output, output, voltage, voltage, np.zeros(len(voltage), dtype=bool))
    return Operation(dispatch, np.nan, values, values, values)


def _of_dispatch(run: Run, columns: Columns) -> Columns:
    """An infeasible run has no dispatch, so these tables have no rows."""
    return columns if run.chosen else {name: column[:0] for name, column in columns.items()}
