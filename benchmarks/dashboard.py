"""Opening the page of a study of 100,000 trials, beside another checkout's page of that study."""

import argparse
import os
import shutil
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import report
from benchmarks.large_study import LARGE, filled
from benchmarks.rig import rig
from tests.support.browser import Tab, chromium
from tests.support.processes import Machine, Server

PACKAGES = ("solver", "service", "migrations", "clients", "cli")
IS_NAMED = "document.querySelector('h1')?.textContent === name"
IS_DRAWN = """!document.querySelector('main').innerText.includes('Loading…') &&
    !document.querySelector('.chart:not([hidden], :has(.main-svg))')"""


def seconds_to_open(browser: Any, server: Any) -> tuple[float, float]:
    """From signing in, with an empty cache, until the heading shows and until all is drawn."""
    [study] = server.admin.items("/v1/studies")
    tab = Tab(browser, server.url)
    page, times = tab.sign_in(server.token, study["id"]), []
    began = time.perf_counter()
    for condition in (IS_NAMED, IS_DRAWN):
        page.wait_for_function(f"name => {condition}", arg=study["name"], polling=20, timeout=3e5)
        times.append(time.perf_counter() - began)
    page.close()
    assert not tab.errors, tab.errors
    return times[0], times[1]


def seconds_to_sort(server: Any, sort: str) -> float:
    [study] = server.admin.items("/v1/studies")
    began = time.perf_counter()
    server.admin.get(f"/v1/studies/{study['id']}/trials", sort=sort, limit=15)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of an earlier commit")
    parser.add_argument("--db", type=Path, help="keeps the study for the next run")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with rig("sqlite") as place, closing(Machine(place.machine.folder / "other")) as earlier:
        earlier.folder.mkdir()
        folders = [str(options.other.resolve() / name) for name in PACKAGES]
        earlier.env["PYTHONPATH"] = os.pathsep.join(folders)
        db = (options.db or Path(place.new_database())).resolve()
        if not db.exists():
            maker = Server(earlier, db)
            filled(maker, "hybrid", LARGE)
            maker.stop()
        servers = [
            Server(machine, shutil.copy(db, place.new_database()))
            for machine in (earlier, place.machine)
        ]
        with chromium() as browser:
            runs = [
                [seconds_to_open(browser, server) for server in servers]
                for _ in range(options.repeats + 1)
            ]
        report.header(f"Medians of {options.repeats}", "Seconds", "the other", "this", "ratio")
        for name, some, stage in (
            ("Until the heading shows", runs[1:], 0),
            ("Until all is drawn", runs[1:], 1),
            ("The same, once, on a new server", runs[:1], 1),
        ):
            other, this = (median(run[side][stage] for run in some) for side in (0, 1))
            report.row([name, f"{other:.2f}", f"{this:.2f}", f"{this / other:.2f}"])
        for sort in ("f", "x.x3"):
            seconds = median(seconds_to_sort(servers[1], sort) for _ in range(options.repeats))
            report.row([f"A page sorted by {sort}", "", f"{seconds:.2f}", ""])


if __name__ == "__main__":
    main()
