"""A disk without room is found before the work, and a finished answer is not lost to one."""

import errno
import os
import re
from pathlib import Path

import pytest

from ddsopf import DDSOPF, load, read_network
from ddsopf.errors import InputError
from ddsopf.results import files
from ddsopf.study.checkpoint import checkpoint_version, read_checkpoint, write_checkpoint
from studies import solved


@pytest.fixture
def room(monkeypatch, tmp_path):
    """The bytes that are free under each folder; there is no limit elsewhere."""
    free, write = {}, files._write_through
    (tmp_path / "disk").mkdir()

    def limited(file, content):
        if any(Path(file.name).is_relative_to(at) and len(content) > left for at, left in free.items()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(file, content)

    monkeypatch.setattr(files, "_write_through", limited)
    return free


@pytest.fixture
def fills_while_solving(monkeypatch, room):
    def arrange(folder):
        def run(self, **options):
            room[folder] = 0
            return result

        result = solved("certified")
        monkeypatch.setattr(DDSOPF, "run", run)

    return arrange


@pytest.mark.parametrize(
    ("line", "free"),
    [
        ("solve example --out disk/a.h5", 0),
        ("solve example --out disk/a.h5", 4096),
        ("opf example --out disk/a.m", 0),
    ],
)
def test_a_full_disk_is_refused_before_the_work(ddsopf, room, tmp_path, line, free):
    room[tmp_path / "disk"] = free
    done = ddsopf(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert "No space left" in done.err
    assert not list(Path("disk").iterdir())


def test_a_disk_with_just_enough_room_is_not_refused(ddsopf, room, tmp_path):
    ddsopf("solve example --max-iterations 0 --out a.h5")
    room[tmp_path / "disk"] = Path("a.h5").stat().st_size + 100
    ddsopf("solve example --max-iterations 0 --out disk/a.h5")
    assert load("disk/a.h5").network.name == read_network("example").name


def test_a_result_is_saved_elsewhere_if_its_disk_fills(ddsopf, fills_while_solving, tmp_path):
    fills_while_solving(tmp_path / "disk")
    done = ddsopf("solve example --json --out disk/study.h5")
    assert (done.status, done.json["status"]) == (2, "certified")
    rescued = Path(re.search(r"cannot write disk/study.h5: No space.* saved as (.*) instead", done.err)[1])
    assert rescued.parent == tmp_path
    assert load(rescued).cost == done.json["cost"]


def test_a_result_that_fits_nowhere_is_still_printed(ddsopf, fills_while_solving, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fills_while_solving(tmp_path)
    done = ddsopf("solve example --json --out study.h5")
    assert (done.status, done.json["status"]) == (2, "certified")
    assert "No other folder" in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["disk"]


def test_the_last_checkpoint_outlives_a_full_disk(room, tmp_path):
    path = tmp_path / "disk" / "run.h5"
    write_checkpoint(path, {"iteration": 1})
    room[path.parent] = 0
    with pytest.raises(InputError, match="No space left"):
        write_checkpoint(path, {"iteration": 2})
    assert (read_checkpoint(path), checkpoint_version(path)) == ({"iteration": 1}, 2)
    assert list(path.parent.iterdir()) == [path]
