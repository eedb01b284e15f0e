"""Optimal control, and the design of structures."""

import numpy as np
from numpy import cos, exp, sin, sqrt

from benchmarks.problem import Vector
from benchmarks.real.model import Range, differentiated, firm, measured, within


@within(Range(-2, 2, 10))
@differentiated
def hadamard(u: Vector) -> Vector:
    """The infidelity of a Hadamard gate from drift Z and control X, in ten slots of length 1."""
    angle, (w, x, y, z) = sqrt(1 + u * u), (1, 0, 0, 0)  # The gate so far, as a unit quaternion.
    for c, b, control in zip(cos(angle), sin(angle) / angle, u, strict=True):
        a = b * control
        w, x, y, z = (
            *(c * w - a * x - b * z, c * x + a * w - b * y),
            *(c * y + b * x - a * z, c * z + b * w + a * y),
        )
    return 1 - (x + z) ** 2 / 2


REACTIONS = [(0, 1), (1, 2), (1, 4), (4, 1), (4, 3), (3, 4), (5, 4), (4, 5), (4, 6), (6, 4)]
SPECIES = np.eye(7)
KINETICS = np.array([np.outer(SPECIES[to] - SPECIES[of], SPECIES[of]) for of, to in REACTIONS])


@within(firm(0.6, 0.9, 10))
def catalyst(u: Vector) -> tuple[float, Vector]:
    """The yield of benzene, in thousandths, from the blend of catalysts in ten stages of a tube."""
    cubics = measured("catalyst")[0][..., 0]
    rates = np.vander(u + 1e-30j, 4, increasing=True) @ cubics.T  # A complex step in each stage.
    A = np.tensordot(rates, KINETICS, 1) * (200 / 2**16)
    change = A + A @ A @ (SPECIES / 2 + A / 6)
    for _ in range(16):  # exp(200·kinetics) − 1, by scaling and squaring.
        change = 2 * change + change @ change
    stages = SPECIES + change
    entering, worth, gradient = [SPECIES[0]], -1000 * SPECIES[6], np.empty(10)
    for stage in stages.real:
        entering.append(stage @ entering[-1])
    for i in reversed(range(10)):
        gradient[i], worth = worth @ stages[i].imag @ entering[i] * 1e30, worth @ stages[i].real
    return worth[0], gradient


FREQUENCIES = np.linspace(0.4, 1.6, 150)


@within(Range(0.6, 1.4, 4), firm(0.02, 0.5, 4))
def dampers(x: Vector) -> tuple[float, Vector]:
    """The mean square response of a structure with four tuned masses, of 5% of its own in all.

    The parameters are their frequencies and damping ratios. The structure's are 1 and 0.01.
    """
    w, mass, tuning, damping = FREQUENCIES, 0.05 / 4, x[:4, None], x[4:, None]
    own = tuning**2 - w**2 + 2j * damping * tuning * w
    stiffness = 1 - w**2 + 0.02j * w - mass * w**2 * (1 + w**2 / own).sum(axis=0)
    response = abs(stiffness) ** -2
    by_own = -4 * response / stiffness * mass * w**4 / own**2
    slopes = np.vstack([by_own * (tuning + 1j * damping * w), by_own * 1j * tuning * w])
    return response.mean(), slopes.real.mean(axis=1)


JOINTS = np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])  # The last two are fixed.
BARS = np.array([(2, 4), (0, 2), (3, 5), (1, 3), (2, 3), (0, 1), (3, 4), (2, 5), (1, 2), (0, 3)])
ENDS = np.eye(6)[BARS[:, 0]] - np.eye(6)[BARS[:, 1]]
LENGTHS = np.linalg.norm(ENDS @ JOINTS, axis=1)
# The strain of each bar, for each displacement of a free joint.
STRAINS = (ENDS[:, :4, None] * (ENDS @ JOINTS)[:, None]).reshape(10, 8) / LENGTHS[:, None] ** 2
LOADS = np.array([(0, 0, 0, -1, 0, 0, 0, -1), (1, 0.5, 0, 0, 0, 0, 0, 0)]).T


@within(firm(-3, 3, 10))
def truss(x: Vector) -> tuple[float, Vector]:
    """Volume plus compliance under two load cases, for the ten-bar truss, by its log areas."""
    volumes = exp(x) * LENGTHS
    displacements = np.linalg.solve(STRAINS.T * volumes @ STRAINS, LOADS)
    energies = ((STRAINS @ displacements) ** 2).sum(axis=1)
    return volumes @ (1 + energies), volumes * (1 - energies)
