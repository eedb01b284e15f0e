"""Results on the worker's disk, from an evaluation's end until the server acknowledges them."""

import hashlib
import json
import logging
import os
import re
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import platformdirs

from lipgrad_client.words import counted

log = logging.getLogger(__name__)

Report = dict[str, Any]

OTHER_WORKERS = ("shell", "javascript")  # Their folders hold the body of a tell, named by lease.
_OURS = re.compile(r".*\.json(\.[0-9]+)?")  # With a process id, until it is known to be whole.


@dataclass
class Parcel:
    """A report, and for a result its point, which still tells if the lease is forgotten."""

    study: str
    report: Report
    point: dict[str, Any] = field(default_factory=dict)  # `x` and `params`.
    # Plain strings, because pathlib would cost more than the write.
    files: list[str] = field(default_factory=list)
    is_flushed: bool = False
    # Only a result that took long or has waited can have outlived a restore, and needs its point.
    shows_point: bool = False

    @property
    def entry(self) -> Report:
        """For an ask's `results`."""
        return self.report | {"x": self.point["x"]} if self.shows_point else self.report

    @property
    def is_result(self) -> bool:
        return "f" in self.report or "residuals" in self.report

    def discard(self) -> None:
        while self.files:
            with suppress(OSError):
                os.unlink(self.files.pop())  # noqa: PTH108


class Spool:
    """A file per result. Any worker may deliver any of them, since a repeat is only a duplicate."""

    def __init__(self, url: str, folder: Path | None = None) -> None:
        default = (
            os.environ.get("LIPGRAD_SPOOL") or platformdirs.user_state_path("lipgrad") / "spool"
        )
        self.folder, self._url = Path(folder or default).absolute(), url
        self._seen: set[Path] = set()
        self._complained = False

    def keep(self, parcel: Parcel, *, flush: bool) -> None:
        """Without `flush`, the file survives the worker's death but not the machine's.

        A disk that is full or read-only must not stop the result from being sent.
        """
        parcel.shows_point |= flush and "x" in parcel.point
        study = "".join(filter(str.isalnum, parcel.study))
        name = hashlib.sha256(parcel.report["lease"].encode()).hexdigest()[:32]
        path = f"{self.folder}{os.sep}{study}-{name}.json"
        partial = f"{path}.{os.getpid()}"
        try:
            try:
                self._write(partial, parcel, flush)
            except FileNotFoundError:
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._write(partial, parcel, flush)
            with suppress(FileNotFoundError):  # Another worker has delivered it meanwhile.
                os.replace(partial, path)  # noqa: PTH105
                parcel.files, parcel.is_flushed = [path], flush
        except OSError as error:
            with suppress(OSError):
                Path(partial).unlink()
            if not self._complained:
                log.warning("results are held in memory only: %s (set LIPGRAD_SPOOL)", error)
            self._complained = True

    def as_line(self, parcel: Parcel) -> str:
        """`lipgrad study import` reads this too."""
        where = {"url": self._url, "study": parcel.study, **parcel.point}
        return json.dumps(where | {"result": parcel.report}) + "\n"

    def _write(self, path: str, parcel: Parcel, flush: bool) -> None:
        with open(path, "wb") as file:  # noqa: PTH123
            file.write(self.as_line(parcel).encode())
            if flush:
                file.flush()
                os.fsync(file.fileno())

    def leftovers(self, study: str | None, older_than: float) -> list[Parcel]:
        """Results not yet seen that are for this server, or for this study wherever it was.

        All others are pointed out, once.
        """
        found = []
        elsewhere: Counter[tuple[str, str | None]] = Counter()
        for path in sorted(self._files() - self._seen):
            try:
                if older_than and abs(time.time() - path.stat().st_mtime) < older_than:
                    continue
                url, parcel = self._read(path)
                if url == self._url or parcel.study == study:
                    found.append(parcel)
                else:
                    elsewhere[parcel.study, url] += 1
            except FileNotFoundError:
                continue
            except (OSError, ValueError, LookupError, TypeError, AttributeError):
                log.warning("cannot read the kept result %s, which may have been cut short", path)
            self._seen.add(path)
        for (owner, url), count in elsewhere.items():
            log.warning(
                "%s holds %s of the study %s%s: `lipgrad work %s --max-trials 0` "
                "delivers them, with that study's server and token",
                *(self.folder, counted(count, "kept result")),
                *(owner, f" at {url}" if url else "", owner),
            )
        return found

    def _files(self) -> set[Path]:
        found: set[Path] = set()
        for folder in (self.folder, *(self.folder / name for name in OTHER_WORKERS)):
            try:
                found.update(
                    path
                    for path in folder.iterdir()
                    if folder != self.folder or _OURS.fullmatch(path.name)
                )
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                log.warning("cannot look for kept results: %s", error)
        return found

    def _read(self, path: Path) -> tuple[str | None, Parcel]:
        try:
            kept = json.loads(path.read_bytes())
        except ValueError:  # Its worker may be writing it just now.
            time.sleep(0.05)
            kept = json.loads(path.read_bytes())
        point = {key: kept.pop(key) for key in ("x", "params") if key in kept}
        if path.parent != self.folder:
            lease = path.name.lstrip(".")
            kept = {
                "url": None,
                "study": lease.partition("-")[0],
                "result": kept | {"lease": lease},
            }
        report = kept["result"] | {"lease": str(kept["result"]["lease"])}
        return kept["url"], Parcel(
            str(kept["study"]), report, point, [str(path)], True, "x" in point
        )
