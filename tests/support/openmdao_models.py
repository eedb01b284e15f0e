"""OpenMDAO models. As a program, this is a user's script for Sellar's, with the study to serve."""

import json
import sys
from pathlib import Path

import openmdao.api as om

from benchmarks.openmdao_models import sellar
from lipgrad_client.openmdao import LipgradDriver
from tests.support.waiting import until


def sellar_by_slsqp():
    problem = sellar(om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False))
    assert problem.run_driver().success
    return problem.get_val("obj").item()


def formulas(driver, *lines, **variables):
    """A model of one component, whose variables are promoted. It is not set up yet."""
    problem = om.Problem(driver=driver, reports=False)
    problem.model.add_subsystem("part", om.ExecComp(list(lines), **variables), promotes=["*"])
    return problem


class _Gathering(LipgradDriver):
    """Its first run waits for those of two other processes, so that none does all the work."""

    def _run_solve_nonlinear(self):
        Path(f"{sys.argv[2]}.here").touch()
        until(lambda: len(list(Path().glob("*.here"))) == 3, seconds=120)
        return super()._run_solve_nonlinear()


if __name__ == "__main__":
    served = sellar(_Gathering(max_trials=60, study=sys.argv[1], disp=False))
    success = served.run_driver().success
    print(json.dumps([success, *(served.get_val(n).item() for n in ("obj", "con1", "con2"))]))
