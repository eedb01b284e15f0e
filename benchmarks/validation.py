"""Problems of other kinds than the main suites have, to show whether the defaults carry over.

Rotated functions defeat any search along the axes, and the fits are least squares on exact data.
Each problem is drawn from its own seed, and has the minimum 0 unless it says otherwise.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import cos, exp, pi, sin
from numpy.random import Generator

from benchmarks import smooth
from benchmarks.gkls import Gkls
from benchmarks.problem import Formula, Vector, generator

Function = Callable[[Vector], Vector]
Drawn = tuple[Function, list[tuple[float, float]]]


def ackley(x: Vector) -> Vector:
    """Rounded at the tip, so that its gradient is Lipschitz."""
    radius = np.sqrt((x**2).mean(axis=0) + 0.01) - 0.1
    return 20 + np.e - 20 * exp(-0.2 * radius) - exp(cos(2 * pi * x).mean(axis=0))


def griewank(x: Vector) -> Vector:
    roots = np.sqrt(np.arange(1, len(x) + 1))[:, None]
    return 1 + (x**2).sum(axis=0) / 400 - cos(x / roots).prod(axis=0)


def ellipsoid(x: Vector) -> Vector:
    return np.logspace(0, 5, len(x)) @ x**2


def zakharov(x: Vector) -> Vector:
    weighted = np.arange(1, len(x) + 1) @ x / 2
    return (x**2).sum(axis=0) + weighted**2 + weighted**4


def powell(x: Vector) -> Vector:
    a, b, c, d = x.reshape(4, -1, x.shape[1])
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum(axis=0)


def beale(x: Vector) -> Vector:
    a, b = x[0] + 3, x[1] + 0.5
    return sum((c - a + a * b**k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), start=1))


def dixon_price(x: Vector) -> Vector:
    i = np.arange(1, len(x) + 1)
    x = x + (2.0 ** (-1 + 2.0 ** (1 - i)))[:, None]
    return (x[0] - 1) ** 2 + i[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2


def shifted(function: Function, N: int, width: float, rotate: bool) -> Callable[[Generator], Drawn]:
    def draw(rng: Generator) -> Drawn:
        turn = np.linalg.qr(rng.normal(size=(N, N)))[0] if rotate else np.eye(N)
        lows = -width * rng.uniform(0.1, 0.9, N)
        return lambda x: function(turn @ x), [(low, low + width) for low in lows.tolist()]

    return draw


def peaks(N: int, count: int) -> Callable[[Generator], Drawn]:
    """The deepest of several oblique Gaussian wells, joined smoothly."""

    def draw(rng: Generator) -> Drawn:
        centres = rng.uniform(0.1, 0.9, (count, N, 1))
        shapes = np.linalg.qr(rng.normal(size=(count, N, N)))[0] * rng.uniform(2, 7, (count, N, 1))
        depths = np.append(1, rng.uniform(0.3, 0.9, count - 1))[:, None]

        def function(x: Vector) -> Vector:
            dents = depths * exp(-((shapes @ (x - centres)) ** 2).sum(axis=1))
            return (1 - dents).prod(axis=0)

        return function, [(0.0, 1.0)] * N

    return draw


def fit(
    model: Callable[[Vector, Vector], Vector], t: Vector, bounds: list[tuple[float, float]]
) -> Callable[[Generator], Drawn]:
    def draw(rng: Generator) -> Drawn:
        truth = np.array([low + (high - low) * rng.uniform(0.1, 0.9) for low, high in bounds])
        data = model(truth[:, None], t[:, None])
        return lambda x: ((model(x, t[:, None]) - data) ** 2).sum(axis=0), bounds

    return draw


def two_tones(p: Vector, t: Vector) -> Vector:
    return p[0] * sin(p[1] * t) + p[2] * cos(p[3] * t)


def two_decays(p: Vector, t: Vector) -> Vector:
    return p[0] * exp(-exp(p[1]) * t) + p[2] * exp(-exp(p[3]) * t)


def two_lines(p: Vector, t: Vector) -> Vector:
    return p[0] / (1 + ((t - p[1]) / p[2]) ** 2) + p[3] * exp(-(((t - p[4]) / p[5]) ** 2))


def chirp(p: Vector, t: Vector) -> Vector:
    return sin(p[0] * t + p[1] * t**2 + p[2])


def growth(p: Vector, t: Vector) -> Vector:
    return p[0] / (1 + exp(p[1] - p[2] * t)) ** (1 / p[3])


FAMILIES = {
    "rotated rastrigin2": shifted(smooth.rastrigin, 2, 10, rotate=True),
    "rotated rastrigin4": shifted(smooth.rastrigin, 4, 5, rotate=True),
    "rotated ackley4": shifted(ackley, 4, 30, rotate=True),
    "rotated griewank3": shifted(griewank, 3, 60, rotate=True),
    "rotated levy4": shifted(lambda x: smooth.levy(x + 1), 4, 20, rotate=True),
    "rotated ellipsoid10": shifted(ellipsoid, 10, 10, rotate=True),
    "rotated rosen20": shifted(lambda x: smooth.rosen(x + 1), 20, 4, rotate=True),
    "ackley8": shifted(ackley, 8, 30, rotate=False),
    "zakharov6": shifted(zakharov, 6, 15, rotate=False),
    "powell8": shifted(powell, 8, 9, rotate=False),
    "beale": shifted(beale, 2, 9, rotate=False),
    "dixon-price5": shifted(dixon_price, 5, 20, rotate=False),
    "peaks3": peaks(3, 20),
    "peaks6": peaks(6, 12),
    "fit two tones": fit(two_tones, np.linspace(0, 5, 60), [(0.5, 3), (1, 15)] * 2),
    "fit two decays": fit(two_decays, np.geomspace(0.01, 20, 40), [(0.5, 9), (-3, 3)] * 2),
    "fit two lines": fit(two_lines, np.linspace(0, 10, 80), [(0.5, 3), (0, 10), (0.2, 1)] * 2),
    "fit chirp": fit(chirp, np.linspace(0, 4, 80), [(1, 10), (0, 2), (-3, 3)]),
    "fit growth": fit(growth, np.linspace(0, 15, 30), [(5, 90), (0, 10), (0.2, 2), (0.3, 3)]),
}


@cache
def load(count: int = 5) -> list[Formula]:
    problems = []
    for family, draw in FAMILIES.items():
        for number in range(1, count + 1):
            function, bounds = draw(generator(family, number))
            problems.append(Formula(family, number, bounds, function, minimum=0.0))
    return problems


@cache
def load_wells(count: int = 20) -> list[Gkls]:
    """GKLS-like functions with other dimensions, well counts and sizes than the paper's classes."""
    classes = [(2, 30, 0.12), (3, 25, 0.25), (4, 5, 0.3), (6, 15, 0.45)]
    return [wells(*shape, number) for shape in classes for number in range(1, count + 1)]


def wells(N: int, count: int, radius: float, number: int) -> Gkls:
    family = f"wells{N}"
    rng = generator(family, number)
    centres = [rng.uniform(-1, 1, N)]
    while len(centres) < count:
        point = rng.uniform(-0.95, 0.95, N)
        if all(np.linalg.norm(point - other) > 1.5 * radius for other in centres[:2]):
            centres.append(point)
    gaps = np.linalg.norm(np.array(centres)[:, None] - centres, axis=2) + np.diag([np.inf] * count)
    radii = np.minimum(gaps.min(axis=1) / 2, gaps[1] - radius)
    radii[1] = radius
    rims = (gaps[0, 2:] - radii[2:]) ** 2
    values = [0.0, -1.0, *(rims - rng.uniform(0.1, 0.9, count - 2) * np.minimum(2 * radii[2:], 1))]
    entry = {"number": number, "minimizers": np.array(centres).tolist(), "values": values}
    return Gkls(family, entry | {"radii": radii.tolist()}, delta=0.02**N)
