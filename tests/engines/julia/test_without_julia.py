"""What the engine does before Julia starts, and checks of its sources that need no Julia."""

import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from ddsopf.engines import choose_engine, julia
from ddsopf.engines.julia import bridge, record
from ddsopf.errors import EngineError, InputError
from ddsopf.grid.outages import Rules
from engine_cases import problem
from julia_cases import two_islands

CHECKOUT = Path(__file__).parents[3]
FATOU = shutil.which("fatou", path=Path(sys.executable).parent) or "fatou"


@pytest.fixture(autouse=True)
def record_file(tmp_path, monkeypatch):
    monkeypatch.setenv("DDSOPF_JULIA_RECORD", str(tmp_path / "state" / "julia.json"))
    return record.record_path()


def leave_record(executable=sys.executable):
    record.write_record({"executable": str(executable), "project": str(CHECKOUT), "versions": {"julia": "1"}})


def run_python(program, **environment):
    command = [sys.executable, "-c", program]
    ran = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_without_setup_julia_says_what_to_run_and_auto_is_embedded():
    with pytest.raises(EngineError, match="ddsopf julia setup"):
        choose_engine("julia")
    assert choose_engine("auto").name == "embedded"
    assert not json.loads(json.dumps(julia.status()))["set_up"]


def test_after_setup_auto_is_julia():
    leave_record()
    assert pickle.loads(pickle.dumps(choose_engine("auto"))).name == "julia"
    assert julia.status()["versions"] == {"julia": "1"}


def test_a_worker_without_setup_says_what_to_run():
    leave_record()
    shipped = pickle.dumps(julia.JuliaEngine())
    record.forget()
    with pytest.raises(EngineError, match="ddsopf julia setup"):
        pickle.loads(shipped).power_flow(None, None, None)


def test_a_setup_that_finds_no_julia_says_so_and_leaves_no_record(tmp_path):
    leave_record()
    program = (
        "import ddsopf.engines.julia\ntry: ddsopf.engines.julia.setup()\n"
        "except ddsopf.EngineError as error: print(error)"
    )
    settings = {"EXE": str(tmp_path / "no-julia"), "PROJECT": str(tmp_path), "OFFLINE": "yes"}
    said = run_python(program, PYTHONPATH="", **{f"PYTHON_JULIAPKG_{key}": v for key, v in settings.items()})
    assert re.search("Julia could not be started: .*no-julia", said)
    assert not julia.is_set_up()


@pytest.mark.parametrize("text", [b"", b"[]", b'{"executable": 1}', b"\xff"])
def test_a_damaged_record_is_no_setup(record_file, text):
    leave_record()
    record_file.write_bytes(text)
    assert not julia.is_set_up()


def test_a_removed_julia_is_no_setup(tmp_path):
    leave_record(tmp_path / "gone")
    assert not julia.is_set_up()


def test_nothing_starts_julia_before_its_first_use():
    leave_record()
    program = (
        "import sys, ddsopf; from ddsopf.engines import julia; julia.status(); ddsopf.DDSOPF('example');"
        "print([name for name in sys.modules if name.startswith(('juliacall', 'juliapkg'))])"
    )
    assert run_python(program) == "[]\n"


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("source", "nowhere", "has no src/DDSOPF.jl"),
        ("customise", "nothing.jl", "nothing.jl is no file"),
        ("customise", CHECKOUT, "is no file"),
        ("source", 3, "source must be a path"),
        ("model_type", "ACR; exit()", "model_type must be a name"),
        ("optimizer", "Ipopt", "a Julia package and its optimizer"),
        ("optimizer_options", ["tol"], "must be a dict"),
        ("optimizer_options", {"tol": None}, "'tol': None"),
        ("optimizer_options", {"max iter": 3}, "'max iter': 3"),
    ],
)
def test_bad_arguments_are_refused_at_once(option, value, message):
    with pytest.raises(InputError, match=message):
        julia.JuliaEngine(**{option: value})


def test_a_copy_of_the_first_package_is_refused_what_it_would_ignore(tmp_path):
    leave_record()
    (tmp_path / "src").mkdir()
    (tmp_path / "src" / "DDSOPF.jl").write_text("module DDSOPF end")
    with pytest.raises(InputError, match="earlier Julia package, which lacks a choice of model type"):
        julia.JuliaEngine(source=tmp_path, model_type="ACRPowerModel")
    with pytest.raises(InputError, match="lacks the saturating response"):
        julia.JuliaEngine(source=tmp_path).power_flow(None, None, None, Rules("saturating"))
    with pytest.raises(InputError, match="lacks support for several islands"):
        julia.JuliaEngine(source=tmp_path).solve(problem(two_islands()))
    with pytest.raises(InputError, match="lacks support for several islands"):
        julia.JuliaEngine(source=tmp_path).power_flow(two_islands(), None, None)


def test_another_juliacall_than_that_of_the_setup_is_named():
    record.write_record({"executable": sys.executable, "project": ".", "versions": {"juliacall": "0.1"}})
    program = "import ddsopf\ntry: ddsopf.JuliaEngine().versions()\nexcept Exception as error: print(error)"
    assert re.search("set up for juliacall 0.1, which is now .*ddsopf julia setup", run_python(program))


def test_an_array_that_would_need_a_copy_is_refused():
    frozen = np.zeros(3)
    frozen.flags.writeable = False
    for arrays in ({"changes": np.zeros((3, 2)).T}, {"out.values": frozen}):
        with pytest.raises(EngineError, match="C-contiguous, and writeable"):
            bridge.describe(arrays)


def test_juliapkg_json_asks_for_what_the_package_needs():
    wanted = json.loads((CHECKOUT / "juliapkg.json").read_text())
    project = tomllib.loads((CHECKOUT / "julia" / "Project.toml").read_text())
    assert wanted["julia"] == project["compat"]["julia"]
    assert wanted["packages"] == {
        name: {"uuid": uuid, "version": project["compat"][name]} for name, uuid in project["deps"].items()
    }


def test_juliapkg_finds_the_packages_from_a_checkout(tmp_path):
    program = (
        "from ddsopf.engines.julia import bridge; bridge.declare_packages(); import juliapkg;"
        "print(*(package.name for package in juliapkg.deps.find_requirements()[1]))"
    )
    found = run_python(program, PYTHON_JULIAPKG_PROJECT=str(tmp_path))
    assert {"PowerModels", "JuMP", "Ipopt", "PythonCall"} <= set(found.split())


def test_every_julia_file_parses_and_is_lint_free(tmp_path):
    examples = re.findall(r"```julia\n(.*?)```", (CHECKOUT / "docs" / "julia.md").read_text("utf-8"), re.S)
    for number, example in enumerate(examples):
        (tmp_path / f"example{number}.jl").write_text(f"const NOMINAL = 1\n{example}")
    files = [file for top in (CHECKOUT / "julia", CHECKOUT / "tests", tmp_path) for file in top.rglob("*.jl")]
    linted = subprocess.run([FATOU, "lint", *files], capture_output=True, text=True)
    assert linted.returncode == 0, linted.stdout + linted.stderr
    assert f"checked {len(files)} file" in linted.stdout + linted.stderr


def test_the_julia_package_is_formatted():
    package = CHECKOUT / "julia"
    checked = subprocess.run([FATOU, "--config", package / "fatou.toml", "format", "--check", package])
    assert checked.returncode == 0


def test_the_linter_refuses_a_file_that_does_not_parse(tmp_path):
    (tmp_path / "broken.jl").write_text("function f(x)\n    return (x +\nend\n")
    assert subprocess.run([FATOU, "lint", tmp_path], capture_output=True).returncode != 0
