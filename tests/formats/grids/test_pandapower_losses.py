"""Nothing of a pandapower net is lost: its power, its limits, and the load that varies."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ddsopf import InputError, evaluate, read_network, solve_opf
from ddsopf.formats.grids.pandapower import demand
from ddsopf.grid.unlimited import Unlimited, count_unlimited, require_limits
from grid_cases import has_note

pytestmark = pytest.mark.filterwarnings(
    "ignore:::pandapower", "ignore::DeprecationWarning", "ignore::FutureWarning"
)

LINE = {"length_km": 20, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 9, "max_i_ka": 0.6}
RANGES = {"min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": -9, "max_q_mvar": 9}


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, index=[1, 2, 3], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 1, 1.02, index=4)
    pp.create_poly_cost(net, 4, "ext_grid", 50)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], **LINE)
    pp.create_load(net, 3, 30, 8)
    return net


def test_every_kind_of_fixed_element_draws_what_it_does_in_runpp(net):
    pp.create_asymmetric_load(net, 2, 4, 5, 6, 1, scaling=0.5)
    pp.create_asymmetric_sgen(net, 2, 1, 1, 1)
    pp.create_sgen(net, 3, 30, 8, max_p_mw=10)
    pp.create_storage(net, 3, -2, 10)
    pp.create_motor(net, 1, 2, 0.8)
    pp.create_ward(net, 2, 1, 1, 1, 1)
    pp.create_gen(net, 2, 10, 1.01, scaling=0.5, controllable=False)
    network = read_network(net)
    assert network.buses.load == pytest.approx([2 + 1.5j, 8.5 + 1.5j, 30 + 8j])
    pp.runpp(net, numba=False)
    assert solve_opf(network, engine="embedded").cost == pytest.approx(
        50 * net.res_ext_grid.p_mw[4], abs=1e-3
    )


def test_generation_alone_is_no_load(net):
    for power in (0.1, 0.2, 0.3):
        pp.create_sgen(net, 2, power, power / 3)
    assert read_network(net).buses.load.tolist() == [0, 0, 30 + 8j]


def test_voltage_dependent_loads_give_runpp_s_voltages_and_still_vary(net):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_i_q_percent"]] = 30.0, 50.0, 100.0
    network = read_network(net)
    pp.runpp(net, numba=False)
    assert network.buses.load[2] == pytest.approx(30 + 8j)
    assert solve_opf(network, engine="embedded").dispatch.vm == pytest.approx(
        net.res_bus.vm_pu.values, abs=1e-7
    )


def test_a_dcline_holds_its_voltages_within_its_reactive_limits(net):
    pp.create_dcline(net, 2, 3, 10, 1, 0.1, 1.01, 1.0, max_p_mw=20, min_q_to_mvar=-5, max_q_to_mvar=7)
    network = read_network(net)
    assert not network.case.obstacles
    assert network.case.gen[1:, [0, 3, 4]].tolist() == [[2, np.inf, -np.inf], [3, 7, -5]]
    net.dcline["max_p_mw"] = 5.0
    with pytest.raises(InputError, match=r"dcline 0 .* max_p_mw"):
        evaluate(net)


def test_power_that_the_conversion_misses_is_found_by_runpp(net, monkeypatch):
    pp.create_asymmetric_load(net, 2, 4, 5, 6)
    monkeypatch.setattr(demand, "_fixed_elements", lambda *_: [])
    with pytest.raises(InputError, match=r"out of balance at bus 2 \(-15 MW"):
        evaluate(net)


def test_the_net_s_own_options_apply(net):
    net.line[["temperature_degree_celsius", "alpha"]] = 70.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)
    assert read_network(net).branches.impedance.real == pytest.approx(1.2 * 2 / 110**2)


def test_merged_buses_and_gens_keep_the_tightest_voltage_limits(net):
    pp.create_switch(net, 3, pp.create_bus(net, 110, min_vm_pu=0.97, max_vm_pu=1.2), "b")
    pp.create_gen(net, 2, 5, min_vm_pu=0.8, max_vm_pu=1.04, **RANGES)
    buses = read_network(net).buses
    assert (buses.vmin.tolist(), buses.vmax.tolist()) == ([1.02, 0.9, 0.97], [1.02, 1.04, 1.1])


def test_capability_curves_narrow_the_reactive_range(net):
    pp.create_gen(net, 2, 5, reactive_capability_curve=True, id_q_capability_characteristic=0, **RANGES)
    curve = {"id_q_capability_curve": 0, "p_mw": [0, 20], "q_min_mvar": [-12, -4], "q_max_mvar": [12, 4]}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    assert read_network(net).generators.qmax[1] == pytest.approx(4)
    net.gen["max_q_mvar"] = np.nan
    net.gen["controllable"] = False
    assert read_network(net).generators.qmax[1] == pytest.approx(10)


def test_a_controllable_unit_needs_active_limits_but_can_be_evaluated(net):
    pp.create_gen(net, 2, 20, 1.02, max_p_mw=30)
    with pytest.raises(InputError, match=r"gen 0 \(min_p_mw, min_q_mvar, max_q_mvar\)"):
        require_limits(network := read_network(net))
    assert evaluate(network, count=20, engine="embedded").risk.violations == 0


def test_limits_are_set_only_where_the_net_has_none(net):
    net.bus.loc[3, ["min_vm_pu", "max_vm_pu"]] = np.nan
    net.line["max_loading_percent"] = [50, np.nan]
    pp.create_xward(net, 2, 0, 0, 0, 0, 1, 10, 1.0)
    network = read_network(net)
    assert count_unlimited(network) == Unlimited(buses=1, branches=2)
    assert has_note(network, "--max-loading") and has_note(network, "--voltage-limits")
    limited = read_network(network, voltage_limits=(0.95, 1.05), max_loading=0.8)
    assert limited.buses.vmin[:3].tolist() == [1.02, 0.9, 0.95]
    assert limited.branches.rate[:2] == pytest.approx(np.array([0.5, 0.8]) * 0.6 * 110 * 3**0.5)


def test_advice_is_in_pandapower_s_words(net):
    pp.create_sgen(net, 2, 1, controllable=True, **RANGES | {"min_p_mw": 30})
    with pytest.raises(InputError, match="sgen 0 has min_p_mw = 30; it must not be above max_p_mw"):
        read_network(net)


def test_a_ward_that_generates_does_not_cancel_the_load(net):
    pp.create_ward(net, 3, -30, -8, 0, 0)
    assert read_network(net).buses.load[2] == pytest.approx(30 + 8j)


def test_what_runopp_passes_over_is_said(net):
    pp.create_switch(net, 1, 0, "l", in_ka=0.1)
    pp.create_gen(net, 2, 10, **RANGES)
    pp.create_load(net, pp.create_bus(net, 110), 7)
    network = read_network(net)
    for words in ("Switch 0: in_ka is no limit", "no cost for gen 0", "with 7 MW of load"):
        assert has_note(network, words)


def test_elements_that_lead_nowhere_are_named(net):
    pp.create_dcline(net, 2, pp.create_bus(net, 110), 10, 1, 0, 1.0, 1.0)
    with pytest.raises(InputError, match="dcline 0 ends in a part of the net that has no slack"):
        solve_opf(net, engine="embedded")
    net.load.loc[0, "bus"] = 77
    with pytest.raises(InputError, match="load 0 has bus 77"):
        read_network(net)
