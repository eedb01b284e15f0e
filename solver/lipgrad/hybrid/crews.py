"""How the workers are divided among the descents that are running."""

from lipgrad.hybrid.pace import Pace
from lipgrad.hybrid.runs import Rules, Run

# Of the workers that better descents leave, the most that the leader may have, and any other.
LEADERS_SHARE = 0.75
SHARE = 0.5
# Enough to try each model's step. Beyond that, two per dimension teach all the curvature there is.
CORE = 6
PER_DIMENSION = 2
PER_STEP = 0.6  # Workers pay only as far as they can save steps.
FIRST_GUESS = 20  # The steps of a descent, until one has ended.
PROBATION = 4  # Steps that a descent takes alone, unless it leads.
ENDGAME = 1e-5  # So near its end a descent has its curvature, and further trials only race.


def short_handed(ranked: list[Run], workers: int, rules: Rules, pace: Pace) -> Run | None:
    """The best of the descents that could use one more trial out."""
    for run in ranked:
        own, plan = run.descent.progress, run.descent.plan
        if rules.leads(run):
            share, steps = LEADERS_SHARE, max(pace.steps or FIRST_GUESS, own.steps)
        else:
            share, steps = SHARE, 0 if run.doubts else own.steps - PROBATION
        if plan and steps > 0 and run.purpose != "polish" and not run.descent.is_at_rest:
            useful = CORE + PER_DIMENSION * len(plan.move) * (
                not rules.is_close(run, plan, ENDGAME)
            )
            crew = min(share * workers, useful, PER_STEP * steps)
            if len(own.out) < crew or (crew > 1 and not run.descent.is_led):
                return run
        workers -= len(own.out)
    return None
