"""Ctrl-C, SIGTERM and SIGHUP, deferred until the worker is at a point where nothing can be lost.

SIGUSR1 asks it to drain: to finish the evaluations that are running, and then stop.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_previous: dict[int, Any] = {}  # The handlers that a worker has taken over, by signal.
_masks = threading.local()


class Interrupted(BaseException):
    """Not an `Exception`, so that an objective's own `except` does not swallow it."""


class Interrupts:
    def __init__(self) -> None:
        self.signal: int | None = None
        self.is_draining = False
        self._allowed = self._is_idle = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Take the signals over. Afterwards, raise what the first would have ended us with."""
        is_ours = threading.current_thread() is threading.main_thread() and not _previous
        if is_ours:
            hang_up = [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) == signal.SIG_DFL)
            for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
                _previous[number] = signal.signal(number, self._handle)
            if signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL:
                _previous[signal.SIGUSR1] = signal.signal(signal.SIGUSR1, self._handle)
        try:
            yield
        except Interrupted:
            pass
        finally:
            if is_ours:
                _hand_back()
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt
        if self.signal is not None:
            raise SystemExit(128 + self.signal)

    @contextmanager
    def allowed(self, *, is_idle: bool = False) -> Iterator[None]:
        """In this block a signal raises `Interrupted`, as does one that came before it.

        That for draining does so only if the worker `is_idle`, with nothing to finish.
        """
        self._is_idle, self._allowed = is_idle, True
        try:
            if self._is_due:
                raise Interrupted
            yield
        finally:
            self._allowed = False

    @property
    def _is_due(self) -> bool:
        return self.signal is not None or (self.is_draining and self._is_idle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGUSR1:
            self.is_draining = True
        else:
            self.signal = self.signal or number
        if self._allowed and self._is_due:
            self._allowed = False
            raise Interrupted


def _hand_back() -> None:
    while _previous:
        number, handler = _previous.popitem()
        signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _before_fork() -> None:
    _masks.saved = signal.pthread_sigmask(signal.SIG_BLOCK, list(_previous))


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _masks.saved)


def _in_child() -> None:
    """An objective's own children, such as a pool's, must end on a signal, however early."""
    _hand_back()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
