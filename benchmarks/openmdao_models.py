"""OpenMDAO models with only the driver changed: SciPy's SLSQP, and then lipgrad.

The wings need `pip install openaerostruct`.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from io import StringIO
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar import SellarDerivatives

from benchmarks import report
from lipgrad_client.openmdao import LipgradDriver

CLOSE = 1e-4  # Of SLSQP's value.
AIRFOIL = {"CL0": 0.0, "CD0": 0.015, "k_lam": 0.05, "c_max_t": 0.3, "t_over_c_cp": np.array([0.15])}


def sellar(driver: Any) -> Any:
    model = SellarDerivatives()
    model.add_design_var("z", lower=np.array([-10.0, 0.0]), upper=np.array([10.0, 10.0]))
    model.add_design_var("x", lower=0.0, upper=10.0)
    model.add_objective("obj")
    model.add_constraint("con1", upper=0.0)
    model.add_constraint("con2", upper=0.0)
    problem = om.Problem(model, driver=driver, reports=False)
    problem.setup()
    model.nonlinear_solver = om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=50, iprint=-1)
    model.linear_solver = om.DirectSolver(assemble_jac=False)
    return problem


def _wing(**more: Any) -> dict[str, Any]:
    """Half of the Common Research Model's wing, on a coarse mesh."""
    from openaerostruct.meshing.mesh_generator import generate_mesh

    shape = {"wing_type": "CRM", "num_x": 2, "num_y": 7, "num_twist_cp": 5}
    mesh, twist = generate_mesh({"symmetry": True, **shape})
    surface = {"name": "wing", "symmetry": True, "mesh": mesh, "twist_cp": twist, **AIRFOIL}
    return surface | {"S_ref_type": "wetted", "with_viscous": True, "with_wave": False, **more}


def _cruise(driver: Any, **more: tuple[Any, str | None]) -> Any:
    flight = {"v": (248.136, "m/s"), "alpha": (5.0, "deg"), "Mach_number": (0.84, None)}
    flight |= {"re": (1e6, "1/m"), "rho": (0.38, "kg/m**3"), **more}
    problem = om.Problem(driver=driver, reports=False)
    given = problem.model.add_subsystem("flight", om.IndepVarComp(), promotes=["*"])
    for name, (value, units) in flight.items():
        given.add_output(name, value, units=units)
    return problem, list(flight)


def aerodynamic_wing(driver: Any) -> Any:
    """The twist that gives the least drag at a lift coefficient of 0.5."""
    from openaerostruct.aerodynamics.aero_groups import AeroPoint
    from openaerostruct.geometry.geometry_group import Geometry

    surface, (problem, flight) = _wing(), _cruise(driver, cg=(np.zeros(3), "m"))
    model = problem.model
    model.add_subsystem("wing", Geometry(surface=surface))
    model.add_subsystem("point", AeroPoint(surfaces=[surface]), promotes_inputs=flight)
    model.connect("wing.mesh", ["point.wing.def_mesh", "point.aero_states.wing_def_mesh"])
    model.connect("wing.t_over_c", "point.wing_perf.t_over_c")
    model.add_design_var("wing.twist_cp", lower=-10, upper=15)
    model.add_constraint("point.wing_perf.CL", equals=0.5)
    model.add_objective("point.wing_perf.CD", scaler=1e4)
    problem.setup()
    return problem


def aerostructural_wing(driver: Any) -> Any:
    """The twist, spar and angle of attack that burn the least fuel."""
    from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint

    spar = {"fem_model_type": "tube", "E": 70e9, "G": 30e9, "yield": 500e6, "mrho": 3e3}
    spar |= {"safety_factor": 2.5, "fem_origin": 0.35, "wing_weight_ratio": 2.0}
    off = ("struct_weight_relief", "distributed_fuel_weight", "exact_failure_constraint")
    surface = _wing(thickness_cp=np.array([0.1, 0.2, 0.3]), **spar, **dict.fromkeys(off, False))
    problem, flight = _cruise(
        driver,
        CT=(9.80665 * 17e-6, "1/s"),
        R=(11.165e6, "m"),
        W0=(1.2e5, "kg"),
        speed_of_sound=(295.4, "m/s"),
        load_factor=(1.0, None),
        empty_cg=(np.zeros(3), "m"),
    )
    model = problem.model
    model.add_subsystem("wing", AerostructGeometry(surface=surface))
    model.add_subsystem("point", AerostructPoint(surfaces=[surface]), promotes_inputs=flight)
    for target, names in {
        "coupled.wing.": ("local_stiff_transformed", "nodes", "mesh"),
        "wing_perf.": ("radius", "thickness", "nodes", "t_over_c"),
        "total_perf.wing_": ("cg_location", "structural_mass"),
    }.items():
        for name in names:
            model.connect(f"wing.{name}", f"point.{target}{name}")
    model.add_design_var("wing.twist_cp", lower=-10, upper=15)
    model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, scaler=100)
    model.add_design_var("alpha", lower=-10, upper=10)
    model.add_constraint("point.wing_perf.failure", upper=0)
    model.add_constraint("point.wing_perf.thickness_intersects", upper=0)
    model.add_constraint("point.L_equals_W", equals=0)
    model.add_objective("point.fuelburn", scaler=1e-5)
    problem.setup()
    return problem


MODELS = {"sellar": sellar, "aerodynamic": aerodynamic_wing, "aerostructural": aerostructural_wing}


def optimised(build: Callable[[Any], Any], driver: Any) -> tuple[Any, float]:
    problem = build(driver)
    with redirect_stdout(StringIO()):
        result = problem.run_driver()
    [value] = driver.get_objective_values(driver_scaling=False).values()
    return result, value.item()


def compare(name: str, trials: int) -> list[object]:
    peer, goal = optimised(MODELS[name], om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9))
    result, value = optimised(MODELS[name], LipgradDriver(max_trials=trials))
    racer = LipgradDriver(max_trials=10 * trials, target=goal + CLOSE * abs(goal))
    race, reached = optimised(MODELS[name], racer)
    is_close = race.success and reached <= racer.options["target"]
    return [
        name,
        f"{goal:.7g}" + ("" if peer.success else ", failed"),
        peer.model_evals,
        f"{value:.7g}" + ("" if result.success else ", infeasible"),
        f"{value / goal - 1:+.1e}",
        race.model_evals if is_close else f">{10 * trials}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--trials", type=int, default=60)
    options = parser.parse_args()
    warnings.simplefilter("ignore", om.OpenMDAOWarning)
    columns = "SLSQP", "Its runs", f"lipgrad in {options.trials} trials", "Difference"
    report.header("The objective", "Model", *columns, f"Runs to come within {CLOSE:g}")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in options.models:
            report.row(compare(name, options.trials))


if __name__ == "__main__":
    main()
