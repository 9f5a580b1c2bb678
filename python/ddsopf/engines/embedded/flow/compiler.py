"""How the kernels are compiled, and kept between runs.

Kernels allocate nothing, so they run without Numba's reference counting. Division by zero gives
infinity or NaN in its own lane and raises nothing.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINE: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}

# For functions that only compiled code calls. Left as calls, they would fuse their multiplications and
# additions differently when just compiled and when loaded from the cache, and change the last bits.
inlined: Callable[[Callable[..., Any]], Callable[..., Any]] = njit(**_OPTIONS, **_INLINE)


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where possible.

    Numba caches beside the source, or in the user's cache folder if the package is read-only. It
    watches only the function's own file, so the cached name carries a digest of this folder and those in it.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
    dispatcher: Any = njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written: compile in each process
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(FunctionCache):
    """What `cache=True` installs, but quicker to load and never the cause of a failure."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it can compile, which takes ten times as long as the
        # load. Finished code that uses neither its runtime nor BLAS needs none of that.
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything; compiling again replaces it
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # such as a full disk
            super().save_overload(sig, data)
