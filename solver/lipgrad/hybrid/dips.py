"""Noticing a narrow well from one sample on its rim.

There the surrounding trend hides the well: the gradient still leads away from it. But on a
quadratic, the rise along any segment is the mean of the slopes at its ends. If a sample breaks
that rule with each of its neighbours while they keep it among themselves, something small lies
near, and how it breaks the rule shows in which direction.
"""

import numpy as np

from lipgrad.trials.samples import Samples, Segments

NOTICEABLE = 0.01  # A miss, relative to the change in slope along its segment.
SURPRISE = 10  # How much larger the sample's misses must be than its neighbours'.
REACH = 0.6  # How far to look, relative to the distance of the neighbours.
SPARE = 2  # Neighbours needed beyond one per dimension.


def towards_dip(samples: Samples, vertex: int, near: Segments) -> list[float] | None:
    """A point inside the well on whose rim a vertex seems to lie, or None."""
    N = samples.x.shape[1]
    if len(near.others) < N + SPARE:
        return None
    ends = list(zip(near.rise, near.here, near.there, strict=True))
    errors = [rise - (here + there) / 2 for rise, here, there in ends]
    typical = sorted(map(abs, errors))[len(ends) // 2]
    if not typical > NOTICEABLE * sum(abs(here - there) for _, here, there in ends) / len(ends):
        return None
    steps, rise, misses = near.steps, np.array(near.rise), np.array(errors)
    # [i, j]: the slope at j, along the segment from j to i.
    slopes = near.there - steps @ samples.g[near.others].T
    mutual = np.abs(rise - rise[:, None] - (slopes - slopes.T) / 2)
    discord = np.sort(mutual, axis=1)[:, len(misses) // 2]
    calm = discord.argsort(kind="stable")[: N + SPARE]
    if not (SURPRISE * discord[calm[-1]] < typical and np.isfinite(misses).all()):
        return None
    # If the well adds δ to f and r to the gradient here, each miss is δ − r·step/2.
    terms = np.column_stack([np.ones(len(calm)), -steps[calm] / 2])
    solution = np.linalg.lstsq(terms, misses[calm] / typical, rcond=None)[0]
    depth, r = solution[0], solution[1:]
    if not depth < 0 < r @ r:
        return None
    distance = np.sqrt((steps * steps).sum(axis=1)).mean()
    inside = np.clip(samples.x[vertex] - REACH * distance * r / np.sqrt(r @ r), 0, 1)
    return list(map(float, inside)) if np.isfinite(inside).all() else None
