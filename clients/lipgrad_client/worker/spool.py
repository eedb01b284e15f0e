"""Results on the worker's disk, from an evaluation's end until the server acknowledges them."""

import hashlib
import json
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

log = logging.getLogger(__name__)

Report = dict[str, Any]


class Spool:
    """A file per result. Any worker may deliver any of them, since a repeat is only a duplicate."""

    def __init__(self, url: str, folder: Path | None = None) -> None:
        default = (
            os.environ.get("LIPGRAD_SPOOL") or platformdirs.user_state_path("lipgrad") / "spool"
        )
        self.folder, self._url = Path(folder or default).absolute(), url
        self._seen: set[Path] = set()
        self._complained = False

    def keep(self, study: str, report: Report, *, flush: bool) -> None:
        """Without `flush`, the file survives the worker's death but not the machine's.

        A disk that is full or read-only must not stop the result from being sent.
        """
        path = self._path(report)
        partial = f"{path}.{os.getpid()}"
        try:
            try:
                self._write(partial, study, report, flush)
            except FileNotFoundError:
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._write(partial, study, report, flush)
            os.replace(partial, path)  # noqa: PTH105
        except OSError as error:
            with suppress(OSError):
                Path(partial).unlink()
            if not self._complained:
                log.warning("results are held in memory only: %s (set LIPGRAD_SPOOL)", error)
            self._complained = True

    def _write(self, path: str, study: str, report: Report, flush: bool) -> None:
        with open(path, "wb") as file:  # noqa: PTH123
            file.write(json.dumps({"url": self._url, "study": study, "result": report}).encode())
            if flush:
                file.flush()
                os.fsync(file.fileno())

    def holds(self, report: Report) -> bool:
        return Path(self._path(report)).exists()

    def discard(self, report: Report) -> None:
        with suppress(OSError):
            os.unlink(self._path(report))  # noqa: PTH108

    def leftovers(self, study: str | None, older_than: float) -> list[tuple[str, Report]]:
        """Results not yet seen that are for this server, or for this study wherever it was."""
        found = []
        for path in set(self.folder.glob("*.json")) - self._seen:
            try:
                if time.time() - path.stat().st_mtime < older_than:
                    continue
                kept = json.loads(path.read_bytes())
                if kept["url"] != self._url and kept["study"] != study:
                    continue
                found.append((kept["study"], {"lease": kept["result"]["lease"], **kept["result"]}))
            except FileNotFoundError:
                continue
            except (OSError, ValueError, LookupError, TypeError):
                log.warning("cannot read the kept result %s", path)
            self._seen.add(path)
        return found

    def _path(self, report: Report) -> str:
        # A plain string, because pathlib would cost more than the write.
        name = hashlib.sha256(report["lease"].encode()).hexdigest()[:32]
        return f"{self.folder}{os.sep}{name}.json"
