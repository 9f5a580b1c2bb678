"""A child process that runs Julia for callers who cannot: other threads, and forks of a Julia host.

Its arrays travel by pipe, so they are copies. It is a plain subprocess because a Dask worker, being
a daemon, may not use multiprocessing. It ends when its parent closes the pipe.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from pathlib import Path

from ddsopf.engines.julia import bridge
from ddsopf.errors import DDSOPFError, EngineError

_turn = threading.Lock()
_child: subprocess.Popen[bytes] | None = None
_inherited: list[subprocess.Popen[bytes]] = []


def call(source: bridge.Source, task: str, arrays: bridge.Arrays) -> str:
    """`bridge.call`, in the child."""
    global _child
    with _turn:
        _child = _child or _start()
        assert _child.stdin and _child.stdout
        try:
            _child.stdin.write(pickle.dumps((source, task, dict(arrays))))
            _child.stdin.flush()
            reply = pickle.load(_child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise EngineError(
                f"The process that ran Julia for this thread ended with status {_stop()}. "
                "Run `ddsopf julia setup` to check the installation."
            ) from None
        except BaseException:
            _stop()  # or its answer would go to the next caller
            raise
    if isinstance(reply, DDSOPFError):
        raise reply
    text, outputs = reply
    for name, array in outputs.items():
        arrays[name][...] = array
    return str(text)


def _start() -> subprocess.Popen[bytes]:
    options = [f"-X{key}" if value is True else f"-X{key}={value}" for key, value in sys._xoptions.items()]
    program = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; from {__name__} import serve; serve()"
    return subprocess.Popen(
        [sys.executable, *options, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )


@atexit.register
def _stop() -> int | None:
    global _child
    child, _child = _child, None
    if child is None:
        return None
    child.kill()
    with contextlib.suppress(OSError), child:  # closes the pipes and waits
        pass
    return child.returncode


def _disown() -> None:
    """A fork must neither talk to its parent's child nor keep it alive."""
    global _child, _turn
    if _child:
        assert _child.stdin and _child.stdout
        with Path(os.devnull).open("r+b") as nothing:  # another thread may have held the pipes' locks
            os.dup2(nothing.fileno(), _child.stdin.fileno())
            os.dup2(nothing.fileno(), _child.stdout.fileno())
        _inherited.append(_child)
    _child, _turn = None, threading.Lock()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        with Path(os.devnull).open("rb") as nothing:  # Julia takes over the standard streams
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        while requests.peek():
            source, task, arrays = pickle.load(requests)
            try:
                text = bridge.call(source, task, arrays)
                reply: object = text, {name: arrays[name] for name in arrays if name.startswith("out.")}
            except DDSOPFError as error:
                reply = error
            replies.write(pickle.dumps(reply))
            replies.flush()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
