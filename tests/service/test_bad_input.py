"""Bad input gets a 4xx that names the field and the cause, and changes nothing."""

import math

import pytest

from tests.support.processes import SQUARE, Api


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def one(**changes):
    return {"parameters": [SQUARE[0] | changes]}


STUDIES = [
    ({"name": " "}, "name: must not be blank"),
    ({"name": "a\0"}, "name: must not be blank or hold control"),
    ({"name": "\ud800"}, "name: "),
    ({"max_trials": 0}, "max_trials: must be greater than or equal to 1"),
    ({"max_trials": True}, "max_trials: must be a whole number"),
    ({"max_trials": 1_000_001}, "max_trials: this server allows at most 1000000"),
    ({"max_trials": 10**400}, "max_trials: "),
    ({"max_trails": 5}, "max_trails: unknown key; did you mean 'max_trials'?"),
    ({"method": "direct"}, "method: must be 'hybrid' or 'paper'"),
    ({"target": math.nan}, "target: must be a finite number"),
    ({"gap": 1}, "gap needs lipschitz"),
    ({"corner": ["low"]}, "corner must be"),
    ({"parameters": []}, "parameters: "),
    ({"parameters": SQUARE * 2}, "is defined 2 times"),
    ({"parameters": [SQUARE[0] | {"name": f"p{n}"} for n in range(101)]}, "at most 100"),
    (one(low=math.inf), "parameters[0].low: must be a finite number"),
    (one(low=10**400), "parameters[0].low: "),
    (one(low="0"), "parameters[0].low: must be a number"),
    (one(low=5), "low (5.0) is above high (3.0)"),
    (one(scale="log"), "a log scale needs low above 0"),
    ({"context": nested(33)}, "context: may be nested at most 32 deep"),
    ({"context": "x" * 70_000}, "context: this server allows at most 65536 bytes"),
    ({"context": [math.nan]}, "context: holds nan"),
    ({"x0": [[0, 0, 0]]}, "x0[0]: x has 3 values, but there are 2"),
    ({"x0": [[10**400, 0]]}, "x0[0]: x: a = inf is outside"),
]
RESULTS = [
    ({}, 422, "f: this is required"),
    ({"f": "1"}, 422, "f: must be a number"),
    ({"f": True}, 422, "f: must be a number"),
    ({"f": 1, "gradient": [1]}, 422, "gradient: has 1 value, but there are 2"),
    ({"f": 1, "gradient": {"a": 1}}, 422, "gradient: parameter 'b' is missing"),
    ({"f": 1, "gradient": {"a": 1, "\ud800": 2}}, 422, "gradient: there is no parameter named"),
    ({"f": 1, "gradient": [1, "2"]}, 422, "gradient: must hold only numbers"),
    ({"f": 1, "grad": [1, 2]}, 422, "did you mean 'gradient'?"),
    ({"f": 1, "info": nested(40)}, 422, "info: may be nested"),
    ([], 422, "body: must be a JSON object"),
    (b'{"f": 1', 400, "body: this is not valid JSON"),
    (b"\xff\xfe\xfd", 400, "body: this is not valid JSON"),
    (b"[" * 100_000, 400, "body: this is nested too deeply"),
    (b" " * (8 * 2**20 + 1), 413, "at most 8388608 bytes"),
]


def test_a_bad_study_is_refused(api):
    for changes, cause in STUDIES:
        body = {"name": "bad", "parameters": SQUARE, "max_trials": 5} | changes
        reply = api.send("POST", "/v1/studies", body)
        assert (reply.status_code, reply.headers["content-type"]) == (
            422,
            "application/problem+json",
        )
        assert cause in reply.json()["detail"]
    assert api.items("/v1/studies") == []


def test_a_bad_result_is_refused_and_the_lease_stays_usable(api):
    [trial] = api.study().ask()
    for body, status, cause in RESULTS:
        assert cause in api.on(trial, "tell", body, status=status)["detail"]
    assert api.on(trial, "tell", {"f": 1})["status"] == "accepted"


@pytest.mark.parametrize(
    "body", [{"count": 1001}, {"count": -1}, {"wait": 61}, {"results": [{}] * 1001}]
)
def test_an_ask_beyond_the_limits_is_refused(api, body):
    study = api.study()
    assert api.post(f"{study.path}/ask", body, status=422)["errors"][0]["field"] in body
    assert study.trials() == []


def test_a_bad_change_changes_nothing(api):
    study = api.study(target=1)
    before = study.status()
    for changes in (
        {"gap": 1, "target": 5},
        {"state": "finished"},
        {"max_trials": None},
        {"name": " "},
        {"method": "paper"},
    ):
        study.change(422, **changes)
    assert study.status() == before


@pytest.mark.parametrize("reference", ["x", "%00", "%ED%A0%80", "0" * 12, "'%20OR%201=1--"])
def test_what_does_not_exist_is_not_found(api, reference):
    api.call("GET", f"/v1/studies/{reference}", status=404)
    api.post(f"/v1/studies/{reference}/ask", status=404)
    api.post(f"/v1/leases/{reference}/tell", {"f": 1}, status=404)


def test_a_wrong_token_is_refused(server):
    assert "unknown" in Api(server.url, "wrong").call("GET", "/v1/studies", status=401)["detail"]
