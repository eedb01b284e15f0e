import numpy as np
import pytest

from benchmarks import gradient_check as seeded
from lipgrad import Constraint, Parameter
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.statement import Problem
from lipgrad_cli import coating
from lipgrad_client import gradient_check
from lipgrad_client.gradient_check.diagnosis import diagnose
from lipgrad_client.gradient_check.subject import Subject
from tests.cli.test_commands import STUDY
from tests.client.test_command_worker import script
from tests.support.objectives import ripples

PARAMETERS = [Parameter("a", -2, 3), Parameter("b", 0.1, 2, "log"), Parameter("c", 0, 1)]


def faults(objective, parameters=PARAMETERS):
    problem = Problem(parameters)
    points = gradient_check.sample_points(problem, 2)
    [found] = gradient_check.compare(Subject(lambda x: Evaluation(*objective(x)), problem), points)
    assert not found.is_noisy
    return diagnose(found)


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
    quarter_wave = coating.window(np.array([1064 / 4 / 1.38, 0, 0, 0, 0, 0]))
    least = 100 * ((1.52 - 1.38**2) / (1.52 + 1.38**2)) ** 2
    assert quarter_wave["constraints"]["laser"] == pytest.approx(least)
    assert quarter_wave["constraint_gradients"]["laser"][0] == pytest.approx(0, abs=1e-12)


def test_it_checks_a_function_or_a_command_without_a_server(machine):
    machine.write("wing.toml", STUDY)
    report = machine.json(
        "check", "wing.toml", "--function", "tests.support.objectives:camel", "--at", "1,0.5"
    )
    assert ([row["ok"] for row in report["parameters"]], report["runs"]) == ([True, True], 9)
    body = """awk '{f += $1*$1; g = g " " (NR == 2 ? -2 : 2)*$1}
                   END {printf "%.17g %s", f, g}' "$1" > "$2" """
    done = machine.run("check", "wing.toml", "--format", "plain", *script(machine, body), status=1)
    assert "The derivative for b has its sign flipped" in done.stdout
    assert done.stderr.startswith("This takes 10 runs, and up to 16 more")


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
    subject = Subject(run, problem)
    found = gradient_check.compare(subject, points)
    assert [diagnose(output) for output in found] == [
        [],
        [],
        ["the derivative of constraint 'stress' for b has its sign flipped"],
    ]
    assert (subject.runs, any(output.is_noisy for output in found)) == (10 + 16, False)


@pytest.mark.parametrize("kind", seeded.KINDS)
def test_a_correct_gradient_of_nine_parameters_passes_in_ten_runs_and_a_wrong_sign_never(kind):
    subjects = [seeded.subject(seeded.KINDS[kind], seed) for seed in range(10)]
    assert [seeded.verdict(subject) for subject in subjects] == [[]] * 10
    # Random noise is judged from four samples, which now and then understate it.
    assert sum(subject.runs > 10 for subject in subjects) <= (seeded.KINDS[kind].noise > 0)
    for seed in range(3):
        [fault, *_] = seeded.verdict(seeded.subject(seeded.KINDS[kind], seed, seeded.times(-1)))
        assert fault.endswith("for p4 has its sign flipped")


@pytest.mark.parametrize(
    ("spoil", "influence", "expected", "runs"),
    [
        (seeded.times(1.01), 1e-2, "for p4 is off by a constant factor of 1.01", 50),
        (seeded.times(-1), 1e-6, "for p4 has its sign flipped", 50),
        (seeded.times(0), 1e-6, "for p4 is zero", 50),
        (lambda g: g[[0, 1, 2, 3, 5, 4, 6, 7, 8]], 1e-4, "for p4 is that for p5", 54),
    ],
)
def test_a_parameter_of_small_influence_is_not_hidden(spoil, influence, expected, runs):
    subject = seeded.subject(seeded.Kind(), 0, spoil, influence)
    assert (expected in seeded.verdict(subject)[0], subject.runs) == (True, runs)


@pytest.mark.parametrize("spoil", [np.copy, seeded.times(1.1)])
def test_values_that_are_mostly_noise_neither_pass_nor_accuse(spoil):
    assert seeded.verdict(seeded.subject(seeded.Kind(noise=0.05), 0, spoil)) == ["noisy"]


@pytest.mark.parametrize("kind", ["log scales", "linear constraints"])
@pytest.mark.parametrize("corner", ["low", "high"])
def test_a_point_in_a_corner_is_checked_from_inside(kind, corner):
    for factor, expected in ((1, []), (-1, ["the derivative for p4 has its sign flipped"])):
        subject = seeded.subject(seeded.KINDS[kind], 0, seeded.times(factor))
        x, region = [getattr(p, corner) for p in subject.problem.parameters], subject.problem.region
        [found] = gradient_check.compare(subject, [region.project(x) if region else x])
        assert (diagnose(found), found.is_noisy, subject.runs == 9) == (
            expected,
            False,
            factor == 1,
        )


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: (1.0, (0.0, 0.0, 0.0)),
        lambda x: (x[0] - 2 * x[2], (1.0, 0.0, -2.0)),
        lambda x: (1e9 + x @ x, tuple(2 * x)),
        lambda x: (np.sin(3e3 * x).sum(), tuple(3e3 * np.cos(3e3 * x))),
        lambda x: (float(np.float32(x @ x)), tuple((2 * x).astype(np.float32).tolist())),
    ],
    ids=["constant", "linear", "offset", "steep", "single precision"],
)
def test_awkward_but_correct_functions_pass(objective):
    assert faults(objective) == []


def test_each_goes_parameter_by_parameter_at_the_cost_that_is_stated():
    subject = seeded.subject(seeded.Kind(), 0)
    [found] = gradient_check.compare(
        subject, gradient_check.sample_points(subject.problem, 2), each=True
    )
    assert (diagnose(found), subject.runs) == ([], sum(gradient_check.cost(subject, 2)))
