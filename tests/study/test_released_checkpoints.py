"""Checkpoints that releases wrote, each stopped during its second iteration."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ddsopf import DDSOPF, InputError, Samples

TABLE = np.random.default_rng(0).normal(0, 2, (4000, 2))
# With the cost that the release's own unbroken run ended on.
STUDIES = {
    "default_checkpoint_1": ({}, 13370.536075192385),
    "paper_checkpoint_1": ({"preset": "paper", "participation": "equal"}, 13476.22849148763),
    "table_checkpoint_1": ({"uncertainty": Samples(TABLE, ["p:4", "q:7"]), "risk": 0.05}, 13342.347104090117),
    "outages_checkpoint_2": ({"outages": "branches", "risk": 0.05}, 15116.555338754702),
}


def released(name, folder):
    return shutil.copy(Path(__file__).with_name("released") / f"{name}.h5", folder / "run.h5")


@pytest.mark.parametrize("name", STUDIES)
def test_it_resumes_to_the_answer_of_that_release(name, tmp_path):
    (options, cost), steps = STUDIES[name], []
    study = DDSOPF("example", engine="embedded", checkpoint=released(name, tmp_path), **options)
    result = study.run(resume=True, callback=steps.append)
    assert result.status == ("partial" if "outages" in options else "certified")
    assert (steps[0].iteration, result.history["iteration"].iloc[0]) == (1, 0)
    assert result.cost == pytest.approx(cost, rel=2e-5)


@pytest.mark.parametrize(
    ("options", "part"), [({"seed": 1}, "options"), ({"response": "saturating"}, "response")]
)
def test_it_still_refuses_another_study(options, part, tmp_path):
    study = DDSOPF(
        "example", engine="embedded", checkpoint=released("default_checkpoint_1", tmp_path), **options
    )
    with pytest.raises(InputError, match=f"another (set of )?{part}"):
        study.run(resume=True)
