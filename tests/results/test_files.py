"""A bad output path is refused, and a failed write leaves an existing file as it was."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from ddsopf.errors import InputError
from ddsopf.results.files import check_writable, write_atomically

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "study.h5"
    path.write_bytes(b"earlier")
    return path


def write_in_a_process(path, preparation):
    code = (
        f"import os, resource, sys\n{preparation}\n"
        "from ddsopf.results.files import write_atomically\n"
        "write_atomically(sys.argv[1], bytes(100_000))"
    )
    return subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "is a folder"),
        ("new/", "is a folder"),
        ("missing/out.h5", "no folder"),
        ("study.h5/out.h5", "no folder"),
        ("x" * 300, "too long"),
        ("a\0b", "expected the path"),
    ],
)
def test_a_bad_path_is_refused_with_its_cause(earlier, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(f"{earlier.parent}/{name}")


@pytest.mark.parametrize("path", [None, 3, ""])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(InputError, match="expected the path"):
        check_writable(path)


def test_checking_leaves_no_trace(earlier):
    check_writable(earlier)
    check_writable(earlier.with_name("new.h5"))
    assert list(earlier.parent.iterdir()) == [earlier]
    assert earlier.read_bytes() == b"earlier"


@posix_only
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not an ordinary file"):
        write_atomically(tmp_path / "pipe", b"new")


@posix_only
def test_a_read_only_file_is_not_replaced(earlier):
    earlier.chmod(0o444)
    if os.access(earlier, os.W_OK):
        pytest.skip("this user may write any file")
    with pytest.raises(InputError, match="read-only"):
        write_atomically(earlier, b"new")


@posix_only
def test_permissions_are_ordinary_and_kept(earlier):
    new = earlier.with_name("new.h5")
    write_atomically(new, b"new")
    assert new.stat().st_mode == earlier.stat().st_mode
    earlier.chmod(0o600)
    write_atomically(earlier, b"new")
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o600


@posix_only
def test_a_link_stays_a_link(earlier):
    link = earlier.with_name("latest.h5")
    link.symlink_to(earlier)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert earlier.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), InputError)],
)
def test_a_failure_at_the_last_moment_changes_nothing(earlier, monkeypatch, failure, raised):
    def fail(descriptor):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(earlier, b"new")
    assert list(earlier.parent.iterdir()) == [earlier]
    assert earlier.read_bytes() == b"earlier"


@posix_only
def test_a_disk_that_fills_midway_changes_nothing(earlier):
    done = write_in_a_process(earlier, "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))")
    assert "InputError: cannot write" in done.stderr
    assert list(earlier.parent.iterdir()) == [earlier]
    assert earlier.read_bytes() == b"earlier"


@posix_only
def test_a_kill_midway_leaves_the_earlier_file(earlier):
    done = write_in_a_process(earlier, "os.fsync = lambda descriptor: os.kill(os.getpid(), 9)")
    assert done.returncode == -9
    assert earlier.read_bytes() == b"earlier"
