"""Options reach the library as given, and bad ones are refused before any work."""

import inspect
from pathlib import Path

import numpy as np
import pytest

from ddsopf import DDSOPF, Gaussian, Renewable, Samples, Uniform, read_network
from ddsopf.cli import inputs
from ddsopf.cli.parser import parse
from ddsopf.formats.grids.write import format_case
from ddsopf.uncertainty import to_record
from studies import solved

FILES = {
    "errors.csv": "p:6,p:9\n1.5,-2\n-1,0.5\n0.25,1\n-3,2\n",
    "plants.csv": "Bus,Forecast (MW),Capacity (MW)\n6,20,30\n9,5,10\n",
    "shares.csv": "bus;forecast;capacity;error;power factor\n6;20;30;0,2;0,95\n9;5;10;0,3;1\n",
    "plain.csv": "p:4,q:4\n4,1\n1,2\n",
    "labelled.csv": ",p:4,q:4\nq:4,1,2\np:4,4,1\n",
    "factors.csv": "row,participation\n1,0.25\n4,0.75\n",
    "twice.csv": "row,participation\n1,0.25\n1,0.75\n",
    "prices.csv": "Row,Reserve price\n4,2.5\n",
}


@pytest.fixture(autouse=True)
def files(ddsopf):
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("grid.m").write_text(format_case(read_network("example").case))


def covariance():
    return Gaussian(covariance=[[4, 1], [1, 2]], columns=["p:4", "q:4"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--loads leaves", lambda: Uniform(0.03, "leaves")),
        ("--spread 0.7% --exclude 3,4", lambda: Uniform(0.007, exclude=[3, 4])),
        ("--spread 0", lambda: Uniform(0)),
        (
            "--gaussian --correlation 0.5 --constant-power-factor",
            lambda: Gaussian(correlation=0.5, constant_power_factor=True),
        ),
        (
            "--samples errors.csv --block 2 --holdout 0.25",
            lambda: Samples("errors.csv", block=2, holdout=0.25),
        ),
        ("--samples errors.csv --spread 0.01", lambda: Uniform(0.01) + Samples("errors.csv")),
        ("--covariance plain.csv", covariance),
        ("--covariance labelled.csv", covariance),
        (
            "--renewables shares.csv",
            lambda: Renewable(6, 20, 30, error=0.2, power_factor=0.95) + Renewable(9, 5, 10, error=0.3),
        ),
        (
            "--renewables plants.csv --renewable-samples errors.csv --renewables-in-case",
            lambda: Renewable([6, 9], [20, 5], [30, 10], error=Samples("errors.csv"), in_case=True),
        ),
    ],
)
def test_uncertainty_options_build_the_librarys_sources(options, expected):
    built = inputs.uncertainty(parse(["solve", "example", *options.split()]))
    np.testing.assert_equal(to_record(built), to_record(expected()))


def test_every_option_of_a_study_can_be_given():
    line = (
        "solve example --risk 0.02 --confidence 0.9 --measure individual --preset paper --ranking count "
        "--enhancement none --formulation full --participation factors.csv --participants 1,4 "
        "--reserve-price prices.csv --no-release-voltage --samples-per-iteration 500 --max-scenarios 9 "
        "--scenarios-per-iteration 2 --max-iterations 4 --time-limit 60 --seed 0 --threads 1 "
        "--checkpoint run.h5 --response saturating --outages all --outage-rating 1.3 --no-screening "
        "--outage-voltage-band 0.05"
    )
    arguments = inputs.study(parse(line.split()))
    assert {*arguments, "case", "executor"} == set(inspect.signature(DDSOPF).parameters)
    assert arguments["participation"] == {1: 0.25, 4: 0.75}
    assert arguments["reserve_price"] == {4: 2.5}
    assert arguments["release_voltage"] is arguments["screening"] is False
    assert (arguments["outage_rating"], arguments["outage_voltage_band"]) == (1.3, 0.05)


def test_given_participation_factors_reach_the_result(ddsopf):
    done = ddsopf("solve grid.m --participation factors.csv --reserve-price 1 --risk 0.1 --json")
    assert [row["participation"] for row in done.json["generators"]] == pytest.approx([0.25, 0, 0, 0.75, 0])
    reserves = sum(row["reserve_up_mw"] + row["reserve_down_mw"] for row in done.json["generators"])
    assert done.json["reserve_cost"] == pytest.approx(reserves)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("slove example", "invalid choice"),
        ("solve", "required: CASE"),
        ("solve missing.m", "missing.m"),
        ("solve example --sprad 0.1", "try --spread"),
        ("solve example --spread 3", "0.03 means 3%"),
        ("solve example --spread nan", "expected a share"),
        ("solve example --risk 0", "risk must be"),
        ("solve example --seed -1", "seed must be"),
        ("solve example --seed 1.5", "whole number"),
        ("solve example --loads some", "all, leaves or bus numbers"),
        ("solve example --exclude 99", "no bus 99"),
        ("solve example --ranking best", "max_violation"),
        ("solve example --engine fast", "embedded"),
        ("solve example --engine julia", "ddsopf julia setup"),
        ("opf example --julia-customise missing.jl", "missing.jl"),
        ("opf example --julia-source . --engine embedded", "leave out --engine"),
        ("solve example --participation evenly", "equal"),
        ("solve example --participation twice.csv", "listed twice"),
        ("solve example --reserve-price nan", "reserve"),
        ("solve example --samples missing.csv", "missing.csv"),
        ("solve example --samples errors.csv --loads leaves", "Add --spread"),
        ("solve example --block 24", "--samples"),
        ("solve example --renewables plants.csv", "--renewable-samples"),
        ("solve example --renewable-samples errors.csv", "needs --renewables"),
        ("solve example --covariance errors.csv", "errors.csv: covariance must be 2 by 2"),
        ("solve example --seed 1 --seed 2", "--seed is given twice"),
        ("opf example --out a.m --out=b.m", "--out is given twice"),
        ("solve example --release-voltage --no-release-voltage", "contradict each other"),
        ("solve example --outages all --response affine", "need the saturating response"),
        ("opf example --outage-rating rateB", "no outages are given"),
        ("frontier example --outages all --outage-rating rateD", "rateA, rateB, rateC"),
        ("evaluate grid.m --outages errors.csv", "errors.csv, row 1, column 1"),
        ("solve example --outages errors.csv --checkpoint errors.csv", "is an input"),
        ("solve example --resume", "--checkpoint"),
        ("solve example --out missing/study.h5", "no folder"),
        ("solve example --out .", "is a folder"),
        ("solve example --out study.m", "end the name in .h5"),
        ("solve grid.m --out ./grid.m", "is an input"),
        ("solve example --samples errors.csv --checkpoint errors.csv", "is an input"),
        ("solve example --checkpoint errors.csv", "will not be overwritten"),
        ("solve example --out run.h5 --checkpoint ./run.h5", "different names"),
        ("opf grid.m --out grid.m", "is an input"),
        ("frontier example --risks 0.1,2", "risk must be"),
        ("evaluate missing.h5", "no such file"),
        ("evaluate grid.m --count 0", "count must be"),
        ("export grid.m solved.m", "not a ddsopf result"),
        ("export study.h5 study.h5", "is an input"),
        ("report study.h5 other.h5", "end the name in .html"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(ddsopf, line, cause):
    if line.startswith(("export", "report")):
        solved("uncertified").save("study.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = ddsopf(line)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert "iteration 0" not in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
