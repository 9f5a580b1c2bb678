"""The state of an unfinished run: nested dicts and lists of JSON values and numeric arrays."""

from typing import Any

from ddsopf.errors import InputError
from ddsopf.results.files import PathLike, as_path, check_writable
from ddsopf.results.hdf5 import Format, has_format, read_tree, version_of, write_tree

_FORMAT = Format("ddsopf checkpoint", 2, "Delete it and start the run again")


def check_checkpoint_path(path: PathLike) -> None:
    """Refuse a path that cannot be written, or that holds anything but a checkpoint."""
    check_writable(path)
    file = as_path(path)
    if file.exists() and file.stat().st_size and not has_format(path, _FORMAT):
        raise InputError(
            f"{path} exists and is not a readable ddsopf checkpoint, so it will not be overwritten; "
            "choose another path for the checkpoint, or delete that file"
        )


def write_checkpoint(path: PathLike, tree: Any) -> None:
    """A write that fails, as on a full disk, raises InputError and leaves the last checkpoint whole."""
    check_checkpoint_path(path)
    write_tree(path, {"state": tree}, _FORMAT)


def read_checkpoint(path: PathLike) -> Any:
    """Give back the tree bit for bit, with lists for tuples and Python numbers for numpy's scalars."""
    return read_tree(path, _FORMAT)["state"]


def checkpoint_version(path: PathLike) -> int:
    """Which layout the tree has. Every version from 1 on is read."""
    return version_of(path, _FORMAT)
