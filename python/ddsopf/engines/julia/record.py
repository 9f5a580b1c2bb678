"""The record that `ddsopf julia setup` leaves. Reading it starts nothing and imports no Julia tool."""

import contextlib
import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Any

from ddsopf.errors import EngineError


def record_path() -> Path:
    """One record per Python environment, as each has its own Julia project."""
    if chosen := os.environ.get("DDSOPF_JULIA_RECORD"):
        return Path(chosen)
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111 (never raises)
    environment = hashlib.sha256(os.fsencode(sys.prefix)).hexdigest()[:12]
    return Path(state, "ddsopf", f"julia-{environment}.json")


def read_record() -> dict[str, Any] | None:
    """What setup found, or None if it has not run or the Julia that it used is gone."""
    try:
        record = json.loads(record_path().read_text(encoding="utf-8"))
        present = Path(record["executable"]).exists() and Path(record["project"]).exists()
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if present else None


def write_record(record: dict[str, Any]) -> None:
    path = record_path()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(record, indent=2), encoding="utf-8")
    except OSError as error:
        raise EngineError(
            f"Julia works, but {path} cannot be written: {error.strerror}. "
            "Set DDSOPF_JULIA_RECORD to a path that can."
        ) from None


def forget() -> None:
    with contextlib.suppress(OSError):
        record_path().unlink()


def is_set_up() -> bool:
    """Whether `ddsopf julia setup` has succeeded in this Python environment."""
    return read_record() is not None
