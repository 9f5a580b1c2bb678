"""Loads the precompiled package or an edited copy, and calls it.

juliacall starts Julia and loads the code. Calls then go to one C function of the package, with the
addresses of NumPy's buffers. That copies nothing, releases the interpreter lock (a threaded Julia
loop can hang while it is held), and leaves Julia no Python object to finalise.
"""

import contextlib
import ctypes
import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.engines.julia.runtime import as_engine_error, evaluate, start
from ddsopf.errors import EngineError, InputError

Arrays = Mapping[str, np.ndarray]

_Poll = ctypes.CFUNCTYPE(ctypes.c_int)
_Entry = ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_char_p, ctypes.c_char_p, _Poll)
# Neither defines a name in Main. The path comes as hexadecimal digits, which need no quoting.
_IMPORT = """
path in LOAD_PATH || push!(LOAD_PATH, path)
Core.eval(Module(), :(import DDSOPF; DDSOPF.Bridge.address()))
"""
_INCLUDE = """
package = Base.include(Core.eval(Module(), :(module ddsopf end)), path)
Core.eval(package, :(Bridge.address()))
"""
_entries: dict["Source", Any] = {}
_forked_from_julia = False


@dataclass(frozen=True)
class Source:
    """A copy of the Julia package; the bundled one by default. Each `revision` is loaded afresh."""

    folder: Path | None = None
    revision: str = ""

    @property
    def main_file(self) -> Path:
        return (self.folder or bundled_folder()) / "src" / "DDSOPF.jl"


def bundled_folder() -> Path:
    """julia/ inside the installed package, or at the top of a checkout. juliapkg.json lies beside it."""
    package = Path(__file__).resolve().parents[2]
    return package / "julia" if (package / "julia").is_dir() else package.parents[1] / "julia"


def can_host() -> bool:
    """Julia's scheduler can hang when entered from a second thread, and does not survive a fork."""
    return threading.current_thread() is threading.main_thread() and not _forked_from_julia


def call(source: Source, task: str, arrays: Arrays) -> str:
    """Run a task of julia/src/Bridge.jl in this process. It writes into the arrays named `out.*`."""
    entry = _load(source)
    with _polled_interrupt() as interrupted:
        reply = entry(task.encode(), describe(arrays).encode(), _Poll(interrupted))
    outcome, _, text = reply.decode(errors="replace").partition("\n")
    if outcome == "interrupted":
        raise KeyboardInterrupt
    if outcome == "refused":
        raise InputError(f"{text[0].upper()}{text[1:].rstrip('.')}.")
    if outcome == "error":
        message, _, backtrace = text.partition("\f")
        error = EngineError(f"Julia raised an error: {message}")
        error.add_note(backtrace.strip())
        raise error
    return str(text)


def describe(arrays: Arrays) -> str:
    """The request that julia/src/Requests.jl reads. Julia sees each array with its axes reversed."""
    lines = []
    for name, array in arrays.items():
        if not array.flags.c_contiguous or (name.startswith("out.") and not array.flags.writeable):
            raise EngineError(f"{name} must be C-contiguous, and writeable if it is an output")
        shape = " ".join(map(str, array.shape[::-1] or (1,)))
        lines.append(f"{name} {array.dtype.name} {array.ctypes.data} {shape}")
    return "\n".join(lines)


def declare_packages() -> None:
    """juliapkg finds an installed package's juliapkg.json, but not the one at the top of a checkout."""
    top = bundled_folder().parent
    if (top / "pyproject.toml").exists():
        with as_engine_error("Julia's packages could not be declared", "Check juliapkg's settings."):
            import juliapkg

            for name, package in json.loads((top / "juliapkg.json").read_bytes())["packages"].items():
                juliapkg.add(name, **package)


def _load(source: Source) -> Any:
    if source not in _entries:
        start()
        if source.folder:
            _load(Source())  # a copy runs on all that the bundled package has precompiled of JuMP
        code, path = (_INCLUDE, source.main_file) if source.folder else (_IMPORT, bundled_folder())
        advice = "Correct that file." if source.folder else "Run `ddsopf julia setup` again."
        with as_engine_error(f"{source.main_file} could not be loaded", advice):
            address = evaluate(f'let path = String(hex2bytes("{os.fsencode(path).hex()}"))\n{code}end')
        _entries[source] = _Entry(int(address))
    return _entries[source]


@contextlib.contextmanager
def _polled_interrupt() -> Iterator[Callable[[], bool]]:
    """Let Ipopt ask between iterations whether Ctrl-C was pressed, and deliver it once Julia returns."""
    handler, pressed = signal.getsignal(signal.SIGINT), []
    if not callable(handler):
        yield lambda: False
        return
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield lambda: bool(pressed)
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])


def _note_fork() -> None:
    global _forked_from_julia
    _forked_from_julia = "juliacall" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
