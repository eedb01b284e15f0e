"""How long descents take in this study. Most of the hybrid's choices follow from that.

Where ten steps finish a descent, its first steps tell where it will end, and exploring is what
finds better basins. Where it takes a hundred, only finished descents tell anything.
"""

from dataclasses import dataclass, field

SHORT = 10  # Steps.
CONSTRAINED = 20  # Under constraints a start tells little, as if descents took at least so many.
REMEMBERED = 8


@dataclass
class Pace:
    is_constrained: bool
    lengths: list[int] = field(default_factory=list)  # Of the latest descents that led.

    def note(self, steps: int) -> None:
        self.lengths = [*self.lengths, steps][-REMEMBERED:]

    @property
    def steps(self) -> float | None:
        """None until a descent has ended in the lead."""
        return sum(self.lengths) / len(self.lengths) if self.lengths else None

    @property
    def slowness(self) -> float:
        """The steps of a descent, over those of a short one."""
        return max(self.steps or SHORT, CONSTRAINED * self.is_constrained, 2) / SHORT

    @property
    def effort(self) -> float:
        """The steps that an exploring trial pays for, and the doubts that a descent may raise."""
        return max(self.slowness, 1)
