"""The main job from end to end. `make test-lowest` runs it on the oldest libraries allowed.

So it reaches every dependency, and uses none of the other tests' libraries.
"""

import csv

import pytest

import lipgrad
from tests.support.processes import Server

STUDY = """
name = "disc"
max_trials = 60
parameters = { a = [-2, 2], b = [-2, 2] }
constraints = { radius = { high = 2 } }
linear = [{ coefficients = { a = 1 }, low = -0.5 }]
"""
SIMULATOR = """
def disc(x):
    a, b = x
    result = {"f": a + b, "gradient": [1, 1]}
    return result | {"constraints": [a * a + b * b], "constraint_gradients": [[2 * a, 2 * b]]}
"""
LOWEST = -0.5 - 1.75**0.5


def test_a_constrained_study_from_its_file_to_its_export(machine, server):
    user = server.admin.new_user()
    machine.use(user)
    machine.write("simulator.py", SIMULATOR)
    machine.run("study", "create", machine.write("disc.toml", STUDY))
    machine.run("work", "disc", "--function", "simulator:disc")
    assert "disc" in machine.run("study", "list").stdout
    study = user.client().study("disc")
    assert study.status().best.f == pytest.approx(LOWEST, abs=1e-5)
    study.export(machine.folder / "disc.csv")
    with (machine.folder / "disc.csv").open(encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == 60
    refusal = user.post("/v1/studies", {"name": "a", "parameters": [], "max_trails": 1}, status=422)
    assert "did you mean 'max_trials'" in refusal["detail"]


def test_the_pages_for_people_and_operators(sqlite_server):
    for path in ("/", "/assets/plotly.min.js", "/docs", "/docs.json", "/metrics", "/readyz"):
        assert sqlite_server.admin.send("GET", path).status_code == 200, path


def test_a_frozen_postgres_is_given_up(machine, own_postgres):
    """This rests on how psycopg waits."""
    server = Server(machine, f"{own_postgres.new_database()}?connect_timeout=2", db_timeout=1)
    study = server.admin.study()
    with own_postgres.frozen():
        server.admin.call("GET", study.path, status=503)
    assert len(server.admin.client().studies()) == 1


def test_an_equality_and_a_fit_in_one_process():
    circle = {"type": "eq", "fun": lambda x: x @ x - 2, "jac": lambda x: 2 * x}
    found = lipgrad.minimize(
        lambda x: (sum(x), [1, 1]), [(-2, 2)] * 2, jac=True, constraints=circle, max_trials=80
    )
    assert found.x == pytest.approx([-1, -1], abs=1e-3)
    fit = lipgrad.least_squares(lambda x: [x[0] - 1, 2 * x[1] - 1], [(-2, 2)] * 2, max_trials=40)
    assert fit.x == pytest.approx([1, 0.5], abs=1e-5)
