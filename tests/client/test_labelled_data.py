"""The client reads labels before JSON would drop them."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from lipgrad_client import ApiError
from tests.support.labelled import LABELLED
from tests.support.processes import SQUARE


@pytest.mark.parametrize("vector", LABELLED.values(), ids=LABELLED)
def test_every_entrance_reads_by_label(user, vector):
    client, result = user.client(), {"x": vector, "f": 5, "gradient": vector}
    added = client.create_study("added", SQUARE, 5)
    added.add_trials([result])
    known = client.create_study("known", SQUARE, 5, known=[result])
    told = client.create_study("told", SQUARE, 5, x0=[vector])
    told.tell(told.ask()[0].lease, 5, vector)
    for study in (added, known, told):
        assert [(t.x, t.gradient) for t in study.trials()] == [([2, 1], [2, 1])]
    linear = [{"coefficients": vector, "high": 9}]
    limited = client.create_study("limited", SQUARE, 5, x0=vector, linear=linear)
    assert limited.ask()[0].x == [2, 1]
    assert limited.status().linear[0]["coefficients"] in ([2, 1], {"a": 2, "b": 1})


def test_the_client_takes_what_minimize_takes(user):
    corner, own = pd.Series({"b": "high", "a": "low"}), pd.Series({"mass": 7})
    options = {"method": "paper", "corner": corner, "context": own, "target": Fraction(-1, 2)}
    study = user.client().create_study("s", SQUARE, 5, **options)
    [trial] = study.ask()
    assert (trial.x, trial.context) == ([-2, 2], {"mass": 7})
    assert user.get(f"/v1/studies/{study.id}")["target"] == -0.5
    study.tell(trial.lease, 1, info={"loads": own, "mesh": Path("a/b")})
    study.add_trials(pd.DataFrame({"f": [3], "b": [1], "a": [2]}))
    study.add_trials([([0, 1], 4)])
    assert [(t.x, t.f, t.info) for t in study.trials()] == [
        ([-2, 2], 1, {"loads": {"mass": 7}, "mesh": "a/b"}),
        ([2, 1], 3, None),
        ([0, 1], 4, None),
    ]
    with pytest.raises(ValueError, match="max_trials must be a whole number"):
        study.work(sum, max_trials=2.5)


@pytest.mark.parametrize("bounds", [np.array([[0, 1], [2, 3]]), Bounds([0, 2], [1, 3])])
def test_bounds_as_the_solver_takes_them(user, bounds):
    parameters = user.client().create_study("s", bounds, 5).status().parameters
    assert [(p["low"], p["high"]) for p in parameters] == [(0, 1), (2, 3)]


def test_a_label_that_is_wrong_or_a_value_that_is_dropped_is_named(user):
    study = user.client().create_study("s", SQUARE, 5)
    with pytest.raises(ApiError, match=r"trials\[0\]: x: there is no parameter named 'c'"):
        study.add_trials([{"x": pd.Series({"a": 1, "c": 1})}])
    with pytest.warns(RuntimeWarning, match=r"trials\[1\] has another f"):
        study.add_trials([{"x": [1, 1], "f": 1}, {"x": {"b": 1, "a": 1}, "f": 2}])
