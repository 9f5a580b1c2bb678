"""Writing files so that Ctrl-C, a kill or a full disk never damages one that exists."""

import contextlib
import errno
import os
import secrets
import stat
from pathlib import Path
from typing import BinaryIO, TypeAlias

from ddsopf.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: PathLike, size: int = 0) -> None:
    """Refuse a path that cannot be written, or has no room for `size` bytes, before any work is spent."""
    target = _target(path)
    probe = _temporary(target)
    try:
        with probe.open("xb") as file:
            if size:  # only a real write meets quotas, and a network disk reports them at the flush
                _write_through(file, bytes(size))
    except OSError as error:
        advice = "free some space or choose" if error.errno in _NO_ROOM else "choose"
        raise InputError(f"cannot write {path}: {error.strerror}; {advice} another folder") from None
    finally:
        with contextlib.suppress(OSError):
            probe.unlink()


def write_atomically(path: PathLike, content: bytes) -> None:
    """Fill a temporary file beside `path`, flush it to the disk, then rename it."""
    target = _target(path)
    temporary = _temporary(target)
    try:
        with temporary.open("xb") as file:
            with contextlib.suppress(OSError):  # a new file keeps the user's default permissions
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            _write_through(file, content)
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Any earlier file there is unchanged; "
            "free some space or choose another path"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise InputError(f"expected the path of a file, not {path!r}")
    return Path(os.path.expanduser(os.fsdecode(path)))  # noqa: PTH111 (Path's own raises on an unknown user)


def _target(path: PathLike) -> Path:
    """The file to replace. A symbolic link is followed, so that it stays a link."""
    given = as_path(path)
    try:
        if given.is_dir() or os.fsdecode(path).endswith(("/", os.sep)):
            raise InputError(f"cannot write {path}: it is a folder; add a file name")
        if given.exists() and not given.is_file():
            raise InputError(f"cannot write {path}: it is not an ordinary file; choose another path")
        target = given.resolve()
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}; create it first")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: the file is read-only; choose another path")
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot write {path}: {reason}; choose another path") from None
    return target


def _write_through(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


def _temporary(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
