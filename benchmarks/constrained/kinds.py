"""Kinds of constrained problem that CEC 2006 has few of (sources in data/README.md)."""

from itertools import combinations

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from benchmarks import smooth
from benchmarks.constrained.design import Outputs, at_least, at_most, equal, within
from benchmarks.problem import Vector, generator

# Feasible sets in several pieces.


@within([(-1, 1)] * 2)
def gomez(x: Vector) -> Outputs:
    a, b = x
    return smooth.camel(x), [at_most(2 * sin(2 * pi * b) ** 2 - sin(4 * pi * a), 0)]


@within([(0, 1)] * 2)
def sasena(x: Vector) -> Outputs:
    a, b = x
    return -((a - 1) ** 2) - (b - 0.5) ** 2, [
        at_most(((a - 3) ** 2 + (b + 2) ** 2) * exp(-(b**7)), 12),
        at_most(10 * a + b, 7),
        at_most((a - 0.5) ** 2 + (b - 0.5) ** 2, 0.2),
    ]


@within([(-5, 10), (0, 15)])
def branin_islands(x: Vector) -> Outputs:
    return -((x[0] - 10) ** 2) - (x[1] - 15) ** 2, [at_most(smooth.branin(x), 5)]


@within([(0, 6)] * 2)
def gardner(x: Vector) -> Outputs:
    a, b = x
    return sin(a) + b, [at_most(sin(a) * sin(b), -0.95)]


@within([(-8, 10), (0, 10)])
def quartic(x: Vector) -> Outputs:
    a, b = x
    return a**4 - 14 * a**2 + 24 * a - b**2, [at_least(a**2 + 2 * a - b, 2), at_most(b - a, 8)]


ISLANDS = generator("islands", 0).uniform(0.1, 0.9, (8, 5, 1))


@within([(0, 1)] * 5)
def islands(x: Vector) -> Outputs:
    """A slope, on the tops of eight Gaussian hills."""
    height = exp(-12 * ((x - ISLANDS) ** 2).sum(axis=1)).sum(axis=0)
    return np.arange(1, 6) @ x, [at_least(height, 0.7)]


@within([(0.5, 5)] * 4)
def resonances(x: Vector) -> Outputs:
    """Four springs near their wanted stiffness, whose frequencies must avoid two bands."""
    wanted = np.array([[1.5], [2.1], [3.1], [3.9]])
    frequencies = 10 * sqrt(x + 0.2 * np.roll(x, 1, axis=0))
    margins = [(frequencies - low) * (frequencies - high) for low, high in ((14, 17), (18, 22))]
    f = ((x - wanted) ** 2).sum(axis=0)
    return f, [at_least(margin, 0) for margin in np.concatenate(margins)]


# Several minima under inequalities.


@within([(0, 1)] * 2)
def gramacy(x: Vector) -> Outputs:
    a, b = x
    wave = sin(2 * pi * (a**2 - 2 * b)) / 2
    return a + b, [at_least(a + 2 * b + wave, 1.5), at_most(a**2 + b**2, 1.5)]


@within([(-2.25, 2.25), (-2.5, 1.75)])
def townsend(x: Vector) -> Outputs:
    a, b = x
    r2 = a**2 + b**2
    c = b / sqrt(r2)  # cos t, where t is the angle from the second axis.
    heart = np.polynomial.chebyshev.chebval(c, [0, 2, -0.5, -0.25, -0.125]) ** 2 + 4 * (1 - c**2)
    return -(cos((a - 0.1) * b) ** 2) - a * sin(3 * a + b), [at_most(r2 - heart, 0)]


@within([(-10, 0), (-6.5, 0)])
def bird(x: Vector) -> Outputs:
    a, b = x
    f = sin(b) * exp((1 - cos(a)) ** 2) + cos(a) * exp((1 - sin(b)) ** 2) + (a - b) ** 2
    return f, [at_most((a + 5) ** 2 + (b + 5) ** 2, 25)]


@within([(0.01, 10)] * 3)
def keane(x: Vector) -> Outputs:
    """Keane's bump, in three dimensions."""
    c = cos(x) ** 2
    f = (2 * c.prod(axis=0) - (c * c).sum(axis=0)) / sqrt(np.arange(1, 4) @ x**2)
    return f, [at_least(x.prod(axis=0), 0.75), at_most(x.sum(axis=0), 22.5)]


@within([(0, 1)] * 5)
def concave_knapsack(x: Vector) -> Outputs:
    f = np.array([42, 44, 45, 47, 47.5]) @ x - 50 * (x * x).sum(axis=0)
    return f, [at_most(np.array([20, 12, 11, 7, 4]) @ x, 40)]


PAIRS = np.array(list(combinations(range(7), 2))).T


@within([(-0.5, 1.5)] * 14 + [(0, 1)])
def packing(x: Vector) -> Outputs:
    """Seven points in a square, as far apart as can be. The last parameter is that distance²."""
    first, second = x[:14].reshape(7, 2, -1)[PAIRS]
    apart = [at_least(gap, 0) for gap in ((first - second) ** 2).sum(axis=1) - x[14]]
    # As bounds, the square would be cut with the box, and lose most copies of the optimum.
    return -x[14], [*apart, *((0, coordinate, 1) for coordinate in x[:14])]


# Several minima under equalities.


@within([(0, 1)] * 4 + [(1e-5, 16)] * 2)
def reactors(x: Vector) -> Outputs:
    """The most of B from two stirred tanks in series, in which A → B → C."""
    a1, a2, b1, b2, volume1, volume2 = x
    return -b2, [
        equal(a1 + 0.09755988 * a1 * volume1, 1),
        equal(a2 - a1 + 0.0965842812 * a2 * volume2, 0),
        equal(b1 + a1 + 0.0391908 * b1 * volume1, 1),
        equal(b2 - b1 + a2 - a1 + 0.03527172 * b2 * volume2, 0),
        at_most(sqrt(volume1) + sqrt(volume2), 4),
    ]


@within([(0, 300)] * 2 + [(0, 100), (0, 200)] * 2 + [(1, 3)])
def pooling(x: Vector) -> Outputs:
    """Haverly's third case."""
    a, b, pool1, pool2, feed1, feed2, sulphur = x
    sold1, sold2 = pool1 + feed1, pool2 + feed2
    return 6 * a + 13 * b + 10 * (feed1 + feed2) - 9 * sold1 - 15 * sold2, [
        equal(a + b - pool1 - pool2, 0),
        equal(3 * a + b - sulphur * (pool1 + pool2), 0),
        at_most(sulphur * pool1 + 2 * feed1 - 2.5 * sold1, 0),
        at_most(sulphur * pool2 + 2 * feed2 - 1.5 * sold2, 0),
        at_most(sold1, 100),
        at_most(sold2, 200),
    ]


@within([(-5, 5)] * 6)
def styblinski_sphere(x: Vector) -> Outputs:
    return smooth.styblinski(x), [equal((x * x).sum(axis=0), 40), equal(np.arange(1, 7) @ x, 5)]


@within([(-2.8, 2.8)] * 5)
def arm(x: Vector) -> Outputs:
    """The least bending with which five links of length 1 reach a point, clear of two discs."""
    angles = x.cumsum(axis=0)
    u, v = cos(angles).cumsum(axis=0), sin(angles).cumsum(axis=0)
    gaps = [(u[:4] - a) ** 2 + (v[:4] - b) ** 2 for a, b in ((1.7, 0.2), (0.6, 1.9))]
    clear = [at_least(gap, 1) for gap in np.concatenate(gaps)]
    return (x * x).sum(axis=0), [equal(u[4], 2.5), equal(v[4], 1.8), *clear]


EDGES = np.triu(generator("clique", 0).random((12, 12)) < 0.5, 1)


@within([(0, 1)] * 12)
def clique(x: Vector) -> Outputs:
    """Motzkin and Straus's form of a graph's largest clique: the minimum is 1/size − 1."""
    return -2 * (x * (EDGES @ x)).sum(axis=0), [equal(x.sum(axis=0), 1)]


# Engineering designs, with their outputs in their own units.


@within([(0.05, 2), (0.25, 1.3), (2, 15)])
def spring(x: Vector) -> Outputs:
    """The volume of a coil spring, times 1000 so that the tolerance is relative."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return 1000 * wire**2 * coil * (turns + 2), [
        at_least(coil**3 * turns / wire**4, 71785),
        at_most(shear, 1),
        at_least(140.45 * wire / (coil**2 * turns), 1),
        at_most(wire + coil, 1.5),
    ]


@within([(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)])
def welded_beam(x: Vector) -> Outputs:
    weld, seam, height, width = x
    load, span, E, G = 6000, 14, 30e6, 12e6
    throat, lever = sqrt(2) * weld * seam, (weld + height) ** 2 / 4
    direct = load / throat
    twist = load * (span + seam / 2) / (2 * throat * (seam**2 / 12 + lever))  # Per unit of radius.
    buckling = 4.013 * E / (6 * span**2) * height * width**3
    bar = 0.04811 * height * width * (span + seam)
    return 1.10471 * weld**2 * seam + bar, [
        at_most(sqrt((direct + twist * seam / 2) ** 2 + twist**2 * lever), 13600),
        at_most(6 * load * span / (width * height**2), 30000),
        at_most(weld - width, 0),
        at_most(0.10471 * weld**2 + bar, 5),
        at_most(4 * load * span**3 / (E * width * height**3), 0.25),
        at_least(buckling * (1 - height * sqrt(E / G) / (4 * span)), load),
        at_least(weld, 0.125),
    ]


@within([(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)])
def speed_reducer(x: Vector) -> Outputs:
    (face, module, teeth), lengths, shafts = x[:3], x[3:5], x[5:]
    pitch = module * teeth
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    f = gears + (shafts**2 * (7.477 * shafts + 0.7854 * lengths - 1.508 * face)).sum(axis=0)
    stresses = 10 * sqrt(np.array([[16.91e6], [157.5e6]]) + (745 * lengths / pitch) ** 2)
    return f, [
        at_least(face * module * pitch, 27),
        at_least(face * pitch**2, 397.5),
        *(at_least(stiffness, 1.93) for stiffness in pitch * shafts**4 / lengths**3),
        *map(at_most, stresses / shafts**3, (1100, 850)),
        at_most(pitch, 40),
        (5, face / module, 12),
        *(at_least(room, 1.9) for room in lengths - np.array([[1.5], [1.1]]) * shafts),
    ]


@within([(20, 50), (1, 10), (20, 50), (0.1, 60)])
def compressor(x: Vector) -> Outputs:
    spacing, ratio, diameter, drop = x
    f = 8.61e5 * sqrt(spacing / drop) * ratio / diameter ** (2 / 3) + 3.69e4 * diameter
    return f + (7.72e8 * ratio**0.219 - 765.43e6) / spacing, [at_most((drop + 1) / ratio**2, 1)]


MODELS = [
    *(gomez, sasena, branin_islands, gardner, quartic, islands, resonances),
    *(gramacy, townsend, bird, keane, concave_knapsack, packing),
    *(reactors, pooling, styblinski_sphere, arm, clique),
    *(spring, welded_beam, speed_reducer, compressor),
]
