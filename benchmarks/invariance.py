"""How the hybrid's trials change with the units of f and of the constraints."""

import argparse
from functools import partial

from benchmarks import methods, report, suites
from benchmarks.methods import Run
from benchmarks.problem import Problem, generator

OBJECTIVES = {
    "f": {},
    "f × 1e-9": {"scale": 1e-9},
    "f × 1e9": {"scale": 1e9},
    "f + 1e5": {"shift": 1e5},
}
# Each constraint, with its limits and tolerance, is multiplied by a seeded choice of the factors.
CONSTRAINTS = {
    "c": [1],
    "c × 1e-6": [1e-6],
    "c × 1e8": [1e8],
    "each c × 1e-6, 1 or 1e8": [1e-6, 1, 1e8],
}


def in_other_units(factors: list[float], problem: Problem, method: str = "hybrid") -> Run:
    units = generator(f"units of {problem.family}", problem.number).choice(
        factors, len(problem.limits)
    )
    return methods.run(method, problem, problem.cap, units=units)


def print_changes(title: str, results: dict[str, list[Run]]) -> None:
    report.header(title, "Outputs", "Geometric mean", "Change", "Solved")
    plain = suites.mean(next(iter(results.values())))
    for name, runs in results.items():
        mean = suites.mean(runs)
        report.row([name, f"{mean:.1f}", f"{mean / plain - 1:+.1%}", report.solved(runs)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = ["smooth", "cec2006", "constrained"]
    parser.add_argument("--suites", nargs="+", choices=suites.NAMES, default=default)
    suites.add_processes_option(parser)
    options = parser.parse_args()
    with suites.cores(options.processes) as pool:
        for suite in options.suites:
            if suites.problems(suite)[0].limits:
                results = {
                    name: suites.apply(partial(in_other_units, factors), suite, pool)
                    for name, factors in CONSTRAINTS.items()
                }
            else:
                results = {
                    name: suites.run("hybrid", suite, pool, **distortion)
                    for name, distortion in OBJECTIVES.items()
                }
            print_changes(f"The hybrid on {suite}", results)


if __name__ == "__main__":
    main()
