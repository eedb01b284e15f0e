"""Telling the faults of the worker's machine from the simulator's."""

import errno
import os
import select
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lipgrad_client.errors import LipgradError, WorkerFault

ROOM = 2**16  # Bytes. A disk with less left counts as full.


def require_supported() -> None:
    if sys.platform.startswith("win"):
        raise LipgradError(
            "lipgrad's workers run on Linux and macOS; on Windows, run this in WSL, "
            "or use the JavaScript worker"
        )


@contextmanager
def own_work(doing: str) -> Iterator[None]:
    """What the system refuses in this block is no fault of the point's."""
    try:
        yield
    except OSError as error:
        raise WorkerFault(f"cannot {doing}: {error}") from None


def is_at_fault(error: OSError) -> bool:
    """For an objective's error: no room, or the worker's output has lost its pipe or terminal."""
    if error.errno not in (errno.EPIPE, errno.EIO):
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    outputs = select.poll()
    for descriptor in (1, 2):
        outputs.register(descriptor, select.POLLOUT)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in outputs.poll(0))


def require_room(folder: Path) -> None:
    """Only a write shows a quota. Its bytes are random, since a file system may compress them."""
    with own_work(f"write in {folder}"), tempfile.TemporaryFile(dir=folder) as file:
        file.write(os.urandom(ROOM))
        file.flush()
