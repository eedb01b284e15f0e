"""The thorough test: finite differences in one parameter after another."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lipgrad.calling.differences import Differences
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Mask, Vector
from lipgrad_client.errors import LipgradError
from lipgrad_client.gradient_check.comparison import NEGLIGIBLE, Comparison, floor
from lipgrad_client.gradient_check.subject import Run, Subject, grain

RUNS = 4  # For each parameter and point.


def compare(
    subject: Subject, bases: Sequence[Run], step: float, tolerance: float, *, narrow: bool
) -> list[Comparison]:
    """With `narrow`, once some parameters are found wrong, later points test only those."""
    chosen: Mask = np.ones(len(subject.leads), dtype=bool)
    measured, allowed = [], []
    for base in bases:
        slopes, doubt = _measure(subject, base, step, chosen)
        least = floor(slopes, subject.widths(base.x), NEGLIGIBLE)
        measured.append(slopes)
        allowed.append(tolerance * np.maximum(abs(slopes), least) + doubt)
        wrong = (abs(slopes - subject.slopes(base)) > allowed[-1]).any(axis=0)
        # Fixing the others could leave the linear constraints no room.
        if narrow and chosen.all() and wrong.any() and not subject.problem.linear:
            chosen = np.asarray(wrong)
    return subject.comparisons(bases, measured, allowed)


def _measure(subject: Subject, base: Run, step: float, chosen: Mask) -> tuple[Vector, Vector]:
    """Central differences with two steps, whose disagreement shows how far to trust them.

    It asks nothing of the reported gradient, so that no fault can widen its own allowance.
    """
    problem, seen = subject.problem, [base.values]
    if not chosen.all():
        parameters = list(problem.parameters)
        for j in np.compress(~chosen, subject.leads).tolist():
            at = float(base.x[j])
            parameters[j] = dataclasses.replace(parameters[j], low=at, high=at)
        problem = Problem(parameters)

    def values_at(x: Vector) -> Vector:
        seen.append(subject.values(x))
        return seen[-1]

    def slopes(h: float) -> Vector:
        rows, _ = Differences("central", h).derivatives(values_at, base.x, base.values, problem)
        if rows is None:
            raise LipgradError(
                f"the simulator failed close to {base.x.tolist()}: choose a point with --at"
            )
        return rows @ subject.moves.T

    fine, coarse = slopes(step), slopes(3 * step)
    ranges = np.array([p.high - p.low for p in subject.problem.parameters])[subject.leads]
    is_log = [problem.parameters[j].scale == "log" for j in subject.leads]
    lengths = step * np.where(is_log, np.minimum(ranges, base.x[subject.leads]), ranges)
    # One parameter's two differences may agree by chance, but the values' noise is common to all.
    noise = np.median((abs(fine - coarse) * lengths)[:, chosen], axis=1)
    rounding = np.array([grain(own, 3) for own in np.array(seen).T]) * base.rows.any(axis=1)
    doubt = 2 * abs(fine - coarse) + (3 * noise + rounding / 2)[:, None] / lengths
    return np.where(chosen, fine, subject.slopes(base)), np.where(chosen, doubt, np.inf)
