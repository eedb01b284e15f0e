"""How the workers are divided among the descents that are running."""

from lipgrad.hybrid.pace import Pace
from lipgrad.hybrid.runs import PROBATION, Rules, Run

# Of the workers that better descents leave, the most that the leader may have, and any other.
LEADERS_SHARE = 0.75
SHARE = 0.5
# Enough to try each model's step. Beyond that, two per dimension teach all the curvature there is.
CORE = 6
PER_DIMENSION = 2
PER_STEP = 0.6  # Workers pay only as far as they can save steps.
FADE = 0.5  # With each leader that has been overtaken, the next is less likely to be the last.
FIRST_GUESS = 20  # The steps of a descent, until one has ended.
ENDGAME = 1e-5  # So near its end a descent has its curvature, and further trials only race.


def short_handed(ranked: list[Run], workers: int, rules: Rules, pace: Pace) -> Run | None:
    """The first of some promising descents that could use one more trial out."""
    for run in ranked:
        own, plan = run.descent.progress, run.descent.plan
        share, steps = SHARE, float(own.steps - PROBATION)
        if rules.leads(run):
            share = LEADERS_SHARE
            steps = max(pace.steps or FIRST_GUESS, own.steps) / (1 + FADE * len(pace.lengths))
        if plan and not run.descent.is_at_rest:
            useful = CORE + PER_DIMENSION * len(plan.move) * (
                not rules.is_close(run, plan, ENDGAME)
            )
            crew = min(share * workers, useful, PER_STEP * steps)
            if len(own.out) < crew or (crew > 1 and not run.descent.is_led):
                return run
        workers -= len(own.out)
    return None
