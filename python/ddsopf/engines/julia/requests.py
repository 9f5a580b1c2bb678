"""Turns the engine's inputs into named arrays, after the fields of the Julia package's structs.

Positions count from 1 in Julia, and so do the case file's rows.
"""

import uuid
from typing import Any

import numpy as np

from ddsopf.engines.protocol import FlowBuffers, Problem
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import MISMATCH, TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.topology import flat_angles

Request = dict[str, np.ndarray]

_MOST_MULTIPLIERS = 7  # that an element has: a branch's four equations, two ratings and angle limit


def text(value: str) -> np.ndarray:
    return np.frombuffer(value.encode(errors="surrogateescape"), dtype=np.uint8)


def new_key() -> np.ndarray:
    """Julia keeps what it has prepared for a power flow under this."""
    return text(uuid.uuid4().hex)


def problem_request(problem: Problem) -> Request:
    costs, extension, start = problem.network.costs, problem.extension, problem.start
    assert costs is not None
    request = _network("problem.network", problem.network)
    request |= _fields("problem", problem, float, "participation_min participation_max seconds")
    request |= _fields("problem", problem, bool, "holds_voltage") | _fields(
        "problem", problem, complex, "scenarios"
    )
    request |= _fields("problem.costs", costs, float, "polynomial segment_slope segment_intercept")
    request |= _positions("problem.costs", costs, "segment_output")
    request["problem.flat_angles"] = flat_angles(problem.network)
    if extension:
        name, terms = "problem.extension", extension.rows.tocoo()
        request |= _fields(name, extension, float, "extra_lower extra_upper row_lower row_upper")
        request |= _fields(name, extension, float, "linear_cost damping anchor row_price")
        request |= _positions(name, extension, "flow_margin")
        request[f"{name}.term_row"] = terms.row.astype(np.int64) + 1
        request[f"{name}.term_column"] = terms.col.astype(np.int64) + 1
        request[f"{name}.term_value"] = terms.data.astype(float)
    if start:
        request |= _fields("problem.start", start.dispatch, float, "pg qg participation")
        for name in ("vm", "va"):
            copies = start.warm.get(name, getattr(start.dispatch, name)[None])
            request[f"problem.start.{name}"] = np.ascontiguousarray(copies, dtype=float)
        if "multipliers" in start.warm:
            request["problem.start.multipliers"] = np.ascontiguousarray(start.warm["multipliers"])
    return request


def solution_buffers(problem: Problem) -> Request:
    network, extension = problem.network, problem.extension
    buses, generators, branches = len(network.buses), len(network.generators), len(network.branches)
    shapes: dict[str, int | tuple[int, int]] = {
        **dict.fromkeys(("objective", "iterations"), 1),
        **dict.fromkeys(("pg", "qg", "participation", "pg_price", "qg_price"), generators),
        **dict.fromkeys(("vm", "va"), (1 + len(problem.scenarios), buses)),
        "multipliers": (1 + len(problem.scenarios), _MOST_MULTIPLIERS * (buses + generators + branches)),
        "vm_price": buses,
        "flow_price": (2, branches),
        "angle_price": branches,
        "extra": len(extension.extra_lower) if extension else 0,
        "row_price": len(extension.row_lower) if extension else 0,
    }
    buffers: Request = {f"out.{name}": np.zeros(shape) for name, shape in shapes.items()}
    return buffers | {"out.demand_price": np.zeros(buses, dtype=complex)}


def flow_request(network: Network, dispatch: Dispatch, entries: Entries) -> Request:
    """What stays the same from batch to batch."""
    return {
        "key": new_key(),
        **_network("network", network),
        **_fields("dispatch", dispatch, float, "pg qg participation vm va"),
        **_fields("dispatch", dispatch, bool, "holds_voltage"),
        **_positions("entries", entries, "bus"),
        **_fields("entries", entries, bool, "reactive"),
        **_fields("limits", Limits(network), float, "lower upper"),
        "limits.tolerance": np.array(TOLERANCE),
        "limits.mismatch": np.array(MISMATCH),
    }


def output_request(out: FlowBuffers, threads: int) -> Request:
    """The caller's own arrays, never copies."""
    buffers = {f"out.{name}": array for name, array in vars(out).items() if array is not None}
    return buffers | {"threads": np.array(threads, dtype=np.int64)}


def tables(name: str, value: Any) -> Request:
    """Named tuples and record arrays of `engines.prepared`, field by field. Their indices are unsigned."""
    if isinstance(value, tuple):
        fields = value._asdict()  # type: ignore[attr-defined]
    elif (array := np.asarray(value)).dtype.names:
        fields = {field: array[field] for field in array.dtype.names}
    else:
        return {name: array + np.uint32(1) if array.dtype == np.uint32 else np.ascontiguousarray(array)}
    return {
        key: part for field, each in fields.items() for key, part in tables(f"{name}.{field}", each).items()
    }


def _network(name: str, network: Network) -> Request:
    buses, generators, branches = (f"{name}.{table}" for table in ("buses", "generators", "branches"))
    return {
        f"{name}.reference": network.references.astype(np.int64) + 1,
        **_positions(name, network, "island"),
        **_fields(name, network, float, "base_mva"),
        **_fields(buses, network.buses, np.int64, "number"),
        **_fields(buses, network.buses, complex, "demand shunt"),
        **_fields(buses, network.buses, float, "vmin vmax"),
        **_positions(generators, network.generators, "row bus"),
        **_fields(generators, network.generators, float, "pmin pmax qmin qmax"),
        **_positions(branches, network.branches, "row from_bus to_bus"),
        **_fields(branches, network.branches, complex, "impedance"),
        **_fields(branches, network.branches, float, "charging tap shift rate angle_min angle_max"),
    }


def _fields(name: str, record: Any, dtype: type, fields: str) -> Request:
    return {
        f"{name}.{field}": np.ascontiguousarray(getattr(record, field), dtype) for field in fields.split()
    }


def _positions(name: str, record: Any, fields: str) -> Request:
    return {key: array + 1 for key, array in _fields(name, record, np.int64, fields).items()}
