"""The demo's simulator: an anti-reflection coating on glass, by transfer matrices."""

import time
from typing import Any

import numpy as np

from lipgrad.problem.values import Vector

GLASS = 1.52
MATERIALS = {"MgF2": 1.38, "TiO2": 2.35}  # They take turns, from the air inwards.
THICKEST = {"MgF2": 120, "TiO2": 180}  # nm
VISIBLE = np.linspace(420, 680, 27)  # nm
LASER = np.array([1064.0])

TASK = (
    "A rangefinder's window reflects 4.26% of visible light. Which six layers reflect least?",
    "They may reflect at most 0.1% of its laser, and be at most 360 nm thick in all.",
)
LAYERS = [f"{material}_{pair}" for pair in (1, 2, 3) for material in MATERIALS]
STUDY: dict[str, Any] = {
    "parameters": [{"name": name, "low": 5, "high": THICKEST[name[:4]]} for name in LAYERS],
    "constraints": [{"name": "laser", "high": 0.1}],  # %
    "linear": [{"coefficients": dict.fromkeys(LAYERS, 1), "high": 360}],
}


def reflectance(thickness: Vector, wavelengths: Vector = VISIBLE) -> tuple[float, Vector]:
    """The mean reflectance in percent at normal incidence, and its gradient by each nm."""
    # The fields (E, H) are carried from the glass out to the air. Row 0 holds the fields
    # themselves, and row j their derivative by the thickness of layer j.
    E = np.zeros((len(thickness) + 1, len(wavelengths)), dtype=complex)
    H = E.copy()
    E[0], H[0] = 1, GLASS
    indices = np.resize(list(MATERIALS.values()), len(thickness))
    for j, n in reversed(list(enumerate(indices, start=1))):
        k = 2 * np.pi * n / wavelengths
        cos, sin = np.cos(k * thickness[j - 1]), np.sin(k * thickness[j - 1])
        E, H = cos * E + 1j * sin * H / n, 1j * n * sin * E + cos * H
        E[j], H[j] = 1j * k * H[0] / n, 1j * k * n * E[0]
    r = (E[0] - H[0]) / (E[0] + H[0])
    dr = 2 * (E[1:] * H[0] - H[1:] * E[0]) / (E[0] + H[0]) ** 2
    return 100 * float(np.mean(abs(r) ** 2)), 200 * (r.conjugate() * dr).real.mean(axis=1)


def window(thickness: Vector, context: Any = None) -> dict[str, Any]:
    """A result for `STUDY`. It takes the `seconds` of the context, to stand for a costly run."""
    time.sleep(context["seconds"] if context else 0)
    (f, gradient), (laser, slopes) = reflectance(thickness), reflectance(thickness, LASER)
    return {
        "f": f,
        "gradient": gradient,
        "constraints": {"laser": laser},
        "constraint_gradients": {"laser": slopes},
    }
