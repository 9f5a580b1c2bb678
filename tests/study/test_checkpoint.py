"""Checkpoints come back bit for bit, and damage to one is always noticed."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

from ddsopf.errors import InputError
from ddsopf.study.checkpoint import read_checkpoint, write_checkpoint

ARRAYS = npst.arrays(
    st.sampled_from([np.bool_, np.int64, np.int32, np.uint8, np.float64, np.complex128]),
    npst.array_shapes(min_side=0, max_side=3),
)
TREES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS,
    lambda inner: st.lists(inner, max_size=12) | st.dictionaries(st.text(max_size=4), inner, max_size=4),
    max_leaves=20,
)
STATE = {"iteration": 3, "name": "run", "solution": {"x": np.linspace(0, 1, 9), "flags": np.ones(3, bool)}}


def exactly(tree):
    if isinstance(tree, dict):
        return {"items": [(key, exactly(value)) for key, value in tree.items()]}
    if isinstance(tree, list):
        return [exactly(value) for value in tree]
    return (tree.dtype, tree.shape, tree.tobytes()) if isinstance(tree, np.ndarray) else repr(tree)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(TREES)
def test_any_tree_comes_back_exactly(tmp_path_factory, tree):
    path = tmp_path_factory.getbasetemp() / "tree.h5"
    write_checkpoint(path, tree)
    assert exactly(read_checkpoint(path)) == exactly(tree)


def test_awkward_keys_numbers_and_layouts_come_back(tmp_path):
    strided = np.arange(12.0).reshape(3, 4).T[::2]
    tree = dict.fromkeys(("z", "", ".", "..", "a/b", "%", "%2E", "é\x00"), strided)
    tree |= {"seed": 2**127 + 1, "limits": [float("inf"), float("nan"), -0.0], "many": [strided] * 12}
    write_checkpoint(tmp_path / "run.h5", tree)
    assert exactly(read_checkpoint(tmp_path / "run.h5")) == exactly(tree)


@pytest.mark.parametrize("value", [np.array([object()]), {1, 2}, print])
def test_objects_are_never_pickled(tmp_path, value):
    with pytest.raises(TypeError, match="cannot be stored"):
        write_checkpoint(tmp_path / "run.h5", {"value": value})
    assert not list(tmp_path.iterdir())


def test_a_flipped_byte_is_noticed_or_harmless(tmp_path):
    path = tmp_path / "run.h5"
    write_checkpoint(path, STATE)
    whole = path.read_bytes()
    used = np.flatnonzero(np.frombuffer(whole, np.uint8))[::3]
    noticed = 0
    for place in used:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x15]) + whole[place + 1 :])
        try:
            assert exactly(read_checkpoint(path)) == exactly(STATE)
        except InputError as error:
            assert "damaged" in str(error)
            noticed += 1
    assert noticed > 0.9 * len(used)


def test_another_file_is_never_overwritten(tmp_path):
    text, foreign = tmp_path / "grid.m", tmp_path / "data.h5"
    text.write_text("mpc.baseMVA = 100;")
    with h5py.File(foreign, "w") as file:
        file["x"] = [1, 2]
    for path in (text, foreign):
        before = path.read_bytes()
        with pytest.raises(InputError, match="will not be overwritten"):
            write_checkpoint(path, STATE)
        assert path.read_bytes() == before
