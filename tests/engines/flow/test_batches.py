"""A sample's result depends on that sample alone, and a wrong buffer never reaches the kernel."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, replace

import numpy as np
import pytest

import oracle
from ddsopf.engines.embedded.flow import BatchedPowerFlow
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import MISMATCH
from ddsopf.grid.sensitivity import admittance_matrix
from flows import assert_matches, buffers, solve, tiny_network


@pytest.fixture(scope="module")
def study():
    """Errors from tiny to hopeless, and enough of them for several threads on both paths."""
    network = read_network("case118_ieee")
    entries, changes = oracle.load_samples(network, 1.0, 3001)
    changes *= np.random.default_rng(1).choice([1e-3, 0.1, 3, 8, 20], (len(changes), 1))
    return network, oracle.file_dispatch(network), entries, changes


@pytest.fixture(scope="module")
def alone(study):
    out = solve(*study)
    assert 700 < (~out.converged).sum() < 2000
    return out


def assert_same_bits(out, expected, rows=slice(None)):
    for array, reference in zip(astuple(out), astuple(expected), strict=True):
        assert array.tobytes() == reference[rows].tobytes()


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_no_bit(study, alone, threads):
    assert_same_bits(solve(*study, threads=threads), alone)


@pytest.mark.parametrize("count", [1, 15, 16, 17, 200])
def test_neighbours_change_no_bit(study, alone, count):
    *model, changes = study
    rows = np.random.default_rng(count).choice(len(changes), count)
    assert_same_bits(solve(*model, changes[rows]), alone, rows)


def test_callers_can_share_one_power_flow(study, alone):
    network, dispatch, entries, changes = study
    flow = BatchedPowerFlow(network, dispatch, entries)
    parts = [slice(first, first + 300) for first in range(0, 1200, 300)]
    outs = [buffers(network, 300) for _ in parts]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda part, out: flow.run(changes[part], out, 1), parts, outs))
    for part, out in zip(parts, outs, strict=True):
        assert_same_bits(out, alone, part)


def test_verdicts_do_not_depend_on_the_optional_buffers(study, alone):
    out = solve(*study, values=False)
    np.testing.assert_array_equal(out.converged, alone.converged)
    np.testing.assert_array_equal(out.violated, alone.violated)


def test_converged_means_that_the_true_mismatch_is_within_the_tolerance(study, alone):
    network, dispatch, entries, changes = study
    voltage = alone.voltage[alone.converged]
    change = entries.by_bus(changes[alone.converged], len(network.buses))
    shares = np.outer(change.real.sum(axis=1), network.sum_by_bus(dispatch.participation))
    output = network.sum_by_bus(dispatch.pg) + 1j * network.sum_by_bus(dispatch.qg) + shares
    gap = voltage * np.conj(admittance_matrix(network) @ voltage.T).T - output + network.buses.demand + change
    assert abs(np.delete(gap.real, network.reference, axis=1)).max() <= MISMATCH + 1e-12
    assert abs(gap.imag[:, ~dispatch.holds_voltage]).max() <= MISMATCH + 1e-12


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_a_change_that_is_not_a_usable_number_fails_alone(study, alone, bad):
    *model, changes = study
    rows = np.flatnonzero(alone.converged)[:5]
    spoiled = changes[rows]
    spoiled[2, 7] = bad
    out = solve(*model, spoiled)
    assert out.converged.tolist() == [True, True, False, True, True]
    assert out.violated[2]
    np.testing.assert_array_equal(np.delete(out.values, 2, axis=0), alone.values[np.delete(rows, 2)])


def test_no_samples(study):
    *model, changes = study
    assert solve(*model, changes[:0], threads=2).values.shape[0] == 0


def test_no_entries(study):
    network, dispatch, *_ = study
    out = assert_matches(network, dispatch, Entries(np.zeros(0, int), np.zeros(0, bool)), np.zeros((3, 0)))
    assert out.converged.all()


def test_a_single_bus():
    network = tiny_network([])
    dispatch = oracle.file_dispatch(tiny_network([(1, 2, 0.0, 0.1)]))
    dispatch = replace(dispatch, vm=dispatch.vm[:1], va=dispatch.va[:1], holds_voltage=np.array([True]))
    out = solve(network, dispatch, Entries(np.array([0, 0]), np.array([False, True])), np.array([[0.5, 0.2]]))
    assert out.values[0] == pytest.approx([0.5, 0.5, 0.2, 1.0])
    assert not out.violated[0]


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("name", ["converged", "violated", "values", "voltage"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda array: array[..., :-1].copy(),
        lambda array: np.zeros(array.shape, np.float32),
        lambda array: np.repeat(array, 2, axis=0)[::2],
        read_only,
    ],
    ids=["short", "other type", "strided", "read-only"],
)
def test_a_wrong_buffer_is_refused(study, name, spoil):
    network, dispatch, entries, changes = study
    out = buffers(network, 4)
    out = replace(out, **{name: spoil(getattr(out, name))})
    with pytest.raises(ValueError, match=name):
        BatchedPowerFlow(network, dispatch, entries).run(changes[:4], out, 1)
    assert not out.converged.any()


@pytest.mark.parametrize("spoil", [lambda rows: rows[:, 1:].copy(), np.float32, np.asfortranarray])
def test_wrong_changes_are_refused(study, spoil):
    *model, changes = study
    with pytest.raises(ValueError, match="changes"):
        solve(*model, spoil(changes[:4]))
