"""The OpenMDAO driver in one process. `make test-lowest` runs this on the oldest OpenMDAO too."""

import sys

import numpy as np
import openmdao.api as om
import pytest

import lipgrad_client
from benchmarks.openmdao_models import sellar
from lipgrad_client.openmdao import LipgradDriver
from tests.support.openmdao_models import formulas, sellar_by_slsqp


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bowl(**options):
    """Its lowest point is (3, −1), and the model starts at (1, 1)."""
    problem = formulas(LipgradDriver(**options), "f = (x - 3)**2 + (y + 1)**2", "c = x + y + 10")
    problem.model.add_design_var("x", lower=-5, upper=5)
    problem.model.add_design_var("y", lower=-5, upper=5)
    problem.model.add_objective("f")
    return problem


def solved(problem, *names):
    problem.setup()
    assert problem.run_driver().success, problem.driver.message
    return np.concatenate([problem.get_val(name).ravel() for name in names])


def recorded(problem):
    """Runs the driver, and returns its result and its cases."""
    problem.driver.add_recorder(om.SqliteRecorder("./cases.sql", record_viewer_data=False))
    problem.setup()
    result = problem.run_driver()
    problem.cleanup()
    return result, om.CaseReader("./cases.sql").get_cases("driver", recurse=False)


def test_sellar_ends_at_slsqps_value_with_only_the_driver_changed(capsys):
    problem = sellar(lipgrad_client.openmdao.LipgradDriver(max_trials=60))
    problem.driver.options["optimizer"] = "SLSQP"
    problem.driver.options["tol"] = 1e-9
    problem.driver.options["maxiter"] = 1000
    problem.driver.opt_settings["ftol"] = 1e-9
    result = problem.run_driver()
    assert (result.success, result.exit_status, result.deriv_evals) == (True, "SUCCESS", 60)
    assert result.model_evals == result.iter_count <= 61
    assert problem.get_val("obj") <= sellar_by_slsqp() + 1e-4
    assert max(problem.get_val("con1"), problem.get_val("con2")) <= 1e-6
    assert problem.driver.minima[0].f == pytest.approx(problem.get_val("obj").item())
    assert "does not use optimizer, tol, ftol" in capsys.readouterr().out


def test_maxiter_is_the_budget_and_disp_silences(capsys):
    problem = bowl(maxiter=7, disp=False)
    problem.setup()
    assert [problem.run_driver().deriv_evals for _ in range(2)] == [7, 7]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "scaling",
    [{}, {"scaler": -0.3, "adder": 7.7}, {"ref": 1e3, "ref0": -0.1}, {"ref": -2.0}],
    ids=str,
)
def test_limits_and_derivatives_are_in_the_declared_units_whatever_the_scaling(scaling):
    problem = formulas(
        LipgradDriver(max_trials=30),
        "area = length * width",
        "heat = 300 + 10 * length**2 + width",
        "rim = 2 * (length + width) + 1",
        **{name: {"units": "m"} for name in ("length", "width", "rim")},
        area={"units": "m**2"},
        heat={"units": "degK"},
    )
    model = problem.model
    model.add_design_var("length", lower=0, upper=410, units="cm", **scaling)
    model.add_design_var("width", lower=0.1, upper=9, **scaling)
    model.add_objective("area", units="cm**2", ref=-1e4)
    model.add_constraint("heat", upper=70.85, units="degC", **scaling)
    model.add_constraint("rim", upper=13000, units="mm", linear=True, **scaling)
    problem.setup()
    assert problem.run_driver().success
    assert [problem.get_val(name).item() for name in ("length", "width")] == pytest.approx(
        [2, 4], abs=2e-3
    )
    best = problem.driver.minima[0]
    assert [*best.x, best.f, *best.gradient] == pytest.approx([200, 4, 8e4, 400, 2e4], rel=1e-3)
    assert best.constraints == {"heat": pytest.approx(70.85, abs=0.01)}


def test_a_bound_survives_scaling_to_the_last_bit():
    problem = formulas(LipgradDriver(max_trials=12), "f = x - y")
    problem.model.add_design_var("x", lower=0.1, upper=2, ref0=7.7, ref=-3.3)
    problem.model.add_design_var("y", lower=0, upper=1.3, ref0=-11.1, ref=0.7)
    problem.model.add_objective("f")
    assert solved(problem, "x", "y").tolist() == [0.1, 1.3]


def test_indices_aliases_and_limits_for_each_element():
    matrix = np.ones((2, 3))
    problem = om.Problem(driver=LipgradDriver(max_trials=40), reports=False)
    part = om.ExecComp(
        ["f = sum((x - 5)**2) * (2 * arange(2) - 1)", "c = x**2"], x=matrix, c=matrix, f=np.ones(2)
    )
    wing = problem.model.add_subsystem("wing", om.Group())
    wing.add_subsystem("part", part, promotes_inputs=[("x", "skin:x")], promotes_outputs=["*"])
    wing.add_design_var(
        "skin:x", indices=[0, 1, 2, 3, -1], flat_indices=True, lower=0, upper=[9, 9, 9, 3.5, 9]
    )
    wing.add_objective("f", index=-1)
    wing.add_constraint(
        "c", indices=om.slicer[0, :], lower=[1, -np.inf, 36], upper=[4, np.inf, 49], ref=[1, 2, 3]
    )
    wing.add_constraint("c", indices=([1], [2]), equals=9, alias="tip")
    assert solved(problem, "wing.skin:x") == pytest.approx([2, 5, 6, 3.5, 1, 3], abs=1e-3)
    assert list(problem.driver.minima[0].constraints) == ["wing.c[0]", "wing.c[2]", "tip"]


@pytest.mark.parametrize("limits", [{"equals": 11}, {"lower": 8, "upper": 11}], ids=str)
def test_no_trial_breaks_a_linear_constraint(limits):
    problem = bowl(max_trials=25)
    problem.model.add_constraint("c", linear=True, **limits)
    result, (start, *trials) = recorded(problem)
    assert (result.success, start["c"]) == (True, 12)
    assert all(limits.get("lower", 11) - 1e-9 <= case["c"] <= 11 + 1e-9 for case in trials)
    assert [*problem["x"], *problem["y"]] == pytest.approx([2.5, -1.5], abs=1e-4)


def test_a_constraint_that_is_wrongly_called_linear_is_no_success():
    problem = formulas(LipgradDriver(max_trials=10), "f = -x", "c = x**2")
    problem.model.add_design_var("x", lower=0, upper=5)
    problem.model.add_objective("f")
    problem.model.add_constraint("c", upper=4, linear=True)
    problem.setup()
    assert not problem.run_driver().success
    assert "not feasible: c = 6.25 is above" in problem.driver.message


def test_an_infeasible_model_is_left_at_its_nearest_design(capsys):
    problem = bowl(max_trials=20, disp=False)
    problem.model.add_constraint("c", lower=25)
    problem.setup()
    assert (problem.run_driver().exit_status, problem.driver.fail) == ("FAIL", True)
    assert problem["c"] == pytest.approx(20)
    assert "FAILED" in capsys.readouterr().out


def test_recorders_get_each_trial_with_its_derivatives_and_the_best_design_last():
    problem = bowl(max_trials=15)
    problem.driver.recording_options["record_derivatives"] = True
    _, (*trials, last) = recorded(problem)
    assert (len(trials), trials[0]["x"], trials[0]["y"]) == (15, 1, 1)
    slopes = [case.derivatives["f", "x"].item() for case in trials]
    assert slopes == pytest.approx([2 * (case["x"].item() - 3) for case in trials])
    assert last["f"] == problem["f"] == min(case["f"] for case in trials)


class Fragile(om.ExplicitComponent):
    """Beyond x = 2 it fails, and leaves a state from which no later run would recover."""

    def __init__(self, error, in_partials=False):
        super().__init__()
        self.error, self.in_partials = error, in_partials

    def setup(self):
        self.add_input("x", 3.0)
        self.add_output("f")
        self.add_output("c")
        self.declare_partials("f", "x")
        self.declare_partials("c", "x", val=1)

    def compute(self, inputs, outputs):
        outputs["c"] = inputs["x"]
        outputs["f"] = (inputs["x"] - 1) ** 2 + 0 * outputs["f"]
        if inputs["x"] > 2 and not self.in_partials:
            outputs["f"] = np.nan
            if self.error:
                raise self.error("diverged")

    def compute_partials(self, inputs, partials):
        if inputs["x"] > 2:
            raise self.error("no adjoint")
        partials["f", "x"] = 2 * (inputs["x"] - 1)


def fragile(part, lower=-4, start=None, **options):
    problem = om.Problem(driver=LipgradDriver(max_trials=20, **options), reports=False)
    problem.model.add_subsystem("part", part, promotes=["*"])
    problem.model.add_design_var("x", lower=lower, upper=4)
    problem.model.add_objective("f")
    if start is not None:
        problem.model.set_input_defaults("x", start)
    return problem


@pytest.mark.parametrize(
    ("error", "options"), [(om.AnalysisError, {}), (None, {}), (KeyError, {"catch": [KeyError]})]
)
def test_a_failed_analysis_is_a_failed_trial_and_spoils_no_other(error, options):
    problem = fragile(Fragile(error), **options)
    problem.model.add_constraint("c", lower=-3, linear=True)
    result, cases = recorded(problem)
    assert (result.success, problem["x"]) == (True, pytest.approx(1, abs=1e-5))
    assert [bool(case.success) for case in cases] == [case["x"] <= 2 for case in cases]
    assert ("diverged" if error else "not finite") in cases[0].msg


def test_values_stand_where_only_the_derivatives_fail():
    problem = fragile(Fragile(om.AnalysisError, in_partials=True), lower=2.5)
    with pytest.warns(RuntimeWarning, match="gradient"):
        assert solved(problem, "x") < 3


def test_a_model_that_always_fails_says_why():
    problem = fragile(Fragile(om.AnalysisError), lower=2.5)
    problem.setup()
    assert not problem.run_driver().success
    assert "diverged" in problem.driver.message


def test_another_error_is_raised_with_the_best_design_so_far():
    problem = fragile(Fragile(KeyError), start=0.0)
    problem.setup()
    with pytest.raises(KeyError, match="diverged") as raised:
        problem.run_driver()
    assert "The best design until then was {'x': " in raised.value.__notes__[0]


def test_total_colouring_saves_linear_solves():
    def solves(is_coloured):
        ones = np.ones(6)
        problem = formulas(LipgradDriver(max_trials=25), "f = -sum(x)", x=ones)
        squares = om.ExecComp("c = x**2", x=ones, c=ones, has_diag_partials=True)
        problem.model.add_subsystem("squares", squares, promotes=["*"])
        problem.model.add_design_var("x", lower=0, upper=9)
        problem.model.add_objective("f")
        problem.model.add_constraint("c", upper=np.arange(1, 7) ** 2)
        problem.model.add_constraint("x", indices=[0], upper=0.5, linear=True)
        if is_coloured:
            problem.driver.declare_coloring(show_summary=False)
        calls, solve = [], problem.model._solve_linear
        problem.model._solve_linear = lambda *given: calls.append(solve(*given))
        assert solved(problem, "x") == pytest.approx([0.5, 2, 3, 4, 5, 6], abs=1e-3)
        return len(calls)

    assert solves(True) < 0.6 * solves(False)


@pytest.mark.parametrize("way", ["approx_totals", "group_by_pre_opt_post", "reports"])
def test_openmdaos_other_ways_to_run(way, tmp_path):
    problem = om.Problem(driver=LipgradDriver(max_trials=20), reports=way == "reports" or None)
    for name, line in {
        "before": "a = 3 * b",
        "main": "f = (x - a)**2",
        "after": "g = 2 * x",
    }.items():
        problem.model.add_subsystem(name, om.ExecComp(line), promotes=["*"])
    problem.model.add_design_var("x", lower=-5, upper=5, ref=5)
    problem.model.add_objective("f")
    problem.options["group_by_pre_opt_post"] = way == "group_by_pre_opt_post"
    if way == "approx_totals":
        problem.model.approx_totals()
    assert solved(problem, "x", "g") == pytest.approx([3, 6], abs=1e-4)
    assert any(tmp_path.rglob("opt_report.html")) == (way == "reports")


@pytest.mark.parametrize(
    ("bounds", "named"),
    [
        ({"lower": 0}, "'v' has no upper bound"),
        ({"upper": 1, "ref": 1e-12}, "'v' has no lower bound"),
        ({"lower": 0, "upper": [1, np.inf], "scaler": -1e-3}, r"'v\[1\]' has no upper bound"),
    ],
)
def test_a_design_variable_without_bounds_is_named(bounds, named):
    problem = formulas(LipgradDriver(), "f = sum(v)", v=np.ones(2))
    problem.model.add_design_var("v", **bounds)
    problem.model.add_objective("f")
    problem.setup()
    with pytest.raises(ValueError, match=named):
        problem.run_driver()


def test_two_objectives_are_refused():
    problem = bowl()
    problem.model.add_objective("c")
    problem.setup()
    with pytest.raises(RuntimeError, match="one objective, not f, c"):
        problem.run_driver()


def test_without_openmdao_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "openmdao", None)
    monkeypatch.delitem(sys.modules, "lipgrad_client.openmdao")
    with pytest.raises(ImportError, match=r"pip install 'lipgrad\[openmdao\]'"):
        import lipgrad_client.openmdao  # noqa: F401
