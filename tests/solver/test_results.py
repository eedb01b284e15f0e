"""The one reader of results, and what follows from a result alone."""

import json
import math

import numpy as np
import pandas
import pytest
import scipy.sparse

from lipgrad import Constraint, Parameter, Solver
from lipgrad.problem.evaluation import BadResult, Evaluation, read_result
from lipgrad.problem.statement import Problem

AB = [Parameter("a", 0, 1), Parameter("b", 0, 1)]
PLAIN = Problem(AB)
LIMITED = Problem(AB, [Constraint("lift", low=1), Constraint("stress", high=2, size=2)])
ROWS = [[1, 2], [3, 4], [5, 6]]


def read(problem=LIMITED, **given):
    return read_result({"f": 0, "constraints": [1, 2, 3], **given}, problem)


@pytest.mark.parametrize(
    "values",
    [
        np.array([[1], [2], [3]]),
        {"stress": [2, 3], "lift": 1},
        {"stress[1]": 3, "lift": np.float32(1), "stress[0]": 2},
        pandas.Series({"stress[1]": 3, "lift": 1, "stress[0]": 2}),
    ],
)
def test_constraints_come_in_order_or_by_name(values):
    assert read(constraints=values).constraints == (1, 2, 3)


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        np.array(ROWS),
        scipy.sparse.csr_array(ROWS),
        {"stress": np.array(ROWS[1:]), "lift": {"b": 2, "a": 1}},
        pandas.DataFrame(ROWS, ["lift", "stress[0]", "stress[1]"], ["a", "b"]).iloc[::-1, ::-1],
    ],
)
def test_their_gradients_do_too(rows):
    assert read(constraint_gradients=rows).constraint_gradients.tolist() == ROWS


def test_a_lone_constraint_needs_no_outer_list():
    problem = Problem(AB, [Constraint("c", high=0)])
    for row in ([1, 2], np.array([1, 2]), {"b": 2, "a": 1}):
        found = read(problem, constraints=5, constraint_gradients=row)
        assert (found.constraints, found.constraint_gradients.tolist()) == ((5,), [[1, 2]])


@pytest.mark.parametrize("row", [None, math.nan, [1, None], [math.inf, 1]])
def test_a_failed_row_is_missing_and_the_rest_is_kept(row):
    plain = read(constraint_gradients=[row, *ROWS[1:]]).plain()
    assert plain["constraint_gradients"] == [None, *ROWS[1:]]
    assert Evaluation.from_plain(json.loads(json.dumps(plain))).plain() == plain


@pytest.mark.parametrize(
    ("given", "key", "cause"),
    [
        ({"constraints": None}, "constraints", "'lift' is missing"),
        ({"constraints": [1, 2]}, "constraints", r"'stress\[1\]' is missing"),
        ({"constraints": {"lift": 1, "stress": [1]}}, "constraints", "its size is 2"),
        ({"constraints": {"lift": 1, "drag": 1}}, "constraints", "no constraint named 'drag'"),
        ({"constraint_gradients": {"lift": [1, 2, 3]}}, "constraint_gradients", "'lift' has 3"),
        ({"hessian": [[1, 2]] * 3}, "hessian", "3 values"),
        ({"residuals": [1]}, "residuals", "in place of f"),
        ({"jacobian": [[1, 2]]}, "jacobian", "needs its residuals"),
        ({"f": None, "residuals": [1, 2, 3], "jacobian": np.ones((2, 3))}, "jacobian", r"\(2, 3\)"),
    ],
)
def test_a_fault_is_named(given, key, cause):
    with pytest.raises(BadResult, match=cause) as caught:
        read(**given)
    assert caught.value.key == key


def test_a_constraint_that_is_not_finite_fails_the_attempt():
    assert read(constraints=[1, None, 3]).fault(LIMITED) == "constraint 'stress[0]' is nan"
    assert read().fault(LIMITED) is None


def test_derivatives_by_a_fixed_parameter_are_ignored():
    problem = Problem([AB[0], Parameter("b", 1, 1)])
    for gradient in ([3, math.nan], {"a": 3}):
        assert read_result({"f": 0, "gradient": gradient}, problem).gradient == (3, 0)
    fit = read_result({"residuals": [2], "jacobian": [[3, None]]}, problem)
    assert fit.hessian.tolist() == [[18, 0], [0, 0]]


@pytest.mark.parametrize(
    "J", [ROWS, {"b": [2, 4, 6], "a": [1, 3, 5]}, scipy.sparse.csr_array(ROWS)]
)
def test_residuals_stand_for_their_sum_of_squares(J):
    assert read_result({"residuals": [1, 0, -2], "jacobian": J}, PLAIN).plain() == {
        "f": 5,
        "gradient": (-18, -20),
        "hessian": [[70, 88], [88, 112]],
        "residual_count": 3,
    }


def test_the_best_is_feasible_if_any_result_is_and_else_the_least_infeasible():
    limits = [Constraint("lift", 5, 5, tolerance=0.1), Constraint("stress", high=1e8)]
    solver = Solver(AB, constraints=limits, target=0, patience=1)
    for a, f, values in [(0, -9, [1, 0]), (0.1, -1, [4.7, 1.1e8]), (0.2, -5, [0, 0])]:
        solver.add_result([a, 0], f, constraints=values)
    assert (solver.best.f, solver.best.feasible, solver.finished) == (-9, False, False)
    assert solver.warnings == ["no result is feasible: at the nearest, lift = 1 is below 5"]
    solver.add_result([1, 1], 7, constraints={"stress": 1e8 + 99, "lift": 5.09})
    assert (solver.best.f, solver.best.feasible, solver.warnings) == (7, True, [])
    assert solver.best.constraints == {"lift": 5.09, "stress": 1e8 + 99}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_multiplier_is_what_relaxing_a_limit_buys_in_the_users_units(sign):
    """f = 2a + 3b − 5c − 7d, held by a ≥ 1, 10b = 20 and 4c ≤ 2, and free in d."""
    solver = Solver(
        [Parameter("a", 1, 100, "log"), *(Parameter(name, 0, 9) for name in "bcd")],
        direction="minimize" if sign > 0 else "maximize",
        constraints=[Constraint("lift", 20, 20), Constraint("slack", high=50)],
        linear=[{"coefficients": {"c": 4}, "high": 2}],
    )
    rows = [[0, 10, 0, 0], [1, 1, 1, 1]]
    gradient = sign * np.array([2, 3, -5, -7])
    solver.add_result([1, 2, 0.5, 3], 0, gradient, constraints=[20, 6], constraint_gradients=rows)
    assert [(a.kind, a.name, a.side, a.limit, a.multiplier) for a in solver.active] == [
        ("bound", "a", "low", 1, pytest.approx(2)),
        ("constraint", "lift", "low", 20, pytest.approx(0.3)),
        ("linear", "linear[0]", "high", 2, pytest.approx(1.25)),
    ]


@pytest.mark.parametrize(
    ("slopes", "gains"), [([1, 2, 4], [1, 0, 4, 0]), ([-1, 3, 4], [0, 0, 4, 1])]
)
def test_limits_that_stand_in_for_each_other_promise_only_what_each_buys_alone(slopes, gains):
    """f = slopes·x is maximised, with x₂ ≤ x₁ and all at their bounds. x₂ cannot rise alone."""
    ordered = [{"coefficients": [1, -1, 0], "low": 0}]
    solver = Solver([(0, 1)] * 3, linear=ordered, direction="maximize")
    solver.add_result([1, 1, 1], sum(slopes), slopes)
    assert [limit.multiplier for limit in solver.active] == pytest.approx(gains)


def test_a_fit_has_the_standard_errors_of_linear_regression():
    t = np.arange(9.0)
    y = 1 + 2 * t + np.sin(7 * t)
    line, covariance = np.polyfit(t, y, 1, cov=True)
    solver = Solver([(-9, 9)] * 2)
    solver.add_result(line, residuals=np.polyval(line, t) - y, jacobian=np.vander(t, 2))
    assert solver.fit.covariance == pytest.approx(covariance)
    assert (solver.fit.degrees_of_freedom, solver.fit.undetermined) == (7, [])


def test_parameters_that_only_act_together_are_undetermined():
    t = np.arange(9.0)
    solver = Solver([(-9, 9)] * 3)
    solver.add_result([0, 0, 0], residuals=np.sin(7 * t), jacobian=np.array([t, t**0, 3 * t]).T)
    assert solver.fit.undetermined == ["x1", "x3"]
    assert [error is None for error in solver.fit.standard_errors] == [True, False, True]
