import math
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import scipy.optimize

from lipgrad import Parameter, minimize
from tests.support.objectives import bowl, camel

BOUNDS = [(-2, 2.2), (-1.1, 1.2)]
LOWEST = -1.031628453


def test_the_result_has_scipys_fields():
    result = minimize(camel, BOUNDS, max_trials=80)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.success, result.status, result.nfev, result.njev, result.nit) == (
        True,
        0,
        80,
        80,
        80,
    )
    assert result.fun == pytest.approx(LOWEST) == camel(result.x)[0]
    assert result.jac.tolist() == camel(result.x)[1]


def test_it_takes_bounds_args_x0_and_a_separate_jac():
    seen = []

    def value(x, shift):
        seen.append(x.tolist())
        return bowl(x - shift)[0]

    bounds = scipy.optimize.Bounds([-1, -1], [2, 2])
    result = minimize(
        value, bounds, jac=lambda x, shift: bowl(x - shift)[1], args=(1,), x0=[0, 1], max_trials=20
    )
    assert seen[0] == [0, 1]
    assert result.x == pytest.approx([1.3, 1.3])


@pytest.mark.parametrize("jac", [True, None])
def test_it_is_a_method_for_scipy(jac):
    fun = camel if jac else lambda x: camel(x)[0]
    options = {"max_trials": 90}
    result = scipy.optimize.minimize(
        fun, [1.7, -0.8], method=minimize, jac=jac, bounds=BOUNDS, options=options
    )
    assert (result.fun, result.nit) == (pytest.approx(LOWEST), 90)


def test_parallel_trials_under_scipy_cost_one_call_each():
    calls, together = [], threading.Barrier(2, timeout=60)

    def objective(x):
        calls.append(x)
        if len(calls) <= 2:
            together.wait()
        return camel(x)

    with ThreadPoolExecutor(2) as executor:
        options = {"max_trials": 20, "executor": executor, "disp": False}
        result = scipy.optimize.minimize(
            objective, [1, 1], jac=True, bounds=BOUNDS, method=minimize, options=options
        )
    assert result.nfev == len(calls) == 20


def test_scalar_bounds_hold_for_each_entry_of_x0():
    result = minimize(bowl, scipy.optimize.Bounds(-1, 2), x0=[1, 1, 1], max_trials=20)
    assert result.x == pytest.approx([0.3] * 3)


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match=r"no option 'ftol'; use .*patience"):
        minimize(camel, BOUNDS, ftol=1e-6)


def test_scipy_without_bounds_is_refused():
    with pytest.raises(TypeError, match="bounds must be"):
        scipy.optimize.minimize(camel, [0, 0], method=minimize, jac=True)


def test_both_kinds_of_callback_can_stop_it():
    def by_result(intermediate_result):
        if intermediate_result.nit == 7:
            raise StopIteration

    assert minimize(camel, BOUNDS, callback=by_result).nit == 7
    result = minimize(camel, BOUNDS, callback=lambda x: bool(camel(x)[0] < -1))
    assert (result.stop_reason, result.fun < -1) == ("callback", True)


def test_known_results_are_not_evaluated_again():
    seen = []
    known = [([0.5, 0.5], *bowl([0.5, 0.5])), ([0.3, 0.3], -5.0)]
    result = minimize(
        lambda x: seen.append(tuple(x)) or bowl(x), [(0, 1)] * 2, known=known, max_trials=30
    )
    assert (result.fun, result.nfev) == (-5, 28)
    assert not {(0.5, 0.5), (0.3, 0.3)} & set(seen)


def test_exceptions_pass_through_unless_they_are_to_be_caught():
    def fragile(x):
        return bowl(x) if x[0] < 0.45 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        minimize(fragile, [(0, 1)])
    assert minimize(fragile, [(0, 1)], catch=(ZeroDivisionError,), max_trials=30).fun < 1e-12
    assert not minimize(lambda x: math.nan, [(0, 1)], max_trials=5).success


@pytest.mark.parametrize(("jac", "calls"), [(None, 3), ("3-point", 5)])
def test_finite_differences_stay_inside_and_report_their_cost(jac, calls):
    seen = []
    bounds = [(0.5, 2), (-1, 0.2), (4, 4)]
    result = minimize(lambda x: seen.append(x) or bowl(x)[0], bounds, jac=jac, max_trials=60)
    assert result.nfev == len(seen) == 60 * calls
    assert (np.min(seen, axis=0) >= [0.5, -1, 4]).all()
    assert (np.max(seen, axis=0) <= [2, 0.2, 4]).all()
    assert result.jac == pytest.approx([0.4, -0.2, 0], abs=1e-5)


def test_finite_differences_suit_a_log_scale():
    parameter = Parameter("k", 1e-12, 1, "log")
    found = minimize(lambda x: math.log(x[0]), [parameter], jac=None, x0=[1e-10], max_trials=1)
    assert found.jac == pytest.approx([1e10], rel=1e-5)


def test_one_slow_trial_holds_up_no_other():
    first, others_done, count = threading.Lock(), threading.Event(), []

    def objective(x):
        if first.acquire(blocking=False):
            assert others_done.wait(60)
        count.append(1)
        if len(count) == 39:
            others_done.set()
        return camel(x)

    with ThreadPoolExecutor(2) as executor:
        assert minimize(objective, BOUNDS, executor=executor, max_trials=40).nfev == 40


def test_it_runs_on_processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert minimize(camel, BOUNDS, executor=executor, max_trials=150).fun == pytest.approx(
            LOWEST
        )
