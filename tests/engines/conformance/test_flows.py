"""Each engine's power flow against PYPOWER."""

import pickle

import numpy as np
import pytest

import oracle
from ddsopf.engines.protocol import FlowBuffers
from engine_cases import assert_same_flows, grid, problem, run_flows


@pytest.fixture(scope="module")
def quirks(engine):
    network = grid("quirks")
    dispatch = engine.solve(problem(network, scenarios=(0.02, -0.02))).dispatch
    entries, changes = oracle.load_samples(network, 0.05, 45)
    changes[[3, 20]] *= 25  # far from the nominal point
    changes[11] = 50 * abs(changes[11]) + 5  # beyond any solution
    return network, dispatch, entries, changes


def test_voltages_and_violations(engine, quirks):
    expected = oracle.power_flows(*quirks)
    assert 0 < (~expected.converged).sum() < expected.violated.sum() < len(expected.violated)
    assert_same_flows(run_flows(engine, *quirks), expected)


def test_flags_alone(engine, quirks):
    *prepared, changes = quirks
    out = FlowBuffers(np.zeros(len(changes), bool), np.zeros(len(changes), bool))
    engine.power_flow(*prepared).run(changes, out, 1)
    assert out.violated.tolist() == run_flows(engine, *quirks).violated.tolist()


def test_threads_and_pickling_change_nothing(engine, quirks):
    one, two = run_flows(engine, *quirks), run_flows(pickle.loads(pickle.dumps(engine)), *quirks, threads=2)
    np.testing.assert_array_equal(one.values, two.values)


def test_many_dispatches_can_be_in_use_at_once(engine):
    network = grid("example")
    entries, changes = oracle.load_samples(network, 0.05, 1)
    dispatches = [engine.solve(problem(network, scenarios=(step / 100,))).dispatch for step in range(6)]
    flows = [engine.power_flow(network, dispatch, entries) for dispatch in dispatches]
    for flow, dispatch in [*zip(flows, dispatches, strict=True)] * 2:
        out = FlowBuffers(np.zeros(1, bool), np.zeros(1, bool), None, np.zeros((1, 11), complex))
        flow.run(0 * changes, out, 1)
        assert out.voltage[0] == pytest.approx(dispatch.voltage, abs=1e-6)
