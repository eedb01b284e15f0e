"""What `lipgrad check` costs on seeded functions of 9 parameters, and which faults it sees."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from benchmarks import report
from lipgrad import Constraint, Parameter
from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client import gradient_check
from lipgrad_client.gradient_check.diagnosis import diagnose
from lipgrad_client.gradient_check.subject import Subject

N = 9
FACTORS = (1.003, 1.01, 1.03, 1.1, 1.3, 2, -1)
INFLUENCES = (1, 1e-2, 1e-4, 1e-6)


@dataclass(frozen=True)
class Kind:
    """Each output is a sum of waves, one for each parameter and one that couples them."""

    constraints: int = 0
    is_fit: bool = False
    is_log: bool = False
    decades: float = 0  # By which the parameters' influences differ, and their ranges twice so.
    is_linear: bool = False
    digits: int | None = None
    noise: float = 0  # Relative, in each value and derivative.


KINDS = {
    "exact": Kind(),
    "5 constraints": Kind(constraints=5),
    "residuals": Kind(is_fit=True),
    "log scales": Kind(is_log=True),
    "badly scaled": Kind(decades=6),
    "linear constraints": Kind(is_linear=True),
    "6 digits": Kind(digits=6),
    "4 digits": Kind(digits=4),
    "noise of 1e-6": Kind(noise=1e-6),
    "noise of 1e-4": Kind(noise=1e-4),
    "constraints, logs, 6 digits": Kind(constraints=5, is_log=True, is_linear=True, digits=6),
}


def subject(
    kind: Kind, seed: int, spoil: Callable[[Vector], Vector] = np.copy, influence: float = 1
) -> Subject:
    """`spoil` changes the gradient of the last output, and `influence` scales p4's."""
    random = np.random.default_rng(seed)
    sizes = 10 ** random.uniform(-kind.decades, kind.decades, N)
    bounds = [(0.01, 10, "log") if kind.is_log and j % 2 else (-1, 2, "linear") for j in range(N)]
    parameters = [
        Parameter(f"p{j}", low * sizes[j], high * sizes[j], scale)
        for j, (low, high, scale) in enumerate(bounds)
    ]
    limits = [Constraint(f"c{k}", high=0) for k in range(kind.constraints)]
    linear = [
        {"coefficients": {"p0": 1, "p2": 2}, "low": 1, "high": 1},
        {"coefficients": {"p6": 1, "p8": 1}, "high": 0},
    ]
    problem, space = Problem(parameters, limits, linear * kind.is_linear), Space(parameters)
    shape = (20 if kind.is_fit else 1 + kind.constraints, N)
    weights = random.uniform(0.5, 1, shape) * 10 ** random.uniform(-kind.decades, 0, shape)
    weights[:, 4] *= influence
    waves, phases = random.uniform(2, 8, shape), random.uniform(0, 7, shape)

    def written(numbers: Vector) -> Vector:
        numbers = numbers * (1 + kind.noise * random.standard_normal(numbers.shape))
        return np.char.mod(f"%.{kind.digits or 17}g", numbers).astype(float)

    def simulate(x: Vector) -> Evaluation:
        assert problem.outside(tuple(x)) is None
        t = np.array(space.to_unit(tuple(x)))
        values = (weights * np.sin(waves * t + phases)).sum(axis=1) + np.sin(weights @ t)
        rows = weights * (waves * np.cos(waves * t + phases) + np.cos(weights @ t)[:, None])
        rows /= space.stretch(tuple(x))
        if kind.is_fit:
            values, rows = np.array([values @ values]), 2 * values[None] @ rows
        rows[-1] = spoil(rows[-1])
        (f, *constraints), (gradient, *others) = written(values).tolist(), written(rows)
        return Evaluation(f, tuple(gradient), tuple(constraints), np.reshape(others, (-1, N)))

    return Subject(simulate, problem)


def verdict(tested: Subject) -> list[str]:
    """What the check finds fault with."""
    found = gradient_check.compare(tested, gradient_check.sample_points(tested.problem, 2))
    return [fault for output in found for fault in diagnose(output) + ["noisy"] * output.is_noisy]


def times(factor: float) -> Callable[[Vector], Vector]:
    return lambda gradient: gradient * np.where(np.arange(N) == 4, factor, 1)


def least_fault(kind: Kind, influence: float, seeds: range) -> str:
    """The first of `FACTORS` for which p4 is named in nine cases of ten."""
    for factor in FACTORS:
        subjects = (subject(kind, seed, times(factor), influence) for seed in seeds)
        misses = (not any("for p4" in fault for fault in verdict(one)) for one in subjects)
        if not any(islice(filter(None, misses), len(seeds) // 10, None)):
            return "a sign" if factor < 0 else f"{100 * (factor - 1):.3g}%"
    return "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=1000, help="The first seed.")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    columns = (f"Least fault at influence {influence:g}" for influence in INFLUENCES)
    report.header("The gradient check", "Outputs", "Passed in 10 runs", "Passed", *columns)
    for name, kind in KINDS.items():
        subjects = [subject(kind, seed) for seed in seeds]
        runs = [one.runs for one in subjects if not verdict(one)]
        faults = (least_fault(kind, influence, seeds) for influence in INFLUENCES)
        report.row([name, sum(count <= 10 for count in runs), len(runs), *faults])


if __name__ == "__main__":
    main()
