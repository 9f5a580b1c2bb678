"""Ipopt's C interface, on the library that CasADi's wheels carry.

CasADi has wheels for every major platform and a current Ipopt and MUMPS. Calling the library directly
skips CasADi's import and its symbolic layer, and lets the callbacks write into Ipopt's own arrays.
"""

import contextlib
import ctypes
import functools
import importlib.metadata
import importlib.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import EngineError

_Reals, _Indices = POINTER(c_double), POINTER(c_int)
_Objective = CFUNCTYPE(c_bool, c_int, _Reals, c_bool, _Reals, c_void_p)
_Constraints = CFUNCTYPE(c_bool, c_int, _Reals, c_bool, c_int, _Reals, c_void_p)
_Jacobian = CFUNCTYPE(c_bool, c_int, _Reals, c_bool, c_int, c_int, _Indices, _Indices, _Reals, c_void_p)
_Hessian = CFUNCTYPE(
    c_bool,
    c_int,
    _Reals,
    c_bool,
    c_double,
    c_int,
    _Reals,
    c_bool,
    c_int,
    _Indices,
    _Indices,
    _Reals,
    c_void_p,
)
_Progress = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)

_OUTCOMES = {
    0: ("optimal", "solved"),
    1: ("optimal", "solved to an acceptable level"),
    2: ("infeasible", "converged to a point of local infeasibility"),
    3: ("failed", "the search direction became too small"),
    4: ("failed", "the iterates diverged"),
    5: ("out_of_time", "stopped at the time limit"),
    -1: ("failed", "reached its iteration limit"),
    -2: ("failed", "the restoration phase failed"),
    -3: ("failed", "could not compute a step"),
    -10: ("infeasible", "there are more equations than free variables"),
    -13: ("failed", "met a value that is not a number"),
    -102: ("failed", "ran out of memory"),
}
_ONE_AT_A_TIME = threading.Lock()  # MUMPS keeps global state


class Program(Protocol):
    """A nonlinear program. `move_to` comes before the evaluations at each point."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    row_scale: Floats
    objective_scale: float
    jacobian_pattern: tuple[Ints, Ints]
    hessian_pattern: tuple[Ints, Ints]

    def move_to(self, x: Floats) -> None: ...
    def objective(self) -> float: ...
    def gradient(self) -> Floats: ...
    def constraints(self) -> Floats: ...
    def jacobian(self) -> Floats: ...
    def hessian(self, objective_weight: float, row_price: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    bound_price: Floats
    row_price: Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Any
    message: str
    point: Point
    objective: float
    iterations: int


@functools.cache
def _library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("casadi")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    patterns = {"win32": "libipopt*.dll", "darwin": "libipopt*.dylib"}.get(sys.platform, "libipopt.so*")
    found = sorted(folder.glob(patterns)) if folder else []
    advice = "run `pip install --force-reinstall --only-binary casadi casadi`"
    if not found:
        raise EngineError(f"the embedded engine needs the Ipopt library in CasADi's wheel: {advice}")
    try:
        library = ctypes.CDLL(os.fspath(found[0]))
    except OSError as error:
        raise EngineError(f"Ipopt could not be loaded ({error}): {advice}") from None
    library.CreateIpoptProblem.restype = c_void_p
    for name in ("AddIpoptStrOption", "AddIpoptIntOption", "AddIpoptNumOption"):
        getattr(library, name).restype = c_bool
    return library


def version() -> str:
    if not hasattr(_library(), "GetIpoptVersion"):  # CasADi 3.7's Ipopt cannot say
        return f"that of CasADi {importlib.metadata.version('casadi')}"
    parts = [c_int() for _ in range(3)]
    _library().GetIpoptVersion(*map(ctypes.byref, parts))
    return ".".join(str(part.value) for part in parts)


def _pointer(array: Floats) -> Any:
    return array.ctypes.data_as(_Reals)


class _Callbacks:
    """Ipopt's view of a program. An exception cannot cross C, so it stops Ipopt and is kept."""

    def __init__(self, program: Program, deadline: float) -> None:
        self.program, self.deadline = program, deadline
        self.iterations = 0
        self.error: BaseException | None = None

    def guarded(self, callback: Callable[..., None]) -> Callable[..., bool]:
        def call(size: int, x: Any, is_new: bool, *rest: Any) -> bool:
            try:
                with np.errstate(all="ignore"):  # Ipopt itself backs away from a trial point that overflows
                    if x and is_new:
                        self.program.move_to(np.ctypeslib.as_array(x, (size,)).copy())
                    callback(*rest[:-1])
            except BaseException as error:
                self.error = error
            return self.error is None

        return call

    def objective(self, out: Any) -> None:
        out[0] = self.program.objective()

    def gradient(self, out: Any) -> None:
        _write(out, self.program.gradient())

    def constraints(self, _: int, out: Any) -> None:
        _write(out, self.program.constraints())

    def jacobian(self, _: int, __: int, rows: Any, columns: Any, out: Any) -> None:
        if out:
            _write(out, self.program.jacobian())
        else:
            _write(rows, self.program.jacobian_pattern[0])
            _write(columns, self.program.jacobian_pattern[1])

    def hessian(
        self, weight: float, count: int, price: Any, _: bool, __: int, rows: Any, columns: Any, out: Any
    ) -> None:
        if out:
            _write(out, self.program.hessian(weight, np.ctypeslib.as_array(price, (count,))))
        else:
            _write(rows, self.program.hessian_pattern[0])
            _write(columns, self.program.hessian_pattern[1])

    def progress(self, _: int, iteration: int, *__: Any) -> bool:
        self.iterations = iteration
        return self.error is None and time.monotonic() < self.deadline


def _write(pointer: Any, values: Floats | Ints) -> None:
    np.ctypeslib.as_array(pointer, values.shape)[:] = values


def minimise(program: Program, start: Point, options: Mapping[str, str | float], seconds: float) -> Outcome:
    library, callbacks = _library(), _Callbacks(program, time.monotonic() + seconds)
    functions = (
        _Objective(callbacks.guarded(callbacks.objective)),
        _Constraints(callbacks.guarded(callbacks.constraints)),
        _Objective(callbacks.guarded(callbacks.gradient)),
        _Jacobian(callbacks.guarded(callbacks.jacobian)),
        _Hessian(callbacks.guarded(callbacks.hessian)),
    )
    progress = _Progress(callbacks.progress)
    x, row_price = start.x.copy(), start.row_price.copy()
    lower_price, upper_price = np.maximum(-start.bound_price, 0), np.maximum(start.bound_price, 0)
    objective = c_double()
    with _ONE_AT_A_TIME, _deferred_interrupt(callbacks):
        handle = c_void_p(
            library.CreateIpoptProblem(
                *(len(x), _pointer(program.lower), _pointer(program.upper)),
                *(len(row_price), _pointer(program.row_lower), _pointer(program.row_upper)),
                *(len(program.jacobian_pattern[0]), len(program.hessian_pattern[0]), 0, *functions),
            )
        )
        try:
            _configure(library, handle, {"print_level": 0, "sb": "yes", "option_file_name": "", **options})
            library.SetIpoptProblemScaling(
                handle, c_double(program.objective_scale), None, _pointer(program.row_scale)
            )
            library.SetIntermediateCallback(handle, progress)
            prices = map(_pointer, (row_price, lower_price, upper_price))
            code = library.IpoptSolve(handle, _pointer(x), None, ctypes.byref(objective), *prices, None)
        finally:
            library.FreeIpoptProblem(handle)
    if callbacks.error is not None:
        raise callbacks.error
    status, message = _OUTCOMES.get(code, ("failed", f"stopped with code {code}"))
    point = Point(x, upper_price - lower_price, row_price)
    return Outcome(status, f"Ipopt: {message}", point, objective.value, callbacks.iterations)


@contextlib.contextmanager
def _deferred_interrupt(callbacks: _Callbacks) -> Iterator[None]:
    """Hand Ctrl-C to the callbacks. Raised on entry to one of them, it would be printed and lost."""
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: setattr(callbacks, "error", KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _configure(library: ctypes.CDLL, handle: c_void_p, options: Mapping[str, str | float]) -> None:
    for name, value in options.items():
        key = c_char_p(name.encode())
        if isinstance(value, str):
            accepted = library.AddIpoptStrOption(handle, key, c_char_p(value.encode()))
        elif isinstance(value, int):
            accepted = library.AddIpoptIntOption(handle, key, value)
        else:
            accepted = library.AddIpoptNumOption(handle, key, c_double(value))
        if not accepted:
            raise EngineError(f"Ipopt {version()} does not accept the option {name} = {value!r}")
