"""Reports that the server has not acknowledged yet."""

import logging
import time
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from lipgrad_client.connection import batches
from lipgrad_client.worker.spool import Report, Spool

log = logging.getLogger(__name__)

PER_REQUEST = 200
RESCAN = 60.0  # Seconds between looks for what workers that died have left on the disk.


class Outbox:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._reports: dict[str, tuple[str, Report]] = {}  # By lease, with their study.
        self._flushed: set[str] = set()
        self._scanned_at: float | None = None

    def __bool__(self) -> bool:
        return bool(self._reports)

    def add(self, study: str, report: Report) -> None:
        self._reports[report["lease"]] = (study, report)

    def adopt_leftovers(self, study: str | None) -> None:
        """After the first look, young files are left to the workers that are about to send them."""
        first, now = self._scanned_at is None, time.monotonic()
        if first or now - (self._scanned_at or 0) > RESCAN:
            self._scanned_at = now
            if found := self._spool.leftovers(study, older_than=0 if first else RESCAN):
                log.info("delivering %d kept results", len(found))
            for owner, report in found:
                self.add(owner, report)

    def batch(self) -> list[Report]:
        reports = [report for _, report in islice(self._reports.values(), PER_REQUEST)]
        return next(batches(reports, PER_REQUEST)) if len(reports) > 1 else reports

    def settle(self, sent: Iterable[Report], receipts: Iterable[Mapping[str, Any]]) -> None:
        for report, receipt in zip(sent, receipts, strict=True):
            study, _ = self._reports.pop(report["lease"])
            self._flushed.discard(report["lease"])
            if "f" not in report:
                continue
            is_rejected = receipt["status"] == "rejected"
            if is_rejected and "info" in report:  # This server may take less of it than most.
                log.warning("sending a result again without its info (%s)", receipt["detail"])
                self.add(study, {key: report[key] for key in report if key != "info"})
            elif is_rejected:
                kept = f"it stays in {self._spool.folder}"
                log.warning("the server rejected a result (%s); %s", receipt["detail"], kept)
            else:
                self._spool.discard(report)

    def flush(self) -> None:
        """Make the waiting results safe from a power cut too."""
        for lease, (study, report) in self._reports.items():
            if "f" in report and lease not in self._flushed:
                self._spool.keep(study, report, flush=True)
                self._flushed.add(lease)

    def abandon(self) -> None:
        self.flush()
        results = [report for _, report in self._reports.values() if "f" in report]
        if kept := sum(map(self._spool.holds, results)):
            log.warning("%d results are kept in %s for the next worker", kept, self._spool.folder)
        for report in results:
            if not self._spool.holds(report):
                log.error("this result could be neither delivered nor kept: %s", report)
