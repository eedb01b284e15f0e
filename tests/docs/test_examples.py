"""Each example reaches its known optimum."""

import re

import numpy as np
import pytest

from tests.support import tools
from tests.support.processes import ROOT

EXAMPLES = ROOT / "examples"


def printed_by(machine, *command):
    process = machine.spawn(command)
    assert process.wait() == 0, process.log.read_text()
    return process.log.read_text()


def test_the_c_simulator_finds_the_rhombus(machine, user):
    folder = EXAMPLES / "c_simulator"
    printed_by(machine, tools.program("cc"), "-O2", "-o", "cluster", folder / "cluster.c")
    command = ["--format", "plain", "--", "./cluster", "{params}", "{results}"]
    machine.run("check", folder / "cluster.toml", *command)
    machine.run("study", "create", folder / "cluster.toml")
    machine.run("work", "cluster", "--jobs", 2, *command)
    # Five bonds of length 1, and a weak pull across the long diagonal.
    assert machine.json("study", "show", "cluster")["best"]["f"] == pytest.approx(-5.0734, abs=1e-4)


def test_the_ode_fit_recovers_its_rates(machine):
    printed = printed_by(machine, "python", EXAMPLES / "ode_fit/fit.py")
    rates, errors = np.array(re.findall(r"= (\S+) ± (\S+)", printed), dtype=float).T
    assert (abs(rates - [1.1, 0.08, 0.6]) < 3 * errors).all()
    assert (errors < 0.02 * rates).all()


def test_the_cantilever_reaches_its_closed_form(machine, user):
    folder = EXAMPLES / "cantilever"
    function = ["--function", f"{folder}/beam.py:analyse"]
    machine.run("check", folder / "beam.toml", *function)
    machine.run("study", "create", folder / "beam.toml")
    machine.run("work", "beam", *function)
    # The tip is as deep as its stress demands. The others share the rest of the deflection, and
    # by Lagrange's rule their depths go with the fourth roots of their weights.
    weights, tip = np.array([61, 37, 19, 7]), (1 / 0.08) ** (1 / 3)
    mass = tip + (weights**0.25).sum() ** (4 / 3) / (1 - 1 / tip**3) ** (1 / 3)
    best = machine.json("study", "show", "beam")["best"]
    assert (best["f"], best["feasible"]) == (pytest.approx(0.0624 * mass, rel=1e-5), True)
    assert [limit["name"] for limit in best["active"]] == ["deflection", "stress[4]"]


def vibration(tuning, damping):
    """Den Hartog's amplitude of a machine with an absorber, squared and summed over the speeds."""
    total = 0
    for w in (0.75, 1.05, 1.4):
        spring = tuning**2 + 2j * damping * tuning * w
        total = total + abs(1 / (1 - w**2 - 0.05 * w**2 * spring / (spring - w**2))) ** 2
    return total


def test_the_openmdao_model_beats_a_fine_grid(machine):
    printed = printed_by(machine, "python", EXAMPLES / "openmdao_model/absorber.py")
    best = float(re.search(r"vibration (\S+) at", printed)[1])
    grid = vibration(np.linspace(0.5, 1.8, 2000)[:, None], np.geomspace(0.002, 0.3, 100))
    assert grid.min() - 0.01 < best <= grid.min() + 1e-4
