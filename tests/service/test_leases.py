"""The rules of the queue."""

import math
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.leases import expired_lease, lease_states, open_asks
from tests.support.objectives import bowl, ripples
from tests.support.processes import result
from tests.support.waiting import until


def test_a_trial_carries_its_point_by_position_and_by_name_and_the_context(api):
    context = {"z": [1.0, "\0\ud800"], "a": {"mesh": 1e-7}}
    study = api.study(context=context, lease_seconds=77)
    [trial] = study.ask()
    assert trial["params"] == dict(zip("ab", trial["x"], strict=True))
    assert (trial["study"], trial["id"], trial["expires_in"]) == (study.id, 1, 77)
    assert list(trial["context"].items()) == list(context.items())


def test_a_repeated_result_counts_once(api):
    study = api.study()
    [trial] = study.ask()
    assert api.on(trial, "tell", {"f": 2, "gradient": {"b": 4, "a": 3}})["status"] == "accepted"
    assert api.on(trial, "tell", {"f": 1})["status"] == "duplicate"
    status = study.status()
    assert (status["counts"]["completed"], status["best"]["f"], status["best"]["gradient"]) == (
        1,
        2,
        [3, 4],
    )


def test_an_expired_trial_is_offered_first_and_its_late_result_counts_exactly_once(api):
    study = api.study()
    late = expired_lease(study)
    [rival] = study.ask()
    assert (rival["id"], rival["x"]) == (late["id"], late["x"])
    for action in ("heartbeat", "fail", "release"):
        assert "still welcome" in api.on(late, action, status=409)["detail"]
    assert api.on(late, "tell", {"f": 1})["status"] == "accepted"
    assert api.on(rival, "tell", {"f": 2})["status"] == "duplicate"
    [trial] = study.trials()
    assert (trial["f"], trial["leases"][1]["f"]) == (1, 2)
    assert study.status()["counts"] == {"completed": 1, "failed": 0, "pending": 0}


def test_a_result_is_welcome_after_its_trial_was_given_up_and_the_study_finished(api):
    study = api.study(max_trials=1, max_attempts=1)
    late = expired_lease(study)
    assert (study.status()["state"], study.status()["counts"]["failed"]) == ("finished", 1)
    assert api.on(late, "tell", {"f": 1})["status"] == "accepted"
    assert study.status()["counts"] == {"completed": 1, "failed": 0, "pending": 0}


def test_heartbeats_keep_a_lease_alive_past_its_period(api):
    study = api.study(lease_seconds=1.5)
    kept, dropped = study.ask(2)

    def other_has_expired():
        assert api.on(kept, "heartbeat")["expires_in"] == 1.5
        return lease_states(study, dropped["id"]) == ["expired"]

    until(other_has_expired)
    assert lease_states(study) == ["live"]


def test_failures_use_up_attempts_and_releases_do_not(api):
    study = api.study(max_attempts=2)
    for action in ("release", "fail", "release", "fail"):
        [trial] = study.ask()
        assert trial["id"] == 1
        for _ in range(2):  # Repeating it changes nothing.
            api.on(trial, action, {"error": "mesh"} if action == "fail" else None)
    assert study.ask()[0]["id"] == 2
    [failed] = study.trials(state="failed")
    assert (failed["attempts"], failed["error"]) == (2, "mesh")


def test_a_failed_trial_can_be_queued_again(api):
    study = api.study(max_trials=1)
    api.on(study.ask()[0], "fail", {"error": "no licence", "retry": False})
    assert study.status()["state"] == "finished"
    assert api.post(f"{study.path}/retry")["ids"] == [1]
    assert len(study.evaluate(bowl)) == 1
    assert study.status()["counts"] == {"completed": 1, "failed": 0, "pending": 0}


def test_a_repeated_ask_gets_the_same_leases(api):
    study = api.study()
    for path in (f"{study.path}/ask", "/v1/ask"):
        key = {"Idempotency-Key": path}
        first, second = (api.post(path, {"count": 3}, headers=key)["trials"] for _ in range(2))
        assert first == second
    assert study.status()["leased"] == 6


def test_values_that_are_not_finite_are_recorded_as_such(api):
    study = api.study()
    assert api.on(study.ask()[0], "tell", b'{"f": 1e999}')["status"] == "failed"
    reply = api.on(study.ask()[0], "tell", {"f": 1, "gradient": [math.inf, 0], "info": [math.nan]})
    assert (reply["status"], "recorded as missing" in reply["detail"]) == ("accepted", True)
    [trial] = study.trials()
    assert (trial["f"], trial["gradient"], trial["attempts"], trial["info"]) == (
        1,
        None,
        2,
        ["NaN"],
    )


@pytest.mark.parametrize(
    ("action", "body"),
    [
        ("tell", {"f": math.nan}),
        ("tell", {"f": 1, "constraints": [None]}),
        ("tell", {"residuals": [1, math.inf]}),
        ("fail", {"error": "f is -inf"}),  # As the first release's workers say it.
        ("fail", {"error": "Error: f is NaN\n    at MessagePort.<anonymous>"}),
    ],
)
def test_a_nan_that_comes_back_twice_gives_the_trial_up(api, action, body):
    study = api.study(max_attempts=9, max_trials=1, constraints=[{"name": "c", "high": 0}])
    for _ in range(2):
        assert "not finite ends it" in api.on(study.ask()[0], action, body)["detail"]
        api.on(study.ask()[0], "fail", {"error": "the node went down"})
        api.on(study.ask()[0], action, body)
        [trial] = study.trials()
        assert (trial["state"], trial["attempts"]) == ("failed", 3)
        api.post(f"{study.path}/retry")  # It starts afresh.


@pytest.mark.parametrize("gradient", [math.nan, [None]])
def test_one_nan_stands_for_the_whole_gradient(api, gradient):
    study = api.study()
    reply = api.on(study.ask()[0], "tell", {"f": 1, "gradient": gradient})
    assert (reply["status"], "recorded as missing" in reply["detail"]) == ("accepted", True)


def test_one_bad_entry_does_not_reject_the_others(api):
    study = api.study()
    a, b, c, d = (trial["lease"] for trial in study.ask(4))
    results = [
        {"lease": a, "f": 1},
        {"lease": b, "f": 1, "gradient": [1]},
        {"lease": "nonsense", "f": 1},
        7,
        {"lease": c, "error": "mesh"},
        {"lease": d, "f": "1"},
        {"lease": a, "f": 1},
    ]
    for path, first in ((f"{study.path}/ask", "accepted"), ("/v1/ask", "duplicate")):
        outcomes = api.post(path, {"count": 0, "results": results})["results"]
        expected = [first, "rejected", "rejected", "rejected", "failed", "rejected", "duplicate"]
        assert [outcome["status"] for outcome in outcomes] == expected
    assert api.on({"lease": b}, "tell", {"f": 1})["status"] == "accepted"


def test_error_text_is_kept_whatever_it_holds_and_cut_if_overlong(api):
    study = api.study()
    api.on(study.ask(worker="w\0")[0], "fail", {"error": "a\0\ud800" + "x" * 10**6 + "the cause"})
    error = study.trials()[0]["error"]
    assert (error[:4], error[-9:], len(error)) == ("a\ufffd\ufffdx", "the cause", 4000)


def test_doubles_survive_bit_for_bit(server, api):
    doubles = [
        -0.0,
        5e-324,
        1.7976931348623157e308,
        0.1 + 0.2,
        1 / 3,
        -2.2250738585072014e-308,
        1e22,
    ]
    study = api.study(max_trials=len(doubles))
    leased = study.ask(len(doubles))
    for trial, value in zip(leased, doubles, strict=True):
        api.on(trial, "tell", {"f": value, "gradient": [value, -value]})
    for sent, value, stored in zip(leased, doubles, study.trials(), strict=True):
        expected = struct.pack("5d", *sent["x"], value, value, -value)
        assert struct.pack("5d", *stored["x"], stored["f"], *stored["gradient"]) == expected


def test_a_study_can_cap_its_leases(api):
    study = api.study(max_leases=2)
    first, _ = study.ask(5)
    assert study.ask() == []
    api.on(first, "tell", result(bowl, first))
    assert len(study.ask(5)) == 1


def test_a_long_poll_wakes_for_work_and_for_the_end_of_the_study(server, api):
    study = api.study(max_trials=1)
    [trial] = study.ask()
    with ThreadPoolExecutor() as threads:
        for action, body, expected in [
            ("release", None, "running"),
            ("tell", {"f": 1}, "finished"),
        ]:
            poll = threads.submit(api.post, f"{study.path}/ask", {"wait": 60})
            until(lambda: open_asks(server) == 1)
            api.on(trial, action, body)
            assert poll.result()["state"] == expected
            trial = next(iter(poll.result()["trials"]), None)


def test_thirty_two_simultaneous_workers_see_no_error(api, method):
    study = api.study(max_trials=400, method=method)
    with ThreadPoolExecutor(32) as threads:
        shares = list(threads.map(lambda _: study.evaluate(ripples), range(32)))
    points = [tuple(x) for share in shares for x in share]
    assert len(points) == len(set(points)) == study.status()["counts"]["completed"] == 400


def test_the_owner_can_take_a_trial_back_from_a_dead_worker(api):
    study = api.study(lease_seconds=86400)
    study.ask(2)
    assert api.post(f"{study.path}/retry")["ids"] == []
    assert api.post(f"{study.path}/retry", {"trials": [2]})["ids"] == [2]
    assert study.ask()[0]["id"] == 2


def test_a_refused_ask_records_none_of_its_results(api):
    study = api.study()
    results = [{"lease": study.ask()[0]["lease"], "f": 1}]
    api.post(f"/v1/studies/{'0' * 12}/ask", {"results": results}, status=404)
    assert study.status()["best"] is None
