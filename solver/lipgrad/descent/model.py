"""What a descent's trials say about the problem around its base."""

import numpy as np

from lipgrad.descent import curvature
from lipgrad.descent.step import Limits
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples

INSIDE = 1e-11  # How far within an inequality a step aims, so that rounding leaves it feasible.
HINT_PAIRS = 1.0
BEND = 1e-3


class Model:
    """Lengths are in the unit cube, and f in units of `scale`, so that no product overflows.

    Each constraint is divided by the norm of its gradient at the base, so its units do not count.
    """

    def __init__(
        self, samples: Samples, path: list[int], bases: list[int], base: int, multipliers: Vector
    ) -> None:
        self._samples, self._path, self._base = samples, path, base
        self.x = samples.x[base]
        self.scale = float(np.abs(samples.g[base]).max()) or 1.0
        self.g = samples.g[base] / self.scale
        self._multipliers = multipliers / self.scale
        self._bases = bases
        self.limits = self._limits()
        self._pairs = self._secants() if len(path) > 1 else None

    def _limits(self) -> Limits:
        samples, x = self._samples, self.x
        A, low, high = [np.zeros((0, len(x)))], [-x], [1 - x]
        self.norms = np.zeros(0)
        if samples.is_constrained:
            c, J = samples.outputs(self._base)
            if np.isnan(J).any():
                J = self._estimated(c, J)
            norms = np.linalg.norm(J, axis=1)
            self.norms = norms = np.where((norms > 0) & (norms < np.inf), norms, np.inf)
            ends = [
                np.where(norms < np.inf, (end - c) / norms, far)
                for end, far in zip(samples.limits, (-np.inf, np.inf), strict=True)
            ]
            margin = np.minimum(INSIDE, (ends[1] - ends[0]) / 4)
            A, low, high = (
                [*A, np.nan_to_num(J / norms[:, None])],
                [*low, ends[0] + margin],
                [*high, ends[1] - margin],
            )
        if rows := samples.linear(self._base):
            A, low, high = [*A, rows[0]], [*low, rows[1]], [*high, rows[2]]
        return Limits(np.concatenate(A), np.concatenate(low), np.concatenate(high))

    def _estimated(self, c: Vector, J: Vector) -> Vector:
        """Missing gradients from the path's values, by Broyden's update."""
        samples, known = self._samples, np.zeros_like(J)
        for before, trial in zip([self._path[0], *self._bases], self._path, strict=False):
            values, rows = samples.outputs(trial)
            if (s := samples.x[trial] - samples.x[before]).any():
                known += np.outer(values - samples.outputs(before)[0] - known @ s, s / (s @ s))
            known = np.where(np.isnan(rows), known, rows)
        return np.where(np.isnan(J), known, J)

    def _secants(self) -> curvature.Secants:
        samples, path = self._samples, self._path
        f, g = samples.f[path] / self.scale, samples.g[path] / self.scale
        if len(pressed := np.flatnonzero(self._multipliers)):
            weights = self._multipliers[pressed]
            c, J = (
                np.array(part)[:, pressed] for part in zip(*map(samples.outputs, path), strict=True)
            )
            whole = ~np.isnan(J).any(axis=(0, 2))
            f, g = f + (c - c[-1])[:, whole] @ weights[whole], g + weights[whole] @ J[:, whole]
        place = {trial: i for i, trial in enumerate(path)}
        start = np.array([place.get(before, 0) for before in self._bases[:-1]])
        advanced = np.array(
            [after == trial for after, trial in zip(self._bases[1:], path[1:], strict=True)]
        )
        return curvature.secants(samples.x[path], f, g, start, advanced)

    def curvatures(self) -> list[Vector | None]:
        """From the path alone; as the simulator gives it; and that, corrected by the path."""
        samples, pairs = self._samples, self._pairs
        own = curvature.quasi_newton(pairs) if pairs else None
        H = samples.hessian(self._base)
        given = None if H is None else curvature.convex(H / self.scale)
        if given is None or H is None:
            return [own]
        if not pairs:
            return [own, given, given]
        count = int(HINT_PAIRS * len(self.x)) + 1
        S, Y = [], []
        for start, end, s, y, _ in zip(*(column[-count:] for column in pairs), strict=True):
            ends = [self._path[start], self._path[end]]
            first, second = map(samples.hessian, ends)
            if first is None or second is None:
                continue
            # What the hint leaves out shrinks with a fit's residuals.
            missed = y - (first + second) @ s / (2 * self.scale)
            fading = (
                min(1, np.sqrt(abs(samples.f[self._base] / samples.f[ends].mean())))
                if samples.is_fit(self._base)
                else 1
            )
            S.append(s)
            Y.append(H @ s / self.scale + fading * missed)
        return [own, given, curvature.updated(given, np.array(S), np.array(Y))]

    def bends(self, d: Vector) -> Vector | None:
        """What each constraint's curvature adds along a move, as far as the path shows it."""
        samples = self._samples
        others = [trial for trial in self._path if trial != self._base][-len(d) :]
        if not (samples.is_constrained and others and BEND):
            return None
        S = samples.x[others] - self.x
        lengths = np.linalg.norm(S, axis=1)
        c, J = samples.outputs(self._base)
        C, Js = (np.array(part) for part in zip(*map(samples.outputs, others), strict=True))
        Y = np.nan_to_num(Js - J)
        sy = np.einsum("kmn,kn->km", Y, S)
        factor = np.clip(np.nan_to_num(6 * (C - c - S @ J.T) / sy - 2, nan=1), *BENDFIX)
        Y = Y * factor[:, :, None]
        # d as a combination of the steps, in which far ones cost more.
        cost = BEND * lengths**2 * (lengths / max(lengths.min(), 1e-300)) ** 2
        share = np.linalg.lstsq(S @ S.T + np.diag(cost), S @ d, rcond=None)[0]
        within = share @ S
        bend: Vector = np.einsum("k,kmn,n->m", share, Y, d - within / 2) / self.norms
        return bend if np.isfinite(bend).all() else None


BENDFIX = (0.3, 3.0)
