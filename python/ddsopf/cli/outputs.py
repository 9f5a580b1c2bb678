"""Output paths are checked before any work is done."""

import os
from argparse import Namespace
from collections.abc import Iterator

from ddsopf.cli import grid_options, security_options, uncertainty_options
from ddsopf.errors import InputError
from ddsopf.results.files import as_path, check_writable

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


def check_outputs(options: Namespace, *suffixes: str) -> None:
    """Refuse an output that cannot be written, is also an input, or is named for another format."""
    out, checkpoint = options.out, getattr(options, "checkpoint", None)
    for path in (out, checkpoint):
        if path is None:
            continue
        check_writable(path)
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


def _inputs(options: Namespace) -> Iterator[str]:
    for given in filter(None, (getattr(options, name, None) for name in _INPUTS)):
        yield from [given] if isinstance(given, str) else given


def _same_file(one: str, other: str) -> bool:
    try:
        return as_path(one).samefile(as_path(other))
    except OSError:
        return os.path.realpath(as_path(one)) == os.path.realpath(as_path(other))
