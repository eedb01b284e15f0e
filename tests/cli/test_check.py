import numpy as np
import pytest

from lipgrad import Constraint, Parameter
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad_cli import coating
from lipgrad_client import gradient_check
from tests.cli.test_commands import STUDY
from tests.client.test_command_worker import script
from tests.support.objectives import ripples

PARAMETERS = [Parameter("a", -2, 3), Parameter("b", 0.1, 2, "log"), Parameter("c", 0, 1)]


def faults(objective, parameters=PARAMETERS):
    problem = Problem(parameters)
    points = gradient_check.sample_points(problem, 2)
    [found] = gradient_check.compare(
        lambda x: Evaluation(*objective(x)), problem, points, 1e-5, 1e-3
    )
    assert not found.is_noisy
    return gradient_check.diagnose(found)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda g, x: g, []),
        (lambda g, x: -g, ["the whole gradient has its sign flipped"]),
        (lambda g, x: g / 2, ["the whole gradient is off by a constant factor of 0.5"]),
        (lambda g, x: 0 * g, ["the gradient is zero"]),
        (lambda g, x: g * [1, 1, -1], ["for c has its sign flipped"]),
        (lambda g, x: g * [57.3, 1, 1], ["for a is off by a constant factor of 57.3"]),
        (
            lambda g, x: g[[2, 1, 0]],
            ["for a is that for c: the order is swapped", "for c is that for a"],
        ),
        (lambda g, x: g * [1, x[1], 1], ["for b is taken in its logarithm"]),
        (lambda g, x: g + np.array([0, 0, 1]), ["for c does not match"]),
    ],
)
def test_the_usual_mistakes_are_recognised(spoil, expected):
    found = faults(lambda x: (ripples(x)[0], tuple(spoil(np.array(ripples(x)[1]), x))))
    assert all(part in line for part, line in zip(expected, found, strict=True))


def test_the_demos_gradient_is_exact_and_its_physics_right():
    def objective(x):
        f, gradient = coating.reflectance(x)
        return f, tuple(gradient)

    assert faults(objective, [Parameter(name, 0, 250) for name in coating.LAYERS]) == []
    assert coating.reflectance(np.zeros(4))[0] == pytest.approx(100 * (0.52 / 2.52) ** 2)


def test_it_checks_a_function_or_a_command_without_a_server(machine):
    machine.write("wing.toml", STUDY)
    report = machine.json(
        "check", "wing.toml", "--function", "tests.support.objectives:camel", "--at", "1,0.5"
    )
    assert ([row["ok"] for row in report["parameters"]], report["runs"]) == ([True, True], 9)
    body = """awk '{f += $1*$1; g = g " " (NR == 2 ? -2 : 2)*$1}
                   END {printf "%.17g %s", f, g}' "$1" > "$2" """
    output = machine.run(
        "check", "wing.toml", "--format", "plain", *script(machine, body), status=1
    ).stdout
    assert "The derivative for b has its sign flipped" in output


def test_a_faulty_parameter_is_named_without_a_server(machine):
    machine.write("wing.toml", "[parameters]\na = {min = 1, max = 2}")
    assert "parameters[0] takes name, low, high" in machine.error(
        "check", "wing.toml", "--", "true"
    )


def test_a_constraints_mistake_is_named_from_runs_that_keep_a_linear_equality():
    limits = [Constraint("lift", low=0), Constraint("stress", high=1)]
    problem = Problem(PARAMETERS, limits, {"coefficients": {"a": 1, "c": 2}, "low": 1, "high": 1})

    def run(x):
        assert problem.region.contains(tuple(x))
        rows = np.array([np.cos(x), 2 * x * [1, -1, 1]])
        return Evaluation(*ripples(x), (np.sin(x).sum(), x @ x), rows)

    points = gradient_check.sample_points(problem, 2)
    found = gradient_check.compare(run, problem, points, 1e-5, 1e-3)
    assert [gradient_check.diagnose(output) for output in found] == [
        [],
        [],
        ["the derivative of constraint 'stress' for b has its sign flipped"],
    ]
    assert (found[0].runs, any(output.is_noisy for output in found)) == (18, False)
