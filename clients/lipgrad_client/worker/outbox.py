"""Reports that the server has not acknowledged yet."""

import logging
import math
import shlex
import time
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from lipgrad_client.connection import batches
from lipgrad_client.words import counted
from lipgrad_client.worker.spool import Parcel, Report, Spool

log = logging.getLogger(__name__)

RESCAN = 60.0  # Seconds between looks for what workers that died have left on the disk.
LAST_SCAN = 2.0  # The age in seconds from which a worker that stops delivers another's files.
# What a result can do without, if a server or a proxy takes less than most.
DISPENSABLE = ("info", "hessian")


class Outbox:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._parcels: dict[str, Parcel] = {}  # By lease.
        self._scanned_at = -math.inf

    def __bool__(self) -> bool:
        return bool(self._parcels)

    def add(self, parcel: Parcel) -> None:
        held = self._parcels.setdefault(parcel.report["lease"], parcel)
        held.files = list({*held.files, *parcel.files})

    def adopt_leftovers(self, study: str | None, *, is_last: bool = False) -> None:
        """After the first look, young files are left to the workers that are about to send them."""
        if is_last or time.monotonic() - self._scanned_at > RESCAN:
            age = 0 if math.isinf(self._scanned_at) else LAST_SCAN if is_last else RESCAN
            self._scanned_at = time.monotonic()
            if found := self._spool.leftovers(study, older_than=age):
                log.info("delivering %s", counted(len(found), "kept result"))
            for parcel in found:
                self.add(parcel)

    def batch(self, most: int) -> list[Report]:
        reports = [parcel.entry for parcel in islice(self._parcels.values(), most)]
        return next(batches(reports, most)) if len(reports) > 1 else reports

    def settle(self, sent: Iterable[Report], receipts: Iterable[Mapping[str, Any]]) -> None:
        for report, receipt in zip(sent, receipts, strict=True):
            parcel = self._parcels.pop(report["lease"])
            if receipt["status"] == "rejected" and parcel.is_result:
                self._rejected(parcel, str(receipt["detail"]), had_point="x" in report)
            else:
                parcel.discard()

    def _rejected(self, parcel: Parcel, cause: str, *, had_point: bool) -> None:
        report, field = parcel.report, cause.partition(":")[0]
        if not parcel.is_flushed:
            self._spool.keep(parcel, flush=True)
        spare = [key for key in DISPENSABLE if key in report]
        if field == "lease" and parcel.shows_point and not had_point:
            log.info("the server has forgotten a lease, so its result goes by its point")
        elif had_point and cause.startswith("x: unknown key"):  # From the first release.
            parcel.point, parcel.shows_point = {}, False
        elif spare and field not in ("lease", "x", "max_trials"):
            log.warning("sending a result again without its %s (%s)", spare[0], cause)
            parcel.report = {key: report[key] for key in report if key != spare[0]}
        else:
            log.warning("the server rejected a result (%s); %s", cause, self._whereabouts(parcel))
            return
        self.add(parcel)

    def _whereabouts(self, parcel: Parcel) -> str:
        if not parcel.files:
            line = self._spool.as_line(parcel).strip()
            return f"it could not be kept, so save this for `lipgrad study import`: {line}"
        if "x" not in parcel.point:
            return f"it stays in {parcel.files[0]}"
        command = f"lipgrad study import STUDY {shlex.quote(parcel.files[0])}"
        return f"it stays on this disk, and `{command}` adds it"

    def flush(self) -> None:
        """Make the waiting results safe from a power cut too."""
        for parcel in self._parcels.values():
            if parcel.is_result and not parcel.is_flushed:
                self._spool.keep(parcel, flush=True)

    def abandon(self) -> None:
        self.flush()
        results = [parcel for parcel in self._parcels.values() if parcel.is_result]
        if kept := sum(bool(parcel.files) for parcel in results):
            log.warning(
                "%d results are kept in %s for the next worker; "
                "`lipgrad study import STUDY FILE…` adds them too",
                *(kept, self._spool.folder),
            )
        for parcel in results:
            if not parcel.files:
                log.error("a result was not delivered; %s", self._whereabouts(parcel))
