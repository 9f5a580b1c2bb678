"""The bridge and the researchers' ways in, on the full stack."""

import multiprocessing
import re
import shutil
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import oracle
from ddsopf import DDSOPF, JuliaEngine
from ddsopf.engines.julia import bridge
from ddsopf.errors import EngineError
from engine_cases import buffers, grid, needs_julia, problem, run_flows

pytestmark = needs_julia


@pytest.fixture(scope="module")
def batch():
    network = grid("example")
    return network, oracle.file_dispatch(network), *oracle.load_samples(network, 0.05, 20)


def customised(folder, code):
    (folder / "policy.jl").write_text(code)
    return JuliaEngine(customise=folder / "policy.jl")


def test_julia_works_at_the_addresses_of_the_callers_buffers(batch, monkeypatch):
    network, dispatch, entries, changes = batch
    out, sent, describe = buffers(network, len(changes)), [], bridge.describe
    monkeypatch.setattr(bridge, "describe", lambda arrays: sent.append(arrays) or describe(arrays))
    JuliaEngine().power_flow(network, dispatch, entries).run(changes, out, 2)

    # Run that very request again, and ask Julia where the arrays are that it read and wrote.
    juliacall = bridge.start()
    home = juliacall.newmodule("addresses")
    for file in ("Grids.jl", "PowerFlows.jl", "Requests.jl"):
        juliacall.Base.include(home, str(bridge.bundled_folder() / "src" / file))
    addresses = juliacall.Base.include_string(
        home,
        """request -> let (changes, out) = Requests.run_power_flows(Requests.Request(request))
            arrays = (changes, out.converged, out.violated, out.values, out.voltage)
            join((UInt(pointer(array)) for array in arrays), " ")
        end""",
    )
    out.values[:] = 0
    found = addresses(describe(sent[0] | {"threads": np.array(1)}))
    assert list(map(int, found.split())) == [array.ctypes.data for array in (changes, *vars(out).values())]
    assert out.values.any()


def test_the_worked_example_of_the_manual(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "julia.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("policy.jl").write_text(re.search(r"```julia\n(using JuMP.*?)```", manual, re.S)[1])
    names = {}
    for example in re.findall(r"```python\n(.*?)```", manual, re.S):
        exec(example, names)
    assert names["rectangular"].versions()["model_type"] == "ACRPowerModel"
    assert names["result"].status == "certified"
    assert names["result"].generators["p_mw"].iloc[1:3].sum() == pytest.approx(150, abs=1e-3)

    network = grid("example")
    solution = JuliaEngine(customise="policy.jl").solve(problem(network))
    pg, qg = solution.dispatch.pg, solution.dispatch.qg
    assert solution.objective == pytest.approx(network.cost(pg, qg) + 500 * pg[0])
    assert JuliaEngine().solve(problem(network)).dispatch.pg[1:3].sum() > 1.6


def test_an_edit_to_a_customisation_takes_effect_at_the_next_solve(tmp_path):
    code = "using JuMP, PowerModels\ncustomise!(pm) = set_upper_bound(var(pm, NOMINAL, :pg, 2), {})"
    engine, digests = customised(tmp_path, ""), set()
    for cap in (0.5, 0.6):
        customised(tmp_path, code.format(cap))
        assert engine.solve(problem(grid("example"))).dispatch.pg[1] == pytest.approx(cap, abs=1e-6)
        digests.add(engine.versions()["customise"])
    assert len(digests) == 2


def test_a_generator_held_with_fix_has_the_price_of_its_bounds(tmp_path):
    network = grid("example")
    code = "using JuMP, PowerModels\ncustomise!(pm) = fix(var(pm, NOMINAL, :pg, 2), 0.5; force = true)"
    held = customised(tmp_path, code).solve(problem(network))
    pmax = np.where(np.arange(len(network.generators)) == 1, 0.5, network.generators.pmax)
    capped = JuliaEngine().solve(problem(replace(network, generators=replace(network.generators, pmax=pmax))))
    assert held.prices.pg[1] > 1
    assert held.prices.pg == pytest.approx(capped.prices.pg, rel=1e-4, abs=1e-2)


def test_an_edited_copy_runs_beside_the_original(tmp_path):
    copy = shutil.copytree(bridge.bundled_folder(), tmp_path / "my cöpy $1")
    builder = copy / "src" / "opf" / "build.jl"
    builder.write_text(builder.read_text().replace("Min, generation_cost", "Min, 2 * generation_cost"))
    engine, posed = JuliaEngine(source=copy), problem(grid("example"))
    assert engine.solve(posed).objective == pytest.approx(2 * JuliaEngine().solve(posed).objective)

    builder.write_text("function unfinished(")
    with pytest.raises(EngineError, match=r"(?s)could not be loaded.*build\.jl"):
        JuliaEngine(source=copy).solve(posed)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ('customise!(pm) = error("no such policy")', "no such policy"),
        ("customize!(pm) = pm", r"must define the function customise!\(pm\)"),
        ("customise!(pm) = (", "policy.jl"),
    ],
)
def test_julias_errors_arrive_as_the_packages(tmp_path, code, message):
    with pytest.raises(EngineError, match=message):
        customised(tmp_path, code).solve(problem(grid("example")))
    assert JuliaEngine().solve(problem(grid("example"))).status == "optimal"


def test_a_buffer_of_the_wrong_size_is_refused_not_overrun(batch):
    *prepared, changes = batch
    out = replace(buffers(prepared[0], len(changes)), values=np.zeros((len(changes), 3)))
    with pytest.raises(EngineError, match="values: expected size"):
        JuliaEngine().power_flow(*prepared).run(changes, out, 1)


def test_ctrl_c_stops_a_solve(tmp_path, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    engine = customised(tmp_path, f"customise!(pm) = ccall(:raise, Cint, (Cint,), {signal.SIGINT.value})")
    with pytest.raises(KeyboardInterrupt):
        engine.solve(problem(grid("example")))
    assert JuliaEngine().solve(problem(grid("example"))).status == "optimal"


def test_other_threads_get_the_same_answers_and_errors(batch):
    expected = run_flows(JuliaEngine(), *batch)
    with ThreadPoolExecutor(3) as pool:
        for out in pool.map(lambda _: run_flows(JuliaEngine(), *batch), range(3), timeout=900):
            np.testing.assert_array_equal(out.values, expected.values)
        with pytest.raises(EngineError, match="changes: expected size"):
            pool.submit(run_flows, JuliaEngine(), *batch[:3], np.zeros((2, 1))).result(900)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_study_on_forks_of_a_process_that_runs_julia():
    local = DDSOPF("example", engine="julia").run()
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        forked = DDSOPF("example", engine="julia", executor=pool).run()
    assert (forked.cost, forked.risk) == (local.cost, local.risk)
