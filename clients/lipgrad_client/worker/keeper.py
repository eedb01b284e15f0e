"""A helper process that sends the worker's heartbeats, and cleans up if the worker is killed.

It is a process because an objective that holds the GIL would starve a thread. The worker writes
it one line of JSON with the connection, then a line with all its leases and sessions whenever they
change.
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
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lipgrad_client.connection import Connection

log = logging.getLogger(__name__)

BEATS_PER_PERIOD = 3
TICK = 0.1  # Seconds.
RESTART_EVERY = 0.5  # Seconds at least, in case it cannot run at all.
PIPE_BYTES = 65536


class Keeper:
    """The worker's end. A thread starts the process again at once if it ends."""

    def __init__(self, connection: "Connection", tag: str) -> None:
        ca_file = connection.ca_file and str(Path(connection.ca_file).absolute())
        where = {"url": connection.url, "token": connection.token, "ca_file": ca_file}
        self._setup = {"connection": where, "worker": os.getpid(), "tag": tag}
        self._state: dict[str, Any] = {"periods": {}, "sessions": []}
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._start()
        self._minder = threading.Thread(target=self._mind, name="lipgrad-keeper", daemon=True)
        self._minder.start()

    def hold(self, periods: Mapping[str, float]) -> None:
        """Keep exactly these leases alive, given with the seconds that each lasts."""
        self._update(periods=dict(periods))

    def watch(self, sessions: list[int]) -> None:
        """End exactly these sessions if the worker is killed."""
        self._update(sessions=sessions)

    def close(self) -> None:
        with self._lock:
            self._closing.set()
            self._process.kill()
        self._minder.join()

    def _update(self, **changes: Any) -> None:
        with self._lock:
            self._state |= changes
            self._send(self._state)

    def _start(self) -> None:
        # In a session of its own it is spared the terminal's Ctrl-C. With -P, files in the
        # user's folder cannot shadow the standard library.
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        self._send(self._setup | {"state": self._state})

    def _send(self, message: Any) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError, ValueError):  # Its successor will get the whole state.
            self._process.stdin.write(json.dumps(message).encode() + b"\n")

    def _mind(self) -> None:
        while True:
            began = time.monotonic()
            self._process.wait()
            self._closing.wait(began + RESTART_EVERY - time.monotonic())
            with self._lock:
                assert self._process.stdin
                self._process.stdin.close()
                if self._closing.is_set():
                    return
                try:
                    self._start()
                    log.warning("the heartbeat process had ended, and was started again")
                except OSError as error:
                    log.warning("cannot start the heartbeat process: %s", error)


class _Inbox(threading.Thread):
    """Only the latest line matters, so a worker that is never idle costs little."""

    def __init__(self, first: bytes) -> None:
        super().__init__(daemon=True)
        self.latest = first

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
    setup = json.loads(line)
    inbox = _Inbox(json.dumps(setup["state"]).encode())
    inbox.start()

    import psutil

    from lipgrad_client.worker import offspring

    @cache
    def connect() -> "Connection":
        from lipgrad_client.connection import Connection

        return Connection(**setup["connection"])

    due = dict.fromkeys(setup["state"]["periods"], 0.0)  # A predecessor's may be overdue.
    with suppress(psutil.NoSuchProcess):
        worker = psutil.Process(setup["worker"])
        # A forked child of the worker may hold the pipe open, so its end alone is not enough.
        while inbox.is_alive() and os.getppid() == worker.pid:
            periods, now = json.loads(inbox.latest)["periods"], time.monotonic()
            if due.keys() & periods:  # Evaluations take a while, so prepare for their heartbeats.
                connect()
            due = {
                lease: due.get(lease, now + periods[lease] / BEATS_PER_PERIOD) for lease in periods
            }
            for lease in [lease for lease, moment in due.items() if moment <= now]:
                if worker.status() != psutil.STATUS_STOPPED:  # A suspended worker is not working.
                    due[lease] = time.monotonic() + _beat(connect(), lease, periods[lease])
            time.sleep(TICK)
    offspring.end(setup["tag"], json.loads(inbox.latest)["sessions"])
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
