"""The schema, its migrations, and the traps of each database."""

import asyncio
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, inspect, text

import lipgrad_migrations
from lipgrad_service.errors import SetupError
from lipgrad_service.storage import schema
from lipgrad_service.storage.database import transaction
from lipgrad_service.storage.migrate import open_database
from lipgrad_service.storage.sqlite import LOG_BYTES, UNSPILLED_PAGES
from tests.support.processes import Api, RemoteStudy, Server, result
from tests.support.rows import connect, rows
from tests.support.stored import OBJECTIVES, STORED, TOKEN, definition, load
from tests.support.tiling import assert_tiles

REVISIONS = [
    script.revision
    for script in ScriptDirectory(Path(lipgrad_migrations.__file__).parent).walk_revisions()
]


def described(db):
    with connect(db) as connection:
        found = inspect(connection)
        tables = {}
        for table in set(found.get_table_names()) - {"alembic_version"}:
            indexes = [
                (
                    i["name"],
                    i["column_names"],
                    i["unique"],
                    list(map(str, i["dialect_options"].values())),
                )
                for i in found.get_indexes(table)
            ]
            tables[table] = (
                [
                    (c["name"], str(c["type"]), c["nullable"], c["default"])
                    for c in found.get_columns(table)
                ],
                found.get_pk_constraint(table),
                sorted(map(repr, found.get_foreign_keys(table))),
                sorted(map(repr, found.get_check_constraints(table))),
                sorted(map(repr, found.get_unique_constraints(table))),
                sorted(indexes),
            )
        return tables


def test_the_migrated_schema_equals_the_declared_one(db, request, tmp_path):
    open_database(db).close()
    other = (
        request.getfixturevalue("postgres").new_database()
        if "://" in db
        else str(tmp_path / "b.db")
    )
    with connect(other) as connection:
        schema.metadata.create_all(connection)
    assert described(db) == described(other)


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_stored_database_of_each_schema_opens_whole_and_goes_on(machine, db, revision):
    path = machine.folder / "old.db" if "://" in db else Path(db)
    load(STORED / f"{revision}.sql", path)
    before = rows(str(path), "SELECT count(*) FROM trials WHERE state = 'completed'")[0][0]
    leases = "leases JOIN studies s ON key = study_key"
    leases += " WHERE closed_at IS NULL ORDER BY key"
    live = rows(str(path), f"SELECT s.id, trial, secret FROM {leases}")
    if "://" in db:
        machine.run("db", "move", db, "--db", path)
    api = Api(Server(machine, db).url, TOKEN)
    studies = [RemoteStudy(api, study) for study in api.items("/v1/studies")]
    names = [study.name for study in studies]
    assert names == list(OBJECTIVES)[: 2 if revision == "0001" else 4]
    assert sum(len(study.trials(state="completed")) for study in studies) == before
    for study, lease in zip(studies, live, strict=True):
        assert api.post("/v1/studies", definition(study.name), status=200)["id"] == study.id
        minima = api.get(f"{study.path}/minima")
        assert bool(minima["items"]) != bool(minima["reason"])
        [out] = study.trials(state="pending")
        late = result(OBJECTIVES[study.name], out)
        assert api.on({"lease": "-".join(map(str, lease))}, "tell", late)["status"] == "accepted"
        study.evaluate(OBJECTIVES[study.name])
        status, boxes = study.status(), study.boxes()
        assert (status["state"], status["counts"]["failed"]) == ("finished", 1)
        assert len({tuple(trial["x"]) for trial in study.trials()}) == status["max_trials"]
        assert_tiles([b["low"] for b in boxes], [b["high"] for b in boxes], [(-2, 3), (-1, 2)])
    api.study()


def test_migrating_keeps_every_row_as_it_was(tmp_path):
    path = str(tmp_path / "old.db")
    load(STORED / "0001.sql", path)
    queries = [
        f"SELECT {', '.join(column[0] for column in columns)} FROM {table}"
        for table, (columns, *_) in described(path).items()
    ]
    before = [rows(path, query) for query in queries]
    open_database(path).close()
    assert rows(path, "SELECT * FROM alembic_version") == [(REVISIONS[0],)]
    assert all(before)
    assert [rows(path, query) for query in queries] == before


def test_a_database_from_a_newer_release_is_refused_and_left_alone(machine, db):
    open_database(db).close()
    with connect(db) as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert "newer release" in machine.error("serve", "--db", db, "--port", 0)
    assert rows(db, "SELECT * FROM alembic_version") == [("9999",)]


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE leases SET state = 'live', closed_at = NULL",
        "UPDATE leases SET state = 'accepted', closed_at = 0",
        "UPDATE trials SET state = 'completed'",
        "UPDATE studies SET max_trials = 0",
    ],
)
def test_the_database_itself_refuses_a_broken_invariant(server, api, change):
    study = api.study()
    api.on(study.ask()[0], "release")
    study.ask()
    key = f"(SELECT key FROM studies WHERE id = '{study.id}')"
    column = "key" if "studies" in change else "study_key"
    with pytest.raises(exc.IntegrityError), connect(server.db) as connection:
        connection.execute(text(f"{change} WHERE {column} = {key}"))


def test_sqlite_commits_durably_through_one_connection(tmp_path):
    with closing(open_database(str(tmp_path / "a.db"))) as database:
        with transaction(database.writer) as connection:
            for name, value in {"journal_mode": "wal", "synchronous": 2, "foreign_keys": 1}.items():
                assert connection.exec_driver_sql(f"PRAGMA {name}").scalar() == value
            assert connection.exec_driver_sql("PRAGMA cache_spill").scalar() == UNSPILLED_PAGES
            other = sqlite3.connect(tmp_path / "a.db", timeout=0)
            with closing(other), pytest.raises(sqlite3.OperationalError, match="locked"):
                other.execute("BEGIN IMMEDIATE")
        assert database.writer.pool.size() == 1
        with (
            pytest.raises(exc.OperationalError, match="readonly"),
            database.reader.begin() as reading,
        ):
            reading.execute(text("DELETE FROM users"))


def test_a_large_commit_leaves_its_checkpoint_to_a_later_turn(tmp_path):
    path, log, large = tmp_path / "a.db", tmp_path / "a.db-wal", 3 * LOG_BYTES

    def add(connection, size):
        connection.exec_driver_sql(f"INSERT INTO filler VALUES (zeroblob({size}))")
        return path.stat().st_size

    async def write(database):
        await database.write(Connection.exec_driver_sql, "CREATE TABLE filler (bytes)")
        database._writers.submit(gate.wait)  # Until the small one waits behind the large one.
        both = asyncio.gather(database.write(add, large), database.write(add, 1))
        asyncio.get_running_loop().call_soon(gate.set)
        return (await both)[1], await database.write(add, 1)

    gate = threading.Event()
    with closing(open_database(str(path))) as database:
        seen_by_the_waiting, seen_later = asyncio.run(write(database))
        assert seen_by_the_waiting < large < seen_later
        assert log.stat().st_size <= LOG_BYTES


def test_postgres_commits_durably_even_where_that_is_switched_off(postgres):
    db = postgres.new_database()
    postgres.execute(f"ALTER DATABASE {db.rpartition('/')[2]} SET synchronous_commit = off")
    with closing(open_database(db)) as database, transaction(database.writer) as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_connections_that_postgres_has_dropped_are_replaced_unnoticed(machine, postgres):
    server = Server(machine, postgres.new_database())
    study = server.admin.study()
    [trial] = study.ask()
    ours = "application_name = 'lipgrad' AND datname = current_database()"
    assert rows(
        server.db, f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {ours}"
    )
    assert server.admin.on(trial, "tell", {"f": 1})["status"] == "accepted"


def test_a_second_server_on_one_sqlite_file_is_refused(machine, sqlite_server):
    assert "another lipgrad process" in machine.error(
        "serve", "--db", sqlite_server.db, "--port", 0
    )


def test_an_unusable_database_is_named_with_its_cause(tmp_path):
    shutil.copy(__file__, tmp_path / "text.db")
    for location, cause in [
        (tmp_path / "text.db", "not a database"),
        (tmp_path / "no" / "a.db", "there is no folder"),
        (":memory:", "must be a file"),
        ("mysql://localhost/x", "not mysql"),
    ]:
        with pytest.raises(SetupError, match=cause):
            open_database(str(location))


def test_a_deleted_studys_key_is_never_given_to_another(server, api):
    """An export that is still under way would go on with the other's trials."""
    keys = []
    for _ in range(2):
        study = api.study()
        keys += rows(server.db, f"SELECT key FROM studies WHERE id = '{study.id}'")
        api.call("DELETE", study.path)
    assert keys[0] != keys[1]
