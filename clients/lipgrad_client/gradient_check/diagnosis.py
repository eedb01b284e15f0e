"""Naming the likely mistake in a gradient."""

import numpy as np

from lipgrad_client.gradient_check.comparison import Comparison, of_constraint

FLIPPED = "has its sign flipped"
MISMATCH = "does not match the values"


def diagnose(found: Comparison) -> list[str]:
    """A line for each mistake; none if the gradient is right."""
    wrong, of = np.flatnonzero(~found.agrees()).tolist(), of_constraint(found.constraint)
    if not wrong:
        return []
    if not found.reported.any():
        return [f"the gradient{of} is zero, although {found.output} varies"]
    if len(found.names) > 1 and (whole := _factor(found, list(range(len(found.names))))):
        return [f"the whole gradient{of} {whole}"]
    mistakes = {found.names[j]: _mistake(found, j, wrong) for j in wrong}
    return [
        f"the derivative{of} for {name} {mistake}"
        for name, mistake in mistakes.items()
        if not (mistake == MISMATCH and found.is_noisy)  # Without a pattern, it may be the noise.
    ]


def _mistake(found: Comparison, j: int, wrong: list[int]) -> str:
    if not found.reported[:, j].any():
        return f"is zero, although {found.output} varies with it"
    others = found.agrees(found.reported[:, [j]])
    if swapped := [found.names[k] for k in wrong if others[k]]:
        return f"is that for {swapped[0]}: the order is swapped"
    is_positive = found.x > 0
    if (
        is_positive[:, j].all()
        and found.agrees(found.reported / np.where(is_positive, found.x, 1))[j]
    ):
        return (
            "is taken in its logarithm: give it in the parameter's own units, even on a log scale"
        )
    return _factor(found, [j]) or MISMATCH


def _factor(found: Comparison, columns: list[int]) -> str | None:
    reported, measured = found.reported[:, columns], found.measured[:, columns]
    clear = abs(measured) > found.allowed[:, columns]
    if found.agrees(-found.reported)[columns].all():
        return FLIPPED
    if clear.sum() > 1:  # Any one number is some multiple of another.
        doubts = (found.allowed[:, columns][clear] / abs(measured[clear])).clip(min=1e-9)
        factor = float(np.average(reported[clear] / measured[clear], weights=doubts**-2))
        if factor and found.agrees(found.reported / factor)[columns].all():
            is_sign = abs(factor + 1) < 0.02  # Noise may keep it from matching outright.
            return FLIPPED if is_sign else f"is off by a constant factor of {factor:.4g}"
    return None
