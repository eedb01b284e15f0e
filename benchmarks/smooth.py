"""Fifteen classical functions, in five shifted boxes each (see data/README.md)."""

import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy import cos, exp, pi, sin

from benchmarks.problem import Formula, Vector

DATA = Path(__file__).parent / "data" / "smooth.json"


def branin(x: Vector) -> Vector:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * pi**2) + 5 * x[0] / pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10


def goldstein(x: Vector) -> Vector:
    a, b = x
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def camel(x: Vector) -> Vector:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def shubert(x: Vector) -> Vector:
    return sum(i * cos((i + 1) * x + i) for i in range(1, 6)).prod(axis=0)


def hartmann(x: Vector, c: Vector, A: Vector, P: Vector) -> Vector:
    return -c @ exp(-(A[..., None] * (x - P[..., None]) ** 2).sum(axis=1))


def shekel(x: Vector, c: Vector, P: Vector) -> Vector:
    return -(1 / (((x - P[..., None]) ** 2).sum(axis=1) + c[:, None])).sum(axis=0)


def rosen(x: Vector) -> Vector:
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)


def rastrigin(x: Vector) -> Vector:
    return (x**2 + 10 - 10 * cos(2 * pi * x)).sum(axis=0)


def levy(x: Vector) -> Vector:
    w = 1 + (x - 1) / 4
    middle = ((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2)).sum(axis=0)
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def styblinski(x: Vector) -> Vector:
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=0) / 2


def michalewicz(x: Vector) -> Vector:
    j = np.arange(1, len(x) + 1)[:, None]
    return -(sin(x) * sin(j * x**2 / pi) ** 20).sum(axis=0)


def ringdown(x: Vector) -> Vector:
    t = np.linspace(0, 6, 40)[:, None]
    model = x[0] * exp(-x[1] * t) * sin(x[2] * t + x[3])
    return ((model - 1.7 * exp(-0.23 * t) * sin(7.9 * t + 1.1)) ** 2).sum(axis=0)


FORMULAS: dict[str, Callable[..., Vector]] = {
    formula.__name__: formula
    for formula in (
        *(branin, goldstein, camel, shubert, hartmann, shekel, rosen),
        *(rastrigin, levy, styblinski, michalewicz, ringdown),
    )
}


@cache
def load() -> list[Formula]:
    problems = []
    for entry in json.loads(DATA.read_text()):
        constants = {name: np.array(value) for name, value in entry.get("constants", {}).items()}
        formula = partial(FORMULAS[entry["name"].rstrip("0123456789")], **constants)
        for number, box in enumerate(entry["boxes"], start=1):
            bounds = list(zip(box["low"], box["high"], strict=True))
            problems.append(Formula(entry["name"], number, bounds, formula, entry["minimum"]))
    return problems
