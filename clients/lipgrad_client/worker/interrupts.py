"""Ctrl-C, SIGTERM and SIGHUP, deferred until the worker is at a point where nothing can be lost."""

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
        self._allowed = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Take the signals over. Afterwards, raise what the first would have ended us with."""
        is_ours = threading.current_thread() is threading.main_thread() and not _previous
        if is_ours:
            hang_up = [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) == signal.SIG_DFL)
            for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
                _previous[number] = signal.signal(number, self._handle)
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
