"""Running an OpenMDAO model at one design after another, as the cases of its driver."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.driver import RecordingDebugging

from lipgrad.calling.outputs import PermanentFailure
from lipgrad.problem.constraints import Linear
from lipgrad.problem.space import Space
from lipgrad.problem.values import Vector
from lipgrad_client.openmdao.formulation import Formulation
from lipgrad_client.openmdao.variables import Variable, unscaled_totals

NOWHERE: Vector = np.empty(0)
SPARE_DESIGNS = 10  # To learn the linear constraints at, if the model fails at its own.


class Analysis:
    """A model's solvers start from its last outputs, so those of a failed run are put back."""

    def __init__(self, driver: Any, formulation: Formulation) -> None:
        self._driver, self._formulation = driver, formulation
        self._model = driver._problem().model
        self._catch = (AnalysisError, *driver.options["catch"])
        self._solved = NOWHERE  # The design that the model's outputs belong to.
        self._sound = self._model._outputs.asarray(copy=True)
        self._kept = NOWHERE, self._sound
        self._is_coloured = False
        self.failure: str | None = None  # Why the latest run has failed, if it has.

    def trial(self, x: Vector) -> dict[str, Any]:
        """Raises `PermanentFailure` if the model fails. If only its totals do, the values stand."""
        self.solve(x)
        formulation = self._formulation
        result = formulation.values()
        with suppress(*self._catch):
            if not self._is_coloured:
                self._driver._get_coloring(run_model=False)
                self._is_coloured = True
            totals = self._totals([formulation.objective, *formulation.nonlinear])
            result |= formulation.derivatives(totals)
        return result

    def solve(self, x: Vector) -> None:
        if np.array_equal(x, self._solved):
            return
        kept_at, kept = self._kept
        self._model._outputs.set_val(kept if np.array_equal(x, kept_at) else self._sound)
        self._formulation.set_design(x)
        self._solved = NOWHERE
        try:
            with self._case():
                self._driver._run_solve_nonlinear()
                values = self._formulation.values()
                if not np.isfinite([values["f"], *values["constraints"]]).all():
                    raise AnalysisError("the objective or a constraint is not finite")
        except self._catch:
            raise PermanentFailure(self.failure) from None
        self._solved, self._sound = x.copy(), self._model._outputs.asarray(copy=True)

    def keep(self, x: Vector) -> None:
        """If the model is at x, remember its state: from another, its solvers may not get there."""
        if np.array_equal(x, self._solved):
            self._kept = x.copy(), self._sound

    def linear_constraints(self, start: Vector) -> list[Linear]:
        formulation = self._formulation
        if not formulation.linear:
            return []
        space = Space(formulation.problem.parameters)
        spares = np.random.default_rng(0).random((SPARE_DESIGNS, space.dimension))
        for x in (start, *(np.array(space.to_user(unit)) for unit in spares)):
            with suppress(PermanentFailure):
                self.solve(x)
                return formulation.linear_rows(self._totals(formulation.linear))
        raise AnalysisError(
            f"the linear constraints need one run that succeeds, but {1 + SPARE_DESIGNS} have "
            f"failed: {self.failure}"
        )

    @contextmanager
    def _case(self) -> Iterator[None]:
        """Recorders write as it ends, and learn from `failure` whether it has succeeded."""
        driver, self.failure = self._driver, None
        with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
            driver.iter_count += 1
            try:
                yield
            except Exception as error:
                self.failure = f"{type(error).__name__}: {error}"
                self._model._clear_iprint()
                raise

    def _totals(self, of: list[Variable]) -> Vector:
        driver = self._driver
        driver.iter_count -= 1  # Recorders file derivatives under this number, and so by case.
        try:
            return unscaled_totals(driver, of, self._formulation.design)
        finally:
            driver.iter_count += 1
