"""Least-squares problems. Each formula gives the residuals. Rates and widths are logarithms."""

import numpy as np
from numpy import cos, exp, expm1, pi, sin, sqrt

from benchmarks.problem import Vector
from benchmarks.real.model import Range, differentiated, firm, measured, within


@within(Range(-8, -1, 5))
@differentiated
def pinene(x: Vector) -> Vector:
    """The thermal isomerisation of α-pinene: five species, with linear kinetics."""
    (t, percent), (k1, k2, k3, k4, k5) = measured("pinene"), 10**x
    # The eigenvalues of the kinetics are a, b and c.
    a, b = -k1 - k2, -(k3 + k4 + k5 + sqrt((k3 - k5) ** 2 + k4 * (k4 + 2 * k3 + 2 * k5))) / 2
    c = k3 * k5 / b
    y1, y2, y3, y5 = 100 * exp(a * t), 100 * k1 / a * expm1(a * t), 0, 0
    for u, v, w in ((a, b, c), (b, c, a), (c, a, b)):
        mode = 100 * k2 * expm1(u * t) / ((u - v) * (u - w))
        y3, y5 = y3 + (u + k5) * mode, y5 + k4 * mode
    return np.vstack([y1, y2, y3, 100 - y1 - y2 - y3 - y5, y5]) - percent


@within(Range(0, 3), Range(-3, 1, 3))
@differentiated
def isomerisation(x: Vector) -> Vector:
    """The rate at which n-pentane becomes isopentane on a catalyst."""
    (hydrogen, pentane, isopentane, rate), (k, a, b, c) = measured("isomerisation"), 10**x
    adsorbed = 1 + a * hydrogen + b * pentane + c * isopentane
    return k * b * (pentane - isopentane / 1.632) / adsorbed - rate


@within(Range(-3, 1, 4), Range(0, 12, 4), Range(-1, 1), Range(-4, 0))
@differentiated
def oil_shale(x: Vector) -> Vector:
    """Kerogen gives oil, directly and by way of bitumen. Rates and dead time follow Arrhenius."""
    minutes, kelvin, bitumen, oil = measured("oil-shale")
    warmth = 1000 / 723 - 1000 / kelvin
    k1, k2, k3, k4 = exp(np.log(10) * x[:4, None] + 2 * x[4:8, None] * warmth)
    t = minutes - exp(np.log(10) * x[8] + 2 * x[9] * warmth)
    t, a, b = t * (t.real > 0), k1 + k4, k2 + k3
    first, second = expm1(-a * t), expm1(-b * t)
    made = k1 * k2 / (b - a) * (second / b - first / a) - k4 * first / a
    return np.vstack([100 * k1 * (first - second) / (b - a) - bitumen, 100 * made - oil])


@within(Range(0, 10), Range(-2, 1, 2), firm(0, 1))
@differentiated
def tetracycline(x: Vector) -> Vector:
    """A drug in the blood, which is absorbed after a dead time and then eliminated."""
    hours, concentration = measured("tetracycline")
    eliminated, unabsorbed = exp(-(10 ** x[1:3, None]) * (hours - x[3]))
    return x[0] * (eliminated - unabsorbed) - concentration


@within(
    *(firm(200, 3000), firm(50, 500), Range(-2, 2), Range(-1, 1), Range(-0.1, 0.1)),
    *(Range(-2, 2), Range(-0.2, 0.2), firm(40, 200), firm(-0.6, 1)),
)
@differentiated
def lubricant(x: Vector) -> Vector:
    """The viscosity of a lubricant, by temperature and pressure."""
    T, atmospheres, log_viscosity = measured("lubricant")
    p = atmospheres / 1000
    cold = (x[5] + x[6] * p**2) * exp(-T / (x[7] + x[8] * p**2))
    return x[0] / (x[1] + T) + p * (x[2] + x[3] * p + x[4] * p**2 + cold) - log_viscosity


@within(firm(0, 1, 3), firm(1, 2, 2), firm(0, 0.5), firm(1, 100))
@differentiated
def diodes(x: Vector) -> Vector:
    """A solar cell at 33 °C as two diodes, with their currents in µA, and two resistances."""
    volts, amperes = measured("diodes")
    photocurrent, saturation, ideality, series, shunt = x[0], x[1:3, None], x[3:5, None], *x[5:]
    junction, thermal = volts + series * amperes, 1.3806503e-23 * 306.15 / 1.60217646e-19
    dark = (1e-6 * saturation * expm1(junction / (ideality * thermal))).sum(axis=0)
    return photocurrent - dark - junction / shunt - amperes


@within(Range(1, 6), Range(5, 12), Range(0, 4, 2), firm(1, 8, 2), firm(-2, 1, 3))
@differentiated
def gold(x: Vector) -> Vector:
    """The permittivity of gold as a Drude term and two Lorentz oscillators, in eV."""
    micrometres, n, k = measured("gold")
    w, widths = 1.23984 / micrometres, 10 ** x[6:, None]
    resonances = np.vstack([0 * x[0], x[4:6] ** 2])[:, None]
    strengths = np.vstack([x[1] ** 2, x[2:4] * x[4:6] ** 2])[:, None]
    weights = strengths / ((resonances - w**2) ** 2 + (widths * w) ** 2)
    real = x[0] + (weights * (resonances - w**2)).sum(axis=0) - (n**2 - k**2)
    imaginary = (weights * widths * w).sum(axis=0) - 2 * n * k
    return np.vstack([real / (n**2 + k**2), imaginary / (n**2 + k**2)])


WAVENUMBERS = 2 * pi / np.linspace(7.7, 12.3, 24)[:, None]


@within(firm(0, 4, 7))
@differentiated
def coating(x: Vector) -> Vector:
    """What seven layers, of index 2.2 and 4.2 in turn, reflect on a substrate of index 4.

    The parameters are optical thicknesses in µm. The fields are E = a + ib and H = c + id.
    """
    a, b, c, d = 1, 0, 4, 0
    phases = WAVENUMBERS * x[:, None]
    for layer, (u, v) in enumerate(zip(cos(phases), sin(phases), strict=True)):
        n = 4.2 if layer % 2 else 2.2
        p, q = v / n, v * n
        a, b, c, d = u * a - p * d, u * b + p * c, u * c - q * b, u * d + q * a
    incident = sqrt((a + c) ** 2 + (b + d) ** 2)
    return np.vstack([(a - c) / incident, (b - d) / incident])


@within(Range(0, 2, 4), Range(-1, 1.3, 4), Range(0, 6.4, 3))
@differentiated
def osborne2(x: Vector) -> Vector:
    """Three Gaussian peaks on a decaying background."""
    t, [y] = np.arange(65)[:, None] / 10, measured("osborne2")
    peaks = x[1:4, None] * exp(-(10 ** x[5:8, None]) * (t - x[8:, None]) ** 2)
    return x[0] * exp(-(10 ** x[4]) * t) + peaks.sum(axis=0) - y


def _modulated(x: Vector) -> Vector:
    t = np.linspace(0, 2 * pi, 101)[:, None]
    return x[0] * sin(x[1] * t + x[2] * sin(x[3] * t + x[4] * sin(x[5] * t)))


SOUND = _modulated(np.array([1, 5, -1.5, 4.8, 2, 4.9]))


@within(Range(-6.4, 6.35, 6))
@differentiated
def fm_sound(x: Vector) -> Vector:
    """The settings of a frequency-modulated synthesiser, from its sound."""
    return _modulated(x) - SOUND


def _two_waves(x: Vector, t: Vector) -> Vector:
    """Two frequencies, then two sine and two cosine amplitudes, then the mean."""
    phases = 2 * pi * x[:2, None] * (t - t.mean())
    return (x[2:4, None] * sin(phases) + x[4:6, None] * cos(phases)).sum(axis=0) + x[6]


@within(firm(0.01, 0.15, 2), firm(-10, 10, 4), Range(-10, 10))
@differentiated
def planets(x: Vector) -> Vector:
    """Two circular orbits, from the radial velocities of the star K2-24."""
    days, velocity, error = measured("planets")
    return (_two_waves(x, days) - velocity) / error


@within(firm(0.01, 0.15, 2), Range(-1, 1, 4), Range(1, 4))
@differentiated
def lynx(x: Vector) -> Vector:
    """Two cycles in the logarithm of the lynx trapped each year."""
    [trapped] = measured("lynx")
    return _two_waves(x, np.arange(len(trapped))[:, None]) - np.log10(trapped)
