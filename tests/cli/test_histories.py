import numpy as np
import pandas as pd
import pytest

from publishers import ERROR, HOURS, SHAPES, published


def flags(shape, folder):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in _short(published(shape, folder)))


def _short(keywords):
    """Each value as one word: a file's name, or a word that only the wanted heading has."""
    words = {"Day Ahead": "Ahead", "Day-ahead 6PM forecast": "Day-ahead_6PM_forecast"}
    return [(name, getattr(value, "name", words.get(value, value))) for name, value in keywords.items()]


@pytest.mark.parametrize("shape", SHAPES)
def test_from_each_publishers_files_to_a_certified_dispatch(shape, ddsopf, tmp_path):
    done = ddsopf(f"solve example {flags(shape, tmp_path)} --risk 0.1 --threads 1 --json")
    assert (done.status, done.json["status"]) == (0, "certified")
    assert "Read 2 series" in done.err


def test_the_table_as_read_gives_the_same_risk_as_the_history(ddsopf, tmp_path):
    history = flags("entsoe", tmp_path)
    done = ddsopf(f"errors example {history} --out errors.csv --json")
    table = pd.read_csv("errors.csv", index_col="time", parse_dates=True)
    assert (done.status, done.json["rows"], table.index.tolist()) == (0, len(HOURS), HOURS.tolist())
    assert table["q:3"].to_numpy() == pytest.approx(ERROR[:, 0] * 20 / 155)
    assert done.json["columns"][0] == pytest.approx(
        {"column": "p:3", "mean": np.mean(table["p:3"]), "std": np.std(table["p:3"])}
    )

    assert ddsopf(f"solve example {history} --risk 0.1 --threads 1 --out study.h5").status == 0
    given = ddsopf(f"evaluate study.h5 {history} --json").json["risk"]
    (tmp_path / "history.csv").unlink()
    assert (given["samples"], given["violations"] > 0) == (len(HOURS), True)
    for source in ("", "--samples errors.csv"):
        assert ddsopf(f"evaluate study.h5 {source} --json").json["risk"]["violations"] == given["violations"]


@pytest.fixture
def tables(tmp_path):
    (tmp_path / "a.csv").write_text("time,p:9\n2031-02-14 00:00,1\n2031-02-14 01:00,2\n")
    (tmp_path / "b.csv").write_text("time,4\n2031-02-14 01:00,0.1\n2031-02-14 02:00,0.3\n")
    (tmp_path / "undated.csv").write_text("p:5\n1\n")


def test_repeated_samples_are_joined_on_time(ddsopf, tables, tmp_path):
    assert ddsopf("errors example --samples a.csv --samples b.csv --out errors.csv").status == 0
    assert (tmp_path / "errors.csv").read_text() == "time,p:4,p:9\n2031-02-14 01:00,0.1,2\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("errors example", "give the table"),
        ("errors example --samples a.csv --out a.csv", "is an input"),
        ("errors example --samples a.csv --samples ./a.csv", "one file twice"),
        ("errors example --samples a.csv --samples undated.csv", "share no times"),
        ("solve example --samples a.csv --relative", "--relative applies to a history"),
        ("solve example --forecast a.csv", "--forecast and --actual"),
        ("solve example --time-zone UTC", "--time-zone applies to a table"),
    ],
)
def test_bad_options(line, message, ddsopf, tables):
    done = ddsopf(line)
    assert done.status == 2
    assert message in done.err
