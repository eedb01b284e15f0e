"""One study on a server."""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Literal
from urllib.parse import quote

from lipgrad_client import bodies
from lipgrad_client.connection import TIMEOUT, Connection, batches
from lipgrad_client.errors import LipgradError
from lipgrad_client.frame import frame_of
from lipgrad_client.models import Box, LeasedTrial, Result, Retraction, Status, Trial

if TYPE_CHECKING:
    from lipgrad.problem.statement import Problem
    from lipgrad_client.worker.loop import Summary

BATCH = 1000  # Trials per request: the servers' default limit.


class Study:
    """Get one from `Client.create_study` or `Client.study`."""

    def __init__(self, connection: Connection, described: Mapping[str, Any]) -> None:
        self.id: str = described["id"]
        self._connection, self._path = connection, f"/v1/studies/{self.id}"
        self._leased: dict[str, LeasedTrial] = {}  # From `ask`, until they are reported.
        self._follow(described)

    def _follow(self, described: Mapping[str, Any]) -> Mapping[str, Any]:
        self.name: str = described["name"]
        self._described = described
        vars(self).pop("_problem", None)
        return described

    @cached_property
    def _problem(self) -> "Problem":
        from lipgrad.problem.statement import Problem  # NumPy is slow to import.

        return Problem.described(self._described)

    def __repr__(self) -> str:
        return f"<Study {self.name!r} {self.id}>"

    def work(self, fun: Callable[..., Any], **options: Any) -> "Summary":
        """Lease, evaluate and report until the study ends.

        Args:
            fun: `fun(x)` returns (f, gradient), f alone, or a mapping with the keys of `tell`,
                whose other keys are kept in `info`. If it has a parameter named `params` or
                `context`, it also gets the values by name, or the study's context. It keeps
                what `functools.partial` has bound, and default `params` other than None.
            jobs: Evaluations at once, on the executor or else on threads.
            executor: Any `concurrent.futures` executor, which is kept full.
            batch: Trials to lease at a time for each job. Above 1 only for very cheap functions.
            differences: "forward" or "central", with this `step`, for a function that has no
                derivatives.
            name: What the server calls this worker.
            max_trials: Stop after this many evaluations.
            max_idle: Stop after so many seconds without work.
            max_time: Start nothing that would not end within so many seconds from now.
            give_up_after: Stop with an error if `fun` raises on this many points before it first
                succeeds; by default 5. 0 never gives up.
        """
        from lipgrad_client.worker.in_process import work  # Only workers need NumPy.

        return work(self._connection, fun, self.id, None, **options)

    def ask(
        self, count: int = 1, *, wait: float = 0, worker: str | None = None
    ) -> list[LeasedTrial]:
        """Lease up to `count` trials. Each needs a `tell`, or heartbeats, before it expires.

        It waits up to `wait` seconds for one. `worker` is the name that the attempts record.
        """
        body = {"count": count, "wait": wait, "worker": worker}
        options = {"key": uuid.uuid4().hex, "timeout": TIMEOUT + wait}
        reply = self._connection.send_patiently("POST", f"{self._path}/ask", body, **options)
        trials = [LeasedTrial._read(trial) for trial in reply["trials"]]
        self._leased |= {trial.lease: trial for trial in trials}
        return trials

    def tell(
        self,
        lease: str,
        f: float | None = None,
        gradient: Any = None,
        *,
        info: Any = None,
        **more: Any,
    ) -> str:
        """Report a result. Returns "accepted", "duplicate", or "failed" if a value is not finite.

        `more` is as for `lipgrad.Solver.tell`. Residuals are reduced before they are sent.
        """
        from lipgrad.problem.evaluation import KEYS, read_result
        from lipgrad_client.worker.function import problem_of

        if unknown := more.keys() - KEYS:
            raise TypeError(f"a result has no {min(unknown)!r}; use {', '.join(KEYS)}, info")
        # Which parameters are fixed may have been revised, before this lease or since.
        problem = problem_of(self._leased[lease]) if lease in self._leased else self._problem
        result = read_result({"f": f, "gradient": gradient, **more}, problem).plain()
        return str(self._on_lease(lease, "tell", result | {"info": info})["status"])

    def fail(self, lease: str, error: str, *, retry: bool = True) -> None:
        """Without `retry`, the failure is certain to repeat, and the trial is given up at once."""
        self._on_lease(lease, "fail", {"error": error, "retry": retry})

    def heartbeat(self, lease: str) -> float:
        """Extend a lease, and return the seconds that it now has left."""
        return float(self._on_lease(lease, "heartbeat")["expires_in"])

    def release(self, lease: str) -> None:
        self._on_lease(lease, "release")

    def status(self) -> Status:
        return Status._read(self._follow(self._connection.request("GET", self._path)))

    def trials(
        self, state: Literal["pending", "completed", "failed"] | None = None
    ) -> Iterator[Trial]:
        return map(Trial._read, self._connection.items(f"{self._path}/trials", state=state))

    def minima(self, limit: int = 20) -> list[Result]:
        """The distinct local optima found, best first."""
        return [
            Result._read(item)
            for item in self._connection.items(f"{self._path}/minima", limit=limit)
        ]

    def partition(self) -> Iterator[Box]:
        return map(Box._read, self._connection.items(f"{self._path}/partition"))

    def update(self, **changes: Any) -> Status:
        """Change any settings of `PATCH /v1/studies/{id}`, such as `max_trials` or `name`."""
        return Status._read(self._follow(self._connection.request("PATCH", self._path, changes)))

    def revise(self, parameters: Any = None, **changes: Any) -> Status:
        """Change bounds, scales and limits in place. Results outside them stay, and do not count.

        Args:
            parameters: All of them, as for `create_study`; or some by name, each a (low, high)
                pair or a mapping of the keys that change.
            **changes: All `constraints`, or all that are `linear`, as for `create_study`. Any
                settings of `update` change in the same step.
        """
        current = self._connection.request("GET", self._path)
        return self.update(**bodies.revision(current, parameters, changes))

    def retract(
        self,
        trials: Iterable[int] | None = None,
        *,
        worker: str | None = None,
        again: bool = False,
    ) -> Retraction:
        """Have some trials' results stop counting, or all that a worker has given so far.

        They stay on record. With `again`, their points are evaluated anew, as new trials.
        """
        ids = list(trials) if isinstance(trials, Iterable) else trials and [trials]
        body = {"trials": ids, "worker": worker, "again": again}
        return Retraction._read(self._connection.request("POST", f"{self._path}/retract", body))

    def pause(self) -> Status:
        return self.update(state="paused")

    def resume(self) -> Status:
        return self.update(state="running")

    def delete(self) -> None:
        self._connection.request("DELETE", self._path)

    def retry(self, trial_ids: Sequence[int] | None = None) -> list[int]:
        """Queue failed trials again, by default all of them. Returns their ids."""
        return list(
            self._connection.request("POST", f"{self._path}/retry", {"trials": trial_ids})["ids"]
        )

    def add_trials(self, trials: Sequence[Mapping[str, Any]]) -> list[int]:
        """Add points to try first, as {"x": …}, and known results, with the keys of `tell` too.

        They go in all or not at all, however many requests it takes.
        """
        parts = list(batches(bodies.given_trials(trials, self._problem, "trials"), BATCH))
        request = self._connection.request
        if len(parts) == 1:
            return list(request("POST", f"{self._path}/trials", {"trials": parts[0]})["ids"])
        path = f"{self._path}/imports/{uuid.uuid4().hex}"
        for number, part in enumerate(parts):
            request("PUT", f"{path}/{number}", {"trials": part})
        timeout = TIMEOUT + len(parts)
        added = self._connection.send_patiently(
            "POST", path, {"parts": len(parts)}, timeout=timeout
        )
        return list(added["ids"])

    def export(
        self, path: str | os.PathLike[str], format: Literal["csv", "jsonl"] | None = None
    ) -> None:
        """Write all trials to a file, by default in the format that its ending names."""
        target = Path(path)
        ending = target.suffix.lower()
        if ending in (".xlsx", ".xls", ".ods", ".parquet") or (ending == ".json" and not format):
            raise LipgradError(
                f"{target}: an export is CSV or JSON Lines, so name it .csv or .jsonl"
            )
        format = format or ("jsonl" if ending in (".jsonl", ".ndjson") else "csv")
        if not target.parent.is_dir():
            raise LipgradError(f"there is no folder {target.parent}")
        with _open_whole(target) as file:
            file.writelines(self._exported(format))

    def to_pandas(self) -> Any:
        """All trials as a `pandas.DataFrame`, with the columns of the CSV export."""
        return frame_of(list(self.trials()), self._problem)

    def _exported(self, format: str) -> Iterator[bytes]:
        return self._connection.stream(f"{self._path}/export", {"format": format})

    def _on_lease(self, lease: str, action: str, body: Any = None) -> Any:
        path = f"/v1/leases/{quote(lease, safe='')}/{action}"
        reply = self._connection.request("POST", path, body)
        if action != "heartbeat":
            self._leased.pop(lease, None)
        return reply


@contextmanager
def _open_whole(target: Path) -> Iterator[BinaryIO]:
    """The file takes its name only when it is whole. A device or a pipe cannot be renamed over."""
    if target.is_relative_to("/dev") or (target.exists() and not target.is_file()):
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
