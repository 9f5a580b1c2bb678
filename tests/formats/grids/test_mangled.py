"""Whatever is done to a file, reading it gives a sound network or an InputError."""

import io
import re
from importlib.resources import files

import numpy as np
import powerio
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.formats.grids.write import format_case
from ddsopf.grid.solved import dispatch_from_case, solved_case
from grid_cases import RAW, tiny

STATEMENTS = """define_constants; k = find(mpc.gen(:, PMAX) > 150); z = [2 sqrt(4); size(k)]';
if ~isempty(k), mpc.bus(2:end, [PD QD]) = mpc.bus(2:end, [PD, QD]) * z / 4^1; end
mpc.gen(end + 1, :) = max(mpc.gen(k, :), zeros(1, 10)); mpc.gen(3, :) = [];
mpc.dcline = [1 3 1 5 repmat(0, 1, 13)]; mpc.bus_name = {'a'; 'b''c'; ['d' char(10)]}; mpc.x.y = f(1);"""
PIECES = [
    *("-1", "0.5", "1e308", "1e-320", "1e999", "9" * 20, "NaN", "Inf", "-Inf", "null", "true", *"01234Q"),
    *("[]", "{}", "''", "end", "if", "mpc"),
    *"[](){};,:'\"%=.*/^-~&\n\t \0é",
    *("...", "%{\n", "", '"x"'),
]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from(["replace", "number", "insert", "cut", "repeat"]),
        st.sampled_from(PIECES),
    ),
    min_size=1,
    max_size=3,
)


def mangled(text, edits):
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    for share, edit, piece in edits:
        places = [k for k, token in enumerate(tokens) if edit != "number" or token[:1].isdigit()] or [0]
        at = places[int(share * (len(places) - 1))]
        stretch = tokens[at : at + 30]
        tokens[at : at + 30] = {"insert": [piece, *stretch], "cut": [""], "repeat": stretch * 2}.get(
            edit, [piece, *stretch[1:]]
        )
    return "".join(tokens)


def mat_bytes():
    case, stream = read_network("example").case, io.BytesIO()
    fields = {"baseMVA": 100, "bus_name": np.array([["a"], ["b"]], dtype=object), "version": "2"}
    savemat(stream, {"mpc": fields | {"bus": case.bus[:2], "gen": case.gen[:1], "branch": case.branch[:1]}})
    return stream.getvalue()


TEXTS = {
    "a.m": tiny(STATEMENTS, gencost="2 0 0 3 0.01 10 5 0; 1 0 0 2 0 0 100 900"),
    "a.raw": RAW,
    "a.json": powerio.emit(
        powerio.parse(str(files("ddsopf.formats.grids") / "example.m")), "powermodels-json"
    ).text,
}
MAT = mat_bytes()
SEEDED = settings(derandomize=True, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck))


def check(read, content, name, **options):
    try:
        network = read(content, name, **options)
        dispatch, _ = dispatch_from_case(network)
    except InputError:
        return False
    assert np.isfinite(
        [*network.buses.demand, *network.buses.shunt, *np.ravel(network.branches.admittances())]
    ).all()
    assert (network.generators.pmin <= network.generators.pmax).all()
    assert network.sum_by_island(dispatch.participation) == pytest.approx(1)
    assert len(read(format_case(solved_case(network, dispatch))).buses) == len(network.buses)
    return True


def test_the_originals_are_sound(read):
    assert all(check(read, content, name) for name, content in (TEXTS | {"a.mat": MAT}).items())


@pytest.mark.parametrize("name", TEXTS)
@SEEDED
@given(edits=EDITS)
def test_mangled_text(read, name, edits):
    check(read, mangled(TEXTS[name], edits), name)


@SEEDED
@given(edits=st.dictionaries(st.integers(124, len(MAT) - 1), st.integers(0, 255), min_size=1, max_size=3))
def test_mangled_mat(read, edits):
    check(read, bytes(edits.get(place, byte) for place, byte in enumerate(MAT)), "a.mat")


@SEEDED
@given(edits=EDITS)
def test_mangled_cost_table(read, tmp_path, edits):
    table = "generator,bus,id,c1,mw1,cost1,mw2,cost2\n1,1,1,10,,,,\n2,2,1,,0,0,100,900\n"
    (tmp_path / "costs.csv").write_text(mangled(table, edits), encoding="utf-8")
    check(read, tiny(), "a.m", costs=tmp_path / "costs.csv")
