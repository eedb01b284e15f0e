"""Simulators for the three kinds of study that the dashboard must show well."""

import numpy as np

SEGMENTS = 8
# A hollow cantilever of least mass: a depth for each segment, a wall thickness and a width.
BEAM = {
    "parameters": [
        {"name": "depth", "low": 0.08, "high": 0.6, "size": SEGMENTS},
        {"name": "wall", "low": 0.002, "high": 0.05, "scale": "log"},
        {"name": "width", "low": 0.05, "high": 0.4},
    ],
    "constraints": [{"name": "deflection", "high": 0.02}, {"name": "root stress", "high": 250}],
    "linear": [{"coefficients": {"depth[0]": 1, "width": -2}, "high": 0}],
    "context": {"load": 10_000, "material": "steel"},
}


def _beam(x):
    depth, wall, width = x[:SEGMENTS], x[-2], x[-1]
    inertia = wall * depth**2 * (depth / 6 + width / 2)
    arms = np.linspace(4, 0, SEGMENTS + 1)
    mass = 7850 * 4 * np.mean(2 * wall * (depth + width))
    deflection = 1e4 * np.sum(-np.diff(arms**3) / (3 * 2.1e11 * inertia))
    return np.array([mass, deflection, 4e4 * depth[0] / (2e6 * inertia[0])])


def beam(x):
    """It fails where the wall is thick and the beam narrow."""
    if x[-2] > 0.03 and x[-1] < 0.15:
        return {"error": f"the mesh failed at cell {int(1e5 * x[0])}\nwalls overlap"}
    values = _beam(np.array(x))
    slopes = np.array([_beam(x + 1e-30j * step).imag * 1e30 for step in np.eye(len(x))]).T
    return {
        "f": values[0],
        "gradient": slopes[0].tolist(),
        "constraints": values[1:].tolist(),
        "constraint_gradients": slopes[1:].tolist(),
        "info": {"volume": float(4 * np.mean(x[:SEGMENTS]) * x[-1]), "solver": "direct"},
    }


WAVE = {
    "parameters": [
        {"name": "amplitude", "low": 0.1, "high": 5},
        {"name": "frequency", "low": 0.5, "high": 9},
        {"name": "unused", "low": 0, "high": 1},
    ]
}


def wave(x):
    """The residuals of a sine on 20 points of 2·sin(3t), with noise. It has many local optima."""
    t = np.linspace(0, 5, 20)
    data = 2 * np.sin(3 * t) + 0.1 * np.cos(17 * t)
    jacobian = np.column_stack([np.sin(x[1] * t), x[0] * t * np.cos(x[1] * t), 0 * t])
    return {"residuals": (x[0] * np.sin(x[1] * t) - data).tolist(), "jacobian": jacobian.tolist()}


OUT_OF_REACH = {
    "parameters": [{"name": "t", "low": -2, "high": 2, "size": 2}],
    "constraints": [{"name": "lift", "low": 5, "size": 2}],
}


def out_of_reach(x):
    """The second lift is at most 4, at the point (1, 1), where f is 17."""
    a, b = x
    return {
        "f": 15 + a + b,
        "gradient": [1, 1],
        "constraints": [8 + a, 4 - (a - 1) ** 2 - (b - 1) ** 2],
        "constraint_gradients": [[1, 0], [2 - 2 * a, 2 - 2 * b]],
    }
