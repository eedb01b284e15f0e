"""What a descent's trials say about the problem around its base."""

import numpy as np

from lipgrad.descent import curvature
from lipgrad.descent.fence import fence
from lipgrad.descent.progress import Progress
from lipgrad.descent.step import Limits
from lipgrad.problem.values import Vector
from lipgrad.trials.samples import Samples

INSIDE = 1e-11  # How far within an inequality a step aims, so that rounding leaves it feasible.
FAR = 1e-3  # What a long step costs, when a move is explained as a sum of the path's steps.


class Model:
    """Lengths are in the unit cube, and f in units of `scale`, so that no product overflows.

    Each constraint is divided by the norm of its gradient at the base, so its units do not count.
    The rows of `limits` are the constraints, the linear ones, and then any fence.
    """

    def __init__(self, samples: Samples, progress: Progress) -> None:
        self._samples, self._own, self.base = samples, progress, progress.base
        self.x = samples.x[self.base]
        self.scale = float(np.abs(samples.g[self.base]).max()) or 1.0
        self.g = samples.g[self.base] / self.scale
        self.norms: Vector = np.zeros(0)
        rows = [(np.zeros((0, len(self.x))), -self.x, 1 - self.x)]
        if samples.is_constrained:
            rows.append(self._constraints())
        if linear := samples.linear(self.base):
            rows.append(linear)
        if barrier := self._fence():
            rows.append(barrier)
        self.has_fence = barrier is not None
        self.limits = Limits(
            *(map(np.concatenate, zip(*rows, strict=True)) if rows[1:] else rows[0])
        )

    def _constraints(self) -> Limits:
        c, J = self._samples.outputs(self.base)
        if np.isnan(J).any():
            J = np.where(np.isnan(J), self._estimated_gradients(), J)
        norms = np.linalg.norm(J, axis=1)
        self.norms = norms = np.where((norms > 0) & (norms < np.inf), norms, np.inf)
        low, high = np.where(
            norms < np.inf, (self._samples.limits - c) / norms, [[-np.inf], [np.inf]]
        )
        margin = np.minimum(INSIDE, (high - low) / 4)
        return Limits(np.nan_to_num(J / norms[:, None]), low + margin, high - margin)

    def _estimated_gradients(self) -> Vector:
        """Of the constraints, from the path's values, by Broyden's update."""
        samples, own = self._samples, self._own
        known = np.zeros_like(samples.outputs(self.base)[1])
        for before, trial in zip([own.path[0], *own.bases], own.path, strict=False):
            values, rows = samples.outputs(trial)
            if (s := samples.x[trial] - samples.x[before]).any():
                known += np.outer(values - samples.outputs(before)[0] - known @ s, s / (s @ s))
            known = np.where(np.isnan(rows), known, rows)
        return known

    def _fence(self) -> Limits | None:
        own, place = self._own, self._samples.place
        if not (own.failed and own.worked):
            return None
        failed, worked = (np.array([*map(place, ids)]) - self.x for ids in (own.failed, own.worked))
        plane = fence(failed, worked, own.radius)
        return plane and Limits(plane[0][None], np.array([-np.inf]), np.array([plane[1]]))

    def _lagrangian(self, ids: list[int]) -> tuple[Vector, Vector]:
        samples = self._samples
        f, g = samples.f[ids] / self.scale, samples.g[ids] / self.scale
        if self._own.multipliers:
            pressed, weights = np.array(self._own.multipliers).T
            c, J = (part[:, pressed.astype(int)] for part in self._outputs(ids))
            whole = ~np.isnan(J).any(axis=(0, 2))
            weights = weights[whole] / self.scale
            f, g = f + (c - c[-1])[:, whole] @ weights, g + weights @ J[:, whole]
        return f, g

    def _outputs(self, ids: list[int]) -> tuple[Vector, Vector]:
        c, J = zip(*map(self._samples.outputs, ids), strict=True)
        return np.array(c), np.array(J)

    def secants_to(self, ids: list[int]) -> tuple[Vector, Vector, Vector]:
        """From the base to some samples: the steps, the gradient's change, and the rise above
        the tangent. Under constraints, these are the Lagrangian's."""
        f, g = self._lagrangian([self.base, *ids])
        S = self._samples.x[ids] - self.x
        return S, g[1:] - g[0], f[1:] - f[0] - S @ g[0]

    def surroundings(self) -> tuple[Vector, Vector, Vector] | None:
        """The secants to all neighbours, unless constraints would bend along them too."""
        is_useful = self._own.around and not self._samples.is_constrained
        return self.secants_to(self._own.around) if is_useful else None

    def directions(self) -> Vector:
        """In which the path's other trials lie."""
        S = self._samples.x[self._own.path] - self.x
        S = S[S.any(axis=1)]
        return np.asarray(S / np.linalg.norm(S, axis=1)[:, None])

    def curvatures(self) -> list[Vector | None]:
        """From the path; from all neighbours; as the simulator gives it; and that, corrected."""
        pairs = self._path_secants() if len(self._own.path) > 1 else None
        own = curvature.quasi_newton(pairs) if pairs else None
        fitted = None
        if self._own.around:
            star = self.secants_to(self._own.around[: curvature.NEIGHBOURS * (len(self.x) + 1)])
            own = curvature.quasi_newton(curvature.star(*star)) if own is None else own
            fitted = None if own is None else curvature.fitted(own, *star)
        H = self._samples.hessian(self.base)
        given = None if H is None else curvature.convex(H / self.scale)
        if given is None or H is None or not pairs:
            return [own, fitted, given, given]
        return [own, fitted, given, curvature.updated(given, *self._corrections(H, pairs))]

    def _path_secants(self) -> curvature.Secants:
        path, bases = self._own.path, self._own.bases
        place = {trial: i for i, trial in enumerate(path)}
        start = np.array([place.get(before, 0) for before in bases[:-1]])
        advanced = np.equal(bases[1:], path[1:])
        return curvature.secants(self._samples.x[path], *self._lagrangian(path), start, advanced)

    def _corrections(self, H: Vector, pairs: curvature.Secants) -> tuple[Vector, Vector]:
        """The latest secants as they would be here: H·s, and what the given Hessians missed."""
        samples, S, Y = self._samples, [], []
        latest = (column[-len(self.x) - 1 :] for column in pairs)
        for start, end, s, y, _ in zip(*latest, strict=True):
            ends = [self._own.path[start], self._own.path[end]]
            first, second = map(samples.hessian, ends)
            if first is None or second is None:
                continue
            missed = y - (first + second) @ s / (2 * self.scale)
            if samples.is_fit(
                self.base
            ):  # What Gauss-Newton leaves out shrinks with the residuals.
                missed *= min(1, np.sqrt(abs(samples.f[self.base] / samples.f[ends].mean())))
            S.append(s)
            Y.append(H @ s / self.scale + missed)
        return np.reshape(S, (-1, len(H))), np.reshape(Y, (-1, len(H)))

    def bends(self, d: Vector) -> Vector | None:
        """What each constraint's curvature adds along a move, as far as the path shows it."""
        samples = self._samples
        others = [trial for trial in self._own.path if trial != self.base][-len(d) :]
        if not (samples.is_constrained and others):
            return None
        S = samples.x[others] - self.x
        (c, J), (C, Js) = samples.outputs(self.base), self._outputs(others)
        Y = np.nan_to_num(Js - J)
        factor = 6 * (C - c - S @ J.T) / np.einsum("kmn,kn->km", Y, S) - 2
        Y = Y * np.clip(np.nan_to_num(factor, nan=1), *curvature.CORRECTION)[:, :, None]
        lengths = np.linalg.norm(S, axis=1)
        cost = FAR * lengths**2 * (lengths / max(lengths.min(), 1e-100)) ** 2
        share = np.linalg.lstsq(S @ S.T + np.diag(cost), S @ d, rcond=None)[0]
        bend: Vector = np.einsum("k,kmn,n->m", share, Y, d - share @ S / 2) / self.norms
        return bend if np.isfinite(bend).all() else None
