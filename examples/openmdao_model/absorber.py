"""Tune a vibration absorber that is modelled in OpenMDAO, with the model's total derivatives.

A machine runs at three speeds. Tuning the absorber near any one of them is a local minimum.
This needs `pip install openmdao`.
"""

import numpy as np
import openmdao.api as om

import lipgrad

SPEEDS = np.array([0.75, 1.05, 1.4])  # Relative to the machine's own resonance.
MASS = 0.05  # The absorber's, relative to the machine's.
PARAMETERS = [
    lipgrad.Parameter("tuning", 0.5, 1.8),
    lipgrad.Parameter("damping", 0.002, 0.3, "log"),
]


def build():
    speeds = {"val": SPEEDS}
    vectors = {name: np.zeros(len(SPEEDS)) for name in ("a", "b", "gain")}
    problem = om.Problem(reports=False)
    components = {
        "absorber": om.ExecComp(
            ["a = tuning**2 - w**2", "b = 2 * damping * tuning * w"],
            w=speeds,
            a=vectors["a"],
            b=vectors["b"],
        ),
        "machine": om.ExecComp(
            f"gain = (a**2 + b**2) / ((a * (1 - w**2) - {MASS} * w**2 * (a + w**2))**2"
            f" + (b * (1 - w**2 - {MASS} * w**2))**2)",
            w=speeds,
            **vectors,
        ),
        "total": om.ExecComp("vibration = sum(gain)", gain=vectors["gain"]),
    }
    for name, component in components.items():
        problem.model.add_subsystem(name, component, promotes=["*"])
    problem.setup(mode="rev")
    return problem


PROBLEM = build()


def vibration(x, params):
    for name, value in params.items():
        PROBLEM.set_val(name, value)
    PROBLEM.run_model()
    totals = PROBLEM.compute_totals("vibration", list(params), return_format="array")
    return PROBLEM.get_val("vibration").item(), totals


if __name__ == "__main__":
    names = [parameter.name for parameter in PARAMETERS]
    result = lipgrad.minimize(
        lambda x: vibration(x, dict(zip(names, x, strict=True))), PARAMETERS, max_trials=200
    )
    for found in result.minima:
        print(f"vibration {found.f:.4f} at tuning {found.x[0]:.4f}, damping {found.x[1]:.4f}")
