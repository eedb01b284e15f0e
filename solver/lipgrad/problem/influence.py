"""How much each parameter moves f, from the gradients that the trials have brought.

Both measures are in the units of f. They are taken in the unit cube, so a parameter's own units do
not matter, and one with a log scale is measured in factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lipgrad.problem.evaluation import Evaluation
from lipgrad.problem.space import Space
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Point, Vector

STEP = 0.01  # The move from the best point, as a part of the range.
TYPICAL = 0.75  # Of the box. The rest counts as no steeper than this part's steepest.
ROUNDING = 1e-7  # Trials that are closer than this say nothing about curvature.
STEEPEST = 1e100  # So that squares and sums of slopes stay finite.

Sample = tuple[Point, Evaluation]


@dataclass(frozen=True)
class Influence:
    """An entry for each parameter, which is 0 for a fixed one.

    `overall` is how far f typically rises and falls along the parameter's whole range. `near_best`
    is how far it changes when that parameter alone moves by `STEP`, in the direction that changes
    it more. Each is None while the gradients are too few to tell.
    """

    gradients: int
    overall: list[float] | None
    near_best: list[float] | None


def influence(problem: Problem, samples: Sequence[Sample], best: Sample | None) -> Influence:
    space = Space(problem.parameters)
    usable = [(x, result.gradient) for x, result in samples if result.gradient is not None]
    if not (usable and space.dimension):
        return Influence(len(usable), None, None)
    t, g = _in_cube(space, usable)

    def by_parameter(values: Vector | None) -> list[float] | None:
        if values is None:
            return None
        entries = np.zeros(len(problem.parameters))
        entries[[axis.index for axis in space.axes]] = values
        return list(entries.tolist())

    near = _near(space, t, g, *best) if best else None
    return Influence(len(usable), by_parameter(_overall(t, g)), by_parameter(near))


def _in_cube(space: Space, gradients: Sequence[tuple[Point, Point]]) -> tuple[Vector, Vector]:
    t = np.array([space.to_unit(x) for x, _ in gradients])
    g = np.array([space.slopes(x, gradient) for x, gradient in gradients])
    return t, g.clip(-STEEPEST, STEEPEST)


def _overall(t: Vector, g: Vector) -> Vector:
    """The mean of |∂f/∂t| over the box: the limit of Morris's μ* for small steps.

    Where f spans many orders of magnitude, a plain mean would be that of the worst trial alone. So
    the longest gradients are shortened, and keep their direction.
    """
    weights, lengths = _room(t), np.linalg.norm(g, axis=1)
    sloped = [i for i in np.argsort(lengths) if lengths[i]]
    if not sloped:
        return np.zeros(t.shape[1])
    covered = np.cumsum(weights[sloped])
    cap = lengths[sloped[np.searchsorted(covered, TYPICAL * covered[-1])]]
    mean: Vector = (weights * cap / np.maximum(lengths, cap)) @ abs(g)
    return mean


def _room(t: Vector) -> Vector:
    """The part of the box that each trial stands for: the inverse of the density of trials there.

    A descent's cluster then counts about as much as one lone trial. As in the trapezoidal rule, a
    trial counts half for each face of the box that it lies on.
    """
    count, N = t.shape
    spacing = np.sqrt(N / 6) * count ** (-1 / N)  # Between neighbours, if all were spread evenly.
    squares = (t**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * t @ t.T
    faces = ((t <= 0) | (t >= 1)).sum(axis=1)
    room = 0.5**faces / np.exp(-distances / (spacing / 2) ** 2).sum(axis=1)
    return np.asarray(room / room.sum())


def _near(space: Space, t: Vector, g: Vector, x: Point, best: Evaluation) -> Vector | None:
    """|g|·δ + ½|H|·δ². The slope vanishes at a free optimum, and there the curvature decides."""
    if best.gradient is None:
        return None
    [centre], [slopes] = _in_cube(space, [(x, best.gradient)])
    if best.residual_count is not None and best.hessian is not None:  # Others are only hints.
        with np.errstate(over="ignore", invalid="ignore"):
            diagonal = np.nan_to_num(np.diag(best.hessian) * space.stretch(x) ** 2)
        curvature: Vector | None = diagonal[[axis.index for axis in space.axes]]
    else:
        curvature = _curvature(t - centre, g - slopes)
    if curvature is None:
        return None
    return np.asarray(abs(slopes) * STEP + abs(curvature) * (STEP**2 / 2))


def _curvature(s: Vector, y: Vector) -> Vector | None:
    """The diagonal of the H that best meets the secant equations y = Hs, if they determine it.

    An equation's error grows with its distance and with the change of gradient in it, and it is
    weighted by the inverse. Far trials then settle only the directions that no near one has tried.
    """
    N, distances = s.shape[1], np.linalg.norm(s, axis=1)
    apart = [i for i in np.argsort(distances) if distances[i] > ROUNDING]
    if len(apart) < N:
        return None
    distances = distances[apart, None]
    directions, rates = s[apart] / distances, y[apart] / distances
    sizes = np.linalg.norm(rates, axis=1, keepdims=True)
    usual = np.median(sizes[: 2 * N]) or 1
    weights = usual / np.maximum(sizes, usual) / (distances + STEP) ** 2
    H, _, rank, _ = np.linalg.lstsq(weights * directions, weights * rates, rcond=None)
    return np.diag(H) if rank == N else None
