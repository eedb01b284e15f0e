"""Old SQLite, network file systems, and the variables that Kubernetes sets."""

import os
import sys
from glob import glob
from types import SimpleNamespace

import psutil
import pytest

from lipgrad_service.errors import SetupError
from lipgrad_service.settings import read_settings
from lipgrad_service.storage.database import Database
from tests.support import tools
from tests.support.objectives import FENCES, fenced
from tests.support.processes import Server
from tests.support.stored import STORED, load


def preload(machine, library):
    """Returns the version that the machine's Python then has.

    The usual library comes second, for symbols that Python links to and lipgrad never calls.
    """
    mapped = [area.path for area in psutil.Process().memory_maps()]
    machine.env["LD_PRELOAD"] = ":".join([library, *(p for p in mapped if "libsqlite3" in p)])
    query = "import sqlite3; print(sqlite3.sqlite_version)"
    process = machine.spawn([sys.executable, "-c", query])
    assert process.wait() == 0, process.log.read_text()
    return tuple(map(int, process.log.read_text().split(".")))


@pytest.mark.skipif(
    not os.environ.get("TEST_OLD_SQLITE"), reason="TEST_OLD_SQLITE names no libsqlite3.so"
)
def test_an_old_sqlite_migrates_and_serves(machine):
    assert preload(machine, os.environ["TEST_OLD_SQLITE"]) < (3, 35)
    load(STORED / "0001.sql", machine.folder / "backup.db")
    machine.run("db", "restore", "backup.db", "--db", "a.db")
    admin = Server(machine, "a.db").admin
    user = admin.new_user()
    admin.call("PUT", "/v1/queues/pool", {"members": [user.user]})
    study = user.study(max_trials=20, queue="pool", **FENCES)
    assert len(study.evaluate(fenced)) == 20
    for part in ("", "/trials", "/minima", "/partition", "/export"):
        assert user.send("GET", study.path + part).status_code == 200
    user.call("DELETE", study.path)
    worker = user.issue("worker")
    assert user.get("/v1/tokens", after=user.token_id)["items"][0]["id"] == worker.token_id
    admin.call("PATCH", f"/v1/users/{user.user}", {"disabled": True})
    admin.call("DELETE", f"/v1/tokens/{user.token_id}")
    admin.get("/readyz")


def test_a_sqlite_that_is_too_old_is_named_at_the_start(machine):
    """Debian 12's SQLCipher is built on SQLite 3.15."""
    found = glob("/usr/lib/*/libsqlcipher.so.0") or tools.missing("libsqlcipher0")  # noqa: PTH207
    if preload(machine, found[0]) >= (3, 24):
        pytest.skip("this SQLCipher is too new")
    assert "3.24 or later is needed" in machine.error("serve", "--db", "a.db", "--port", 0)
    assert not (machine.folder / "a.db").exists()


@pytest.mark.parametrize("kind", ["nfs4", "9p", "virtiofs", "vboxsf", "fuse.ceph-fuse", "dvs"])
def test_sqlite_on_a_network_file_system_is_refused(tmp_path, monkeypatch, kind):
    mounts = [("/", "ext4"), (str(tmp_path), "autofs"), (str(tmp_path), kind)]
    listed = [SimpleNamespace(mountpoint=place, fstype=kind) for place, kind in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)
    with pytest.raises(SetupError, match=rf"{kind}.*local disk, or a PostgreSQL URL"):
        Database(str(tmp_path / "a.db"))


def test_the_port_that_kubernetes_sets_for_a_service_is_ignored(monkeypatch):
    monkeypatch.setenv("LIPGRAD_PORT", "tcp://192.0.2.1:80")
    assert (read_settings().port, read_settings(port=9000).port) == (8470, 9000)
    monkeypatch.setenv("LIPGRAD_PORT", "eighty")
    with pytest.raises(SetupError, match="LIPGRAD_PORT"):
        read_settings()
