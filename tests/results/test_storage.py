"""Result files: the round trip, the stored versions, and files that must be refused."""

import dataclasses
import hashlib
import json
import pickle
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
import pytest

from ddsopf import InputError, evaluate, load
from ddsopf.study.checkpoint import read_checkpoint, write_checkpoint
from studies import NAMES, solved

VERSION_1 = Path(__file__).with_name("example_version_1.h5")


def content(value):
    """Every field of a record, however deep, in a form that == compares."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: content(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [content(item) for item in value]
    if isinstance(value, float) and np.isnan(value):
        return "NaN"
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


@pytest.fixture
def path(tmp_path):
    solved("certified").save(tmp_path / "study.h5")
    return tmp_path / "study.h5"


@pytest.mark.parametrize("name", NAMES)
def test_every_field_comes_back(tmp_path, name):
    solved(name).save(tmp_path / "study.h5")
    loaded = load(str(tmp_path / "study.h5"))
    assert content(loaded._run) == content(solved(name)._run)
    assert loaded.to_dict() == solved(name).to_dict()
    assert loaded.summary() == solved(name).summary()


def test_the_stored_uncertainty_gives_the_same_samples(tmp_path):
    solved("mixed").save(tmp_path / "study.h5")
    stored, live = (evaluate(each, engine="embedded") for each in (tmp_path / "study.h5", solved("mixed")))
    assert stored.to_dict() == live.to_dict()


def test_a_version_1_file_still_loads():
    """If this fails, fix the reader. The file stands for those that users have, so never write it anew."""
    result = load(VERSION_1)
    assert (result.status, result.seed, result.iterations, result.scenarios) == ("certified", 1, 4, 3)
    assert (result.cost, result.deterministic_cost) == (12733.601701845615, 12706.814680031974)
    assert (result.risk.violations, result.risk.samples) == (5, 200)
    assert result.generators.loc[5, ["p_mw", "reserve_up_mw"]].tolist() == pytest.approx(
        [36.870795, 10.743347]
    )
    assert result.buses.loc[4, ["name", "marginal_price"]].tolist() == ["City", pytest.approx(38.513706)]
    assert result.binding["limit"].tolist() == [
        "max flow at the from end of branch 5 (2-4)",
        "min reactive output at bus 2 (Quarry)",
        "max active output of generator 2 (bus 2)",
        "max voltage at bus 1 (Riverside)",
    ]
    assert result.to_dict()["uncertainty"] in result.summary()
    assert 0 < evaluate(result, engine="embedded").risk.estimate < result.settings["risk"]


def test_a_version_1_file_gains_what_it_lacks(tmp_path):
    load(VERSION_1).save(tmp_path / "again.h5")
    result = load(tmp_path / "again.h5")
    assert content(result._run) == content(load(VERSION_1)._run)
    assert (result.response, result.reference_buses, result.fallback) == ("affine", (1,), None)
    assert (result.risk.block, result.risk.held_out, len(result.outages)) == (1, None, 0)


def test_version_2_files_still_load():
    """As with version 1, never write these anew."""
    result = load(VERSION_1.with_name("partial_version_2.h5"))
    assert (result.status, result.response, result.cost) == ("partial", "saturating", 14970.953630561333)
    assert (result.risk.violations, result.risk.held_out.violations) == (693, 2)
    ring, feeder, spur = result.to_dict()["outages"]
    assert (ring["risk"], ring["added_cost"]) == (0.03465, pytest.approx(1635.5735))
    assert (feeder["status"], feeder["limit"]) == ("unsecurable", "max flow at the to end of branch 11 (7-8)")
    assert (feeder["bound"], feeder["shortfall"]) == pytest.approx((81.6, 2.548398))
    assert (spur["branches"], spur["generators"], spur["bound"]) == ([14], [3], 1.06)
    assert result.binding["limit"][0] == "max flow at the from end of branch 5 (2-4) after outage ring"

    result = load(VERSION_1.with_name("fallback_version_2.h5"))
    assert (result.status, result.reference_buses) == ("infeasible", (1, 101))
    assert (result.fallback.cost, result.fallback.risk.violations) == (27758.84776786025, 2041)
    assert result.fallback.generators.loc[10, "reserve_up_mw"] == pytest.approx(49.044028)
    assert result.unmet_limits["limit"][1] == "min active output of generator 10 (bus 108)"


def test_the_documented_layout_can_be_read_with_h5py_alone(path):
    result, digests = solved("certified"), []

    def digest(name, member):
        if isinstance(member, h5py.Dataset):
            heading = f"/{name} {member.dtype.str} {list(member.shape)}\n"
            digests.append(hashlib.sha256(heading.encode() + member[...].tobytes()).digest())

    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == (b"ddsopf result", 2)
        assert json.loads(file["certificate"][()]) == result.risk.to_dict()
        assert (file["dispatch/pg"][:] * file["case/base_mva"][()]).tolist() == list(
            result.generators["p_mw"]
        )
        assert file["network/generator_row"][:].tolist() == list(result.generators["row"])
        file.visititems(digest)
        assert file.attrs["sha256"].decode() == hashlib.sha256(b"".join(sorted(digests))).hexdigest()


@pytest.mark.parametrize("kept", [0, 0.0001, 0.001, 0.3, 0.999])
def test_a_truncated_file_is_refused(path, kept):
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"study\.h5 .*damaged"):
        load(path)


def test_a_changed_number_is_noticed(path):
    with h5py.File(path, "r+") as file:
        file["dispatch/pg"][1] += 1e-12
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        load(path)


def test_a_missing_part_is_noticed(path):
    with h5py.File(path, "r+") as file:
        del file["history"]
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        load(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"format version 3.*upgrade"):
        load(path)


def test_results_and_checkpoints_are_told_apart(path):
    write_checkpoint(path.with_name("run.h5"), {"iteration": 1})
    with pytest.raises(InputError, match="is a ddsopf checkpoint, not a ddsopf result"):
        load(path.with_name("run.h5"))
    with pytest.raises(InputError, match="is a ddsopf result, not a ddsopf checkpoint"):
        read_checkpoint(path)
    with pytest.raises(InputError, match="will not be overwritten"):
        write_checkpoint(path, {"iteration": 1})


def test_other_files_are_named_for_what_they_are(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = [1, 2]
    (tmp_path / "pickle.h5").write_bytes(pickle.dumps({"cost": 1.0}))
    causes = {
        "other.h5": "another program",
        "pickle.h5": "not a ddsopf",
        "no.h5": "no such",
        "": "not a file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load(tmp_path / name)


def store_elsewhere(file, other):
    file.create_dataset("marginal_price", (11,), float, external=[(other, 0, 88)])


def map_from_elsewhere(file, other):
    layout = h5py.VirtualLayout((11,), float)
    layout[:] = h5py.VirtualSource(other, "marginal_price", shape=(11,))
    file.create_virtual_dataset("marginal_price", layout)


@pytest.mark.parametrize(
    ("replace", "cause"),
    [
        (lambda file, other: file.update(marginal_price=h5py.ExternalLink(other, "marginal_price")), "link"),
        (lambda file, other: file.update(marginal_price=file["/"]), "link"),
        (store_elsewhere, "not stored plainly"),
        (map_from_elsewhere, "not stored plainly"),
        (lambda file, other: file.create_dataset("marginal_price", (2**40,), float), "not stored plainly"),
        (lambda file, other: file.update(marginal_price=np.void(pickle.dumps([1.0]))), "neither numbers"),
    ],
)
def test_only_plain_data_inside_the_file_is_read(path, replace, cause):
    other = path.with_name("other.h5")
    other.write_bytes(path.read_bytes())
    with h5py.File(path, "r+") as file:
        del file["marginal_price"]
        replace(file, str(other))
    with pytest.raises(InputError, match=cause):
        load(path)
