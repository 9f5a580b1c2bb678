"""The `ddsopf` command: what goes to which stream, and the exit status."""

from __future__ import annotations

import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from ddsopf.cli.parser import parse
from ddsopf.errors import DDSOPFError, InputError

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a bus name may not fit the terminal's encoding
    try:
        return _run(arguments)
    except SystemExit as stop:  # argparse has printed its help or its complaint
        _say("", sys.stdout, end="")
        return int(stop.code or 0)
    except (KeyboardInterrupt, Exception) as error:
        if _is_interrupt(error):
            _say("ddsopf: interrupted", sys.stderr)
            return _INTERRUPTED
        if os.environ.get("DDSOPF_TRACEBACK"):
            raise
        _say(f"ddsopf: error: {_explain(error)}", sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED


def _run(arguments: list[str] | None) -> int:
    options = parse(arguments)
    if options.version:
        from importlib.metadata import version

        _say(f"ddsopf {version('ddsopf')}", sys.stdout)
        return 0

    from ddsopf.cli.commands import COMMANDS
    from ddsopf.results.summary import strict_json

    with _chatter_to_stderr():
        outcome = COMMANDS[options.command](options)
    for note in outcome.notes:
        _say(f"note: {note}", sys.stderr)
    if getattr(options, "json", False):
        _say(json.dumps(strict_json(outcome.content), allow_nan=False), sys.stdout)
        if outcome.failure:
            _say(f"ddsopf: {outcome.failure}", sys.stderr)
    elif outcome.text:
        _say(outcome.text, sys.stdout)
    if outcome.unsaved:
        raise outcome.unsaved
    return _FAILED if outcome.failure else 0


def _is_interrupt(error: BaseException | None) -> bool:
    """Compiled code turns Ctrl-C into other errors. An import keeps the original in `sys.last_value`."""
    if isinstance(error, ImportError) and isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        return True
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _explain(error: BaseException) -> str:
    if isinstance(error, DDSOPFError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; close other programs, or try fewer --threads"
    return (
        f"unexpected {type(error).__name__}: {error}. "
        "To see where, set DDSOPF_TRACEBACK=1 and run the command again"
    )


def _say(text: str, stream: TextIO | None, end: str = "\n") -> None:
    """Print, and stay quiet if the reader has gone, as with `| head`."""
    if stream is None:
        return
    try:
        print(text, file=stream, end=end, flush=True)
    except OSError as error:
        # Python flushes the stream again at exit, which must not fail too.
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123 (pathlib would slow --help)
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


class _Chatter(io.TextIOBase):
    """Standard error for progress: a reader that leaves must not end the run."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        _say(text, self._stream, end="")
        return len(text)

    def fileno(self) -> int:
        return 2


@contextlib.contextmanager
def _chatter_to_stderr() -> Iterator[None]:
    """Keep standard output for the answer, whatever a solver, Julia or a user's Julia file prints."""
    chatter = _Chatter(sys.stderr)
    with contextlib.ExitStack() as restore:
        with contextlib.suppress(OSError):  # either stream may be closed
            answer = os.dup(1)
            restore.callback(os.close, answer)
            restore.callback(os.dup2, answer, 1)
            restore.callback(_flush_c_streams)
            os.dup2(2, 1)
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            yield


def _flush_c_streams() -> None:
    if os.name == "posix":
        import ctypes

        ctypes.CDLL(None).fflush(None)
