"""Ending a simulator's whole process tree, including children that have detached themselves."""

import os
import signal
import time
from collections.abc import Collection
from contextlib import suppress

import psutil

# Set for each process that a worker starts. Descendants inherit it wherever they move.
# Those that clear their environment are known by their session, or by their parents.
TAG = "LIPGRAD_PROCESS_TAG"
GRACE = 3.0  # Seconds between SIGTERM and SIGKILL.
_SECRETS = ("LIPGRAD_TOKEN", "LIPGRAD_ADMIN_TOKEN", "LIPGRAD_DB")


def environment(tag: str) -> dict[str, str]:
    """The worker's environment, tagged and without its secrets."""
    return {name: value for name, value in os.environ.items() if name not in _SECRETS} | {TAG: tag}


def end_group(leader: int) -> None:
    """Kill the process group of a child that led its own session."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def end(tag: str, sessions: Collection[int], grace: float = GRACE) -> None:
    """End the processes whose tag starts with this one, these sessions, and all descendants."""
    doomed = _family(tag, sessions)
    # Parents first: a script that outlives its child would go on to its next line.
    for process in sorted(doomed, key=lambda process: (process.create_time(), process.pid)):
        with suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + grace
    while any(map(_is_alive, doomed)) and time.monotonic() < deadline:
        time.sleep(0.02)
    for _ in range(100):  # A process may fork while it is being killed.
        doomed = {process for process in doomed | _family(tag, sessions) if _is_alive(process)}
        if not doomed:
            return
        for process in doomed:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def _family(tag: str, sessions: Collection[int]) -> set[psutil.Process]:
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(process.pid) in sessions or process.environ().get(TAG, "").startswith(tag):
                found.update([process, *process.children(recursive=True)])
    return found


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
