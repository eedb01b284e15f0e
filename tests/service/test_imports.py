"""An import in several requests adds all of its trials or none."""

import math

import pytest

from lipgrad_client import LipgradError


def part(b, count=60):
    return {"trials": [{"x": [n / count, b], "f": n + b} for n in range(count)]}


def test_parts_change_nothing_until_all_are_added_at_once(api):
    study = api.study(max_trials=200)
    path = f"{study.path}/imports/a"
    odd = {"x": {"b": 0, "a": -0.0}, "f": 0.1, "gradient": [1, None], "info": ["\ud800", math.nan]}
    api.call("PUT", f"{path}/1", part(2), status=204)
    api.call("PUT", f"{path}/1", part(1), status=204)
    assert "part 0 was not sent" in api.post(path, {"parts": 2}, status=409)["detail"]
    api.call("PUT", f"{path}/0", {"trials": [odd, {"x": [1, 2]}]}, status=204)
    assert study.trials() == []
    assert api.post(path, {"parts": 2}) == api.post(path, {"parts": 2}) == {"ids": [*range(1, 63)]}
    first, second, third, *_ = study.trials()
    assert (first["f"], first["gradient"], first["info"]) == (0.1, None, ["\ud800", "NaN"])
    assert (second["state"], third["x"]) == ("pending", [0, 1])


def test_a_fault_in_the_last_part_adds_nothing(api):
    study = api.study(max_trials=100)
    path = f"{study.path}/imports/a"
    api.call("PUT", f"{path}/0", part(0))
    for last, status, cause in ((part(9), 422, "trials[60]: x: b = 9"), (part(1), 409, "make 120")):
        api.call("PUT", f"{path}/1", last)
        assert cause in api.post(path, {"parts": 2}, status=status)["detail"]
    assert study.trials() == []


def test_the_client_adds_more_than_a_request_holds_all_or_none(api):
    study = api.client().study(api.study(max_trials=2000).id)
    trials = part(0, 1100)["trials"]
    with pytest.raises(LipgradError, match=r"trials\[1100\]"):
        study.add_trials([*trials, {"x": [0, 9], "f": 1}])
    assert list(study.trials()) == []
    assert study.add_trials(trials) == [*range(1, 1101)]
