"""Progress on standard error: a live bar on a terminal, and occasional plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from lipgrad_cli.output import note, printable

LINE_EVERY = 5.0  # Seconds.

Show = Callable[[str, int, int | None], None]  # The text, the work done, and the total.


def progress() -> AbstractContextManager[Show]:
    return _bar() if sys.stderr.isatty() else _lines()


@contextmanager
def _bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(20), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda text, done, total: bar.update(
            task, description=printable(text), completed=done, total=total
        )


@contextmanager
def _lines() -> Iterator[Show]:
    latest = shown = ""
    due = 0.0

    def show(text: str, done: int, total: int | None) -> None:
        nonlocal latest, shown, due
        latest = text
        if text != shown and time.monotonic() >= due:
            shown, due = text, time.monotonic() + LINE_EVERY
            note(text)

    try:
        yield show
    finally:
        if latest != shown:
            note(latest)


class _Notes(logging.Handler):
    """Looks standard error up each time, since the live bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_worker_log() -> None:
    log = logging.getLogger("lipgrad_client")
    log.addHandler(_Notes())
    log.setLevel(logging.INFO)
