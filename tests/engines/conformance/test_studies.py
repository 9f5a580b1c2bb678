"""Whole studies end alike on both engines: saturating, infeasible, under outages and on users' grids."""

import contextlib
import runpy
from pathlib import Path

import pytest

from ddsopf import DDSOPF, Uniform, read_network, solve_opf
from engine_cases import needs_julia
from julia_cases import two_islands

SAMPLES = Path(__file__).parents[4] / "shared" / "samples" / "grids"
ENGINES = ("embedded", "julia")

pytestmark = needs_julia


def studies(case, **options):
    return [DDSOPF(case, engine=engine, threads=1, **options).run() for engine in ENGINES]


def assert_same_end(embedded, julia, status):
    assert embedded.status == julia.status == status
    if status != "infeasible":
        assert julia.cost == pytest.approx(embedded.cost, rel=1e-5)


def test_the_saturating_response():
    assert_same_end(*studies("case24_ieee_rts", response="saturating"), "certified")


def test_islands():
    assert_same_end(*studies(two_islands(), risk=0.01), "certified")


def test_the_fallback_of_an_infeasible_study():
    embedded, julia = studies("case14_ieee", uncertainty=Uniform(0.3))
    assert_same_end(embedded, julia, "infeasible")
    assert julia.fallback.cost == pytest.approx(embedded.fallback.cost, rel=1e-4)
    assert julia.fallback.risk.estimate == pytest.approx(embedded.fallback.risk.estimate, rel=0.05)


@pytest.mark.parametrize("run", [solve_opf, lambda case, **options: DDSOPF(case, **options).run()])
def test_outages(run):
    embedded, julia = (run("case30_as", outages="branches", engine=engine) for engine in ENGINES)
    assert_same_end(embedded, julia, "partial")
    assert julia.outages["status"].tolist() == embedded.outages["status"].tolist()


@pytest.mark.skipif(not SAMPLES.exists(), reason="the sample grids are not beside the checkout")
@pytest.mark.filterwarnings("ignore:::pandapower", "ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("name", "costs", "status"),
    [
        ("m_closed_switch", None, "certified"),
        ("m_condenser", None, "certified"),
        ("m_two_islands", None, "certified"),
        ("pp_asymmetric", None, "certified"),
        ("pp_no_limits", None, "certified"),
        ("pp_sgen", None, "certified"),
        ("pp_two_feeders", None, "certified"),
        ("raw_impedance", "costs_1gen.csv", "certified"),
        ("raw_islands", "costs_2gen.csv", "certified"),
        ("raw_lcc", "costs_1gen.csv", "infeasible"),
        ("raw_swing", "costs_2gen.csv", "certified"),
    ],
)
def test_sample_grids(name, costs, status, tmp_path):
    [path] = SAMPLES.glob(f"{name}*")
    if path.suffix == ".py":
        with contextlib.chdir(tmp_path):
            runpy.run_path(str(path))
        path = tmp_path / f"{path.stem}.json"
    assert_same_end(*studies(read_network(path, costs=costs and SAMPLES / costs), risk=0.05), status)
