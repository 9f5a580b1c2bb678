"""The cache of compiled code, in fresh processes, and the lanes' own arctangent."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit

from ddsopf.engines.embedded.flow import checks, compiler
from ddsopf.engines.embedded.flow.lanes import lane_array, load, store

KERNEL = """
from compiler import entry_point
from constant import VALUE

@entry_point
def answer():
    return VALUE

print(answer(), "cached" if answer.stats.cache_hits else "compiled")
"""

STUDY = """
import hashlib
import oracle
from flows import solve
from ddsopf import read_network
from ddsopf.engines.embedded.flow.kernel import solve_rows

network = read_network("example")
out = solve(network, oracle.file_dispatch(network), *oracle.load_samples(network, 0.1, 50))
bits = hashlib.sha256(out.values).hexdigest()
print(out.converged.all(), len(solve_rows.stats.cache_hits), len(solve_rows.stats.cache_misses), bits)
"""


def run(*arguments, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", *arguments]
    return subprocess.check_output(command, env=environment | variables, text=True).strip()


@pytest.fixture
def kernel(tmp_path):
    """A one-line kernel beside a copy of the compiler module, as the real one takes seconds to compile."""
    shutil.copy(compiler.__file__, tmp_path)
    (tmp_path / "constant.py").write_text("VALUE = 1\n")
    (tmp_path / "kernel.py").write_text(KERNEL)
    return tmp_path / "kernel.py"


def test_the_cache_follows_the_files_beside_the_kernel(kernel):
    assert [run(kernel), run(kernel)] == ["1 compiled", "1 cached"]
    kernel.with_name("constant.py").write_text("VALUE = 2\n")
    assert run(kernel) == "2 compiled"


def test_a_damaged_cache_is_replaced(kernel):
    run(kernel)
    for file in kernel.with_name("__pycache__").iterdir():
        file.write_bytes(file.read_bytes()[:40])
    assert [run(kernel), run(kernel)] == ["1 compiled", "1 cached"]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder by XDG_CACHE_HOME")
def test_a_package_folder_that_cannot_be_written(kernel):
    blocked = kernel.with_name("__pycache__")
    blocked.touch()  # a file in the folder's place stops even root
    home = str(kernel.with_name("home"))
    assert [run(kernel, XDG_CACHE_HOME=home), run(kernel, XDG_CACHE_HOME=home)] == ["1 compiled", "1 cached"]
    assert run(kernel, XDG_CACHE_HOME=str(blocked)) == "1 compiled"


def test_the_real_kernel_gives_the_same_bits_from_the_cache(tmp_path):
    variables = {"PYTHONPATH": str(Path(__file__).parents[2]), "NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (run("-c", STUDY, **variables).rsplit(maxsplit=1) for _ in range(2))
    assert (fresh[0], cached[0]) == ("True 0 1", "True 1 0")
    assert fresh[1] == cached[1]


def test_the_arctangent_is_exact_to_rounding_all_round_the_circle():
    argument = checks._argument

    @njit
    def angles(real, imag, out):
        for row in range(len(out)):
            store(out, row, argument(load(real, row), load(imag, row)))

    real, imag, out = (lane_array(100) for _ in range(3))
    points = np.exp(1j * np.linspace(-np.pi, np.pi, out.size, endpoint=False)).reshape(out.shape)
    points[0, :4] = 1, 1j, -1, -1j
    points *= np.random.default_rng(0).uniform(0.1, 2, out.shape)
    real[:], imag[:] = points.real, points.imag
    angles(real, imag, out)
    np.testing.assert_allclose(out, np.arctan2(imag, real), rtol=0, atol=2e-15)
