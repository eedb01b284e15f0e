"""Ctrl-C and SIGTERM, deferred until the worker is at a point where nothing can be lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupted(BaseException):
    """Not an `Exception`, so that an objective's own `except` does not swallow it."""


class Interrupts:
    def __init__(self) -> None:
        self.signal: int | None = None
        self._allowed = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Take the signals over. Afterwards, raise what the first would have ended us with."""
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                previous[number] = signal.signal(number, self._handle)
        try:
            yield
        except Interrupted:
            pass
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt
        if self.signal is not None:
            raise SystemExit(128 + self.signal)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """In this block a signal raises `Interrupted`, as does one that came before it."""
        self._allowed = True
        try:
            if self.signal is not None:
                raise Interrupted
            yield
        finally:
            self._allowed = False

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.signal = self.signal or number
        if self._allowed:
            self._allowed = False
            raise Interrupted
