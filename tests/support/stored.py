"""Databases as each release left them. `python -m tests.support.stored` adds the present one."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from lipgrad_service.tokens import digest
from tests.support.objectives import FENCES, decay, fenced, ripples
from tests.support.processes import SQUARE, Machine, Server

STORED = Path(__file__).parents[1] / "stored"
TOKEN = "the-stored-users-token"
# By the name of the study. The first schema has only the first two.
OBJECTIVES = {"hybrid": ripples, "paper": ripples, "constrained": fenced, "fit": decay}


def load(dump, path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(dump.read_text(encoding="utf-8"))


def definition(name):
    """Released databases hold the digests of these requests, so they must stay as they are."""
    common = {"name": name, "parameters": SQUARE, "max_trials": 90, "queue": "pool"}
    if name == "constrained":
        known = {"x": [0.5, 0.5], **fenced([0.5, 0.5]), "info": {"cells": 1000}}
        return {**common, **FENCES, "known": [known]}
    if name == "fit":
        return common
    return {**common, "method": name, "lipschitz": 27, "context": {"mesh": "fine"}, "x0": [[1, 1]]}


def _fill(admin):
    """Studies in mid-run, each with a failed trial and a live lease. Hybrids are in a descent."""
    user = admin.new_user()
    admin.call("PUT", "/v1/queues/pool", {"members": [user.user]})
    for name, objective in OBJECTIVES.items():
        study = user.study(**definition(name))
        study.evaluate(objective, 24 if objective is ripples else 2)
        user.on(study.ask()[0], "fail", {"error": "the mesh failed", "retry": False})
        study.evaluate(objective, 5)
        while name != "paper" and study.trials()[-1]["source"] != "descent":
            assert study.evaluate(objective, 1), f"{name} has ended outside of a descent"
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
