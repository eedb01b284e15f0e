"""A helper process that sends the worker's heartbeats, and cleans up if the worker is killed.

It is a process because an objective that holds the GIL would starve a thread. The worker writes
it one line of JSON with the connection, then a line with all its leases whenever they change.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lipgrad_client.connection import Connection

log = logging.getLogger(__name__)

BEATS_PER_PERIOD = 3
TICK = 0.1  # Seconds.
PIPE_BYTES = 65536


class Keeper:
    """The worker's end."""

    def __init__(self, connection: "Connection", tag: str) -> None:
        where = {"url": connection.url, "token": connection.token, "ca_file": connection.ca_file}
        self._setup = {"connection": where, "worker": os.getpid(), "tag": tag}
        self._process = self._start()

    def _start(self) -> "subprocess.Popen[bytes]":
        # In a session of its own it is spared the terminal's Ctrl-C. With -P, files in the
        # user's folder cannot shadow the standard library.
        command = [sys.executable, "-P", "-m", __name__]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        _send(process, self._setup)
        return process

    def hold(self, periods: Mapping[str, float]) -> None:
        """Keep exactly these leases alive, given with the seconds that each lasts."""
        if not _send(self._process, periods):
            self.check(periods)

    def check(self, periods: Mapping[str, float]) -> None:
        if self._process.poll() is not None:
            log.warning("the heartbeat process had ended, and was started again")
            self.close()
            self._process = self._start()
            _send(self._process, periods)

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()


def _send(process: "subprocess.Popen[bytes]", message: Any) -> bool:
    with suppress(BrokenPipeError):
        return bool(process.stdin and process.stdin.write(json.dumps(message).encode() + b"\n"))
    return False


class _Inbox(threading.Thread):
    """Only the latest line matters, so a worker that is never idle costs little."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.latest = b"{}"

    def run(self) -> None:
        unfinished = b""
        while data := sys.stdin.buffer.read1(PIPE_BYTES):  # type: ignore[union-attr]
            *lines, unfinished = (unfinished + data).split(b"\n")
            self.latest = lines[-1] if lines else self.latest
            if len(data) < PIPE_BYTES / 4:
                time.sleep(TICK / 2)


def _main() -> None:
    line = sys.stdin.buffer.readline()
    if not line:
        return
    setup, inbox = json.loads(line), _Inbox()
    inbox.start()

    import psutil

    from lipgrad_client.worker import offspring

    @cache
    def connect() -> "Connection":
        from lipgrad_client.connection import Connection

        return Connection(**setup["connection"])

    due: dict[str, float] = {}
    with suppress(psutil.NoSuchProcess):
        worker = psutil.Process(setup["worker"])
        # A forked child of the worker may hold the pipe open, so its end alone is not enough.
        while inbox.is_alive() and os.getppid() == worker.pid:
            periods, now = json.loads(inbox.latest), time.monotonic()
            if due.keys() & periods:  # Evaluations take a while, so prepare for their heartbeats.
                connect()
            due = {
                lease: due.get(lease, now + periods[lease] / BEATS_PER_PERIOD) for lease in periods
            }
            for lease in [lease for lease, moment in due.items() if moment <= now]:
                if worker.status() != psutil.STATUS_STOPPED:  # A suspended worker is not working.
                    due[lease] = time.monotonic() + _beat(connect(), lease, periods[lease])
            time.sleep(TICK)
    offspring.end(setup["tag"])
    os._exit(0)  # The inbox may be blocked on standard input, which a normal exit would wait for.


def _beat(connection: "Connection", lease: str, period: float) -> float:
    """Send one heartbeat, and return the seconds until the next."""
    from lipgrad_client.errors import ApiError, LipgradError

    try:
        path = f"/v1/leases/{lease}/heartbeat"
        reply = connection.send("POST", path, timeout=min(max(period / BEATS_PER_PERIOD, 2), 30))
    except ApiError:
        return float("inf")  # The lease has ended. The evaluation goes on: its result is welcome.
    except LipgradError:
        return min(period / 10, 5)
    # The study's period may be shortened at any time, and then holds from the next heartbeat.
    return float(reply["expires_in"]) / BEATS_PER_PERIOD


if __name__ == "__main__":
    _main()
