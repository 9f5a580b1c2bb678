"""What `ddsopf julia setup` and `ddsopf julia status` do."""

from functools import partial
from typing import Any

import numpy as np

from ddsopf.engines.julia import bridge, engine, record
from ddsopf.engines.julia.flows import AffineFlow
from ddsopf.engines.julia.solver import Solver
from ddsopf.engines.protocol import FlowBuffers, Problem
from ddsopf.errors import EngineError
from ddsopf.grid.dispatch import Entries, default_voltage_roles


def setup() -> dict[str, Any]:
    """Install and precompile Julia's side, check it on the example grid, and return `status()`.

    Only a passed check leaves the record that makes `engine="auto"` choose Julia.
    """
    if not bridge.can_host():
        raise EngineError("Run `ddsopf julia setup` from a command line, or call it on the main thread.")
    record.forget()
    bridge.declare_packages()
    juliacall = bridge.start()
    versions = engine.package_versions(bridge.Source(), Solver())
    _check_on_example()
    versions["juliacall"] = juliacall.__version__
    record.write_record(
        {
            "executable": juliacall.CONFIG["exepath"],
            "project": juliacall.CONFIG["project"],
            "versions": versions,
        }
    )
    return status()


def status() -> dict[str, Any]:
    """What the last setup found. It does not start Julia."""
    found = record.read_record() or {}
    return {
        "set_up": bool(found),
        "message": "Julia is set up, and engine `auto` uses it." if found else engine.NOT_SET_UP,
        "executable": found.get("executable"),
        "project": found.get("project"),
        "versions": found.get("versions", {}),
        "source": str(bridge.bundled_folder()),
        "record": str(record.record_path()),
    }


def _check_on_example() -> None:
    """The OPF and the power flow are written apart, so each checks the other."""
    from ddsopf.formats.grids.read import read_network

    network = read_network("example")
    shares, buses = network.as_shares(network.at_reference.astype(float)), len(network.buses)
    problem = Problem(network, default_voltage_roles(network), shares, shares, np.zeros((0, buses), complex))
    solution = engine.solve(problem, bridge.Source(), None, Solver())
    if solution.status != "optimal":
        raise EngineError(f"Julia is installed, but Ipopt failed on the example grid: {solution.message}.")
    nothing = Entries(np.zeros(0, np.int64), np.zeros(0, bool))
    voltage = np.zeros((1, buses), complex)
    out = FlowBuffers(np.zeros(1, bool), np.zeros(1, bool), None, voltage)
    flow = AffineFlow(partial(bridge.call, bridge.Source()), network, solution.dispatch, nothing)
    flow.run(np.zeros((1, 0)), out, 1)
    if out.violated[0] or not np.allclose(voltage[0], solution.dispatch.voltage, rtol=0, atol=1e-5):
        raise EngineError("Julia is installed, but its OPF and its power flow disagree on the example grid.")
