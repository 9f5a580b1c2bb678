"""The power flows, which need a Julia but none of its packages: DDSOPF_TEST_JULIA, or the PATH's."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import oracle
import saturating_oracle
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.engines.julia import bridge
from ddsopf.engines.julia.flows import AffineFlow, SaturatingFlow
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.outages import Outage, Rules
from engine_cases import assert_same_flows, buffers, grid, problem
from julia_cases import two_islands

JULIA = os.environ.get("DDSOPF_TEST_JULIA") or shutil.which("julia")
pytestmark = pytest.mark.skipif(not JULIA, reason="needs a Julia: export DDSOPF_TEST_JULIA=$(.ci/julia)")


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    """`bridge.call` on one bare Julia that checks every index. A mapped file stands for shared memory."""
    if subprocess.run([JULIA, "--startup-file=no", "-e", 'exit(VERSION < v"1.10")']).returncode:
        pytest.skip(f"{JULIA} is older than Julia 1.10")
    file = tmp_path_factory.mktemp("flows") / "memory"
    memory = np.memmap(file, np.uint8, "w+", shape=2**24)
    driver = Path(__file__).with_name("flow_driver.jl")
    command = [JULIA, "--startup-file=no", "--check-bounds=yes", "--threads=2", "-O1", driver, file]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def run(task, arrays):
        shared, lines, used = {}, [task], 0
        for (name, array), line in zip(arrays.items(), bridge.describe(arrays).splitlines(), strict=True):
            shared[name] = np.ndarray(array.shape, array.dtype, memory, used)
            shared[name][...] = array
            lines.append(line.replace(f" {array.ctypes.data} ", f" {used} "))
            used += array.nbytes + -array.nbytes % 16
        print(*lines, sep="\t", file=julia.stdin, flush=True)
        reply = julia.stdout.readline()
        assert reply == "done\n", "Julia's error is in the captured stderr"
        for name in filter(lambda name: name.startswith("out."), arrays):
            arrays[name][...] = shared[name]
        return reply

    with subprocess.Popen(command, env=os.environ | {"JULIA_LOAD_PATH": "@stdlib"}, **pipes) as julia:
        yield run


def batch(name, spread, count, dispatch=None):
    network = grid(name)
    return network, dispatch or oracle.file_dispatch(network), *oracle.load_samples(network, spread, count)


def optimal_batch(network, spread, count):
    dispatch = EmbeddedEngine().solve(problem(network)).dispatch
    return network, dispatch, *oracle.load_samples(network, spread, count)


def affine(call, network, dispatch, entries, changes, threads=2):
    out = buffers(network, len(changes))
    AffineFlow(call, network, dispatch, entries).run(changes, out, threads)
    return out


@pytest.fixture(scope="module")
def batches():
    network, dispatch, entries, changes = batch("quirks", 0.1, 21)
    released = replace(dispatch, holds_voltage=np.arange(11) == 0)
    flat = replace(dispatch, vm=np.where(dispatch.holds_voltage, dispatch.vm, 1.0), va=np.full(11, 3.1))
    growth = np.linspace(0, 3, 30)[:, None] * np.r_[network.buses.load.real, network.buses.load.imag]
    everywhere = Entries(np.tile(np.arange(11), 2), np.repeat([False, True], 11))
    return {
        "quirks": (network, dispatch, entries, changes),
        "near its limits": batch("example", 3e-4, 40, oracle.opf_dispatch(grid("example"))),
        "released buses": (network, released, entries, changes),
        "flat guess, turned reference": (network, flat, entries, changes),
        "towards collapse": (network, dispatch, everywhere, growth),
        "no entries": (network, dispatch, Entries(np.zeros(0, int), np.zeros(0, bool)), np.zeros((3, 0))),
        "case89_pegase": batch("case89_pegase", 0.05, 10),
        "case118_ieee": batch("case118_ieee", 0.1, 17),
        "case1354_pegase": batch("case1354_pegase", 0.02, 9),
    }


@pytest.mark.parametrize(
    "name",
    [
        "quirks",
        "near its limits",
        "released buses",
        "flat guess, turned reference",
        "towards collapse",
        "no entries",
        "case89_pegase",
        "case118_ieee",
        "case1354_pegase",
    ],
)
def test_power_flow_matches_pypower(call, batches, name):
    out = affine(call, *batches[name])
    assert out.converged.any()
    assert_same_flows(out, oracle.power_flows(*batches[name]))


def test_each_island_balances_itself(call):
    network, dispatch, entries, changes = inputs = optimal_batch(two_islands(), 0.05, 20)
    expected = buffers(network, len(changes))
    EmbeddedEngine().power_flow(network, dispatch, entries).run(changes, expected, 1)
    assert expected.converged.all()
    assert_same_flows(affine(call, *inputs), expected)


def test_a_sample_does_not_depend_on_its_neighbours_or_on_threads(call, batches):
    *prepared, changes = batches["towards collapse"]
    forwards, backwards = affine(call, *prepared, changes), affine(call, *prepared, changes[::-1].copy(), 1)
    assert set(forwards.converged) == {False, True}
    np.testing.assert_array_equal(backwards.values[::-1], forwards.values)


def test_flags_alone(call, batches):
    *prepared, changes = batches["near its limits"]
    out = FlowBuffers(np.zeros(40, bool), np.zeros(40, bool))
    AffineFlow(call, *prepared).run(changes, out, 1)
    assert set(out.violated) == {False, True}
    assert out.violated.tolist() == affine(call, *prepared, changes).violated.tolist()


def every_outage(network):
    """Each branch and each generator alone, and two of each at once."""
    outages = [Outage(f"branch {k}", branches=(k,)) for k in range(len(network.branches))]
    outages += [Outage(f"generator {k}", generators=(k,)) for k in range(len(network.generators))]
    return Rules("saturating", (*outages, Outage("several", (0, 3), (1, 2))), rating=1.3, voltage_band=0.02)


def saturating(flow, network, changes, states, threads=2):
    out = buffers(network, len(changes))
    flow.run(changes, out, threads, states)
    return out


def test_outages_match_an_independent_power_flow(call):
    rules = every_outage(grid("quirks"))
    states = np.arange(1 + len(rules.outages))
    network, dispatch, entries, changes = inputs = optimal_batch(grid("quirks"), 0.05, len(states))
    out = saturating(SaturatingFlow(call, network, dispatch, entries, rules), network, changes, states)
    expected = saturating_oracle.power_flows(*inputs, rules, states)
    assert set(out.violated) == {False, True}
    assert out.violated.tolist() == expected.violated.tolist()
    both = out.converged & expected.converged
    assert both.sum() >= len(states) - 3
    np.testing.assert_allclose(out.voltage[both], expected.voltage[both], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "spread"), [("two islands", 0.5), ("case57_ieee", 0.3), ("case300_ieee", 0.03)]
)
def test_stressed_samples_and_outages_match_the_embedded_kernel(call, name, spread):
    network = two_islands() if name == "two islands" else grid(name)
    rules = every_outage(network)
    states = np.r_[np.zeros(20, int), np.arange(len(rules.outages)) + 1]
    network, dispatch, entries, changes = optimal_batch(network, spread, len(states))
    flow = SaturatingFlow(call, network, dispatch, entries, rules)
    out = saturating(flow, network, changes, states)
    embedded = EmbeddedEngine().power_flow(network, dispatch, entries, rules)
    assert out.converged.any()
    assert_same_flows(out, saturating(embedded, network, changes, states))
    backwards = saturating(flow, network, changes[::-1].copy(), states[::-1], threads=1)
    np.testing.assert_array_equal(backwards.values[::-1], out.values)


@pytest.mark.parametrize("name", ["two islands", "case118_ieee"])
def test_shared_factors_alone_solve_the_intact_grid_under_small_errors(call, name):
    network, *prepared, changes = optimal_batch(
        two_islands() if name == "two islands" else grid(name), 0.03, 40
    )
    requests = []
    flow = SaturatingFlow(
        lambda *both: requests.append(both) or call(*both), network, *prepared, Rules("saturating")
    )
    requests.clear()
    out = saturating(flow, network, changes, None)
    assert len(requests) == 1
    embedded = EmbeddedEngine().power_flow(network, *prepared, Rules("saturating"))
    assert_same_flows(out, saturating(embedded, network, changes, None))


def test_the_packages_own_power_flow_tests(call):
    assert call("test", {}) == "done\n"
