"""Trees of arrays and JSON values as checksummed HDF5 files; results and checkpoints are both such trees.

A number or an array is a dataset. Any other value with no array inside is one dataset of JSON text.
A dict or a list that holds arrays is a group.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from ddsopf.errors import InputError
from ddsopf.results.files import PathLike, as_path, write_atomically

if TYPE_CHECKING:
    import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NUMBERS = "biufc"


@dataclass(frozen=True)
class Format:
    name: str
    version: int
    remedy: str  # what to do about a damaged file


def write_tree(path: PathLike, tree: Mapping[str, Any], kind: Format) -> None:
    import h5py

    # The file is built in memory because HDF5 does not recover from a failed write. Its 1.8 layout puts a
    # checksum on all of its own bookkeeping, as long as no text has a variable length.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108"), track_order=True) as file:
        digests: list[bytes] = []
        for key, value in tree.items():
            _write(file, _escaped(key), value, digests)
        file.attrs["format"] = np.bytes_(kind.name)
        file.attrs["format_version"] = kind.version
        file.attrs["sha256"] = np.bytes_(_combined(digests))
    write_atomically(path, image.getvalue())


def read_tree(path: PathLike, kind: Format) -> dict[str, Any]:
    with _opened(path, kind) as file:
        found = _text(file, "format")
        if found != kind.name:
            what = f"a {found}" if found.startswith("ddsopf ") else "an HDF5 file from another program"
            raise InputError(f"{path} is {what}, not a {kind.name}")
        version = int(file.attrs["format_version"])
        if version > kind.version:
            raise InputError(
                f"{path} has format version {version}, and this ddsopf reads up to version {kind.version}. "
                "A newer ddsopf wrote it; upgrade with `pip install --upgrade ddsopf`"
            )
        if version < 1:
            raise ValueError(f"there is no format version {version}")
        reader = _Reader(as_path(path).stat().st_size)
        tree = reader.group(file)
        if _combined(reader.digests) != _text(file, "sha256"):
            raise ValueError("its content does not match its checksum")
        return tree


def version_of(path: PathLike, kind: Format) -> int:
    """The format version of a file that `read_tree` reads."""
    with _opened(path, kind) as file:
        return int(file.attrs["format_version"])


def has_format(path: PathLike, kind: Format) -> bool:
    try:
        with _opened(path, kind) as file:
            return _text(file, "format") == kind.name
    except InputError:
        return False


def damaged(path: PathLike, kind: Format, reason: object) -> InputError:
    return InputError(f"{path} is damaged ({reason}). {kind.remedy}")


@contextlib.contextmanager
def _opened(path: PathLike, kind: Format) -> Iterator[h5py.File]:
    import h5py

    source = as_path(path)
    try:
        if not source.is_file():
            reason = "it is not a file" if source.exists() else "there is no such file"
            raise InputError(f"cannot read {path}: {reason}; give the path of a {kind.name}")
        stream = source.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with stream:
        start = stream.read(len(_SIGNATURE))
        if start != _SIGNATURE:
            reason = "it does not start as an HDF5 file does" if start else "it is empty"
            raise InputError(f"{path} is not a {kind.name}, or is damaged: {reason}")
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise damaged(path, kind, error.args[-1] if error.args else "it cannot be read") from None


def _write(parent: h5py.Group, name: str, value: Any, digests: list[bytes]) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray | float | complex) or (isinstance(value, int) and abs(value) < 2**63):
        data = np.asarray(value, order="C")
        if data.dtype.kind not in _NUMBERS:
            raise TypeError(f"{parent.name}/{name}: an array of {data.dtype} cannot be stored")
    elif not _holds_array(value):
        data = np.asarray(json.dumps(value, default=_plain).encode())
    else:
        group = parent.create_group(name, track_order=True)
        if not isinstance(value, Mapping):
            group.attrs["list"] = 1
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            _write(group, _escaped(str(key)), item, digests)
        return
    digests.append(_digest(parent.create_dataset(name, data=data, track_times=False).name, data))


class _Reader:
    """Takes only what `_write` makes: nothing that leads outside the file, runs a filter or outgrows it."""

    def __init__(self, size: int) -> None:
        self.digests: list[bytes] = []
        self._unread_bytes = size
        self._seen: set[object] = set()

    def group(self, group: h5py.Group) -> dict[str, Any]:
        return {_unescaped(name): self._member(group, name) for name in group}

    def _member(self, group: h5py.Group, name: str) -> Any:
        import h5py

        if not isinstance(group.get(name, getlink=True), h5py.HardLink) or group[name].id in self._seen:
            raise ValueError(f"{name} is a link, which is never followed")
        member = group[name]
        self._seen.add(member.id)
        if isinstance(member, h5py.Group):
            items = self.group(member)
            return [items[str(index)] for index in range(len(items))] if "list" in member.attrs else items
        if not isinstance(member, h5py.Dataset) or member.dtype.kind not in _NUMBERS + "S":
            raise ValueError(f"{member.name} holds neither numbers nor text")
        self._unread_bytes -= member.nbytes
        if member.external or member.is_virtual or member.chunks or self._unread_bytes < 0:
            raise ValueError(f"{member.name} is not stored plainly in the file")
        data = member[...]
        self.digests.append(_digest(member.name, data))
        if data.dtype.kind != "S":
            return data if data.ndim else data.item()
        try:
            return json.loads(data.item())
        except ValueError:
            raise ValueError(f"{member.name} is not JSON text") from None


def _holds_array(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_array, value.values()))
    return any(map(_holds_array, value)) if isinstance(value, list | tuple) else isinstance(value, np.ndarray)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _escaped(key: str) -> str:
    """HDF5 gives "/" and "." a meaning, and refuses an empty name."""
    return quote(key, safe="", errors="surrogatepass").replace(".", "%2E") or "%"


def _unescaped(name: str) -> str:
    return "" if name == "%" else unquote(name, errors="surrogatepass")


def _text(file: h5py.File, attribute: str) -> str:
    value = file.attrs.get(attribute)
    return value.decode(errors="replace") if isinstance(value, bytes) else ""


def _digest(name: str, data: NDArray[Any]) -> bytes:
    digest = hashlib.sha256(f"{name} {data.dtype.str} {list(data.shape)}\n".encode())
    digest.update(data.tobytes())
    return digest.digest()


def _combined(digests: list[bytes]) -> str:
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()
