"""`minimize` with constraints and other outputs."""

import math
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lipgrad import Constraint, PermanentFailure, minimize

pytestmark = pytest.mark.filterwarnings("error:the gradients contradict")

BOX = [(-2, 2), (-2, 2.5)]
DISC = Constraint("disc", high=2)


def plane(x):
    return x[0] + x[1], [1, 1]


def design(x):
    """On the disc, the plane is lowest at (−1, −1), and falls by ½ per unit of the limit."""
    return {
        "f": x[0] + x[1],
        "gradient": [1, 1],
        "constraints": {"disc": x @ x},
        "constraint_gradients": {"disc": 2 * x},
        "twice": 2 * x,
    }


def with_a_lock(x):
    return design(x) | {"lock": threading.Lock()}


FORMS = {
    "dict": {
        "type": "ineq",
        "fun": lambda x, r: r - x @ x,
        "jac": lambda x, _: -2 * x,
        "args": (2,),
    },
    "equality": [{"type": "eq", "fun": lambda x: x @ x - 2}],
    "nonlinear": NonlinearConstraint(lambda x: x @ x, -np.inf, 2, jac="3-point"),
    "vector": [
        NonlinearConstraint(
            lambda x: [x[0], x @ x, x[1]],
            [-np.inf, -np.inf, -1.5],
            [np.inf, 2, 3],
            jac=lambda x: [[1, 0], 2 * x, [0, 1]],
        ),
        LinearConstraint([[1, -1]], -1, 1),
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_scipys_forms(form):
    seen = []
    result = scipy.optimize.minimize(
        lambda x: seen.append(tuple(x)) or plane(x),
        [0.5, 1],
        jac=True,
        bounds=BOX,
        constraints=FORMS[form],
        method=minimize,
        options={"max_trials": 60},
    )
    assert (result.success, result.x) == (True, pytest.approx([-1, -1], abs=1e-3))
    assert result.maxcv <= 2e-6
    assert [limit.multiplier for limit in result.active] == pytest.approx([0.5], rel=1e-2)
    assert result.nfev == len(seen) == len(set(seen)) == 60
    assert seen[0] == (0.5, 1)


@pytest.mark.parametrize("jac", [True, None])
def test_constraints_that_the_objective_returns(jac):
    result = minimize(design, BOX, jac=jac, constraints=DISC, max_trials=60)
    assert result.fun == pytest.approx(-2, abs=1e-5)
    assert result.constraints == {"disc": pytest.approx(2, abs=1e-5)}
    assert result.info["twice"].tolist() == (2 * result.x).tolist()
    assert result.nfev == (60 if jac else 180)


def test_all_functions_share_the_points_of_their_differences():
    seen = []
    constraint = {"type": "ineq", "fun": lambda x: seen.append(("c", *x)) or [2 - x @ x, x[0] + 9]}
    minimize(
        lambda x: seen.append(("f", *x)) or x.sum(),
        BOX,
        jac=None,
        constraints=constraint,
        max_trials=4,
    )
    assert [call[0] for call in seen] == ["f", "c"] * 12
    assert [call[1:] for call in seen[::2]] == [call[1:] for call in seen[1::2]]


@pytest.mark.parametrize("jobs", [1, 3])
def test_sizes_are_learnt_from_the_first_call_that_succeeds(jobs):
    seen = []
    constraint = NonlinearConstraint(lambda x: math.nan if x[0] < -1.5 else x, -1, 1)
    with ThreadPoolExecutor(jobs) as executor:
        result = minimize(
            lambda x: seen.append(tuple(x)) or plane(x),
            BOX,
            constraints=constraint,
            x0=[[-2, 0], [-1.9, 0], [0, 0], [0.1, 0], [0.2, 0], [0.3, 0], [0.4, 0]],
            executor=executor,
            max_trials=20,
        )
    assert list(result.constraints) == ["constraints[0][0]", "constraints[0][1]"]
    assert len(seen) == len(set(seen)) == 20
    assert (0.4, 0) in seen


def test_nothing_feasible_is_no_success():
    result = minimize(design, BOX, constraints=Constraint("disc", high=-1), max_trials=20)
    assert (result.success, result.status, result.feasible) == (False, 2, False)
    assert result.maxcv == result.constraints["disc"] + 1
    assert "No feasible point was found: at the nearest, disc = " in result.message


def test_no_call_breaks_a_linear_equality_and_x0_is_moved_onto_it():
    seen = []
    result = minimize(
        lambda x: seen.append(x) or ((x - [0.9, 0.5, -0.3]) ** 2).sum(),
        [(0, 1)] * 3,
        jac=None,
        x0=[1, 1, 1],
        constraints=LinearConstraint([1, 1, 1], 1, 1),
        max_trials=40,
    )
    assert seen[0] == pytest.approx([1 / 3] * 3)
    assert np.sum(seen, axis=1) == pytest.approx(1, abs=1e-11)
    assert result.x == pytest.approx([0.7, 0.3, 0], abs=1e-4)
    assert [(a.name, a.multiplier) for a in result.active] == [
        ("x3", pytest.approx(1, rel=1e-3)),
        ("linear[0]", None),
    ]


@pytest.mark.parametrize(
    ("constraints", "known"),
    [
        (DISC, {"x": [0, 0], "f": -9, "constraints": [1], "mass": 3}),
        (DISC, ([0, 0], {"f": -9, "constraints": {"disc": 1}, "mass": 3})),
        (FORMS["nonlinear"], {"x": [0, 0], "f": -9, "constraints": [1], "mass": 3}),
        (FORMS["nonlinear"], {"x": [0, 1], "f": -9, "mass": 3}),
    ],
)
def test_known_results_as_mappings(constraints, known):
    fun = design if constraints is DISC else plane
    result = minimize(fun, BOX, constraints=constraints, known=[known], max_trials=5)
    assert (result.fun, result.nfev, result.info) == (-9, 4, {"mass": 3})
    assert list(result.constraints.values()) == [1]


def test_a_reported_failure_needs_no_catch():
    def fragile(x):
        if x[0] < -1:
            raise PermanentFailure("the mesh folds")
        return {"error": "no licence"} if x[1] > 2 else plane(x)

    assert minimize(fragile, BOX, max_trials=20).x[0] >= -1


def test_an_output_that_cannot_cross_processes_costs_no_result():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        result = minimize(with_a_lock, BOX, constraints=DISC, executor=executor, max_trials=3)
    assert list(result.info) == ["twice"]


def test_a_hessian_shortens_the_descent():
    def trials(**hess):
        return minimize(
            lambda x: (x @ H @ x / 2, H @ x), [(-1, 2)] * 8, x0=[1] * 8, target=1e-9, **hess
        ).nit

    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    H = Q * np.geomspace(1, 1e4, 8) @ Q.T
    assert trials(hess=lambda x: H) < trials()


@pytest.mark.parametrize(
    ("fun", "constraints", "cause"),
    [
        (plane, DISC, "must return a mapping .* 'disc' is missing"),
        (lambda x: {"f": 1, "constraint": [1]}, DISC, "did you mean 'constraints'"),
        (lambda x: {"f": 1, "grad": [1, 1]}, (), "did you mean 'gradient'"),
        (lambda x: {"fun": 1}, (), "'f' is missing; there is only fun"),
        (plane, {"type": "eq"}, r"constraints\[0\]: fun must be a function"),
        (plane, {"type": "less", "fun": sum}, "type must be 'eq' or 'ineq'"),
        (plane, {"type": "eq", "fun": lambda x: None}, "fun must return real numbers"),
        (plane, {"type": "eq", "fun": sum, "jac": lambda x: [1, 2, 3]}, "jac has the shape"),
        (plane, NonlinearConstraint(lambda x: x, [0, 0, 0], 1), "do not fit its 2 values"),
        (
            plane,
            NonlinearConstraint(lambda x: x[: 1 + (x[0] > -1)], 0, 1),
            "values, but had . before",
        ),
        (plane, [sum], "one of SciPy's forms"),
    ],
)
def test_a_fault_is_named(fun, constraints, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        minimize(fun, BOX, constraints=constraints, max_trials=9)
