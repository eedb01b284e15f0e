"""Fit the rates of a predator and prey model, with the Jacobian from its sensitivity equations.

The populations oscillate, so a wrong period is a local minimum. Run this file, or serve it:

    lipgrad work STUDY --function fit.py:misfit
"""

import numpy as np
from scipy.integrate import odeint

import lipgrad

PARAMETERS = [
    lipgrad.Parameter("growth", 0.1, 5, "log"),
    lipgrad.Parameter("predation", 0.01, 1, "log"),
    lipgrad.Parameter("death", 0.1, 5, "log"),
]
TRUE_RATES = (1.1, 0.08, 0.6)
CONVERSION = 0.02
NOISE = 0.05  # Of the counts' logarithms.
TIMES = np.linspace(0, 20, 41)


def rates_of_change(state, _, growth, predation, death):
    """The log populations (u, v), then the derivatives of u and of v by the three rates."""
    prey, predators = np.exp(state[:2])
    du, dv = state[2:5], state[5:]
    return [
        growth - predation * predators,
        CONVERSION * prey - death,
        *([1, -predators, 0] - predation * predators * dv),
        *([0, 0, -1] + CONVERSION * prey * du),
    ]


def simulate(rates):
    start = [np.log(40), np.log(6), *np.zeros(6)]
    states = odeint(rates_of_change, start, TIMES, args=tuple(rates), rtol=1e-9, mxstep=20_000)
    return states[:, :2], states[:, 2:].reshape(-1, 2, 3)


OBSERVED = simulate(TRUE_RATES)[0] + np.random.default_rng(0).normal(0, NOISE, (len(TIMES), 2))


def misfit(rates):
    """The Jacobian is by the rates themselves, although they are searched on a log scale."""
    populations, sensitivities = simulate(rates)
    return {"residuals": (populations - OBSERVED).ravel(), "jacobian": sensitivities.reshape(-1, 3)}


if __name__ == "__main__":
    result = lipgrad.least_squares(misfit, PARAMETERS, jac=True, max_trials=300)
    print(f"cost {result.cost:.4f} after {result.nfev} simulations")
    for parameter, rate, error in zip(PARAMETERS, result.x, result.standard_errors, strict=True):
        print(f"{parameter.name} = {rate:.4f} ± {error:.4f}")
