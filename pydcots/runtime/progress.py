"""Time per phase, a live status line on a terminal, and plain lines for a log file."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from pydcots.runtime.deadline import Deadline
from pydcots.runtime.interrupts import DeferredInterrupt

if TYPE_CHECKING:
    from pydcots.runtime.status_line import StatusLine

STARTING_JULIA = "starting Julia"
"""The one phase that comes before a run's clock, and so is no part of its seconds."""
_SECONDS_BETWEEN_COUNTS = 10.0  # Shows that a long phase is alive, without burying the gains in the log.


class Progress:
    """Adds up the seconds of each phase, and tells the user what is going on.

    With `show`, and only where stderr is a terminal, a line that vanishes afterwards displays the current phase.
    With `log`, each phase and each gain is a plain line on stderr, whatever that is.
    """

    def __init__(self, *, show: bool = False, log: bool = False) -> None:
        self.phase_seconds: dict[str, float] = {}
        self._show = show and sys.stderr is not None and sys.stderr.isatty()
        self._log = log
        self._started = self._counted_until = time.monotonic()
        self._phase: str | None = None
        self._logged_phase: str | None = None
        self._count_due = Deadline(_SECONDS_BETWEEN_COUNTS)
        self._line: StatusLine | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """A phase that is entered again goes on counting. One inside another has its seconds to itself."""
        outer = self._phase
        try:
            self._switch_to(name)
            if name != self._logged_phase:
                self._write()
            yield
        finally:
            self._switch_to(outer)

    def update(self, detail: str) -> None:
        """Passing news, for the terminal only."""
        if line := self._line:
            line.describe(_printable(detail))

    def gain(self, text: str) -> None:
        """News of a better plan, for the terminal and the log."""
        self.update(text)
        self._write(text)

    def advance(self, done: int, total: int) -> None:
        """How much of the phase is done: a bar on the terminal, and now and then a line in the log."""
        if line := self._line:
            line.advance(done, total)
        if self._count_due.passed:
            self._write(f"{done:,} of {total:,}")

    def _switch_to(self, name: str | None) -> None:
        now = time.monotonic()
        if self._phase is not None:
            self.phase_seconds[self._phase] = self.phase_seconds.get(self._phase, 0.0) + now - self._counted_until
        self._phase, self._counted_until = name, now
        if self._show:
            from pydcots.runtime.status_line import StatusLine

            with DeferredInterrupt():  # or the cursor could stay hidden
                if self._line:
                    self._line.close()
                self._line = None if name is None else StatusLine(name)

    def _write(self, news: str = "") -> None:
        if not self._log or sys.stderr is None:
            return
        self._logged_phase, self._count_due = self._phase, Deadline(_SECONDS_BETWEEN_COUNTS)
        text = _printable(": ".join(part for part in (self._phase, news) if part))
        with suppress(OSError, ValueError):  # a log that is full or closed must not cost the plan
            sys.stderr.write(f"[{self.elapsed:7.1f} s] {text}\n")
            sys.stderr.flush()


def _printable(text: str) -> str:
    """A name from a user's file can neither start a line of its own nor steer the terminal."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
