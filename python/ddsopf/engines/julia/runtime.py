"""Starts Julia in this process, and leaves Python's signals, streams and environment as they were."""

import contextlib
import ctypes
import importlib.metadata
import os
import re
import signal
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from ddsopf.engines.julia.record import read_record
from ddsopf.errors import EngineError


def start() -> Any:
    """Import juliacall, which starts Julia. Before a setup, it first installs whatever is missing."""
    if "juliacall" not in sys.modules:
        advice = (
            "Run `ddsopf julia setup` where Julia's downloads can be reached, or use the embedded engine."
        )
        with (
            as_engine_error("Julia could not be started", advice),
            _environment(_default_settings() | _recorded_installation()),
            _python_keeps_its_signals(),
            _streams_stay_blocking(),
        ):
            import juliacall  # noqa: F401
    return sys.modules["juliacall"]


def evaluate(code: str) -> str:
    """The value of Julia code, as text. Each process would compile juliacall's `seval` for two seconds."""
    library = ctypes.PyDLL(start().CONFIG.get("libpath"))
    library.jl_eval_string.restype, library.jl_string_ptr.restype = ctypes.c_void_p, ctypes.c_char_p
    guarded = f"""try
        string("=", {code})
    catch problem
        "!" * Base.invokelatest(sprint, showerror, problem, catch_backtrace())
    end"""
    found = library.jl_eval_string(guarded.encode())
    reply = library.jl_string_ptr(ctypes.c_void_p(found)).decode(errors="replace") if found else "!no answer"
    if reply[0] == "!":
        raise RuntimeError(reply[1:])
    return reply[1:]


@contextlib.contextmanager
def as_engine_error(what: str, advice: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # juliacall and juliapkg raise plain Exception, among others
        cause, _, trace = str(error).partition("\nStacktrace")
        place = re.search("in expression starting( at .*)", trace)
        raise EngineError(
            f"{what}: {cause.strip().rstrip('.')}{place[1] if place else ''}. {advice}"
        ) from error


def _chosen(name: str) -> Any:
    variable = "PYTHON_JULIACALL_" + name.upper().replace("-", "_")
    return sys._xoptions.get(f"juliacall-{name}", os.environ.get(variable))


def _recorded_installation() -> dict[str, str]:
    """The Julia and the project that setup checked. Naming them keeps juliapkg from resolving again.

    It would do so, over the network, whenever the working folder or another package changes what it finds.
    A program that imports juliapkg itself has packages to declare, and is left to it.
    """
    record = read_record()
    if record is None or "juliapkg" in sys.modules or _chosen("exe") or _chosen("project"):
        return {}
    checked, installed = record.get("versions", {}).get("juliacall"), importlib.metadata.version("juliacall")
    if checked not in (None, installed):
        raise RuntimeError(f"it was set up for juliacall {checked}, which is now {installed}")
    return {"PYTHON_JULIACALL_EXE": record["executable"], "PYTHON_JULIACALL_PROJECT": record["project"]}


def _default_settings() -> dict[str, str]:
    """All cores, and the signal handling that Julia's threads need, unless the user has chosen."""
    defaults = {}
    if _chosen("handle-signals") is None:
        defaults["PYTHON_JULIACALL_HANDLE_SIGNALS"] = "yes"
    if (
        _chosen("threads") is None
        and "JULIA_NUM_THREADS" not in os.environ
        and _chosen("handle-signals") != "no"
    ):
        defaults["PYTHON_JULIACALL_THREADS"] = "auto"
    if _chosen("autoload-ipython-extension") is None:
        defaults["PYTHON_JULIACALL_AUTOLOAD_IPYTHON_EXTENSION"] = "no"  # it would print in a notebook
    return defaults


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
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
