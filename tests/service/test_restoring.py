"""`lipgrad db restore`, which never destroys the only copy of anything."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from lipgrad_service.errors import SetupError
from lipgrad_service.storage import backups
from tests.support.objectives import ripples
from tests.support.processes import Server
from tests.support.rows import rows
from tests.support.stored import STORED, load

RESULTS = "SELECT count(*) FROM trials WHERE state = 'completed'"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.suffix != ".lock"}


@pytest.fixture
def backup(tmp_path):
    load(STORED / "0001.sql", tmp_path / "backup.db")
    return tmp_path / "backup.db"


def test_a_killed_servers_database_is_replaced_and_kept_with_its_log(machine):
    server = Server(machine, machine.folder / "a.db")
    study = server.admin.study(max_trials=60)
    study.evaluate(ripples, 10)
    backups.back_up(server.db, machine.folder / "copy.db")
    study.evaluate(ripples, 30)
    with pytest.raises(SetupError, match="another lipgrad process"):
        backups.restore(machine.folder / "copy.db", server.db, print)
    server.kill()
    assert Path(f"{server.db}-wal").stat().st_size
    assert "--yes" in machine.error("db", "restore", "copy.db", "--db", "a.db")
    printed = machine.run("db", "restore", "copy.db", "--db", "a.db", "--yes").stdout
    [kept] = machine.folder.glob("a.db.replaced-*")
    assert str(kept) in printed
    assert rows(str(kept / "a.db"), RESULTS) == [(40,)]
    assert rows(server.db, RESULTS) == rows(str(machine.folder / "copy.db"), RESULTS) == [(10,)]
    server.start()
    assert len(study.through(server.admin).evaluate(ripples)) == 50


def test_whatever_is_in_the_way_is_kept_each_time(tmp_path, backup):
    target = tmp_path / "a.db"
    assert backups.restore(backup, str(target), pytest.fail) is None
    target.write_text("damaged")
    target.chmod(0o640)
    assert contents(backups.restore(backup, str(target), print)) == {"a.db": b"damaged"}
    assert target.stat().st_mode & 0o777 == 0o640
    target.unlink()
    (tmp_path / "a.db-wal").write_text("orphan")
    assert contents(backups.restore(backup, str(target), print)) == {"a.db-wal": b"orphan"}
    assert len(list(tmp_path.glob("a.db.replaced-*"))) == 2
    assert rows(str(target), RESULTS) == rows(str(backup), RESULTS)


def change(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(statement)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("text" * 100), "not a database"),
        (lambda path: path.write_bytes(b""), "not a lipgrad database"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8192]), "malformed|damaged"),
        (change("DROP TABLE studies"), "not a lipgrad database"),
        (change("UPDATE alembic_version SET version_num = '9999'"), "newer release"),
        (lambda path: (path.unlink(), path.symlink_to("a.db")), "the database itself"),
        (Path.unlink, "there is no database"),
    ],
)
def test_a_bad_backup_changes_nothing(tmp_path, backup, spoil, cause):
    shutil.copy(backup, tmp_path / "a.db")
    spoil(backup)
    before = contents(tmp_path)
    with pytest.raises(SetupError, match=cause):
        backups.restore(backup, str(tmp_path / "a.db"), print)
    assert contents(tmp_path) == before


def test_no_backup_is_put_beside_another_databases_log(tmp_path, backup):
    (tmp_path / "b.db-wal").write_text("left over")
    with pytest.raises(SetupError, match=r"b\.db-wal exists"):
        backups.back_up(str(backup), tmp_path / "b.db")
