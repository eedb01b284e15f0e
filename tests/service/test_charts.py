import itertools

import pytest

from tests.support.objectives import ripples
from tests.support.processes import SQUARE
from tests.support.tiling import assert_tiles


def test_thinning_drops_no_improvement(api):
    study = api.study(max_trials=3500, method="paper", direction="maximize")
    values = (n if n % 7 == 0 else -1 for n in itertools.count())
    study.evaluate(lambda _: (next(values), [0, 0]), batch=500)
    history = api.get(f"{study.path}/history")
    records = list(range(1, 3500, 7))
    assert [(step["results"], step["trial"], step["f"]) for step in history["improvements"]] == [
        (n, n, n - 1) for n in records
    ]
    assert set(records) < {trial["id"] for trial in history["trials"]}
    assert len(history["trials"]) < 2000


def test_in_two_dimensions_the_slice_is_the_partition(api):
    study = api.study(max_trials=150, method="paper", corner=["high", "low"])
    assert api.get(f"{study.path}/slice", y=1)["boxes"] == []
    study.evaluate(ripples, batch=3)
    found = api.get(f"{study.path}/slice", x=0, y=1)
    shown = sorted([*box["x"], *box["y"]] for box in found["boxes"])
    assert shown == sorted(
        [b["low"][0], b["high"][0], b["low"][1], b["high"][1]] for b in study.boxes()
    )
    assert any(dot["on_hull"] for dot in found["diagram"])
    assert "only 2 parameters" in api.call("GET", f"{study.path}/slice?y=2", status=422)["detail"]


def test_in_more_dimensions_it_holds_the_boxes_that_meet_the_plane(api):
    parameters = [{"name": name, "low": -2, "high": 3} for name in "abc"]
    study = api.study(parameters=parameters, max_trials=300)
    study.evaluate(ripples, batch=5)
    found = api.get(f"{study.path}/slice", x=2, y=0)
    meeting = [b for b in study.boxes() if b["low"][1] < found["through"][1] < b["high"][1]]
    expected = sorted([b["low"][2], b["high"][2], b["low"][0], b["high"][0]] for b in meeting)
    assert sorted([*box["x"], *box["y"]] for box in found["boxes"]) == expected


def test_a_large_partition_is_shown_coarser_but_whole(api):
    study = api.study(max_trials=1500, method="paper")
    study.evaluate(ripples, batch=100)
    boxes = api.get(f"{study.path}/slice", x=0, y=1)["boxes"]
    assert len(boxes) < 1800 < study.status()["boxes"]
    assert any(box["divided"] for box in boxes)
    lows, highs = ([[box["x"][end], box["y"][end]] for box in boxes] for end in (0, 1))
    assert_tiles(lows, highs, [(-2, 3), (-1, 2)])


def test_the_sample_has_the_numbers_in_info_and_improvements_their_violation(api):
    fence = {"name": "c", "high": 0, "tolerance": 0.5}
    known = {"x": [0, 0], "f": 1, "constraints": [3], "info": {"cells": 7, "mesh": "fine"}}
    study = api.study(constraints=[fence], known=[known])
    api.on(study.ask()[0], "tell", {"f": 2, "constraints": [0], "info": {"cells": 9.5}})
    history = api.get(f"{study.path}/history")
    assert [trial["info"] for trial in history["trials"]] == [{"cells": 7}, {"cells": 9.5}]
    assert [step["violation"] for step in history["improvements"]] == [6, 0]


def test_influence_is_in_the_units_of_f_for_either_direction(api):
    study = api.study(max_trials=40, direction="maximize")
    assert api.get(f"{study.path}/influence")["overall"] is None
    study.evaluate(lambda x: (x[0] - 7 * x[1], [1, -7]), batch=4)
    found = api.get(f"{study.path}/influence")
    assert found["overall"] == pytest.approx([5, 21])
    assert found["near_best"] == pytest.approx([0.05, 0.21])


def test_influence_takes_no_placeholder_for_a_freed_parameters_derivative(api):
    a, b = SQUARE
    study = api.study(parameters=[a, b | {"low": 0, "high": 0}], max_trials=20)
    study.evaluate(lambda x: (x[0], [1, 0]))
    study.change(parameters=SQUARE, max_trials=40)
    assert api.get(f"{study.path}/influence")["overall"] is None
    study.evaluate(lambda x: (x[0] - 7 * x[1], [1, -7]))
    assert api.get(f"{study.path}/influence")["overall"] == pytest.approx([5, 21])
