"""Real processes, killed without warning."""

import random
import signal
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import text

from lipgrad import Solver
from tests.support.leases import lease_states, open_asks
from tests.support.objectives import FENCES, fenced, ripples, run
from tests.support.processes import SQUARE, Server, result
from tests.support.rows import connect
from tests.support.waiting import until


def test_after_kill_9_the_study_goes_on_with_exactly_the_same_points(machine, db, method):
    expected = run(Solver([(-2, 3), (-1, 2)], method=method, max_trials=120), ripples)
    server = Server(machine, db)
    study = server.admin.study(method=method, max_trials=120)
    points = []
    for count in (3, 40, 31):
        points += study.evaluate(ripples, count)
        [trial] = study.ask()
        server.kill()
        server.start()
        study = study.through(server.admin)
        assert server.admin.on(trial, "tell", result(ripples, trial))["status"] == "accepted"
        points.append(trial["x"])
    assert points + study.evaluate(ripples) == [trial.x.tolist() for trial in expected]
    assert method == "paper" or expected[3].source == expected[4].source == "descent"


def test_with_five_trials_out_kill_9_changes_no_point_of_a_constrained_study(machine, db):
    server = Server(machine, db)
    study = server.admin.study(max_trials=90, **FENCES)
    solver = Solver(SQUARE, max_trials=90, **FENCES)
    order, out = random.Random(1), []
    for step in range(90):
        for trial in study.ask(5 - len(out)):
            assert trial["x"] == solver.ask().x.tolist()
            out.append(trial)
        if step in (0, 7, 22, 55):
            assert len(out) == 5
            server.kill()
            server.start()
            study = study.through(server.admin)
        trial = out.pop(order.randrange(len(out)))
        solver.tell(trial["id"], **fenced(trial["x"]))
        assert server.admin.on(trial, "tell", fenced(trial["x"]))["status"] == "accepted"
    assert (study.status()["state"], study.status()["best"]["id"]) == ("finished", solver.best.id)
    assert study.trials(state="completed")[-1]["constraint_gradients"]
    assert "descent" in {trial["source"] for trial in study.trials()}


def test_time_that_the_server_was_down_does_not_count_against_workers(machine, db):
    server = Server(machine, db)
    study = server.admin.study(lease_seconds=3)
    kept, dropped = study.ask(2)
    server.kill()
    with connect(db) as connection:  # A week passes.
        connection.execute(text("UPDATE leases SET expires_at = expires_at - 604800"))
        connection.execute(text("UPDATE studies SET next_expiry = next_expiry - 604800"))
    server.start()
    study = study.through(server.admin)
    assert study.ask()[0]["id"] == 3
    until(
        lambda: (
            server.admin.on(kept, "heartbeat") and lease_states(study, dropped["id"]) == ["expired"]
        )
    )


def test_a_killed_workers_point_is_reissued(machine, server, api):
    machine.use(api)
    machine.write("stuck.py", "import signal\ndef f(x): signal.pause()")
    study = api.study(lease_seconds=1, max_trials=5)
    worker = machine.start("work", study.name, "--function", "stuck:f")
    [held] = until(study.trials)
    worker.send_signal(signal.SIGKILL)
    machine.run("work", study.name, "--function", "tests.support.objectives:bowl")
    first = study.trials()[0]
    assert (first["x"], lease_states(study)) == (held["x"], ["expired", "accepted"])


def test_shutting_down_answers_long_polls_and_exits_cleanly(machine, db):
    server = Server(machine, db)
    with ThreadPoolExecutor() as threads:
        poll = threads.submit(server.admin.post, "/v1/ask", {"wait": 60})
        until(lambda: open_asks(server) == 1)
        assert server.stop() == 0
        assert poll.result()["trials"] == []
    assert "Traceback" not in server.log


def test_a_cache_too_small_for_two_studies_changes_no_point(machine, db):
    server = Server(machine, db, cache_mb=1)
    wide = [{"name": f"p{n}", "low": -2, "high": 3} for n in range(20)]
    studies, points = [server.admin.study(parameters=wide) for _ in range(2)], [[], []]
    for _ in range(10):
        for study, own in zip(studies, points, strict=True):
            own += study.evaluate(ripples, 5)
    expected = run(Solver([(-2, 3)] * 20), ripples, 50)
    assert points[0] == points[1] == [trial.x.tolist() for trial in expected]
