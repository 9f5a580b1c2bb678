"""What shows only in a process of its own: imports, signals, pipes and a kill."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from ddsopf.study.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("ddsopf")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def spawn(line, before="", after="", **options):
    code = (
        f"import os, sys\n{before}\nfrom ddsopf.cli import main\nstatus = main()\n{after}\nsys.exit(status)"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, "-c", code, *line.split()], text=True, timeout=300, **options)


def imported_by(line):
    done = spawn(line, after="print(*sys.modules)")
    assert done.returncode == 0
    return set(done.stdout.splitlines()[-1].split())


def signal_while_saving(name, checkpoint):
    """Code that sends the process a signal when that checkpoint is written but not yet in place.

    The first two come before any sampling. Other files are flushed too, and do not count.
    """
    return (
        "import glob, itertools, signal\ncalls = itertools.count(1)\n"
        f"is_due = lambda: glob.glob('.run.h5.*') and next(calls) == {checkpoint}\n"
        f"os.fsync = lambda file: is_due() and signal.raise_signal(signal.{name})"
    )


def without_times(content):
    steps = [{key: step[key] for key in step if not key.endswith("seconds")} for step in content["history"]]
    return content | {"history": steps}


@pytest.mark.parametrize("line", ["--help", "solve --help"])
def test_help_imports_no_solver(line):
    assert not imported_by(line) & {"numpy", "scipy", "numba", "casadi", "juliacall", "pandas", "h5py"}


def test_a_plain_solve_imports_only_what_it_needs():
    unneeded = {"pandas", "h5py", "sklearn", "matplotlib", "scipy.stats", "juliacall", "distributed"}
    assert not imported_by("solve example --risk 0.1 --json") & unneeded


def test_the_package_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "ddsopf", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"ddsopf {version('ddsopf')}\n")


@posix_only
def test_a_reader_that_leaves_does_not_stop_the_run():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed:
        assert spawn("--help", stdout=closed).stderr == ""
        assert spawn("solve example --risk 0.1 --out study.h5", stdout=closed, stderr=closed).returncode == 0
    assert Path("study.h5").exists()


@posix_only
@pytest.mark.parametrize("method", ["", "--ranking hybrid --formulation full --scenarios-per-iteration 1"])
def test_a_run_killed_midway_resumes_to_the_same_result(ddsopf, method):
    line = f"solve example --seed 4 --risk 0.01 --json {method}"
    unbroken = ddsopf(line)
    killed = spawn(f"{line} --checkpoint run.h5", before=signal_while_saving("SIGKILL", 4))
    assert (killed.returncode, killed.stdout) == (-9, "")
    resumed = ddsopf(f"{line} --checkpoint run.h5 --resume")
    assert "iteration 0:" not in resumed.err
    assert without_times(resumed.json) == without_times(unbroken.json)


@posix_only
def test_ctrl_c_leaves_the_last_checkpoint_and_no_other_file():
    before = signal_while_saving("SIGINT", 2) + "\nsignal.signal(signal.SIGINT, signal.default_int_handler)"
    done = spawn("solve example --checkpoint run.h5 --out study.h5", before=before)
    assert (done.returncode, done.stdout) == (130, "")
    assert done.stderr.endswith("ddsopf: interrupted\n")
    assert "Traceback" not in done.stderr
    assert [path.name for path in Path().iterdir()] == ["run.h5"]
    assert read_checkpoint("run.h5")


def test_a_checkpoint_of_another_study_is_refused(ddsopf):
    assert "starts afresh" in ddsopf("solve example --max-iterations 0 --checkpoint run.h5 --resume").err
    before = Path("run.h5").read_bytes()
    assert ddsopf("solve example --spread 0.05 --checkpoint run.h5 --resume").status == 2
    assert Path("run.h5").read_bytes() == before
