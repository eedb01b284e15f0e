"""The quick test: a few short lines along which all parameters move at once.

Each run gives gradients too. So three runs on a line, at −d, 0 and d, show three things:

    miss  = f₊ − f₋ − (g₋ + 4g₀ + g₊)·d/3      Simpson's rule. A wrong gradient shows here
    bulge = f₊ − 2f₀ + f₋ − (g₊ − g₋)·d/2      Noise, since a fault enters only at second order
    bend  = |(g₊ − 2g₀ + g₋)·d|                The third order, which bounds the rules' errors

The first line is so short that its bulge is noise alone. The next are as long as the noise demands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lipgrad.calling.differences import TILTS
from lipgrad.problem.statement import Problem
from lipgrad.problem.values import Vector
from lipgrad_client.gradient_check.comparison import Comparison
from lipgrad_client.gradient_check.subject import Run, RunFailed, Subject, grain

LINES = 4  # In all, but at least two at each point.
# Steps are parts of each range. One grows by `GROWTH` at most, or to `SAFE_STEP` if that is more.
SHORTEST_STEP, FIRST_STEP, SAFE_STEP, LONGEST_STEP = 1e-9, 1e-5, 5e-3, 0.05
GROWTH = 10
BALANCE = 1000  # The most that a parameter's step departs from that, to even out the influences.
LEAST_SHARE = 0.01  # Of the greatest. Below it, the large derivatives would have to be too exact.
DOUBT = 20  # The most that a bulge counts for, in bulges that are certain to be noise.
NOISE_MARGIN = 7  # Times the noise's root mean square.


@dataclass(frozen=True)
class Line:
    """Arrays have an entry for each output, and `offsets` one for each leading parameter."""

    step: float
    offsets: Vector
    shares: Vector  # A row for each output: what each parameter adds to f₊ − f₋, as reported.
    miss: Vector
    bulge: Vector
    bend: Vector
    curving: Vector  # The second order, by the gradients: Σ|(g₊ − g₋)ⱼ·dⱼ|.
    value_grain: Vector
    gradient_grain: Vector  # Relative to the greatest derivative.

    @property
    def size(self) -> Vector:
        return np.asarray(self.shares.max(axis=1))

    @property
    def truncation(self) -> Vector:
        """Well above that of the bulge, and so far above that of the miss."""
        phase = np.sqrt(self.bend / np.where(self.size > 0, self.size, 1))  # kd, for sin(kx).
        return np.asarray(self.bend * np.minimum(phase, 1) / 2)

    def limit(self, tolerance: float, noise: Vector) -> Vector:
        """For the miss. It tolerates by the smallest share, which large ones must not hide."""
        tolerated = tolerance * np.maximum(self.shares.min(axis=1), LEAST_SHARE * self.size)
        rounding = self.value_grain + self.gradient_grain * self.size
        return np.asarray(tolerated + rounding + self.truncation + noise)

    def better_step(self, noise: Vector, wanted: float, error: Vector, order: int) -> float:
        """Long enough to bring the noise down to `wanted`, unless a rule's error would pass it.

        Beside the shares, noise falls as 1/h, and the error grows as h to its order.
        """
        varies, h = self.size > 0, self.step
        rough, bent = (
            float((part[varies] / self.size[varies]).max(initial=1e-100))
            for part in (noise + self.value_grain, error)
        )
        needed = max(h * rough / max(wanted, 1e-100), FIRST_STEP)
        balanced = h * math.pow(rough / bent / order, 1 / (order + 1))
        return max(min(needed, balanced, max(GROWTH * h, SAFE_STEP), LONGEST_STEP), SHORTEST_STEP)


def lines_at_each(points: int) -> int:
    return max(2, LINES // points)


def compare(
    subject: Subject, bases: Sequence[Run], step: float | None, tolerance: float
) -> tuple[list[Comparison], list[bool], float]:
    """Returns also whether each point has passed, and a step that would suit plain differences."""
    generator, count = np.random.default_rng(0), len(subject.leads)
    lines: list[Line] = []
    h = step or FIRST_STEP
    for turn in range(lines_at_each(len(bases))):
        for base in bases:
            # Unequal lengths, so that neither a swap nor two equal faults cancel.
            pattern = generator.choice([-1, 1], count) * generator.uniform(0.5, 1, count)
            weights = np.minimum(_balanced(subject, base) if turn % 2 else 1, LONGEST_STEP / h)
            try:
                lines.append(_line(subject, base, h, pattern * weights))
            except RunFailed:
                lines.append(_line(subject, base, h / GROWTH**2, pattern))
            noise, line = _noise(lines), lines[-1]
            h = step or line.better_step(noise, LEAST_SHARE * tolerance, line.truncation, 3)

    by_point = (lines[i :: len(bases)] for i in range(len(bases)))
    faults, allowed, passed = zip(*(_judge(own, tolerance, noise) for own in by_point), strict=True)
    measured = [subject.slopes(base) + fault for base, fault in zip(bases, faults, strict=True)]
    plain = lines[len(bases) - 1]
    suitable = plain.better_step(noise, LEAST_SHARE * tolerance, 3 * plain.bend, 2)
    return subject.comparisons(bases, measured, allowed), list(passed), suitable


def _noise(lines: list[Line]) -> Vector:
    """A bound on what it adds to a miss.

    A wrong gradient bulges too, by about its curving. Lest it so excuse itself, no bulge counts
    for much more than the greatest that curving cannot explain.
    """
    bulges = np.array([abs(line.bulge) - 2 * line.value_grain for line in lines])
    certain = (bulges - [2 * line.curving + line.truncation for line in lines]).max(
        axis=0, initial=0
    )
    samples = np.clip(bulges, 0, DOUBT * certain)
    return np.asarray(NOISE_MARGIN * np.hypot.reduce(samples) / math.sqrt(len(lines)))


def _judge(lines: list[Line], tolerance: float, noise: Vector) -> tuple[Vector, Vector, bool]:
    """Each derivative's fault and what is allowed, and whether all lines pass.

    The fault is that which alone would explain the miss of the line most sensitive to it.
    """
    misses = np.array([line.miss for line in lines])[..., None]
    limits = np.array([line.limit(tolerance, noise) for line in lines])[..., None]
    spans = np.array([2 * line.offsets for line in lines])[:, None]
    spans[spans == 0] = np.nan  # A limit has left this parameter no room.
    allowed = np.where(np.isnan(spans), np.inf, limits / abs(spans))
    [faults] = np.take_along_axis(np.nan_to_num(misses / spans), allowed.argmin(axis=0)[None], 0)
    return faults, allowed.min(axis=0), bool((abs(misses) <= limits).all())


def _balanced(subject: Subject, base: Run) -> Vector:
    """Longer steps for parameters that claim little influence on any output, and shorter ones."""
    influences = abs(subject.slopes(base)) * subject.widths(base.x)
    relative = [row / np.median(row[row > 0]) for row in influences if row.any()]
    greatest = np.max(relative or [np.ones(len(subject.leads))], axis=0)
    return np.asarray(1 / np.clip(greatest, 1 / BALANCE, BALANCE))


def _line(subject: Subject, base: Run, step: float, pattern: Vector) -> Line:
    move = (step * pattern * subject.widths(base.x)) @ subject.moves
    runs = [base if x is base.x else subject.run(x) for x in _points(subject.problem, base.x, move)]
    d = (runs[2].x - runs[0].x) / 2
    values, rows = np.array([run.values for run in runs]), np.array([run.rows for run in runs])
    (before, middle, after), rises = values, rows @ d
    shares = abs(subject.slopes(runs[1]) * 2 * d[subject.leads])
    return Line(
        step,
        d[subject.leads],
        shares,
        miss=after - before - (rises[0] + 4 * rises[1] + rises[2]) / 3,
        bulge=after - 2 * middle + before - (rises[2] - rises[0]) / 2,
        bend=abs(rises[2] - 2 * rises[1] + rises[0]),
        curving=abs(rows[2] - rows[0]) @ abs(d),
        value_grain=np.array([grain(own, 3) for own in values.T]) * shares.any(axis=1),
        gradient_grain=np.array([grain(g, 5) / (abs(g).max() or 1) for g in rows.swapaxes(0, 1)]),
    )


def _points(problem: Problem, x: Vector, move: Vector) -> list[Vector]:
    """Three evenly spaced ones within all limits, with x in the middle or else at the start."""
    low, high = np.array([(p.low, p.high) for p in problem.parameters]).T
    region = problem.region

    def is_inside(point: Vector) -> bool:
        in_box = bool(((low <= point) & (point <= high)).all())
        return in_box and (region is None or region.contains(tuple(point)))

    if is_inside(x - move) and is_inside(x + move):
        return [x - move, x, x + move]
    inwards = (np.array(region.centre) if region else low / 2 + high / 2) - x
    if region is None:
        move = np.copysign(move, inwards)
    for shrink in 2.0 ** np.arange(40):
        for tilt in (0, *TILTS[-24:] / shrink):
            d = move / shrink + tilt * inwards
            if abs(tilt * inwards).max() <= 8 * abs(move).max() and is_inside(x + 2 * d):
                return [x, x + d, x + 2 * d]
    raise RunFailed(f"there is no room around {x.tolist()}; --at chooses another point")
