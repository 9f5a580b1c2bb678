"""What the values in a MATPOWER case mean: one tiny case for each quirk."""

import numpy as np
import pytest
from pypower.makeYbus import makeYbus
from pypower.totcost import totcost

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.topology import flat_angles
from ddsopf.study.optimum import solve_opf
from grid_cases import BRANCH, BUS, GEN, GENCOST, has_note, tiny

LINE = "0.01 0.1 0 100 0 0 0 0 1 -30 30;\n"


def bus_row(number, kind=1, load=0):
    return f"{number} {kind} {load} 0 0 0 1 1 0 230 1 1.1 0.9;\n"


def assert_admittances_match_pypower(network):
    bus, branch = network.case.bus.copy(), network.case.branch.copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    ours = np.diag(network.buses.shunt)
    start, end = network.branches.from_bus, network.branches.to_bus
    places = ((start, start), (start, end), (end, start), (end, end))
    for place, values in zip(places, network.branches.admittances(), strict=True):
        np.add.at(ours, place, values)
    np.testing.assert_allclose(ours, makeYbus(100, bus, branch)[0].toarray(), atol=1e-12)


def test_bus_numbers_with_gaps_in_any_order(read):
    renumber = "mpc.bus(:,1) = [70; 5; 9000000001]; mpc.gen(:,1) = [70; 5];"
    network = read(tiny(renumber + "mpc.branch(:,1:2) = [70 5; 5 9000000001; 70 9000000001];"))
    assert network.buses.number.tolist() == [70, 5, 9000000001]
    assert network.branches.to_bus.tolist() == [1, 2, 2]
    assert network.generators.bus.tolist() == [0, 1]


def test_bus_type_4_takes_what_is_attached_out_of_service(read):
    network = read(tiny("mpc.bus(2,2) = 4;"))
    assert network.buses.row.tolist() == [0, 2]
    assert network.generators.row.tolist() == [0]
    assert network.branches.row.tolist() == [2]
    assert (len(network.case.bus), len(network.case.gen), len(network.case.branch)) == (3, 2, 3)


def test_status_0_is_out_of_service_and_its_values_are_not_checked(read):
    network = read(tiny("mpc.gen(1,[8 9]) = [0 NaN]; mpc.branch(2,[3 4 11]) = 0; mpc.gencost(1,1) = 7;"))
    assert network.generators.row.tolist() == [1]
    assert network.branches.row.tolist() == [0, 2]
    assert network.costs.total(np.array([0.5]), np.zeros(1)) == pytest.approx(0.02 * 50**2 + 20 * 50)


def test_unconnected_empty_buses_are_dropped_with_a_note(read):
    network = read(tiny(bus=BUS + bus_row(7) + bus_row(8) + bus_row(9), branch=f"{BRANCH}8 9 {LINE}"))
    assert (len(network.buses), len(network.branches)) == (3, 3)
    assert has_note(network, "Bus 7, 8, 9", "left out")


def test_an_island_with_load_and_no_generator_is_named(read):
    with pytest.raises(InputError, match=r"bus 8, 9 has load .* no generator in service"):
        read(tiny(bus=BUS + bus_row(8) + bus_row(9, load=5), branch=f"{BRANCH}8 9 {LINE}"))


def test_several_generators_at_a_bus_share_reactive_output_by_range(read):
    text = tiny(gen=GEN + "2 0 0 30 0 1.01 100 1 50 0;", gencost=GENCOST + "2 0 0 3 0 30 0;")
    qg = solve_opf(read(text), engine="embedded").dispatch.qg * 100
    assert (qg[1] + 60) / 120 == pytest.approx(qg[2] / 30, abs=1e-6)


def test_reference_bus_with_no_generator_gives_way_to_the_most_active_range(read):
    network = read(tiny("mpc.bus(:,2) = [2; 2; 3]; mpc.gen(2,9) = 500;"))
    assert network.reference == 1
    assert has_note(network, "Reference bus 3 has no generator", "bus 2")


def test_two_reference_buses(read):
    network = read(tiny("mpc.bus(2,2) = 3;"))
    assert network.reference == 0
    assert has_note(network, "only bus 1 balances")


def test_chosen_reference_bus(read):
    network = read(tiny(), reference_bus=2)
    assert network.reference == 1
    assert read_network(network) is network
    assert read_network(network, reference_bus=1).notes == ()
    with pytest.raises(InputError, match=r"bus 3 cannot be the reference.*1, 2"):
        read(tiny(), reference_bus=3)


def test_rate_0_and_inf_are_no_limit(read):
    network = read(tiny("mpc.branch(1:2,6) = [0 Inf]; mpc.gen(1,[4 5 9 10]) = [Inf -Inf Inf Inf];"))
    assert network.branches.rate.tolist() == [np.inf, np.inf, 1]
    generators = network.generators
    assert generators.qmax[0] == generators.pmax[0] == -generators.qmin[0] == -generators.pmin[0] == np.inf


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("0 0", (-np.inf, np.inf)),
        ("-360 360", (-np.inf, np.inf)),
        ("-400 20", (-np.inf, 20)),
        ("0 20", (0, 20)),
        ("-20 0", (-20, 0)),
        ("0 360", (0, np.inf)),
    ],
)
def test_angle_limits(read, given, meant):
    branches = read(tiny(f"mpc.branch(1,12:13) = [{given}];")).branches
    assert np.degrees([branches.angle_min[0], branches.angle_max[0]]) == pytest.approx(meant)


def test_angle_columns_may_be_missing(read):
    branches = read(tiny(branch=BRANCH.replace(" -30 30", ""))).branches
    assert np.isinf([branches.angle_min, branches.angle_max]).all()


def test_tap_0_is_ratio_1_and_a_phase_shift_still_applies(read):
    network = read(tiny("mpc.branch(1:2,9:10) = [0 10; 0.95 -3];"))
    assert network.branches.tap.tolist() == [1, 0.95, 1]
    assert_admittances_match_pypower(network)


def test_flat_angles_turn_behind_vector_groups_but_not_round_a_loop(read):
    spurs = "3 4 0 0.1 0 0 0 0 1 150 1 0 0; 5 4 0 0.1 0 0 0 0 1 30 1 0 0;"
    network = read(tiny("mpc.branch(1,10) = 40;", bus=BUS + bus_row(4) + bus_row(5), branch=BRANCH + spurs))
    assert np.degrees(flat_angles(network)) == pytest.approx([0, 0, 0, -150, -120])


def test_parallel_and_antiparallel_branches_zero_base_kv_negative_load_and_reactance(read):
    more = f"1 2 {LINE}2 1 0.01 -0.3 0.1 50 0 0 1.05 4 1 -10 20;"
    network = read(tiny("mpc.bus(:,10) = 0; mpc.bus(2,3:6) = [-20 -5 1 8];", branch=BRANCH + more))
    assert network.branches.from_bus.tolist() == [0, 1, 0, 0, 1]
    assert network.buses.load[1] == -0.2 - 0.05j
    assert network.notes == ()
    assert_admittances_match_pypower(network)


@pytest.mark.parametrize(
    "row",
    [
        "2 0 0 0 9 9 9 9 9 9",
        "2 0 0 1 7 9 9 9 9 9",
        "2 0 0 2 7 3 9 9 9 9",
        "2 0 0 5 1e-6 1e-4 0.01 7 3 9",
        "1 0 0 2 0 5 100 900 9 9",
        "1 0 0 3 0 5 40 400 100 1600",
    ],
)
def test_cost_rows_read_ncost_values_and_ignore_padding(read, row):
    network = read(tiny(gencost=f"{row}; 2 0 0 3 0.02 20 1 0 0 0"))
    for mw in (10.0, 70.0):
        expected = 0 if row.startswith("2 0 0 0") else totcost(network.case.gencost[:1], np.array([mw]))[0]
        assert network.costs.total(np.array([mw / 100, 0]), np.zeros(2)) == pytest.approx(expected + 1)


def test_cost_rows_of_different_lengths(read):
    network = read(tiny(gencost="2 0 0 2 10 5; 1 0 0 3 0 0 50 500 100 1500"))
    assert network.case.gencost[0].tolist() == [2, 0, 0, 2, 10, 5, 0, 0, 0, 0]
    with pytest.raises(InputError, match="gencost row 1"):
        read(tiny(gencost="2 0 0 3 10 5; 1 0 0 3 0 0 50 500 100 1500"))


def test_non_convex_piecewise_cost_takes_the_largest_segment_with_a_note(read):
    network = read(tiny(gencost="1 0 0 3 0 0 50 1000 100 1500; 2 0 0 1 0 0 0 0 0 0"))
    assert network.costs.total(np.array([1.0, 0]), np.zeros(2)) == pytest.approx(2000)
    assert has_note(network, "row 1 is not convex")


def test_twice_as_many_cost_rows_price_reactive_output(read):
    network = read(tiny("mpc.gen(1,8) = 0;", gencost=GENCOST + "2 0 0 3 9 9 9; 2 0 0 3 0.5 0 0;"))
    assert network.costs.by_output(np.zeros(1), np.array([0.1])) == pytest.approx([0, 50])


def test_no_cost_table(read):
    network = read(tiny(gencost=None))
    assert network.costs is None
    with pytest.raises(InputError, match="cost"):
        solve_opf(network, engine="embedded")


def test_dcline_is_a_fixed_transfer_with_a_note(read):
    network = read(tiny("mpc.dcline = [1 3 1 20 0 2 3 1 1 0 50 0 0 0 0 1 0.05; 1 2 0 9 9 zeros(1,12)];"))
    assert (network.buses.demand - network.buses.load) * 100 == pytest.approx([20 - 2j, 0, -18 - 3j])
    assert has_note(network, "fixed transfer", "20 MW from bus 1 to 3")


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("mpc.A = [1 0 0]; mpc.u = 1;", "user constraints (A, u)"),
        ("mpc.A = sparse(1, 2, 1);", "field A is left out"),
        ("mpc.N = [1 0]; mpc.Cw = 1;", "user costs"),
        ("mpc.reserves.req = 50;", "reserve"),
        ("mpc.if.lims = [1 -5 5];", "interface"),
        ("mpc.dclinecost = [2 0 0 2 1 0];", "DC line costs"),
        ("mpc.gen(2,11:16) = [10 100 -60 60 -20 20];", "gen row 2 (-20 to 20 MVAr)"),
        ("mpc.gen(2,[4 5 9 10]) = [0 -5 0 -20];", "Generator 2: a dispatchable load"),
    ],
)
def test_what_the_model_leaves_out_is_named(read, statement, words):
    assert has_note(read(tiny(statement)), words)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.baseMVA = 0;", "baseMVA is 0"),
        ("mpc.bus(3,1) = 2;", "bus row 3 has BUS_I = 2; an earlier row"),
        ("mpc.bus(3,1) = 2.5;", "bus row 3 has BUS_I = 2.5"),
        ("mpc.bus(3,2) = 5;", "bus row 3 has BUS_TYPE = 5"),
        ("mpc.bus(2:3,3) = NaN;", "bus row 2 has PD = nan.*also row 3"),
        ("mpc.bus(1,13) = 1.2;", "bus row 1 has VMIN = 1.2; it must not be above VMAX"),
        ("mpc.bus(:,13) = [];", "bus table has 12 columns and needs 13"),
        ("mpc.gen(2,1) = 9;", "gen row 2 has GEN_BUS = 9; the bus table has no such bus"),
        ("mpc.gen(2,10) = 101;", "gen row 2 has PMIN = 101"),
        ("mpc.gen(:,8) = 0;", "no generator is in service"),
        ("mpc.branch(2,3:4) = 0;", "branch row 2 has BR_X = 0"),
        ("mpc.branch(2,2) = 2;", "branch row 2.*two different buses"),
        ("mpc.branch(2,6) = -1;", "branch row 2 has RATE_A = -1"),
        ("mpc.branch(2,12) = 40;", "branch row 2 has ANGMIN = 40"),
        ("mpc.gencost(2,:) = [];", "1 rows for 2 generators"),
        ("mpc.gencost(2,1) = 3;", "gencost row 2 has MODEL = 3"),
        ("mpc.gencost(2,4) = 4;", "gencost row 2 has NCOST = 4; the row has only 3"),
        ("mpc.gencost(2,1:8) = [1 0 0 2 5 0 5 9];", "gencost row 2.*must increase"),
        ("mpc.version = '3';", "version must be"),
    ],
)
def test_bad_values_are_named_with_their_place(read, statement, message):
    with pytest.raises(InputError, match=message):
        read(tiny(statement))
