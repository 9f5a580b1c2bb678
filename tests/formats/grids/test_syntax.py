"""How a MATPOWER file may be written: one tiny case for each quirk."""

import codecs

import numpy as np
import pytest

from ddsopf.errors import InputError
from ddsopf.formats import text as text_module
from ddsopf.formats.grids.read import read_network
from grid_cases import BRANCH, BUS, GEN, GENCOST, assert_same_model, has_note, tiny

OLD_ROW = "9 1 5 0 0 0 1 1 0 230 1 1.1 0.9;"
SPELLINGS = {
    "commas": tiny(bus=BUS.replace(" ", ", "), gen=GEN.replace(" ", ",").replace(";", ",;")),
    "continued lines": tiny(
        bus=BUS.replace(" 230", " ... kV's next ]\n 230"), gen=GEN.replace(" 100 1", "...\n100 1")
    ),
    "rows without semicolons": tiny(bus=BUS.replace(";", ""), branch=BRANCH.replace(";", " % note")),
    "one line": tiny(bus=BUS.replace("\n", ""), gen=GEN.replace("\n", " ")),
    "commented-out rows": tiny(bus=f"\n% {OLD_ROW} ]; it's gone{BUS}# {OLD_ROW}\n"),
    "block comments": tiny("%{\nmpc.bus = [];\n  %{\n%}\nnonsense\n%}", bus=f"{BUS}%{{\n{OLD_ROW}\n%}}\n"),
    "not a block comment": tiny().replace("mpc.baseMVA", "%{ a remark\nmpc.baseMVA"),
    "a struct not named mpc": tiny().replace("mpc", "grid_1"),
    "a script with no function": tiny().replace("mpc", "s").partition("\n")[2],
    "a closed function": tiny("return\nmpc.baseMVA = 1;\nend\nfunction other\n!ls").replace("tiny", "tiny()"),
    "a struct made first": tiny().replace("mpc.version", "mpc = struct();\nmpc.version"),
    "number forms": tiny(bus=BUS.replace(" 20 ", " +2.e1 ").replace(" 90 ", " 9D1 ").replace("0.9", ".9")),
    "arithmetic in a cell": tiny(
        bus=BUS.replace(" 20 5 ", " 40/2 (7 - 2) ").replace(" 90 30 ", " 100 - 10 31-1 ")
    ),
    "a later table wins": tiny(f"mpc.gen = [{GEN}];", gen="1 2 3"),
    "version 1": "function [base, b, g, l, a, c] = old\nbase = 100;\n"
    f"b = [{BUS}]; g = [{GEN}]; l = [{BRANCH}]; a = [1 1]; c = [{GENCOST}];",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_clean_result(read, spelling):
    network = read(SPELLINGS[spelling])
    assert_same_model(network, read(tiny()))
    assert network.notes == ()


def test_version_1_result_columns_are_not_angle_limits(read):
    network = read(tiny("mpc.version = '1';", branch=BRANCH.replace("-30 30", "5 1 -5 -1")))
    assert np.isinf(network.branches.angle_max).all()
    assert network.case.branch[0, 13:].tolist() == [5, 1, -5, -1]


NAMED = tiny("mpc.bus_name = {'Zürich'; 'Genève'; 'Köln'}; % é")
ENCODINGS = {
    "byte-order mark": codecs.BOM_UTF8 + NAMED.encode(),
    "UTF-16": NAMED.encode("utf-16"),
    "UTF-16 big-endian without a mark": NAMED.encode("utf-16-be"),
    "UTF-32": NAMED.encode("utf-32"),
    "Latin-1": NAMED.encode("latin-1"),
    "UTF-8 with a Latin-1 comment": NAMED.encode() + b"% caf\xe9",
    "CRLF": NAMED.replace("\n", "\r\n").encode(),
    "CR": NAMED.replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_give_the_clean_result(read, encoding):
    network = read(ENCODINGS[encoding])
    assert_same_model(network, read(tiny()))
    assert network.buses.name == ("Zürich", "Genève", "Köln")


def test_cell_arrays_doubled_quotes_and_user_fields(read):
    network = read(
        tiny(
            """mpc.bus_name = {'O''Hare'; "50% ""up"" ]"; 'a;b}'};
            mpc.gen_name = {'G1' 'coal' 3; 'G2', 'gas', -4};
            mpc.mine.inner = [1 2; 3 4]'; mpc.title = ['two ' 'parts'];
            mpc.when = datestr(now, 'yyyy;%)');
            mpc.callback = @(x) x'; mpc.nested = {{1}, [1 2]};
            mpc.bus(3, 3) = 91;"""
        )
    )
    extras = network.case.extras
    assert network.buses.name == ("O'Hare", '50% "up" ]', "a;b}")
    assert extras["gen_name"] == (("G1", "coal", 3), ("G2", "gas", -4))
    assert extras["mine.inner"].tolist() == [[1, 3], [2, 4]]
    assert extras["title"] == "two parts"
    assert all(has_note(network, f"field {name} is left out") for name in ("when", "callback", "nested"))
    assert has_note(network, "when", "line 25")
    assert network.buses.load[2].real == 0.91


def test_statements_that_convert_ohms_and_kilowatts(read):
    network = read(
        tiny(
            """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
                VA, BASE_KV] = idx_bus;
            [~, ~, R X] = idx_brch;
            ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
            mpc.branch(:, [R X]) = mpc.branch(:, [R, X]) / ohms;
            mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(0.8)) / 1e3;"""
        )
    )
    assert network.branches.impedance[0] == pytest.approx((0.01 + 0.1j) / 529)
    assert network.case.bus[:, 3] == pytest.approx([0, 0.012, 0.054])


def test_index_functions_give_matpower_s_columns(read):
    names = " ".join(f"n{place}" for place in range(1, 22))
    text = f"""[{names}] = idx_brch; mpc.a = [n11 n12 n17 n18 n19 n20];
        [{names}] = idx_gen; mpc.b = [n10 n11 n15];
        define_constants; mpc.c = [APF ANGMAX VMIN NCOST REF];"""
    extras = read(tiny(text)).case.extras
    assert [extras[name][0].tolist() for name in "abc"] == [
        [11, 14, 19, 12, 13, 20],
        [10, 22, 11],
        [21, 13, 13, 4, 3],
    ]


@pytest.mark.parametrize(
    ("statements", "value"),
    [
        ("x = -2^2 + 2^-1 + 2^3^2", [[60.5]]),
        ("x = 8/4/2 - 1 - 1 + 2*-3", [[-7]]),
        ("x = [1 -2, 1 - 2, 1-2, 1 -  2, - 2]", [[1, -2, -1, -1, -1, -2]]),
        ("a = 2; x = [a (1) a(1) a' -a]", [[2, 1, 2, 2, -2]]),
        ("x = 1./[2 4].^2", [[0.25, 0.0625]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = [10:-3:1, 1:1+1]", [[10, 7, 4, 1, 1, 2]]),
        ("a = [1 2; 3 4]; x = [a(end, :) a(3) a(end-1, end)]", [[3, 4, 2, 2]]),
        ("x = [1 2]; y = x; y(1) = 9; x(end+1, :) = y", [[1, 2], [9, 2]]),
        ("x = [1; 5; 7]; x(x > 2 & x ~= 7) = 0", [[1], [0], [7]]),
        ("x = [1 2; 3 4; 5 6]; x(find(x(:, 1) == 3), :) = []", [[1, 2], [5, 6]]),
        ("x = [round(2.5) max([1 7]) min(3, 2) size(mpc.gen, 1) sum(mpc.bus(:, 3))]", [[3, 7, 2, 2, 110]]),
        ("x = [zeros(2, 1) repmat([1 2], 2, 1)]", [[0, 1, 2], [0, 1, 2]]),
        ("if 0, x = what(1); elseif 2 > 1\n if 0, x = 5; else, x = 2; end\n else x = 3; end", [[2]]),
    ],
)
def test_plain_statements_are_computed_as_matlab_does(read, statements, value):
    assert read(tiny(f"{statements}; mpc.x = x;")).case.extras["x"].tolist() == value


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is not"),
        ("system('touch made');", "not an assignment"),
        ("x = eval('1');", "eval is not"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", '"for"'),
        ("mpc.bus(:, PD) = 0;", "PD is not a variable"),
        ("mpc.bus(:, 3) = [1 2];", "1-by-2 values in 3-by-1"),
        ("mpc.baseMVA = mpc.bus(4, 1);", "past the end"),
        ("mpc.f = load('x'); mpc.baseMVA = mpc.f;", "could not be read"),
        ("mpc.gen = [1 2 3; 4 5; 6 7 8];", "2 values and others have 3"),
        ("mpc.gen = [1,,2];", "expected a name or a value"),
        ("mpc.gen = [1 2 3", "cut short"),
        ("mpc.mine = [1 2 3", "brackets"),
        ("%{", "never closed"),
        ("if 1", 'no "end"'),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested more than 32"),
        ("x = " + "-" * 5000 + "1", "nested more than 32"),
        ("x = zeros(1e6, 1e6);", "which is the limit"),
        ("x = 1:1e15;", "which is the limit"),
        ("x(4e7, 4e7) = 1;", "which is the limit"),
        ("x = 'ab';" + "x = [x x x x x x x x x x];" * 20, "which is the limit"),
        ("s.a = 1;" + "t = s; s.a = t; s.b = t;" * 30 + "u = s;", "which is the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_anything_else_names_its_line(read, statement, reason):
    with pytest.raises(InputError, match="line 22") as caught:
        read(tiny(statement))
    assert reason in str(caught.value)


def test_a_bad_cell_names_its_own_line(read):
    with pytest.raises(InputError, match=r"line 7: O is not a variable(.|\n)*3 1 O 30"):
        read(tiny(bus=BUS.replace("90", "O")))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.m", "is empty"),
        (b"\x89PNG\0\0\0\r" + bytes(range(256)), "a.m", "not a text file"),
        (b"x = 1;", "a.m", "no baseMVA, bus, gen, branch"),
        (b"import os", "a.py", "runs no input"),
        (b"\x80\x04", "a.p", "pickle"),
    ],
)
def test_files_that_are_not_cases(read, content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than"):
        read(tiny())


def test_sources_that_do_not_exist(tmp_path):
    for source, message in [
        (tmp_path / "none.m", "does not exist"),
        (tmp_path, "is a folder"),
        ("case118", "Did you mean case118_ieee"),
        ("x" * 5000, "no file"),
        (42, "not int"),
    ]:
        with pytest.raises(InputError, match=message):
            read_network(source)


@pytest.mark.parametrize(
    "name", ["case5_pjm", "pglib_opf_case5_pjm", "case5_pjm__api", "pglib_opf_case5_pjm__sad.m"]
)
def test_pglib_names(name):
    assert read_network(name).name == name.removeprefix("pglib_opf_").removesuffix(".m")
