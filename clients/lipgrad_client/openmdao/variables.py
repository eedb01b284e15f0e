"""A design variable or a response, in the units that it was declared in and without its scaling.

OpenMDAO 3.44 changed how it keeps units and scaling. Only this file knows both ways.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from openmdao.utils.units import unit_conversion

from lipgrad.problem.names import entry_names
from lipgrad.problem.values import Vector

NO_LIMIT = 1e20  # From here on, optimisers take a limit for infinite, and so do their users.
ABSENT = 1e30  # What OpenMDAO stores for a missing limit, before 3.44.


class Variable:
    """`low`, `high` and `scaler` have an entry for each element that the indices select."""

    def __init__(self, name: str, meta: Mapping[str, Any], model: Any) -> None:
        self.name, self.is_linear = name, bool(meta.get("linear"))
        self.size = int(meta["global_size"])
        self.entries = entry_names(name, None if self.size == 1 else self.size)
        self._model, self._source = model, meta["source"]
        self._indices = slice(None) if meta["indices"] is None else meta["indices"].as_array()

        own_units = model._var_allprocs_abs2meta["output"][self._source]["units"]
        self.units: str | None = meta["units"] or own_units
        conversion: tuple[float, float] = (
            (1.0, 0.0) if self.units == own_units else unit_conversion(own_units, self.units)
        )
        self.factor, self._offset = conversion
        is_modern = "unit_scaler" in meta
        self.scaler = self._each(meta["total_scaler" if is_modern else "scaler"], 1)

        def limit(key: str, absent: float) -> Vector:
            given = meta.get(key) if meta.get("equals") is None else meta["equals"]
            stored = limits = self._each(given, absent)
            if not is_modern:
                adder = self._each(meta["adder"], 0)
                limits = np.array(list(map(_as_declared, stored, adder, self.scaler)))
            return np.where((abs(stored) >= ABSENT) | (abs(limits) >= NO_LIMIT), absent, limits)

        self.low, self.high = limit("lower", -np.inf), limit("upper", np.inf)

    def get(self) -> Vector:
        values: Vector = (self._view()[self._indices].real + self._offset) * self.factor
        return values

    def set(self, values: Vector) -> None:
        self._view()[self._indices] = values / self.factor - self._offset

    def _view(self) -> Any:
        return self._model._outputs._abs_get_val(self._source, flat=True)

    def _each(self, given: Any, default: float) -> Vector:
        values = np.ravel(default if given is None else given).astype(float)
        if len(values) not in (1, self.size):
            raise ValueError(
                f"{self.name!r} has {self.size} elements, but {len(values)} limits or scalers"
            )
        return np.broadcast_to(values, self.size)


def unscaled_totals(driver: Any, of: list[Variable], wrt: list[Variable]) -> Vector:
    """In the declared units. Since 3.44 OpenMDAO converts some itself, but no linear ones."""
    names = [[variable.name for variable in side] for side in (of, wrt)]
    totals: Vector = driver._compute_totals(*names, "array", driver_scaling=False)
    computer = driver._total_jac_linear if of[0].is_linear else driver._total_jac

    def factors(side: list[Variable], record: str) -> Vector:
        converted = getattr(computer, record, {})
        each = [1.0 if variable.name in converted else variable.factor for variable in side]
        return np.repeat(each, [variable.size for variable in side])

    return (
        totals * factors(of, "_resp_unit_scalers")[:, None] / factors(wrt, "_desvar_unit_scalers")
    )


def _as_declared(scaled: float, adder: float, scaler: float) -> float:
    """The shortest number that scales to this one. Plain division could make −1e-17 of a 0."""
    limit = scaled / scaler - adder
    shorter = [0.0, *(float(f"{limit:.{digits}g}") for digits in range(1, 17))]
    return next((value for value in shorter if (value + adder) * scaler == scaled), limit)
