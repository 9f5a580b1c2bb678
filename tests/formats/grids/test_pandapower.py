"""pandapower nets, against pandapower's own power flow."""

import json
import sys

import numpy as np
import pandapower as pp
import pytest
from pandapower import networks
from pandapower.converter.pypower import from_ppc

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.study.optimum import solve_opf
from grid_cases import has_note

pytestmark = pytest.mark.filterwarnings(
    "ignore:::pandapower", "ignore::DeprecationWarning", "ignore::FutureWarning"
)


@pytest.fixture
def net():
    net = pp.create_empty_network(sn_mva=10)
    for number, kv in ((10, 110), (30, 20), (20, 20), (40, 20)):
        pp.create_bus(net, kv, index=number, name=f"b{number}", min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer(
        net, 10, 30, "25 MVA 110/20 kV", tap_pos=2
    )  # with iron losses, and shifting by 150°
    for end in (20, 40):
        pp.create_line(net, 30, end, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, 20, 6, 1)
    pp.create_load(net, 40, 50, 1, in_service=False)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    return net


def test_the_example_gives_its_optimum_as_a_net_and_as_json(read):
    case = read_network("example").case
    gen = np.pad(case.gen, ((0, 0), (0, 11)))
    tables = {
        "bus": case.bus.copy(),
        "gen": gen,
        "branch": case.branch.copy(),
        "gencost": case.gencost.copy(),
    }
    net = from_ppc({"baseMVA": 100.0, **tables})
    net.ext_grid["controllable"] = True
    before = pp.to_json(net)
    for network in (read_network(net), read(before, "net.json")):
        assert solve_opf(network, engine="embedded").cost == pytest.approx(13335.380, abs=0.01)
    assert pp.to_json(net) == before


def test_the_optimum_is_a_pandapower_power_flow(net, read):
    pp.create_dcline(
        net,
        30,
        40,
        1.0,
        2.0,
        0.01,
        1,
        1,
        min_q_from_mvar=0,
        max_q_from_mvar=0,
        min_q_to_mvar=0,
        max_q_to_mvar=0,
    )
    optimum = solve_opf(read(pp.to_json(net), "net.json"), engine="embedded")
    pp.runpp(net, numba=False, enforce_q_lims=True, calculate_voltage_angles=True)
    assert optimum.network.buses.number.tolist() == [10, 30, 20, 40]
    assert optimum.network.buses.name == ("b10", "b30", "b20", "b40")
    np.testing.assert_allclose(optimum.dispatch.vm, net.res_bus.vm_pu, atol=1e-6)
    assert optimum.cost == pytest.approx(30 * net.res_ext_grid.p_mw[0], rel=1e-6)


@pytest.mark.parametrize("make", [networks.example_multivoltage, networks.create_cigre_network_mv])
def test_switches_star_points_and_wards_give_pandapower_s_admittances(make, capsys):
    net = make()
    network = read_network(net)
    assert capsys.readouterr() == ("", "")
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    start, end = network.branches.from_bus, network.branches.to_bus
    ours = np.diag(network.buses.shunt)
    for place, values in zip(
        ((start, start), (start, end), (end, start), (end, end)), network.branches.admittances(), strict=True
    ):
        np.add.at(ours, place, values)
    theirs = net._ppc["internal"]["Ybus"].toarray()
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert has_note(network, "added for a star point")


def test_status_flags_and_buses_without_supply(net):
    pp.create_gen(net, 20, 1, in_service=False)
    net.line.loc[1, "in_service"] = False
    network = read_network(net)
    assert network.buses.number.tolist() == [10, 30, 20]
    assert network.buses.load.sum() == pytest.approx(0.6 + 0.1j)
    assert network.case.extras["gen_name"] == (("ext_grid 0",),)
    assert [network.case.extras["branch_name"][row] for row in network.branches.row] == [
        ("line 0",),
        ("trafo 0",),
    ]
    assert has_note(network, "Bus 40: not connected")


def test_quadratic_and_piecewise_costs_mix_and_loads_pay_for_what_they_take(net):
    limits = {"controllable": True, "min_p_mw": 0, "max_p_mw": 4, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_pwl_cost(net, pp.create_sgen(net, 20, 0, **limits), "sgen", [[0, 2, 10], [2, 4, 50]])
    pp.create_poly_cost(net, pp.create_load(net, 40, 0, **limits), "load", -40, cp2_eur_per_mw2=2)
    costs = read_network(net).costs.by_output(np.array([0.1, 0.3, -0.2]), np.zeros(3))
    assert costs[:3] == pytest.approx([30, 70, -72])


def test_what_cannot_be_represented_is_named(net):
    net.load["const_z_p_percent"] = 50.0
    assert has_note(read_network(net), "Voltage-dependent")
    pp.create_impedance(net, 20, 40, 0.1, 0.1, 10, rtf_pu=0.2)
    with pytest.raises(InputError, match="two directions"):
        read_network(net)
    pp.create_svc(net, 20, 1, -10, 1, 145)
    with pytest.raises(InputError, match="svc 0"):
        read_network(net)


def test_json_never_imports_or_builds_what_it_names(net, read, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    data = json.loads(pp.to_json(net))
    controllers = {"columns": ["object", "in_service"], "index": [0], "data": [[planted, True]]}
    data["_object"]["controller"]["_object"] = json.dumps(controllers)
    data["_object"]["mine"] = planted
    network = read(json.dumps(data), "net.json")
    assert "planted" not in sys.modules
    assert has_note(network, "Controllers")
