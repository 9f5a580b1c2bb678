"""What needs a Julia but none of its packages: DDSOPF_TEST_JULIA, or else `julia` on the PATH."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import oracle
from ddsopf.engines.julia import bridge, requests
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Entries
from engine_cases import assert_same_flows, buffers, grid

JULIA = os.environ.get("DDSOPF_TEST_JULIA") or shutil.which("julia")
pytestmark = pytest.mark.skipif(not JULIA, reason="needs a Julia: export DDSOPF_TEST_JULIA=$(.ci/julia)")


def run_julia(*arguments):
    environment = os.environ | {"JULIA_NUM_THREADS": "2", "JULIA_LOAD_PATH": "@stdlib"}
    command = [JULIA, "--startup-file=no", "--check-bounds=yes", *arguments]
    ran = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def batch(name, spread, count, dispatch=None):
    network = grid(name)
    return network, dispatch or oracle.file_dispatch(network), *oracle.load_samples(network, spread, count)


@pytest.fixture(scope="module")
def batches():
    safe = oracle.opf_dispatch(grid("example"))
    near_limits = batch("example", 3e-4, 40, safe)
    network, dispatch, entries, changes = batch("quirks", 0.1, 21)
    flat = np.where(dispatch.holds_voltage, dispatch.vm, 1.0), np.full(len(dispatch.va), 3.1)
    growth = np.linspace(0, 3, 30)[:, None] * np.concatenate(
        [network.buses.load.real, network.buses.load.imag]
    )
    everywhere = Entries(np.tile(np.arange(11), 2), np.repeat([False, True], 11))
    return {
        "quirks": (network, dispatch, entries, changes),
        "near its limits": near_limits,
        "released buses": (network, replace(dispatch, holds_voltage=np.arange(11) == 0), entries, changes),
        "flat guess, turned reference": (
            network,
            replace(dispatch, vm=flat[0], va=flat[1]),
            entries,
            changes,
        ),
        "towards collapse": (network, dispatch, everywhere, growth),
        "no entries": (network, dispatch, Entries(np.zeros(0, int), np.zeros(0, bool)), np.zeros((3, 0))),
        "case89_pegase": batch("case89_pegase", 0.05, 10),
        "case118_ieee": batch("case118_ieee", 0.1, 17),
        "case1354_pegase": batch("case1354_pegase", 0.02, 9),
    }


@pytest.fixture(scope="module")
def solved(batches, tmp_path_factory):
    """All batches in one process, as Julia is slow to start. A mapped file stands for shared memory."""
    *prepared, changes = batches["towards collapse"]
    jobs = {name: (inputs, 2, buffers(inputs[0], len(inputs[3]))) for name, inputs in batches.items()}
    jobs["reversed on one thread"] = (
        (*prepared, changes[::-1].copy()),
        1,
        buffers(prepared[0], len(changes)),
    )
    jobs["flags alone"] = (batches["near its limits"], 1, FlowBuffers(np.zeros(40, bool), np.zeros(40, bool)))

    folder = tmp_path_factory.mktemp("flows")
    memory, used, answers = np.memmap(folder / "memory", np.uint8, "w+", shape=2**23), 0, {}
    for index, (name, ((*prepared, changes), threads, out)) in enumerate(jobs.items()):
        request = requests.flow_request(*prepared) | requests.batch_request(changes, out, threads)
        lines = []
        for (key, array), line in zip(request.items(), bridge.describe(request).splitlines(), strict=True):
            request[key] = np.ndarray(array.shape, array.dtype, memory, used)
            request[key][...] = array
            lines.append(line.replace(f" {array.ctypes.data} ", f" {used} "))
            used += array.nbytes + -array.nbytes % 16
        (folder / f"{index}.txt").write_text("\n".join(lines))
        answers[name] = FlowBuffers(*(request.get(f"out.{field}") for field in vars(out)))
    memory.flush()
    run_julia(Path(__file__).with_name("flow_driver.jl"), folder / "memory", *sorted(folder.glob("*.txt")))
    return answers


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
def test_power_flow_matches_pypower(batches, solved, name):
    assert solved[name].converged.any()
    assert_same_flows(solved[name], oracle.power_flows(*batches[name]))


def test_the_batches_reach_every_outcome(solved):
    assert (
        set(solved["near its limits"].violated) == set(solved["towards collapse"].converged) == {False, True}
    )


def test_a_sample_does_not_depend_on_its_neighbours_or_on_threads(solved):
    np.testing.assert_array_equal(
        solved["reversed on one thread"].values[::-1], solved["towards collapse"].values
    )


def test_flags_alone(solved):
    assert solved["flags alone"].violated.tolist() == solved["near its limits"].violated.tolist()


def test_the_packages_own_power_flow_tests():
    assert "Pass" in run_julia(bridge.bundled_folder() / "test" / "bare.jl")
