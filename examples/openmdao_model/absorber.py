"""Tune a vibration absorber that is modelled in OpenMDAO, with the model's total derivatives.

A machine runs at three speeds. Tuning the absorber near any one of them is a local minimum.
This needs `pip install 'lipgrad[openmdao]'`. Given a study's name, it is one of its workers:

    python absorber.py [STUDY]
"""

import sys

import numpy as np
import openmdao.api as om

from lipgrad_client.openmdao import LipgradDriver

SPEEDS = np.array([0.75, 1.05, 1.4])  # Relative to the machine's own resonance.
MASS = 0.05  # The absorber's, relative to the machine's.


def build():
    speeds = {"val": SPEEDS}
    vectors = {name: np.zeros(len(SPEEDS)) for name in ("a", "b", "gain")}
    components = {
        "absorber": om.ExecComp(
            ["a = tuning**2 - w**2", "b = 2 * damping * tuning * w"],
            w=speeds,
            damping=0.1,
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
    model = om.Group()
    for name, component in components.items():
        model.add_subsystem(name, component, promotes=["*"])
    model.add_design_var("tuning", lower=0.5, upper=1.8)
    model.add_design_var("damping", lower=0.002, upper=0.3)
    model.add_objective("vibration")
    return model


if __name__ == "__main__":
    problem = om.Problem(build(), reports=False)
    problem.driver = LipgradDriver(max_trials=200, study=sys.argv[1] if sys.argv[1:] else None)
    problem.setup()
    problem.run_driver()
    for found in problem.driver.minima:
        print(f"vibration {found.f:.4f} at tuning {found.x[0]:.4f}, damping {found.x[1]:.4f}")
