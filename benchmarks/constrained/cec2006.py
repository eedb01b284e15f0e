"""Twenty problems of CEC 2006 (Liang and others), with ranges where it has pairs of limits."""

import numpy as np
from numpy import exp, log, pi, sin

from benchmarks.constrained.design import Outputs, at_least, at_most, equal, within
from benchmarks.problem import Vector


@within([(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)])
def g01(x: Vector) -> Outputs:
    y = x[9:12]
    return 5 * (x[:4] - x[:4] ** 2).sum(axis=0) - x[4:].sum(axis=0), [
        *(at_most(2 * (x[i] + x[j]) + y[i] + y[j], 10) for i, j in ((0, 1), (0, 2), (1, 2))),
        *(at_most(value, 0) for value in y - 8 * x[:3]),
        *(at_most(value, 0) for value in y - 2 * x[3:9:2] - x[4:9:2]),
    ]


@within([(0, 1)] * 10)
def g03(x: Vector) -> Outputs:
    return -1e5 * x.prod(axis=0), [equal((x * x).sum(axis=0), 1)]


@within([(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)])
def g04(x: Vector) -> Outputs:
    a, b, c, d, e = x
    return 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141, [
        (0, 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e, 92),
        (90, 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2, 110),
        (20, 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d, 25),
    ]


@within([(0, 1200)] * 2 + [(-0.55, 0.55)] * 2)
def g05(x: Vector) -> Outputs:
    p, q, a, b = x
    return 3 * p + 1e-6 * p**3 + 2 * q + 2e-6 / 3 * q**3, [
        (-0.55, a - b, 0.55),
        equal(p - 1000 * (sin(-a - 0.25) + sin(-b - 0.25)), 894.8),
        equal(q - 1000 * (sin(a - 0.25) + sin(a - b - 0.25)), 894.8),
        equal(1000 * (sin(b - 0.25) + sin(b - a - 0.25)), -1294.8),
    ]


@within([(13, 100), (0, 100)])
def g06(x: Vector) -> Outputs:
    a, b = x
    return (a - 10) ** 3 + (b - 20) ** 3, [
        at_least((a - 5) ** 2 + (b - 5) ** 2, 100),
        at_most((a - 6) ** 2 + (b - 5) ** 2, 82.81),
    ]


@within([(-10, 10)] * 10)
def g07(x: Vector) -> Outputs:
    a, b, c, d, e, p, q, r, s, t = x
    weights, centre = np.array([[1, 4, 1, 2, 5, 7, 2, 1], [10, 5, 3, 1, 0, 11, 10, 7]])
    bowl = weights @ (x[2:] - centre[:, None]) ** 2
    return a**2 + b**2 + a * b - 14 * a - 16 * b + bowl + 45, [
        at_most(4 * a + 5 * b - 3 * q + 9 * r, 105),
        at_most(10 * a - 8 * b - 17 * q + 2 * r, 0),
        at_most(-8 * a + 2 * b + 5 * s - 2 * t, 12),
        at_most(3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d, 120),
        at_most(5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d, 40),
        at_most(a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * p, 0),
        at_most((a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - p, 30),
        at_most(-3 * a + 6 * b + 12 * (s - 8) ** 2 - 7 * t, 0),
    ]


@within([(1e-5, 10)] * 2)
def g08(x: Vector) -> Outputs:
    a, b = x
    f = -(sin(2 * pi * a) ** 3) * sin(2 * pi * b) / (a**3 * (a + b))
    return f, [at_least(b - a**2, 1), at_least(a - (b - 4) ** 2, 1)]


@within([(-10, 10)] * 7)
def g09(x: Vector) -> Outputs:
    a, b, c, d, e, p, q = x
    f = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return f + 7 * p**2 + q**4 - 4 * p * q - 10 * p - 8 * q, [
        at_most(2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e, 127),
        at_most(7 * a + 3 * b + 10 * c**2 + d - e, 282),
        at_most(23 * a + b**2 + 6 * p**2 - 8 * q, 196),
        at_most(4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * p - 11 * q, 0),
    ]


@within([(100, 10_000)] + [(1000, 10_000)] * 2 + [(10, 1000)] * 5)
def g10(x: Vector) -> Outputs:
    a, b, c, p, q, r, s, t = x
    return a + b + c, [
        at_most((p + r) / 400, 1),
        at_most((q + s - p) / 400, 1),
        at_most((t - q) / 100, 1),
        at_most(a * (100 - r) + 833.33252 * p, 83333.333),
        at_most(b * (p - s) + 1250 * (q - p), 0),
        at_least(c * (t - q) + 2500 * q, 1_250_000),
    ]


@within([(-1, 1)] * 2)
def g11(x: Vector) -> Outputs:
    a, b = x
    return a**2 + (b - 1) ** 2, [at_most(b - a**2, 0)]


@within([(0, 10)] * 3)
def g12(x: Vector) -> Outputs:
    """Feasible in 729 balls, one around each whole point from 1 to 9."""
    nearest = x.real.round().clip(1, 9)
    return ((x - 5) ** 2).sum(axis=0) / 100 - 1, [at_most(((x - nearest) ** 2).sum(axis=0), 0.0625)]


@within([(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3)
def g13(x: Vector) -> Outputs:
    a, b, c, d, e = x
    return exp(x.prod(axis=0)), [
        equal((x * x).sum(axis=0), 10),
        equal(b * c - 5 * d * e, 0),
        equal(a**3 + b**3, -1),
    ]


G14_ENERGIES = -np.array(
    [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
)


@within([(1e-6, 10)] * 10)
def g14(x: Vector) -> Outputs:
    return G14_ENERGIES @ x + (x * log(x / x.sum(axis=0))).sum(axis=0), [
        equal(x[0] + 2 * x[1] + 2 * x[2] + x[5] + x[9], 2),
        equal(x[3] + 2 * x[4] + x[5] + x[6], 1),
        equal(x[2] + x[6] + x[7] + 2 * x[8] + x[9], 1),
    ]


@within([(0, 10)] * 3)
def g15(x: Vector) -> Outputs:
    a, b, c = x
    return 1000 - a**2 - 2 * b**2 - c**2 - a * (b + c), [
        equal(a**2 + b**2 + c**2, 25),
        equal(8 * a + 14 * b + 7 * c, 56),
    ]


@within([(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)])
def g16(x: Vector) -> Outputs:
    a, b, c, d, e = x
    y1 = b + c + 41.6
    y2 = 12.5 / (0.024 * d - 4.62) + 12
    y3 = a * (0.0003535 * a + 0.5311 + 0.08705 * y2) / (0.052 * a + 78 + 0.002377 * y2 * a)
    y4 = 19 * y3
    c4 = 0.04782 * (a - y3) + 0.1956 * (a - y3) ** 2 / b + 0.6376 * y4 + 1.594 * y3
    y5 = (a - y3 - y4) * (0.95 - c4 / (100 * b))
    y6 = a - y5 - y4 - y3
    c8 = 0.995 * (y5 + y4)
    y7, y8 = c8 / y1, c8 / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * a - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12 = a * (12.3 / 752.3 + 1.75 * 0.995 * y2 / c12)
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * b + 58.4 * c + 146312 / (y9 + e)
    y15 = y13 / (0.995 * y10 + 60.8 * b + 48 * d - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    f = 0.1365 + 1.17e-4 * y14 + 2.358e-5 * y13 + 1.502e-6 * y16 + 0.0321 * y12 + 0.004324 * y5
    f += 1e-4 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12 - 5.843e-7 * y17
    return f, [
        at_most(0.28 / 0.72 * y5 - y4, 0),
        at_most(c - 1.5 * b, 0),
        at_most(3496 * y2 / c12, 21),
        at_least(62212 / (y9 + e) - y1, 110.6),
        *((213.1, y1, 405.23), (17.505, y2, 1053.6667), (11.275, y3, 35.03)),
        *((214.228, y4, 665.585), (7.458, y5, 584.463), (0.961, y6, 265.916)),
        *((1.612, y7, 7.046), (0.146, y8, 0.222), (107.99, y9, 273.366)),
        *((922.693, y10, 1286.105), (926.832, y11, 1444.046), (18.766, y12, 537.141)),
        *((1072.163, y13, 3247.039), (8961.448, y14, 26844.086), (0.063, y15, 0.386)),
        *((71084.33, y16, 140000), (2802713, y17, 12146108)),
    ]


@within([(-10, 10)] * 8 + [(0, 20)])
def g18(x: Vector) -> Outputs:
    """The largest hexagon of diameter 1, with corners at the origin, (0, h) and four points."""
    a, b, c, d, p, q, r, s, h = x
    chords = [(c, d), (0, h), (p, q), (a, b - h), (a - p, b - q), (a - r, b - s)]
    chords += [(c - p, d - q), (c - r, d - s), (r, s - h)]
    areas = [a * d - b * c, c * h, -p * h, p * s - q * r]
    return -sum(areas) / 2, [
        *(at_most(u * u + v * v, 1) for u, v in chords),
        *(at_least(area, 0) for area in areas),
    ]


G19_A = np.array(
    [
        [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
        [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
        [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
        [1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1],
        [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
    ]
)
G19_B = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
G19_C = np.array(
    [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
)
G19_D = np.array([4, 8, 10, 6, 2])


@within([(0, 10)] * 15)
def g19(x: Vector) -> Outputs:
    u, v = x[:10], x[10:]
    slopes = 2 * G19_C @ v + 3 * G19_D[:, None] * v**2 - G19_A @ u
    f = (v * (G19_C @ v)).sum(axis=0) + 2 * G19_D @ v**3 - G19_B @ u
    return f, list(map(at_least, slopes, (15, 27, 36, 18, 12)))


@within([(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)])
def g21(x: Vector) -> Outputs:
    cost, a, b, t, p, q, r = x
    return cost, [
        at_most(35 * (a**0.6 + b**0.6) - cost, 0),
        equal((300 - t) * (25 * (p - q) - b), 0),
        equal((100 - t) * (a + 25 * r) + 155.365 * t, 15536.5),
        equal(log(900 - t) - p, 0),
        equal(log(300 + t) - q, 0),
        equal(log(700 - 2 * t) - r, 0),
    ]


@within([*((0, most) for most in (300, 300, 100, 200, 100, 300, 100, 200)), (0.01, 0.03)])
def g23(x: Vector) -> Outputs:
    """Feeds a and b share a pool, which goes with a third feed into two products."""
    a, b, pool1, pool2, sold1, feed1, feed2, sold2, sulphur = x
    return 6 * a + 16 * b + 10 * (feed1 + feed2) - 9 * sold1 - 15 * sold2, [
        at_most(sulphur * pool1 + 0.02 * feed1 - 0.025 * sold1, 0),
        at_most(sulphur * pool2 + 0.02 * feed2 - 0.015 * sold2, 0),
        equal(a + b - pool1 - pool2, 0),
        equal(0.03 * a + 0.01 * b - sulphur * (pool1 + pool2), 0),
        equal(pool1 + feed1 - sold1, 0),
        equal(pool2 + feed2 - sold2, 0),
    ]


@within([(0, 3), (0, 4)])
def g24(x: Vector) -> Outputs:
    a, b = x
    return -a - b, [
        at_most(b - 2 * (a * (a - 2)) ** 2, 2),
        at_most(b - 4 * ((a - 1) * (a - 3)) ** 2, 0),
    ]


MODELS = [
    *(g01, g03, g04, g05, g06, g07, g08, g09, g10, g11),
    *(g12, g13, g14, g15, g16, g18, g19, g21, g23, g24),
]
