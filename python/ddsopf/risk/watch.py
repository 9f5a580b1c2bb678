"""The clock of a tally: its deadline, and a line of progress now and then."""

import time
from collections.abc import Callable

from ddsopf.risk.tally import Tally
from ddsopf.words import counted

_SECONDS_BETWEEN_LINES = 10.0


class OutOfTimeError(Exception):
    """Abandons the work in hand. It never leaves the tally."""


class Watch:
    def __init__(
        self, deadline: float | None, progress: Callable[[str], None] | None, samples: int, outages: int
    ) -> None:
        self.deadline, self._progress, self._samples = deadline, progress, samples
        self._covered = f" against {counted(outages, 'outage')}" if outages else ""
        self._line = f"preparing to check {samples:,} samples{self._covered}"
        self._last_line = time.monotonic()

    def pulse(self) -> None:
        now = time.monotonic()
        if self.deadline is not None and now >= self.deadline:
            raise OutOfTimeError
        if self._progress is not None and now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._progress(self._line)
            self._last_line = now

    def reached(self, tally: Tally) -> None:
        done = f"checked {tally.samples:,} of {self._samples:,} samples{self._covered}"
        self._line = f"{done}; {tally.violations:,} violate"
        self.pulse()
