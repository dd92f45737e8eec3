"""The two things that may cut a run short: --timeout and Ctrl-C. Nothing else in a run reads a clock."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction


class Stopped(BaseException):
    """Raised inside `Clock.preemptible`. It is no Exception, so that no library swallows it."""


class Clock:
    def __init__(self, timeout: Fraction | None = None) -> None:
        self._start = time.monotonic()
        self._timeout = None if timeout is None else float(timeout)
        self.interrupted = False
        self._preempts = False

    def expired(self, share: float = 1.0) -> bool:
        """Whether this share of the time is used. A search stops early to leave time for the checker."""
        elapsed = time.monotonic() - self._start
        return self.interrupted or (self._timeout is not None and elapsed >= share * self._timeout)

    @property
    def reason(self) -> str:
        return "Ctrl-C" if self.interrupted else "--timeout"

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C asks the searches to stop; a second one aborts."""

        def handle(number: int, frame: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True
            if self._preempts:
                raise Stopped

        if not _gets_signals() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def preemptible(self) -> Iterator[None]:
        """For work that has no partial result, and so never asks whether time is up."""

        def handle(number: int, frame: object) -> None:
            raise Stopped

        if self.expired():
            raise Stopped
        can_alarm = (
            _gets_signals() and hasattr(signal, "SIGALRM") and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
        )
        remaining = self._start + self._timeout - time.monotonic() if self._timeout and can_alarm else None
        self._preempts = True
        try:
            if remaining is not None:
                signal.signal(signal.SIGALRM, handle)
                signal.setitimer(signal.ITIMER_REAL, max(remaining, 1e-3))
            yield
        finally:
            self._preempts = False
            if remaining is not None:
                signal.setitimer(signal.ITIMER_REAL, 0)
                signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
