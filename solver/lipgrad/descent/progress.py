"""All that is stored of a descent. Its fields end up in users' databases."""

from dataclasses import dataclass, field
from typing import Any

# The sources of curvature, in the order of `Model.curvatures`, and a head start for the richer.
FIRST_ERRORS = (0.03, 0.02, 0.0, 0.01)


@dataclass
class Progress:
    path: list[int]  # Its latest trials that have a gradient.
    bases: list[int]  # The best of them after each. From the last, the next step goes.
    steepest: float  # The greatest slope at its start.
    radius: float  # The longest step that is trusted.
    steps: int = 0
    misses: int = 0  # Steps in a row that gained nothing.
    # Each trial that is out, with its base then, and whether it is the model's own step.
    out: list[list[int]] = field(default_factory=list)
    around: list[int] = field(default_factory=list)  # The base's neighbours, of any source.
    multipliers: list[list[float]] = field(default_factory=list)  # Pairs of constraint and value.
    # How badly each source of curvature has lately forecast f.
    errors: list[float] = field(default_factory=lambda: list(FIRST_ERRORS))
    checks: list[int] = field(default_factory=list)  # Trials that tested the base as a minimum.
    wariness: int = 0  # It rises with each of its trials that fails, and falls with the others.
    failed: list[int] = field(default_factory=list)  # The trials that a fence must keep out,
    worked: list[int] = field(default_factory=list)  # and those that it must keep in.

    @property
    def base(self) -> int:
        return self.bases[-1]

    def save(self) -> dict[str, Any]:
        """Lists within lists are never changed, so they can be shared."""
        return {key: list(v) if isinstance(v, list) else v for key, v in vars(self).items()}
