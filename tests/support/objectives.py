"""Objectives with their gradients."""

import math

import numpy as np


def bowl(x):
    x = np.asarray(x) - 0.3
    return float(x @ x), 2 * x


def ripples(x):
    """Multimodal in any dimension. Its gradient has the Lipschitz constant 27."""
    return (
        sum(t * t + math.sin(5 * t + j) for j, t in enumerate(x)),
        [2 * t + 5 * math.cos(5 * t + j) for j, t in enumerate(x)],
    )


def camel(x):
    """Six minima, of which the two lowest are −1.0316."""
    a, b = x
    f = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2
    return f, [8 * a - 8.4 * a**3 + 2 * a**5 + b, a - 8 * b + 16 * b**3]


def rosenbrock(x):
    x = np.asarray(x)
    bend, gradient = x[1:] - x[:-1] ** 2, np.zeros(len(x))
    gradient[:-1] = -400 * x[:-1] * bend - 2 * (1 - x[:-1])
    gradient[1:] += 200 * bend
    return float(100 * bend @ bend + ((1 - x[:-1]) ** 2).sum()), gradient


# For `fenced`: the unit disc, and a half-plane that is known beforehand.
FENCES = {
    "constraints": [{"name": "radius", "high": 1.0}],
    "linear": [{"coefficients": {"a": 1.0, "b": 1.0}, "low": -2.0}],
}


def fenced(x):
    f, gradient = ripples(x)
    a, b = x
    rows = [[2 * a, 2 * b]]
    return {
        "f": f,
        "gradient": gradient,
        "constraints": [a * a + b * b],
        "constraint_gradients": rows,
    }


def decay(x):
    """The residuals of a·exp(−b·t) on five points that it cannot meet exactly."""
    a, b = x
    t, y = np.arange(5) / 2, np.array([2.05, 1.18, 0.76, 0.43, 0.28])
    fall = np.exp(-b * t)
    jacobian = np.column_stack([fall, -a * t * fall])
    return {"residuals": (a * fall - y).tolist(), "jacobian": jacobian.tolist()}


def run(solver, objective, trials=10**9):
    """One worker's search. Returns its trials."""
    done = []
    while len(done) < trials and (trial := solver.ask()):
        solver.tell(trial.id, *objective(trial.x))
        done.append(trial)
    return done
