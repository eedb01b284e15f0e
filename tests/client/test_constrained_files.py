"""Constraints, arrays and other outputs in the files that simulators and users write."""

import json
import math

import numpy as np
import pytest

from lipgrad import Constraint, Parameter
from lipgrad.problem.statement import Problem
from lipgrad_client import LipgradError
from lipgrad_client.errors import EvaluationFailed
from lipgrad_client.files import earlier_results, parameters_file, results_file, study_file
from lipgrad_client.files.parameters_file import Request
from lipgrad_client.files.template import Template
from lipgrad_client.info import MOST_BYTES, keepable
from lipgrad_client.models import LeasedTrial

SQUARE = [Parameter("a", 0, 9), Parameter("b", 0, 9)]
WING = Problem(SQUARE, [Constraint("stress", high=1), Constraint("lift", low=0)])
ARRAYS = Problem([Parameter("t", 0, 9, size=2)], [Constraint("s", high=1, size=2)])
VALUES = {"f": 1.5, "gradient": None, "constraints": (2, 3)}
WHOLE = VALUES | {"gradient": (4, 5), "constraint_gradients": [[6, 7], [8, 9]]}


def read(format, text, problem=WING, **request):
    return results_file.read(format, text.encode(), Request(problem, **request)).result


@pytest.mark.parametrize(
    ("format", "text", "problem"),
    [
        ("plain", "1.5 4 5\n2 6 7\n3 8 9\n", WING),
        ("plain", "1,5 4 5 2 6\n7 3 8 9", WING),
        ("dakota", "1.5 obj_fn\n2 stress\n3 lift\n[ 4 5 ]\n[ 6 7 ]\n[ 8 9 ]\n", WING),
        ("dakota", "1.5 f 2 c1 3 [4 5][6 7][8 9]", WING),
        ("dakota", "1.5 obj_fn\n2 s[0]\n3 s[1]\n[ 4 5 ]\n[ 6 7 ]\n[ 8 9 ]\n", ARRAYS),
        ("json", json.dumps(WHOLE), WING),
        (
            "json",
            """{"F": 1.5, "Gradient": [4, 5], "constraints": {"Lift": "3", "stress": 2D0},
                "constraint-gradients": {"lift": {"B": 9, "a": 8}, "stress": [6, 7]}}""",
            WING,
        ),
        (
            "json",
            """{"f": 1.5, "gradient": {"t": [4, 5]}, "constraints": {"s": [2, 3]},
                "constraint_gradients": {"s": [[6, 7], {"t": [8, 9]}]}}""",
            ARRAYS,
        ),
    ],
)
def test_a_whole_result(format, text, problem):
    assert read(format, text, problem).plain() == WHOLE


@pytest.mark.parametrize(
    ("format", "text", "expected"),
    [
        ("plain", "1.5\n2\n3", VALUES),
        ("dakota", "1.5\n2\n3", VALUES),
        ("plain", "1.5 4 5\n2\n3 8 9", WHOLE | {"constraint_gradients": [None, [8, 9]]}),
        ("plain", "1.5 NaN\n2 6 7\n3 8 9", WHOLE | {"gradient": None}),
        ("dakota", "1.5 2 3 [4 5] [] [8 9]", WHOLE | {"constraint_gradients": [None, [8, 9]]}),
        (
            "dakota",
            "1.5 2 3 [4 5] [6 7] [8 9] [[ 1 2\n2 3 ]] [[ 0 0 0 0 ]] [[ 0 0 0 0 ]]",
            WHOLE | {"hessian": [[1, 2], [2, 3]]},
        ),
    ],
)
def test_derivatives_are_optional(format, text, expected):
    assert read(format, text).plain() == expected


def test_values_on_one_line_are_clear_when_no_gradient_is_asked_for():
    assert read("plain", "1.5 2 3", gradients=False).plain() == VALUES


@pytest.mark.parametrize(
    ("format", "text", "cause"),
    [
        ("plain", "1.5 4 5", "may be f and its gradient, or f and the constraints"),
        ("plain", "1.5 2 3\n4 5\n6 7\n8 9", "all values before the gradients"),
        ("plain", "1.5 4 5\n2 6 7", "expected 9 numbers .*stress, lift.* found 6"),
        ("dakota", "1.5 obj_fn 3 lift 2 stress", "value 2 is labelled 'lift', but the order"),
        ("dakota", "1.5 obj_fn [4 5]", "expected 3 numbers .*stress, lift.* found 1"),
        ("dakota", "1.5 2 3 [4 5]", "expected 3 gradients"),
        ("dakota", "1.5 2 3 [4 5] [6] [8 9]", "the gradient of stress"),
        ("dakota", "1.5 2 ***** [4 5]", "field overflow"),
        ("json", '{"f": 1, "constraints": {"stress": 1}}', "constraint 'lift' is missing"),
        ("json", '{"f": 1, "constriants": [1, 2]}', "did you mean 'constraints'"),
        ("json", '{"f": 1, "constraints": [1, 2], "con_jac": []}', "mean 'constraint_gradients'"),
        ("json", '{"residuals": [1], "jacobain": [], "constraints": [1, 2]}', "mean 'jacobian'"),
    ],
)
def test_a_doubtful_result_is_refused(format, text, cause):
    with pytest.raises(EvaluationFailed, match=cause):
        read(format, text)


@pytest.mark.parametrize(
    ("format", "text"),
    [("plain", "1\nNaN\n3"), ("dakota", "1 NaN 3 []"), ("json", '{"f":1,"constraints":[null,3]}')],
)
def test_a_constraint_that_is_not_finite_fails_by_name(format, text):
    assert read(format, text).fault(WING) == "constraint 'stress' is nan"


@pytest.mark.parametrize(
    ("format", "text", "retry"),
    [
        ("plain", "fail permanently: the mesh folds", False),
        ("dakota", "FAIL PERMANENT", False),
        ("dakota", "FAIL: no permanent licence", True),
        ("json", '{"error": "the mesh folds", "retry": false}', False),
        ("json", '{"error": "no licence"}', True),
    ],
)
def test_a_failure_can_be_certain_to_repeat(format, text, retry):
    with pytest.raises(EvaluationFailed) as raised:
        read(format, text)
    assert raised.value.retry is retry


def test_keys_that_cannot_be_a_results_own_go_to_info():
    others = {"residuals": [1e-9], "jacobian": 2, "constraints": "ok", "hessian": "none", "Cd": 3}
    found = read("json", json.dumps({"f": 1, "gradient": [2, 3], **others}), Problem(SQUARE))
    assert (found.plain(), found.info) == ({"f": 1, "gradient": (2, 3)}, others)


def test_residuals_are_reduced():
    found = read("json", '{"residuals": [1, 2], "jacobian": [[1, 0], [1, 1]]}', Problem(SQUARE))
    reduced = {"f": 5, "gradient": (6, 4), "hessian": [[4, 2], [2, 2]], "residual_count": 2}
    assert found.plain() == reduced


def test_any_info_can_be_kept():
    circle = []
    circle.append(circle)
    info = {"mass": np.float32(2), 3: np.eye(1), "field": np.ones(10**6), "circle": circle}
    info |= {"z": 1j, "log": "é" * 9000, "other log": "é" * 8000, "nan": math.nan}
    kept = keepable(info)
    assert len(json.dumps(kept)) < MOST_BYTES
    assert [kept[key] for key in ("mass", "3", "z", "other log")] == [2, [[1]], "1j", "é" * 8000]
    assert {kept[key] for key in ("field", "circle", "log")} == {"(too large to keep)"}
    many = keepable({f"output {n}": 1 / 3 for n in range(9000)})
    assert 0.9 * MOST_BYTES < len(json.dumps(many, separators=(",", ":"))) <= MOST_BYTES


def test_the_dakota_parameters_file_lists_every_function():
    trial = LeasedTrial("s", 7, "", [0.25, 1.0], {"t": [0.25, 1.0]}, None, 60)
    text = parameters_file.render("dakota", trial, Request(ARRAYS, objective_label="mass"))
    assert [line.lstrip() for line in text.splitlines()][1:7] == [
        *("2.5000000000000000e-01 t[0]", "1.0000000000000000e+00 t[1]", "3 functions"),
        *("3 ASV_1:mass", "3 ASV_2:s[0]", "3 ASV_3:s[1]"),
    ]


def test_a_template_takes_an_array_whole_or_by_entry(tmp_path, caplog):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/deck").write_text("{{t}}|{{t:.1f}}|{{ u[1] }}|{{u[1]:.2e}}")
    Template(tmp_path / "case", ["deck"]).copy_to(
        tmp_path / "run", {"t": [0.5, 2.0], "u": [3.0, 4.0]}
    )
    assert (tmp_path / "run/deck").read_text() == "0.5 2.0|0.5 2.0|4.0|4.00e+00"
    assert caplog.messages == ["warning: the template has no place for u[0]"]


STUDY = """[parameters]
t = { low = 0, high = 9, size = 2 }
[Constraints]
s = { High = 1, size = 2 }
lift = [0.5, inf]
[[linear]]
coefficients = { "t[0]" = 1 }
low = 0
"""


def test_a_study_file(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    study = study_file.read(tmp_path / "s.toml")
    assert study["constraints"] == [
        {"name": "s", "high": 1, "size": 2},
        {"name": "lift", "low": 0.5},
    ]
    assert study["linear"] == [{"coefficients": {"t[0]": 1}, "low": 0}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY.replace('"t[0]"', "t[0]"), "needs quotes"),
        (STUDY.replace("[0.5, inf]", "0.5"), "constraints.lift: expected .* a table such as"),
        (STUDY + "max_trials = 5", r"linear\[0\].max_trials: .* must stand above"),
    ],
)
def test_a_faulty_study_file(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(LipgradError, match=cause):
        study_file.read(tmp_path / "s.toml")


def test_earlier_results_with_constraints(tmp_path):
    def imported(text, problem=WING):
        (tmp_path / "old.csv").write_text(text)
        return earlier_results.read(tmp_path / "old.csv", problem)

    found = imported("a,b,f,Lift,stress,dlift/da,dlift/db\n1,1,1.5,3,2,8,9\n1,2,1.5,,2,8,9\n")
    assert found.trials == [{"x": (1, 1), **VALUES, "constraint_gradients": [None, [8, 9]]}]
    assert found.notes[0] == "left out 1 row without finite f and constraints, from line 3"
    with pytest.raises(LipgradError, match="no header row has the columns 'lift'"):
        imported("a,b,f,stress\n1,1,1,1\n")
    with pytest.raises(LipgradError, match=r"line 3: .* with other constraint values"):
        imported("a,b,f,stress,lift\n1,1,1,1,1\n1,1,1,1,2\n")
    with pytest.raises(LipgradError, match=r"line 2: .* breaks the constraint linear\[0\]"):
        imported("a,b,f\n1,2,1\n", Problem(SQUARE, linear={"coefficients": [1, -1], "low": 0}))


@pytest.mark.parametrize(
    "swapped", [{"params": {"b": 1, "a": 2}}, {"constraints": {"lift": 3, "stress": 2}}]
)
def test_an_export_in_another_order_is_not_misread(tmp_path, swapped):
    path, trial = tmp_path / "old.jsonl", {"x": (1, 2), **WHOLE}
    path.write_text(json.dumps(trial | {"params": {"b": 2, "a": 1}}))
    assert earlier_results.read(path, WING).trials == [trial]
    path.write_text(json.dumps(trial | swapped))
    with pytest.raises(LipgradError, match=r"line 1: .* not in this study's order"):
        earlier_results.read(path, WING)
