"""Constraints, arrays and fits over HTTP."""

import math

import numpy as np
import pytest

from tests.support.leases import expired_lease
from tests.support.objectives import decay, fenced
from tests.support.processes import SQUARE

LIMITS = [
    {"name": "lift", "low": 0.5, "high": 0.5, "tolerance": 0.01},
    {"name": "stress", "low": None, "high": 1.0, "size": 2},
]
WHOLE = {
    "f": 3.0,
    "gradient": [0.1, -0.0],
    "constraints": {"lift": 0.5, "stress": [0.1 + 0.2, 1.0]},
    "constraint_gradients": [[1.0, 2.0], None, [5e-324, 1e300]],
    "hessian": [[2.0, 0.0], [0.0, 1 / 3]],
    "residual_count": 7,
}


def whole_of(found):
    return {key: found[key] for key in WHOLE}


def test_a_study_keeps_its_constraints_as_declared(api):
    linear = [{"coefficients": {"a": 1, "b": -1}, "low": 0.0, "high": None}]
    body = {"name": "wing", "parameters": SQUARE, "max_trials": 9}
    study = api.study(**body, constraints=LIMITS, linear=linear)
    trials = study.ask(9)
    for found in (study.status(), trials[0]):
        assert (found["constraints"], found["linear"]) == (LIMITS, linear)
        assert found["parameters"] == [p | {"scale": "linear"} for p in SQUARE]
    assert all(a >= b for a, b in (trial["x"] for trial in trials))
    study.change(max_trials=10)
    again = body | {"constraints": LIMITS, "linear": linear, "max_trials": 10}
    assert api.post("/v1/studies", again, status=200)["id"] == study.id
    assert (
        "differs in linear" in api.post("/v1/studies", again | {"linear": []}, status=409)["detail"]
    )


def test_a_bad_constraint_is_refused_by_name(user):
    def one(**entry):
        return {"constraints": [{"name": "lift", **entry}]}

    def row(coefficients, **limits):
        return {"linear": [{"coefficients": coefficients, **limits}]}

    for changes, cause in [
        (one(), "'lift': it needs a low or a high"),
        (one(low=2, high=1), "'lift': low (2.0) is above high"),
        (one(high=1, tolerance=-1), "constraints[0].tolerance"),
        (one(high=1, size=2**31 - 1), "constraints: this server allows at most 200"),
        ({"constraints": LIMITS * 2}, "is defined 2 times"),
        ({"parameters": [SQUARE[0] | {"size": 2**31 - 1}]}, "parameters: this server allows"),
        ({"linear": row([1, 1], low=0)["linear"] * 201}, "linear: this server allows at most 200"),
        (row({"a": 1}, low=4), "no point within the bounds"),
        (row({"c": 1}, low=0), "linear[0]: coefficients: there is no parameter named 'c'"),
        (row({"a": [1, 2]}, low=0), "linear[0]: a coefficient must be a real number"),
        (row([1, None], low=0), "linear[0]: the coefficients must be finite"),
        (row([1, 1]), "linear[0]: it needs a low or a high"),
        (row([1, 1], low=0) | {"x0": [[-1, 0]]}, "x0[0]: x: this point breaks"),
        (one(high=1) | {"method": "paper"}, "takes no constraints"),
        (row([1, 1], low=0) | {"method": "paper"}, "takes no constraints"),
        (one(high=1) | {"known": [{"x": [0, 0], "f": 1}]}, "known[0]: constraints: constraint 'l"),
        (one(high=1) | {"known": [{"x": [0, 0], "f": 1, "constraints": [None]}]}, "'lift' is nan"),
        ({"known": [{"x": [0, 0], "info": 1}]}, "known[0]: 'info' needs its f"),
        ({"x0": [{"a": [0, 0], "b": 0}]}, "x0[0]: each entry of x must be a real number"),
    ]:
        body = {"name": "bad", "parameters": SQUARE, "max_trials": 5} | changes
        assert cause in user.post("/v1/studies", body, status=422)["detail"]
    assert user.items("/v1/studies") == []


def test_a_bad_result_is_refused_by_name_and_the_lease_stays_usable(api):
    study = api.study(constraints=LIMITS)
    [trial] = study.ask()
    for changes, cause in [
        ({"constraints": None}, "constraints: constraint 'lift' is missing"),
        ({"constraints": {"lift": 1}}, "constraint 'stress[0]' is missing"),
        ({"constraints": [1, 2]}, "'stress[1]' is missing"),
        ({"constraints": {"lift": 1, "stress": [1]}}, "'stress' has 1 value,"),
        ({"constraints": {"lift": "1", "stress": [1, 1]}}, "'lift' does not"),
        ({"constraints": {"drag": 1}}, "no constraint named 'drag'"),
        ({"constraint_gradients": {"lift": [1, 2, 3]}}, "the row of 'lift' has 3 values"),
        ({"constraint_gradients": [[True, 1]] * 3}, "must hold only numbers"),
        ({"hessian": [[1, 2], [3]]}, "hessian: the row of 'b'"),
        ({"residuals": [1]}, "in place of f"),
    ]:
        assert cause in api.on(trial, "tell", WHOLE | changes, status=422)["detail"]
        entry = {"lease": trial["lease"], **WHOLE, **changes}
        [receipt] = api.post(f"{study.path}/ask", {"count": 0, "results": [entry]})["results"]
        assert (receipt["status"], cause in receipt["detail"]) == ("rejected", True)
    assert api.on(trial, "tell", WHOLE)["status"] == "accepted"
    assert study.trials()[0]["attempts"] == 1


def test_a_result_is_kept_whole_also_as_a_duplicate_or_given(api):
    study = api.study(constraints=LIMITS)
    late = expired_lease(study)
    rows = {"lift": {"a": 1, "b": 2}, "stress": [[1, math.nan], [5e-324, 1e300]]}
    receipt = api.on(study.ask()[0], "tell", WHOLE | {"constraint_gradients": rows})
    assert "a constraint's gradient" in receipt["detail"]
    assert api.on(late, "tell", WHOLE)["status"] == "duplicate"
    for cells in (5, 6):  # A point keeps its first result.
        given = {"x": [1, 1], **WHOLE, "info": {"cells": cells}}
        assert api.post(f"{study.path}/trials", {"trials": [given]})["ids"] == [2]
    study.ask(9)  # The search marks the trials, which rewrites their rows.
    told, known, pending, *_ = study.trials()
    for found in (told, told["leases"][0], known, study.status()["best"]):
        assert repr(whole_of(found)) == repr(WHOLE)
    assert (known["info"], known["feasible"], known["leases"]) == ({"cells": 5}, True, [])
    assert (pending["feasible"], pending["constraints"]) == (None, None)


def test_the_best_is_the_least_infeasible_until_one_is_feasible(api):
    study = api.study(constraints=[{"name": "mass", "high": 2}], target=0)
    for trial, (f, mass) in zip(study.ask(2), [(-9, 5), (-1, 3)], strict=True):
        api.on(trial, "tell", {"f": f, "constraints": [mass]})
    status = study.status()
    assert (status["state"], status["best"]["f"], status["best"]["feasible"]) == (
        "running",
        -1,
        False,
    )
    assert status["best"]["violated"] == [{"name": "mass", "value": 3, "side": "high", "limit": 2}]
    assert "mass = 3 is above 2" in status["warnings"][0]
    assert api.post(f"{study.path}/ask", {"count": 0})["progress"]["feasible"] is False

    # Relaxing mass by one unit lowers f by 2, and raising b's bound lowers it by 3.
    slopes = {"gradient": [-8, -3], "constraint_gradients": [[4, 0]]}
    api.post(
        f"{study.path}/trials", {"trials": [{"x": [0, 2], "f": 7, "constraints": [2], **slopes}]}
    )
    status = study.status()
    best = status["best"]
    assert (best["f"], best["feasible"], best["violated"], status["warnings"]) == (7, True, [], [])
    assert {a["name"]: a["multiplier"] for a in best["active"]} == pytest.approx(
        {"b": 3, "mass": 2}
    )
    history = api.get(f"{study.path}/history")
    for part in ("improvements", "trials"):
        assert [entry["feasible"] for entry in history[part]] == [False, False, True]
    assert history["trials"][0]["constraints"] == {"mass": 5}


def test_an_array_is_flat_in_x_and_a_list_by_name(api):
    array = {"name": "t", "low": 0.0, "high": 1.0, "scale": "linear", "size": 3}
    study = api.study(parameters=[array, SQUARE[0]], x0=[{"t": [0.1, 0.2, 0.3], "a": 2}])
    [trial] = study.ask()
    assert (trial["x"], trial["params"]) == ([0.1, 0.2, 0.3, 2], {"t": [0.1, 0.2, 0.3], "a": 2})
    assert trial["parameters"][0] == array
    api.on(trial, "tell", {"f": 1, "gradient": {"a": 4, "t": [1, 2, 3]}})
    best = study.status()["best"]
    assert (best["params"], best["gradient"]) == (trial["params"], [1, 2, 3, 4])
    assert api.get(f"{study.path}/slice", x=2, y=3)["through"] == trial["x"]


def test_a_given_point_that_is_moved_onto_an_equality_is_not_doubled(user):
    study = user.study(linear=[{"coefficients": [1, 1], "low": 1, "high": 1}])
    given = {"trials": [{"x": [0.3333333, 0.6666666]}]}
    assert user.post(f"{study.path}/trials", given)["ids"] == [1]
    user.on(study.ask()[0], "tell", {"f": 1})
    assert user.post(f"{study.path}/trials", given)["ids"] == [1]
    assert study.ask()[0]["id"] == 2


def test_a_fit_reports_its_standard_errors(api):
    study = api.study(max_trials=40)
    assert api.get(f"{study.path}/minima")["reason"] == "there is no result yet"
    study.evaluate(decay)
    best = study.status()["best"]
    r, J = map(np.array, decay(best["x"]).values())
    errors = np.sqrt(np.diag(np.linalg.inv(J.T @ J)) * (r @ r) / 3)
    assert (best["f"], best["residual_count"]) == (pytest.approx(r @ r), 5)
    assert best["fit"] == {
        "standard_errors": pytest.approx(dict(zip("ab", errors, strict=True))),
        "undetermined": [],
        "degrees_of_freedom": 3,
    }


def test_a_search_ends_on_its_constraint_and_lists_only_feasible_minima(user):
    """The ring holds none of the objective's own minima."""
    study = user.study(constraints=[{"name": "radius", "low": 0.6, "high": 0.7}], max_trials=70)
    study.evaluate(fenced)
    best, minima = study.status()["best"], user.get(f"{study.path}/minima")
    turns = np.linspace(0, 2 * math.pi, 2000)
    rims = [np.sqrt(r) * np.array([np.cos(t), np.sin(t)]) for r in (0.6, 0.7) for t in turns]
    assert best["f"] == pytest.approx(min(fenced(x)["f"] for x in rims), abs=1e-4)
    [active] = best["active"]
    slopes = np.linalg.norm([best["gradient"], *best["constraint_gradients"]], axis=1)
    assert active["multiplier"] == pytest.approx(slopes[0] / slopes[1], rel=1e-3)
    assert (minima["reason"], minima["items"][0]["f"]) == (None, pytest.approx(best["f"], abs=1e-4))
    assert all(found["feasible"] for found in minima["items"])
