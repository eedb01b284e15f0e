"""The driver: its options, and how a run begins and ends."""

from collections.abc import Sequence
from contextlib import nullcontext
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from openmdao.core.driver import Driver

from lipgrad.calling.outputs import PermanentFailure
from lipgrad.problem.constraints import TOLERANCE
from lipgrad.problem.values import Vector
from lipgrad_client.openmdao import searches
from lipgrad_client.openmdao.analysis import Analysis
from lipgrad_client.openmdao.formulation import Formulation
from lipgrad_client.openmdao.variables import Variable

if TYPE_CHECKING:
    from lipgrad_client.client import Client

SUPPORTS = {
    "optimization": True,
    "gradients": True,
    "inequality_constraints": True,
    "equality_constraints": True,
    "two_sided_constraints": True,
    "linear_constraints": True,
    "simultaneous_derivatives": True,
    "integer_design_vars": False,
    "distributed_design_vars": False,
}
# Scripts set these for SciPy's and pyOptSparse's drivers, and need not stop doing so.
UNUSED = ("optimizer", "tol", "singular_jac_tol", "print_results")


class LipgradDriver(Driver):  # type: ignore[misc]
    """A global search over the design variables' bounds, with the model's total derivatives.

    Args:
        client: For the option `study`; by default `Client()`. It is no option itself, since
            recorders and reports would write its token down.
        **options: The entries of `options`, such as `max_trials` and `study`.

    Attributes:
        message: How the last run ended.
        minima: The distinct local optima that it found, best first.
        fail: The opposite of `result.success`, as other drivers have it.
    """

    def __init__(self, *, client: "Client | None" = None, **options: Any) -> None:
        super().__init__(**options)
        for feature, is_supported in SUPPORTS.items():
            self.supports[feature] = is_supported
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = {}
        self.message, self.fail = "", False
        self.minima: Sequence[Any] = []
        self._client = client
        self._analysis: Analysis | None = None

    def _declare_options(self) -> None:
        declare = self.options.declare
        for name, kind, meaning in (
            ("max_trials", Real, "The number of designs to try; by default maxiter."),
            ("patience", Integral, "Stop after so many trials without gain."),
            ("target", Real, "Stop at an objective this good, before scaling."),
            ("study", str, "Be a worker of this study on a server, and create it if need be."),
            ("max_time", Real, "A worker starts no trial that would end after so many seconds."),
        ):
            declare(name, default=None, types=kind, allow_none=True, desc=meaning)
        declare("maxiter", default=200, lower=1, desc="Stands in for max_trials.")
        declare(
            "constraint_tolerance",
            default=TOLERANCE,
            lower=0,
            desc="How far a scaled constraint may be off, or this part of a larger limit.",
        )
        declare("catch", default=(), types=(tuple, list), desc="Errors that only fail a trial.")
        declare("disp", default=True, types=(bool, int), desc="Print how the search has ended.")
        declare(
            "singular_jac_behavior",
            default="warn",
            values=("error", "warn", "ignore"),
            desc="What to do about a response that depends on no design variable.",
        )
        for name in UNUSED:
            declare(name, default=None, desc="Has no effect.")

    def _get_name(self) -> str:
        return "Lipgrad"

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        metadata: dict[str, Any] = super()._get_recorder_metadata(case_name)
        failure = self._analysis and self._analysis.failure
        return metadata | {"success": 0, "msg": failure} if failure else metadata

    def run(self) -> bool:
        """Search, and leave the model at the best design. Returns whether that has failed."""
        self.result.reset()
        self.iter_count = 0
        self._total_jac = self._total_jac_linear = None
        formulation = self._formulate()
        self._check_for_invalid_desvar_values()
        self._analysis = analysis = Analysis(self, formulation)
        try:
            ending = self._search(formulation, analysis)
            flaw = None if ending.best is None else _settle(formulation, analysis, ending.best)
        finally:
            # OpenMDAO's reports would take these unscaled totals for scaled ones.
            self._analysis = self._total_jac = self._total_jac_linear = None
        self.fail = ending.best is None or not ending.is_complete or flaw is not None
        self.message, self.minima = f"{ending.message} {flaw or ''}".strip(), ending.minima
        if self.fail or self.options["disp"]:
            self._print_ending(formulation)
        return self.fail

    def _formulate(self) -> Formulation:
        model = self._problem().model
        if model.comm.size > 1:
            raise RuntimeError(
                "LipgradDriver cannot run a model that is spread over MPI processes: "
                "give each process a Problem of its own, with comm=MPI.COMM_SELF, and name a study"
            )
        self._check_for_missing_objective()
        if len(self._objs) > 1:
            raise RuntimeError(f"LipgradDriver takes one objective, not {', '.join(self._objs)}")
        design, [objective], limited = (
            [Variable(name, meta, model) for name, meta in declared.items()]
            for declared in (self._designvars, self._objs, self._cons)
        )
        return Formulation(design, objective, limited, self.options["constraint_tolerance"])

    def _search(self, formulation: Formulation, analysis: Analysis) -> searches.Ending:
        options = self.options
        limits = {name: options[name] for name in ("max_trials", "patience", "target")}
        if limits["max_trials"] is None:
            limits["max_trials"] = self.opt_settings.get("maxiter", options["maxiter"])
        if options["study"] is None:
            if self._client or options["max_time"] is not None:
                raise ValueError("client and max_time are for a worker: name its study too")
            return searches.alone(formulation, analysis, limits)
        from lipgrad_client.client import Client  # A search in this process needs no HTTP.

        with nullcontext(self._client) if self._client else Client() as client:
            return searches.served(
                formulation, analysis, limits, client, options["study"], options["max_time"]
            )

    def _print_ending(self, formulation: Formulation) -> None:
        print(f"Optimization {'FAILED' if self.fail else 'complete'}. {self.message}")
        if not self.fail:
            objective = formulation.objective
            value = f"{objective.get().item():.10g} {objective.units or ''}"
            print(f"{objective.name} = {value.strip()}")
        unused = [name for name in UNUSED if self.options[name] is not None]
        if unused := unused + [name for name in self.opt_settings if name != "maxiter"]:
            print(f"lipgrad does not use {', '.join(unused)}.")


def _settle(formulation: Formulation, analysis: Analysis, best: Vector) -> str | None:
    """Run the model at the best design, and say what is wrong with it, if anything is."""
    try:
        analysis.solve(best)
    except PermanentFailure as failure:
        return f"The model failed when it was run again at the best design: {failure}"
    if broken := formulation.violations():
        return f"The best design is not feasible: {', '.join(map(str, broken[:3]))}."
    return None
