"""Output paths are checked before any work is done, and a finished answer is never lost."""

from __future__ import annotations

import contextlib
import os
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ddsopf.cli import grid_options, security_options, uncertainty_options
from ddsopf.errors import InputError
from ddsopf.results.files import as_path, check_writable

if TYPE_CHECKING:
    from ddsopf.grid.network import Network

_INPUTS = (
    *grid_options.FILES,
    *uncertainty_options.FILES,
    *security_options.FILES,
    "result",
    "participation",
    "reserve_price",
    "julia_customise",
)
# A result file may have any name but one that promises, or may hold, something else.
_NOT_HDF5 = (".m", ".mat", ".raw", ".json", ".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".html", ".htm")
_LEAST_RESULT_BYTES = 24_000  # HDF5's bookkeeping, under that of the smallest result


def check_outputs(options: Namespace, *suffixes: str) -> None:
    """Refuse an output that cannot be written, is also an input, or is named for another format."""
    out, checkpoint = options.out, getattr(options, "checkpoint", None)
    for path in (out, checkpoint):
        if path is None:
            continue
        check_writable(path, 1 if path == out else 0)  # a run can do without its checkpoints
        if any(_same_file(source, path) for source in _inputs(options)):
            raise InputError(f"{path} is an input of this command; choose another name for the output")
    if out is None:
        return
    if checkpoint is not None and _same_file(out, checkpoint):
        raise InputError(f"--out and --checkpoint are both {out}; give them different names")
    suffix = as_path(out).suffix.lower()
    if suffix in _NOT_HDF5 if ".h5" in suffixes else suffix not in suffixes:
        hint = ". `ddsopf export` turns that into .m or .csv, and --json prints JSON" * (".h5" in suffixes)
        raise InputError(f"cannot write {out}: end the name in {' or '.join(suffixes)}{hint}")


def check_room_for_result(path: str | None, network: Network) -> None:
    """A result holds at least its case, so a disk with less room is sure to fail."""
    if path is not None:
        case = network.case
        check_writable(path, _LEAST_RESULT_BYTES + case.bus.nbytes + case.gen.nbytes + case.branch.nbytes)


def write_or_rescue(path: str | None, write: Callable[[str], None]) -> InputError | None:
    """If the write fails, write to some other folder, and return an error that says where."""
    if path is None:
        return None
    try:
        write(path)
    except InputError as error:
        for folder in (Path.cwd, Path.home, tempfile.gettempdir):  # the last may be emptied, so it is last
            with contextlib.suppress(InputError, OSError, RuntimeError):
                return InputError(f"{error}. It was saved as {_write_anew(folder(), path, write)} instead")
        return InputError(f"{error}. No other folder could take it either")
    return None


def _write_anew(folder: str | Path, like: str, write: Callable[[str], None]) -> str:
    """Write under a name that no file has yet."""
    name = as_path(like)
    handle, path = tempfile.mkstemp(name.suffix, f"{name.stem[:40]}-rescued-", folder)
    os.close(handle)
    try:
        write(path)
    except BaseException:
        Path(path).unlink()
        raise
    return path


def _inputs(options: Namespace) -> Iterator[str]:
    for given in filter(None, (getattr(options, name, None) for name in _INPUTS)):
        yield from [given] if isinstance(given, str) else given


def _same_file(one: str, other: str) -> bool:
    try:
        return as_path(one).samefile(as_path(other))
    except OSError:
        return os.path.realpath(as_path(one)) == os.path.realpath(as_path(other))
