"""Julia's start-up, each time in a fresh process."""

import json
import os
import subprocess
import sys

from ddsopf.engines import julia
from ddsopf.engines.julia import bridge
from engine_cases import needs_julia

pytestmark = needs_julia

SETTINGS = ("PYTHON_JULIACALL_THREADS", "PYTHON_JULIACALL_HANDLE_SIGNALS", "JULIA_NUM_THREADS")
OBSERVE = """
import json, os, signal, time
from ddsopf import JuliaEngine

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
JuliaEngine().versions()
from juliacall import Main

try:
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(30)
    interrupted = False
except KeyboardInterrupt:
    interrupted = True
print(json.dumps({
    "threads": Main.seval("Threads.nthreads()"),
    "in_main": Main.seval("isdefined(Main, :DDSOPF)"),
    "interrupted": interrupted,
    "blocking": os.get_blocking(1),
    "environment": sorted(os.environ),
}))
"""


def run(*command, **settings):
    environment = {name: value for name, value in os.environ.items() if name not in SETTINGS} | settings
    ran = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=1800)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran


def test_defaults_leave_python_as_it_was():
    ran = run(sys.executable, "-W", "error", "-c", OBSERVE)
    seen = json.loads(ran.stdout)
    assert ran.stderr == ""
    assert seen["threads"] > 1 or os.cpu_count() == 1
    assert seen["interrupted"] and seen["blocking"] and not seen["in_main"]
    assert not set(SETTINGS) & set(seen["environment"])


def test_the_users_thread_count_wins():
    assert json.loads(run(sys.executable, "-c", OBSERVE, JULIA_NUM_THREADS="1").stdout)["threads"] == 1


def test_setup_checks_itself_and_leaves_a_record(tmp_path):
    program = "from ddsopf.cli import main; raise SystemExit(main())"
    command, fresh = (
        (sys.executable, "-c", program, "julia"),
        {"DDSOPF_JULIA_RECORD": str(tmp_path / "record")},
    )
    after = json.loads(run(*command, "setup", "--json", **fresh).stdout)
    assert after["set_up"]
    assert {"julia", "PowerModels", "JuMP", "Ipopt.jl", "juliacall"} == set(after["versions"])
    assert json.loads(run(*command, "status", "--json", **fresh).stdout) == after


def test_the_package_precompiles_and_passes_its_own_tests():
    found, package = julia.status(), bridge.bundled_folder()
    program = 'push!(LOAD_PATH, ARGS[1]); include(joinpath(ARGS[1], "test", "runtests.jl"))'
    ran = run(
        found["executable"], "--startup-file=no", f"--project={found['project']}", "-e", program, package
    )
    assert "Pass" in ran.stdout
