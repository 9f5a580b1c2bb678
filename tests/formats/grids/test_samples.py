"""The small grids in shared/samples/grids, each of which once gave a wrong answer."""

import contextlib
import runpy
from pathlib import Path

import numpy as np
import pytest

from ddsopf import DDSOPF, InputError, Uniform, evaluate, load, read_network, solve_opf
from grid_cases import has_note

SAMPLES = Path(__file__).parents[4] / "shared" / "samples" / "grids"

pytestmark = [
    pytest.mark.skipif(not SAMPLES.exists(), reason="the sample grids are not beside the checkout"),
    pytest.mark.filterwarnings("ignore:::pandapower", "ignore::DeprecationWarning", "ignore::FutureWarning"),
]


@pytest.fixture
def sample(tmp_path):
    def read_sample(name, generators=1):
        [path] = SAMPLES.glob(f"{name}*")
        if path.suffix == ".py":
            with contextlib.chdir(tmp_path):
                runpy.run_path(str(path))
            return read_network(tmp_path / f"{path.stem}.json")
        return read_network(
            path, costs=SAMPLES / f"costs_{generators}gen.csv" if path.suffix == ".raw" else None
        )

    return read_sample


def optimum(network):
    return solve_opf(network, engine="embedded")


def study(network):
    return DDSOPF(network, risk=0.05, engine="embedded", threads=1).run()


def test_missing_limits(sample):
    with pytest.raises(InputError, match=r"gen 0 \(min_p_mw, max_p_mw, min_q_mvar, max_q_mvar\)"):
        study(sample("pp_gen_without_limits"))
    network = sample("pp_no_limits")
    assert has_note(network, "No voltage limit at 2 of 3") and has_note(network, "No loading limit on 2 of 2")
    for option in ({"voltage_limits": (0.9, 1.1)}, {"max_loading": 1}):
        assert optimum(read_network(network, **option)).status == "infeasible"


@pytest.mark.parametrize(
    ("name", "outputs"), [("pp_asymmetric", [45.5011]), ("pp_two_feeders", [30.3143, 10.0164])]
)
def test_imports_are_those_of_runpp(sample, name, outputs):
    network = sample(name)
    assert optimum(network).dispatch.pg * network.base_mva == pytest.approx(outputs, abs=1e-4)


def test_a_load_beside_an_sgen_varies(sample):
    network = sample("pp_sgen")
    assert Uniform(0.03).bind(network).loading[0, 0] * network.base_mva == pytest.approx(0.9)


@pytest.mark.parametrize(("name", "cost"), [("m_two_islands", 2615.687), ("m_closed_switch", 1611.31)])
def test_costs(sample, name, cost):
    assert optimum(sample(name)).cost == pytest.approx(cost, abs=0.005)


def test_a_repeated_point_is_a_constant_cost(sample):
    assert sample("m_condenser").cost(np.array([1.0, 0.0]), np.zeros(2)) == pytest.approx(2010)


def test_converters_need_reactive_power(sample):
    network = sample("raw_lcc")
    assert 100 * (network.buses.demand - network.buses.load).imag.sum() > 118
    assert optimum(network).status == "infeasible"


def test_impedance_correction(sample):
    assert np.degrees(optimum(sample("raw_impedance")).dispatch.va[1]) == pytest.approx(-2.381, abs=5e-4)


def test_a_remote_set_point_is_not_held_at_the_machine_s_own_bus(sample):
    assert evaluate(sample("raw_remote"), count=100, engine="embedded").risk.violations == 0


def test_a_swing_bus_without_reactive_range_gives_way(sample):
    result = study(sample("raw_swing", 2))
    assert (result.status, result.network.reference) == ("certified", 1)
    assert has_note(result.network, "Reference bus 1 has no reactive range")


def test_islands_joined_by_a_dc_line_are_one_study(sample, tmp_path):
    network = sample("raw_islands", 2)
    transfer = 100 * (network.buses.demand - network.buses.load).real
    assert transfer == pytest.approx([0, 200, 0, -199.2], abs=0.01)
    result = study(network)
    assert result.status == "certified"
    assert result.generators.participation.tolist() == [1, 1]
    result.save(tmp_path / "a.h5")
    load(tmp_path / "a.h5").export(tmp_path / "a.m")
    assert evaluate(tmp_path / "a.m", count=100, engine="embedded").risk.violations == 0
