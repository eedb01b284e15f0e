"""The demo's simulator: an anti-reflection coating on glass, by transfer matrices."""

import numpy as np

from lipgrad.problem.values import Vector

GLASS = 1.52
LAYERS = {"MgF2_outer": 1.38, "TiO2_outer": 2.35, "MgF2_inner": 1.38, "TiO2_inner": 2.35}
WAVELENGTHS = np.linspace(420, 680, 27)  # nm


def reflectance(thickness: Vector) -> tuple[float, Vector]:
    """The mean reflectance in percent at normal incidence, and its gradient by each nm."""
    # The fields (E, H) are carried from the glass out to the air. Row 0 holds the fields
    # themselves, and row j their derivative by the thickness of layer j.
    E = np.zeros((len(thickness) + 1, len(WAVELENGTHS)), dtype=complex)
    H = E.copy()
    E[0], H[0] = 1, GLASS
    for j, n in reversed(list(enumerate(LAYERS.values(), start=1))):
        k = 2 * np.pi * n / WAVELENGTHS
        cos, sin = np.cos(k * thickness[j - 1]), np.sin(k * thickness[j - 1])
        E, H = cos * E + 1j * sin * H / n, 1j * n * sin * E + cos * H
        E[j], H[j] = 1j * k * H[0] / n, 1j * k * n * E[0]
    r = (E[0] - H[0]) / (E[0] + H[0])
    dr = 2 * (E[1:] * H[0] - H[1:] * E[0]) / (E[0] + H[0]) ** 2
    return 100 * float(np.mean(abs(r) ** 2)), 200 * (r.conjugate() * dr).real.mean(axis=1)
