"""Owns Julia: starts it once, loads the package into a module of its own, and calls it.

juliacall starts Julia and loads the code. Calls then go to one C function of the package, with the
addresses of NumPy's buffers. That copies nothing, releases the interpreter lock (a threaded Julia
loop can hang while it is held), and leaves Julia no Python object to finalise.
"""

import contextlib
import ctypes
import json
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import EngineError

Arrays = Mapping[str, np.ndarray]

_Poll = ctypes.CFUNCTYPE(ctypes.c_int)
_Entry = ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_char_p, ctypes.c_char_p, _Poll)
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
        with _as_engine_error("Julia's packages could not be declared", "Check juliapkg's settings."):
            import juliapkg

            for name, package in json.loads((top / "juliapkg.json").read_bytes())["packages"].items():
                juliapkg.add(name, **package)


def start() -> Any:
    """Import juliacall, which installs whatever is missing and starts Julia."""
    if "juliacall" not in sys.modules:
        advice = (
            "Run `ddsopf julia setup` where Julia's downloads can be reached, or use the embedded engine."
        )
        with (
            _as_engine_error("Julia could not be started", advice),
            _default_settings(),
            _python_keeps_its_signals(),
            _streams_stay_blocking(),
        ):
            import juliacall  # noqa: F401
    return sys.modules["juliacall"]


def _load(source: Source) -> Any:
    if source not in _entries:
        juliacall = start()
        advice = "Correct that file." if source.folder else "Run `ddsopf julia setup` again."
        with _as_engine_error(f"{source.main_file} could not be loaded", advice):
            home = juliacall.newmodule("ddsopf")
            juliacall.Base.include(home, str(source.main_file))
            _entries[source] = _Entry(int(juliacall.Base.include_string(home, "DDSOPF.Bridge.address()")))
    return _entries[source]


@contextlib.contextmanager
def _as_engine_error(what: str, advice: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # juliacall and juliapkg raise plain Exception, among others
        cause, _, trace = str(error).partition("\nStacktrace")
        place = re.search("in expression starting( at .*)", trace)
        raise EngineError(
            f"{what}: {cause.strip().rstrip('.')}{place[1] if place else ''}. {advice}"
        ) from error


@contextlib.contextmanager
def _default_settings() -> Iterator[None]:
    """All cores, and the signal handling that Julia's threads need, unless the user has chosen."""

    def chosen(name: str) -> Any:
        variable = "PYTHON_JULIACALL_" + name.upper().replace("-", "_")
        return sys._xoptions.get(f"juliacall-{name}", os.environ.get(variable))

    defaults = {}
    if chosen("handle-signals") is None:
        defaults["PYTHON_JULIACALL_HANDLE_SIGNALS"] = "yes"
    if (
        chosen("threads") is None
        and "JULIA_NUM_THREADS" not in os.environ
        and chosen("handle-signals") != "no"
    ):
        defaults["PYTHON_JULIACALL_THREADS"] = "auto"
    if chosen("autoload-ipython-extension") is None:
        defaults["PYTHON_JULIACALL_AUTOLOAD_IPYTHON_EXTENSION"] = "no"  # it would print in a notebook
    os.environ.update(defaults)
    try:
        yield
    finally:
        for name in defaults:
            del os.environ[name]


@contextlib.contextmanager
def _python_keeps_its_signals() -> Iterator[None]:
    """Julia needs the signals of its garbage collector, but it also takes Ctrl-C and termination."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, []) if os.name == "posix" else None
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
        if blocked is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


@contextlib.contextmanager
def _streams_stay_blocking() -> Iterator[None]:
    """Julia makes piped standard streams non-blocking, and Python would then lose long output."""
    blocking = []
    for descriptor in range(3) if os.name == "posix" else ():
        with contextlib.suppress(OSError):  # it may be closed
            blocking += [descriptor] if os.get_blocking(descriptor) else []
    try:
        yield
    finally:
        for descriptor in blocking:
            os.set_blocking(descriptor, True)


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
