"""Short steps that test whether a descent has come to rest at a minimum.

A model can be wrong about that: a secant from far up a wall makes every step look tiny, and a path
that keeps to a plane of symmetry ends on a saddle.
"""

import numpy as np

from lipgrad.descent.plan import Plan
from lipgrad.problem.values import Vector

LENGTH = 1e-4  # In the unit cube: short, yet enough for a curvature to show above rounding.
UNTRIED = 2  # At most so many checks go in directions that the path has never taken.
TURN = 30  # In checks: how far off the slope may turn. Differences can be so far out.
FLAT = 1e-6  # A singular value this small, relative to the largest, is none.


def next_check(plan: Plan, checks: list[int]) -> Vector | None:
    """Downhill; then across the path; then along any negative curvature that those have shown."""
    model, free = plan.model, _complement(plan.binding)
    downhill = -free.T @ (free @ model.g)
    if not len(free) or len(checks) > UNTRIED + 1:
        return None
    if not checks and downhill.any():
        return _short(downhill)
    if len(checks) <= UNTRIED:
        untried = _complement(np.concatenate([plan.binding, model.directions()]))
        if len(untried):
            # Not a basis vector, which would depend on how the library breaks ties.
            any_way = np.random.RandomState(len(checks)).standard_normal(len(model.x))
            return _short(untried.T @ (untried @ any_way))
    if len(checks) < 2:
        return None
    S, Y, _ = model.secants_to(checks)
    values, axes = np.linalg.eigh(np.nan_to_num(S @ Y.T + Y @ S.T, posinf=0, neginf=0))
    return _short(axes[:, 0] @ S) if values[0] < -FLAT * values[-1] else None


def has_turned(plan: Plan, checks: list[int]) -> bool:
    """Whether the slope along the first check is turning upwards, as on a plateau it is not."""
    if not checks:
        return True
    [s], [y], _ = plan.model.secants_to(checks[:1])
    return bool(s @ (plan.model.g + TURN * y) > 0)


def _short(direction: Vector) -> Vector:
    direction = direction / abs(direction).max()
    return np.asarray(direction * (LENGTH / np.linalg.norm(direction)))


def _complement(rows: Vector) -> Vector:
    """Orthonormal rows that span what these rows of norm 1 do not."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, axes = np.linalg.svd(rows)
    return axes[(values > FLAT * values[0]).sum() :]
