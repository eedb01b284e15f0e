import numpy as np
import pytest
import scipy.optimize

from lipgrad import least_squares

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.02, 30)


def residuals(x, t=T, *, y=Y):
    return x[0] * np.exp(-x[1] * t) - y


def jacobian(x, t=T, *, y=Y):
    return np.column_stack([np.exp(-x[1] * t), -x[0] * t * np.exp(-x[1] * t)])


@pytest.mark.parametrize("jac", ["2-point", "3-point", jacobian])
@pytest.mark.parametrize("high", [[5, 3], [1.5, 3]])
def test_the_same_call_gives_scipys_fields(jac, high):
    call = (residuals, [1, 1], jac, ([0, 0.1], high))
    extra = {"args": (2 * T,), "kwargs": {"y": Y}}
    ours = least_squares(*call, **extra, max_trials=60)
    theirs = scipy.optimize.least_squares(*call, **extra, xtol=1e-14, ftol=1e-14)
    for field in ("x", "cost", "fun", "jac", "grad", "optimality", "active_mask", "success"):
        assert ours[field] == pytest.approx(theirs[field], abs=1e-4), field
    assert ours.status > 0


def test_the_covariance_is_curve_fits():
    result = least_squares(
        lambda x: (residuals(x), jacobian(x)), [(0, 5), (0, 3)], jac=True, max_trials=60
    )
    _, covariance = scipy.optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, Y)
    assert result.covariance == pytest.approx(covariance, rel=1e-3)
    assert result.standard_errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert (result.degrees_of_freedom, result.undetermined, result.nfev) == (28, [], 60)


def test_parameters_that_only_occur_as_a_product_are_undetermined():
    result = least_squares(lambda x: residuals([x[0] * x[2], x[1]]), [(0.1, 3)] * 3, max_trials=40)
    assert result.undetermined == ["x1", "x3"]
    assert np.isnan(result.standard_errors).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("arguments", "lowest"),
    [
        ({"bounds": [(0, 2), (1, 3)]}, [0, 1]),
        ({"bounds": ([0, 2], [1, 3]), "x0": [0.5, 2.5]}, [0, 2]),
        ({"bounds": [(0, 2), (1, 3)], "x0": [1.5, 1.5]}, [0, 1]),
        ({"bounds": ([1, 1], [5, 9])}, [1, 1]),
        ({"bounds": ([1, 2, 3], 9)}, [1, 2, 3]),
        ({"bounds": (1, 9), "x0": [2, 2, 2]}, [1, 1, 1]),
        ({"bounds": (1, 9), "x0": 2}, [1]),
        ({"bounds": scipy.optimize.Bounds(1, 9), "x0": [2, 2]}, [1, 1]),
    ],
)
def test_each_form_of_bounds(arguments, lowest):
    assert least_squares(list, **arguments, max_trials=25).x == pytest.approx(lowest, abs=1e-6)


def test_a_known_result_can_be_the_answer_and_a_reused_buffer_changes_none():
    buffer = np.empty(2)

    def reusing(x):
        buffer[:] = x + 1
        return buffer

    result = least_squares(reusing, [(0, 1)] * 2, max_trials=5)
    assert (result.fun.tolist(), result.jac) == ([1, 1], pytest.approx(np.eye(2), abs=1e-6))
    result = least_squares(reusing, [(0, 1)] * 2, known=[([0.5, 0.5], [0, 0.5])], max_trials=5)
    assert (result.fun.tolist(), result.cost, result.covariance) == ([0, 0.5], 0.125, None)


def test_without_a_finite_residual_it_fails():
    result = least_squares(lambda x: [np.nan, 1], [(0, 1)], max_trials=3)
    assert (result.success, result.status, result.fun) == (False, -1, None)


def test_optimality_is_zero_where_limits_hold_the_fit_only_together():
    ordered = [{"coefficients": [1, -1], "low": 0}]
    fit = least_squares(lambda x: x - 3, [(0, 1)] * 2, linear=ordered, max_trials=20)
    assert fit.x == pytest.approx([1, 1])
    assert fit.optimality < 1e-9
