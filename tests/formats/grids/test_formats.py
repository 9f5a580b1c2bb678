"""Grids from other tools. powerio and pandapower write the files, so no reader checks itself."""

import json
import struct
import zlib
from importlib.resources import files

import numpy as np
import pandas as pd
import powerio
import pytest
from pypower.api import case4gs
from scipy.io import savemat
from scipy.sparse import csc_array

from ddsopf.errors import InputError
from ddsopf.formats.grids import matfile
from ddsopf.formats.grids.read import read_network
from ddsopf.study.optimum import solve_opf
from grid_cases import BRANCH, assert_same_model, has_note, tiny

EXAMPLE = str(files("ddsopf.formats.grids") / "example.m")
COSTS = (
    "bus,id,c2,c1,c0\n1,1,0.02,18,200\n2,1,0.01,12,100\n2,2,0.03,17,100\n5,1,0.04,28,150\n8,1,0.08,31,50\n"
)


def as_dict(case):
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    return {"version": "2", "baseMVA": case.base_mva, **tables}


def converted(path, form):
    return powerio.emit(powerio.parse(path), form).text


@pytest.fixture(scope="module")
def example():
    return read_network("example")


@pytest.fixture
def powermodels():
    return json.loads(converted(EXAMPLE, "powermodels-json"))


def test_one_grid_from_each_format_gives_one_optimum(example, powermodels, read, tmp_path):
    savemat(tmp_path / "grid.mat", {"mpc": as_dict(example.case)}, do_compression=True)
    (tmp_path / "costs.csv").write_text(COSTS)
    networks = [
        read_network(tmp_path / "grid.mat"),
        read_network(as_dict(example.case)),
        read_network(powermodels),
        read(json.dumps(powermodels), "grid.json"),
        *(
            read(converted(EXAMPLE, form), "grid.RAW", costs=tmp_path / "costs.csv")
            for form in ("psse", "psse34", "psse35")
        ),
    ]
    expected = solve_opf(example, engine="embedded").cost
    assert expected == pytest.approx(13335.380, abs=0.01)  # PYPOWER's
    for network in networks:
        assert solve_opf(network, engine="embedded").cost == pytest.approx(expected, rel=1e-7)


def test_mat_keeps_names_and_user_fields(example, tmp_path):
    names = np.array([[name] for name in example.buses.name], dtype=object)
    fields = {"bus_name": names, "A": csc_array(np.eye(2)), "reserves": {"req": 5.0}, "note": "text"}
    savemat(tmp_path / "a.mat", {"grid": as_dict(example.case) | fields})
    network = read_network(tmp_path / "a.mat")
    assert_same_model(network, example)
    assert network.buses.name == example.buses.name
    assert network.case.extras["note"] == "text"
    assert has_note(network, "user constraints")
    assert has_note(network, "reserve")


def test_mat_with_the_tables_as_variables(example, tmp_path):
    savemat(tmp_path / "a.mat", as_dict(example.case))
    assert_same_model(read_network(tmp_path / "a.mat"), example)


def test_mat_limits(read, tmp_path, monkeypatch):
    nested = {"a": 1.0}
    for _ in range(40):
        nested = {"a": nested}
    savemat(tmp_path / "deep.mat", nested)
    with pytest.raises(InputError, match="nested more than 32"):
        read_network(tmp_path / "deep.mat")
    with pytest.raises(InputError, match="-v7"):
        read(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "a.mat")
    monkeypatch.setattr(matfile, "MAX_BYTES", 2**20)
    packed = zlib.compress(bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        read(b" " * 124 + b"\0\x01IM" + struct.pack("<II", 15, len(packed)) + packed, "a.mat")


def test_pypower_dict_numbered_from_0():
    network = read_network(case4gs())
    assert network.buses.number.tolist() == [1, 2, 3, 4]
    assert network.buses.number[network.generators.bus].tolist() == [4, 1]
    assert has_note(network, "plus 1")


def test_pypower_dict_with_bad_tables(example):
    with pytest.raises(InputError, match="gen must be a table of real numbers"):
        read_network(as_dict(example.case) | {"gen": [[1, 2], [3]]})
    with pytest.raises(InputError, match="int2ext"):
        read_network(as_dict(example.case) | {"order": {"state": "i"}})


def test_powermodels_keeps_status_angle_limits_costs_and_dc_lines(read, tmp_path):
    branch = BRANCH.replace("0 0 1 -30 30", "0.97 3 1 -5 20", 1).replace("1 -30 30", "0 -30 30", 1)
    dcline = "\nmpc.dcline = [\n1 3 1 20 18 2 3 1 1 0 50 -9 9 -9 9 1 0.05;\n];"
    original = read(
        tiny(dcline, branch=branch, gencost="2 0 0 4 0.001 0.01 10 5 0 0; 1 0 0 3 10 0 50 800 100 2000")
    )
    assert_same_model(read(converted(tmp_path / "tiny.m", "powermodels-json"), "a.json"), original)


def test_powermodels_loads_out_of_service_and_null_limits(powermodels):
    next(load for load in powermodels["load"].values() if load["load_bus"] == 4)["status"] = 0
    powermodels["gen"]["1"]["qmax"] = None
    del powermodels["branch"]["10"]["rate_a"]
    network = read_network(powermodels)
    assert network.buses.load[3] == 0
    assert network.generators.qmax[0] == network.branches.rate[9] == np.inf


def test_powermodels_end_shunts_give_the_same_admittances(powermodels):
    powermodels["branch"]["9"] |= {"g_fr": 0.01, "b_fr": 0.03, "g_to": 0.02, "b_to": -0.05}
    network = read_network(powermodels)
    from_end, _, _, to_end = (each[8] for each in network.branches.admittances())
    series = 1 / (0.002 + 0.08j)
    assert from_end + network.buses.shunt[3] == pytest.approx((series + 0.01 + 0.03j) / 0.98**2)
    assert to_end + network.buses.shunt[6] == pytest.approx(series + 0.02 - 0.05j + 0.15j)
    assert has_note(network, "Branch 9", "shunts")


def test_powermodels_data_that_cannot_be_represented(powermodels):
    assert has_note(read_network(powermodels | {"storage": {"1": {}}}), "storage")
    for change, message in [
        ({"switch": {"1": {"f_bus": 1, "t_bus": 99, "state": 1}}}, "switch 1 must join two buses"),
        ({"multinetwork": True}, "multinetwork"),
        ({"load": {"7": {"load_bus": 99}}}, "load 7 stands at bus 99"),
        ({"load": {"7": {"load_bus": 1, "pd": "x"}}}, "load 7 has pd = 'x'"),
    ]:
        with pytest.raises(InputError, match=message):
            read_network(powermodels | change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "nested more than 32"),
        ('{"a": 1,\n"b"}', "line 2"),
        ('{"a": 1, "a": 2}', "twice"),
        ("3", "no JSON object"),
    ],
    ids=["deep", "broken", "repeated key", "no object"],
)
def test_bad_json(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "a.json")


@pytest.mark.parametrize(
    "text",
    [
        "bus,c2,c1,c0\n2,0.02,20,0\n1,0.01,10,5\n",
        "Costs in €\n\n Generator ;Remarks;C2 (€/MW²);c1;c0\n1;a;0,01;10;5\n;;;;\n2;b;0,02;20;0\n",
        "generator\tbus\tc0\tc1\tc2\r\n1\t1\t5\t10\t1e-2\r\n2\t2\t0\t20\t.02",
    ],
)
def test_cost_tables_as_people_save_them(read, tmp_path, text):
    (tmp_path / "costs.csv").write_bytes(text.encode("cp1252"))
    assert_same_model(read(tiny(gencost=None), costs=tmp_path / "costs.csv"), read(tiny()))


def test_a_dataframe_of_mixed_costs_replaces_the_case_s_own(read):
    rows = [{"bus": 1, "c1": 7}, {"bus": 2, "mw1": 0, "cost1": 0, "mw2": 100, "cost2": 900}]
    network = read_network(read(tiny(), reference_bus=2), costs=pd.DataFrame(rows).set_index("bus"))
    assert network.costs.total(np.array([0.1, 0.5]), np.zeros(2)) == pytest.approx(70 + 450)
    assert network.reference == 1
    assert has_note(network, "replace")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COSTS.replace("8,1,0.08,31,50\n", ""), r"no cost for generator 5 \(bus 8, id 1\)"),
        (COSTS.replace("5,1,", "6,1,"), "row 5: no generators of example match bus 6"),
        (COSTS.replace("2,1,", "2,,"), "row 3: 2 generators .* Add an id: 1, 2"),
        (COSTS.replace("2,2,", "2,1,"), "row 4: .* already has a cost"),
        (COSTS.replace("28", ""), "row 5, column c1: the cell is empty"),
        (COSTS.replace("28", "n/a"), r"row 5, column 4 \(c1\): 'n/a' is not a"),
        ('generator,c1\n1,"1,200"', "row 2, column 2.*'1,200'"),
        (COSTS.replace("c0", "price"), "'price' is not a known column"),
        (COSTS.replace("c0", "c1"), "duplicate column c1"),
        (COSTS.replace(",c0", ","), "row 2, .* no heading"),
        ("1,2,3", "no header row"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_cost_tables_name_the_place(tmp_path, text, message):
    (tmp_path / "costs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_network("example", costs=tmp_path / "costs.csv")
