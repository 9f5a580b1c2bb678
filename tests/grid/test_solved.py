"""Writing cases, and dispatches in them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from pypower.api import ppoption, runpf

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.formats.grids.write import format_case
from ddsopf.grid.solved import dispatch_from_case, solved_case
from ddsopf.study.optimum import solve_opf
from grid_cases import BUS, GEN, GENCOST, tiny

TEXTS = st.text() | st.sampled_from(["'; system('x'); '", "a\n%{\n", "...", "]}", "\r\n"])
EXTRAS = (
    TEXTS
    | arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=3))
    | st.lists(st.tuples(TEXTS, st.floats(allow_nan=False)), max_size=3).map(tuple)
)


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(name=TEXTS, extras=st.dictionaries(st.sampled_from(["a", "bus_name", "b.c", "b.d.e"]), EXTRAS))
def test_a_written_case_reads_back_exactly(read, name, extras):
    case = read_network("example").case
    case = replace(
        case, name=name, notes=(name,), extras=extras, branch=case.branch * [1, 1, 1 / 3, *[1] * 10]
    )
    again = read(format_case(case)).case
    for field in ("base_mva", "bus", "gen", "branch", "gencost", "dcline", "extras"):
        np.testing.assert_equal(getattr(again, field), getattr(case, field))


def test_a_field_name_cannot_smuggle_code():
    with pytest.raises(InputError, match="name of a field"):
        format_case(replace(read_network("example").case, extras={"a; system('x'); b": "c"}))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_solved_case_gives_back_its_dispatch_and_pypower_agrees(read):
    network = read_network("example", reference_bus=5)
    dispatch = solve_opf(network, engine="embedded").dispatch
    holds = dispatch.holds_voltage & (network.buses.number != 8)
    dispatch = replace(dispatch, holds_voltage=holds, participation=np.array([0.1, 0, 0.2, 0.3, 0.4]))
    exported = read(format_case(solved_case(network, dispatch)))
    again, notes = dispatch_from_case(exported)
    assert exported.reference == network.reference
    assert len(notes) == 1
    assert "Bus 8: on fixed reactive output" in notes[0]
    for field in ("pg", "qg", "participation", "vm", "va", "holds_voltage"):
        np.testing.assert_allclose(getattr(again, field), getattr(dispatch, field), atol=1e-12)

    tables = {name: getattr(exported.case, name).copy() for name in ("bus", "gen", "branch")}
    tables["bus"][:, 7:9] = 1, 0
    solved, _ = runpf({"version": "2", "baseMVA": 100.0, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    np.testing.assert_allclose(solved["bus"][:, 7], dispatch.vm, atol=1e-6)


def test_a_solved_case_keeps_rows_out_of_service_and_drops_stale_results(read):
    results = (
        "mpc.bus(:,14:17) = 7; mpc.gen(:,22:25) = 7; mpc.branch(:,14:21) = 7; mpc.success = 1; mpc.f = 9;"
    )
    off = "3 11 12 9 -9 1.03 100 0 50 0;"
    unconnected = "9 1 0 0 0 0 1 1 0 230 1 1.1 0.9;"
    text = tiny(
        results + "mpc.mine = 'x';", bus=BUS + unconnected, gen=GEN + off, gencost=GENCOST + "2 0 0 3 0 1 0"
    )
    network = read(text)
    case = solved_case(network, dispatch_from_case(network)[0])
    assert (case.bus.shape, case.gen.shape, case.branch.shape) == ((4, 13), (3, 21), (3, 13))
    assert case.gen[2, :10].tolist() == network.case.gen[2, :10].tolist()
    assert case.bus[:, 1].tolist() == [3, 2, 1, 4]
    assert case.extras == {"mine": "x"}


def test_vg_not_vm_is_the_set_point_and_no_costs_are_needed(read):
    dispatch, notes = dispatch_from_case(read(tiny("mpc.bus(:,8) = 0.97;", gencost=None)))
    assert dispatch.vm.tolist() == [1.02, 1.01, 0.97]
    assert dispatch.participation == pytest.approx([200 / 290, 90 / 290])
    assert "active ranges" in notes[0]


def test_apf_is_normalised_and_the_last_vg_at_a_bus_wins(read):
    text = tiny("mpc.gen(:,21) = [2 6 0];", gen=GEN + "2 0 0 9 -9 1.04 100 1 50 0", gencost=None)
    dispatch, notes = dispatch_from_case(read(text))
    assert dispatch.participation.tolist() == [0.25, 0.75, 0]
    assert dispatch.vm[1] == 1.04
    assert "differ in VG" in notes[0]
    assert "sum to 8" in notes[1]


@pytest.mark.parametrize("statement", ["mpc.gen(2,21) = -1;", "mpc.gen(2,6) = 0;", "mpc.gen(2,2) = NaN;"])
def test_unusable_set_points_are_named(read, statement):
    with pytest.raises(InputError, match="gen row 2"):
        dispatch_from_case(read(tiny(statement)))
