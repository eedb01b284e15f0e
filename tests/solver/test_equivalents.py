"""What Python, NumPy, pandas and SciPy treat as the same is read the same."""

import math
from collections import namedtuple
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import lipgrad
from tests.support.labelled import LABELLED

BOX = [lipgrad.Parameter("a", -3, 4), lipgrad.Parameter("b", -3, 4)]


def bowl(x):
    return (x - 0.3) @ (x - 0.3) + 1, 2 * (x - 0.3)


@pytest.mark.parametrize("vector", LABELLED.values(), ids=LABELLED)
def test_labelled_data_is_read_by_label(vector):
    solver = lipgrad.Solver(BOX)
    solver.add_result(vector, 5, vector)
    assert (solver.best.x.tolist(), solver.best.gradient.tolist()) == ([2, 1], [2, 1])
    assert lipgrad.minimize(bowl, BOX, x0=vector, max_trials=1).x.tolist() == [2, 1]
    assert lipgrad.minimize(bowl, BOX, known=[(vector, 0)], max_trials=1).x.tolist() == [2, 1]


def test_bounds_a_corner_and_a_table_of_results_are_read_by_label():
    bounds, corner = pd.Series({"a": (0, 3), "b": (0, 5)}), pd.Series({"b": "high", "a": "low"})
    assert lipgrad.Solver(bounds, method="paper", corner=corner).ask().x.tolist() == [0, 5]
    table = pd.DataFrame({"f": [-3], "b": [1], "a": [2]})
    for known in (table, {"x": [2, 1], "f": -3}):
        found = lipgrad.minimize(bowl, bounds, known=known, max_trials=1)
        assert (found.x.tolist(), found.fun) == ([2, 1], -3)
    plane = {"x": (0, 3), "y": (0, 3)}
    known = table.rename(columns={"a": "x", "b": "y"})
    assert lipgrad.minimize(bowl, plane, known=known, max_trials=1).x.tolist() == [2, 1]


def test_labels_that_name_nothing_are_pointed_out_and_one_twice_is_refused():
    with pytest.warns(RuntimeWarning, match="read in order, since labels such as 'u'"):
        lipgrad.Solver(BOX).suggest(pd.Series({"u": 1, "v": 2}))
    with pytest.raises(ValueError, match="'a' appears twice"):
        lipgrad.Solver(BOX).suggest(pd.Series([1, 2, 3], ["a", "b", "a"]))


def test_results_and_a_constraints_jacobian_are_read_by_label():
    returned = namedtuple("Returned", "gradient f")
    limit = scipy.optimize.NonlinearConstraint(
        lambda x: x[0], 1, np.inf, jac=lambda x: pd.Series({"b": 0, "a": 1})
    )
    result = lipgrad.minimize(
        lambda x: returned(*bowl(x)[::-1]), BOX, constraints=limit, max_trials=30
    )
    assert result.x == pytest.approx([1, 0.3], abs=1e-5)
    assert result.active[0].multiplier == pytest.approx(1.4, abs=1e-4)


def test_other_spellings_of_numbers_and_vectors():
    solver = lipgrad.Solver({"a": (0, 3), "b": {"low": 0, "high": 3}})
    solver.add_result({"a": 2, "b": 1}.values(), [Fraction(1, 2)], (v for v in (3, 4)))
    assert (solver.best.x.tolist(), solver.best.f) == ([2, 1], 0.5)
    solver.add_result([1, 1], 0, pd.Series([1, pd.NA], dtype="Float64"))
    assert (solver.best.f, solver.best.gradient) == (0, None)


@pytest.mark.parametrize(
    ("high", "value"), [(0.1, np.float32(0.1)), (0.3, 0.1 + 0.2), (math.pi, 3.141593)]
)
def test_a_bound_that_was_rounded_is_the_bound(high, value):
    solver = lipgrad.Solver([(0, high)])
    solver.add_result([value], 1)
    assert solver.best.x == [high]
    with pytest.raises(ValueError, match="outside"):
        solver.add_result([round(high * 1.001, 4)], 1)


def test_a_nan_derivative_by_a_fixed_parameter_is_ignored():
    solver = lipgrad.Solver([(0, 3), (1, 1)])
    solver.add_result([2, 1], 4, [4, math.nan])
    assert solver.best.gradient.tolist() == [4, 0]


@pytest.mark.parametrize("jac", [None, "3-point"])
@pytest.mark.parametrize(
    "rounded", [np.float32, lambda f: float(np.float32(f)), lambda f: float(f"{f:.7e}")]
)
def test_the_step_of_differences_suits_the_precision_of_the_values(rounded, jac):
    calls = []

    def objective(x):
        calls.append(x)
        return rounded(bowl(x)[0])

    result = lipgrad.minimize(objective, BOX, jac=jac, max_trials=150)
    assert result.fun == pytest.approx(1, abs=1e-5)
    assert (len(result.minima), result.nfev) == (1, len(calls))


def test_a_fit_of_single_precision_residuals():
    fit = lipgrad.least_squares(lambda x: np.float32([*(x - 0.3), 1]), BOX, max_trials=20)
    assert fit.x == pytest.approx([0.3, 0.3], abs=1e-3)


def test_minimize_takes_a_step():
    calls = []
    lipgrad.minimize(
        lambda x: calls.append(x[0]) or 1, [(0, 10)], jac=None, step=0.01, max_trials=1
    )
    assert calls == [5, 5.1]


def test_a_start_outside_the_bounds_is_clipped():
    assert lipgrad.minimize(bowl, BOX, x0=[9, -9], max_trials=1).x.tolist() == [4, -3]
    inner = {"method": lipgrad.minimize, "bounds": [(0, 1)] * 2, "jac": True}
    inner["options"] = {"max_trials": 10}
    found = scipy.optimize.basinhopping(bowl, [1, 1], 3, stepsize=5, minimizer_kwargs=inner)
    assert found.fun == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"callback": "print"}, "callback must be a function"),
        ({"callback": lambda x, state: None}, "callback cannot be called with 1 argument"),
        ({"catch": "ValueError"}, "catch must hold classes"),
        ({"jac": lambda x, scale: x}, "jac cannot be called"),
        ({"hess": lambda: 1}, "hess cannot be called"),
        ({"jac": [1, 2]}, "jac must be"),
        ({"jac": None, "step": 3}, "step must be"),
        ({"step": 0.01}, "step is for finite differences"),
        ({"eps": 0.01}, "is called step"),
        ({"constraints": scipy.optimize.NonlinearConstraint(sum, 2, 1)}, "is above high"),
        ({"constraints": {"type": "eq", "fun": lambda x, k: k}}, "fun cannot be called"),
        ({"constraints": {"type": "eq", "fun": sum, "jac": True}}, "jac must be a function"),
        ({"known": [([1, 1],)]}, r"known\[0\]: it must be"),
        ({"x0": [math.nan, 1]}, "x0"),
    ],
)
def test_a_faulty_argument_costs_no_evaluation(options, cause):
    calls = []
    with pytest.raises((TypeError, ValueError), match=cause):
        lipgrad.minimize(lambda x: calls.append(x) or bowl(x), BOX, **options)
    assert not calls


def test_a_second_value_at_a_known_point_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="the first one counts"):
        lipgrad.minimize(bowl, BOX, known=[([1, 1], 3), ([1, 1], 2)], max_trials=1)
