"""The potential energies of clusters and chains."""

import numpy as np
from numpy import cos, pi, sin, sqrt

from benchmarks.problem import Vector
from benchmarks.real.model import Range, differentiated, firm, within


def _lennard_jones(x: Vector) -> tuple[float, Vector]:
    atoms = x.reshape(-1, 3)
    apart = atoms[:, None] - atoms
    r2 = (apart * apart).sum(axis=2)
    np.fill_diagonal(r2, np.inf)
    s = r2**-3
    return 2 * (s * (s - 1)).sum(), ((24 * s * (1 - 2 * s) / r2)[..., None] * apart).sum(1).ravel()


@within(Range(-1.5, 1.5, 21))
def lj7(x: Vector) -> tuple[float, Vector]:
    return _lennard_jones(x)


@within(Range(-1.8, 1.8, 39))
def lj13(x: Vector) -> tuple[float, Vector]:
    return _lennard_jones(x)


@within(firm(0, 5, 6))
@differentiated
def alkane(x: Vector) -> Vector:
    """Lavor and Maculan's chain, by its torsion angles."""
    signs = (-1) ** np.arange(1, len(x) + 1)[:, None]
    return (1 + cos(3 * x) + signs / sqrt(10.60099896 - 4.141720682 * cos(x))).sum(axis=0)


BEADS = np.array([1 if bead == "A" else -1 for bead in "ABAABBAA"])
FIRST, SECOND = np.triu_indices(len(BEADS), 2)
ATTRACTION = (1 + BEADS[FIRST] + BEADS[SECOND] + 5 * BEADS[FIRST] * BEADS[SECOND])[:, None] / 8


@within(Range(-pi, pi, len(BEADS) - 2))
@differentiated
def protein(x: Vector) -> Vector:
    """The plane AB model, by its bend angles. A is hydrophobic, and B is not."""
    headings = np.vstack([0 * x[:2], x]).cumsum(axis=0)
    u, v = cos(headings).cumsum(axis=0), sin(headings).cumsum(axis=0)
    s = ((u[FIRST] - u[SECOND]) ** 2 + (v[FIRST] - v[SECOND]) ** 2) ** -3
    return (1 - cos(x)).sum(axis=0) / 4 + 4 * (s * (s - ATTRACTION)).sum(axis=0)
