"""Databases as each release left them. `python -m tests.support.stored` adds the present one."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from lipgrad_service.tokens import digest
from tests.support.objectives import ripples
from tests.support.processes import SQUARE, Machine, Server

STORED = Path(__file__).parents[1] / "stored"
TOKEN = "the-stored-users-token"


def load(dump, path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(dump.read_text(encoding="utf-8"))


def definition(method):
    options = {"queue": "pool", "lipschitz": 27, "context": {"mesh": "fine"}, "x0": [[1, 1]]}
    return {"name": method, "method": method, "parameters": SQUARE, "max_trials": 90, **options}


def _fill(admin):
    """Studies in mid-run, each with a failed trial and a live lease. The hybrid is in a descent."""
    user = admin.new_user()
    admin.call("PUT", "/v1/queues/pool", {"members": [user.user]})
    for method in ("hybrid", "paper"):
        study = user.study(**definition(method))
        study.evaluate(ripples, 24)
        user.on(study.ask()[0], "fail", {"error": "the mesh failed", "retry": False})
        study.evaluate(ripples, 5)
        while method == "hybrid" and study.trials()[-1]["source"] != "descent":
            study.evaluate(ripples, 1)
        study.ask(worker="node-1")


def main():
    with tempfile.TemporaryDirectory() as folder, closing(Machine(folder)) as machine:
        server = Server(machine, f"{folder}/stored.db")
        _fill(server.admin)
        server.stop()
        with closing(sqlite3.connect(server.db)) as db:
            db.execute("UPDATE tokens SET digest = ?", [digest(TOKEN)])
            [revision] = db.execute("SELECT version_num FROM alembic_version").fetchone()
            with (STORED / f"{revision}.sql").open("x", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in db.iterdump())


if __name__ == "__main__":
    main()
