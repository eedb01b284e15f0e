"""The bottom of a funnel: where minima ripple on one broad bowl, values far apart show the bowl.

Gradients are left out, since ripples that barely change a value can rule its slope.
"""

from collections.abc import Iterator

import numpy as np

from lipgrad.hybrid.basins import Basins
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples
from lipgrad.trials.vertices import Vertices

FIRST_PAUSE = 8  # Trials between fits. Later there are 16 fits each time that the trials double.
LATEST = 2000  # Trials, among which the exploring ones are fitted.
# Few funnels are bowls all the way up, so only the lowest values count: so many per coefficient of
# a round bowl, or this share of the exploring trials if that is more.
PER_COEFFICIENT = 4
LOWEST = 0.25
SURPLUS = 2  # Values beyond a round bowl's coefficients, so that a bad fit can show.
UNEXPLAINED = 0.5  # Of the values' variance, the most that a bowl may leave.
SAMPLED = 0.05  # Of the fitted points' spread. A bottom so near any sample is not worth a trial.


def is_due(trials: int) -> bool:
    return trials % max(FIRST_PAUSE, 2 ** trials.bit_length() // 32) == 0


def bottoms(
    vertices: Vertices, samples: Samples, basins: Basins, ends: list[int]
) -> Iterator[Vector]:
    """Of the bowl through the minima and the `ends` of descents, and of that through exploring.

    Minima lie below the trend and scouts around it, so one bowl cannot fit both.
    """
    if samples.is_constrained:  # Then f alone does not say where the optimum is.
        return
    count = PER_COEFFICIENT * (vertices.space.dimension + 2)
    latest = range(max(len(vertices) - LATEST, 0) + 1, len(vertices) + 1)
    exploring = [v for v in latest if vertices.source[v] in ("scout", "partition")]
    exploring = sorted(filter(samples.has, exploring), key=vertices.value.__getitem__)
    del exploring[max(count, int(LOWEST * len(exploring))) :]
    for ids in (list(dict.fromkeys(basins.lowest(count) + ends)), exploring):
        x = samples.x[ids]
        if (found := bottom(x, samples.f[ids])) is None:
            continue
        if not samples.are_near(found, SAMPLED * np.sqrt(x.var(axis=0).sum())):
            yield found


def bottom(x: Vector, f: Vector) -> Vector | None:
    """Of the bowl that best explains these values, within the unit cube. None if none does.

    It is round, or has a curvature along each axis if there are two values per coefficient.
    """
    count, N = x.shape
    if count < N + 2 + SURPLUS or not 0 < f.std() < np.inf:
        return None
    centre, y = x.mean(axis=0), (f - f.mean()) / f.std(ddof=1)
    z, found, least = x - centre, None, UNEXPLAINED
    for squares in [(z * z).sum(axis=1), z * z][: 1 + (count >= 2 * (2 * N + 1))]:
        terms = np.column_stack([np.ones(count), z, squares])
        c = np.linalg.lstsq(terms, y, rcond=None)[0]
        slopes, curvatures, left = c[1 : N + 1], 2 * c[N + 1 :], y - terms @ c
        if curvatures.min() > 0 and (variance := left @ left / (count - len(c))) < least:
            found, least = np.clip(centre - slopes / curvatures, 0, 1), variance
    return found
