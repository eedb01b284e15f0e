"""How the workers are divided among the descents that are running."""

from lipgrad.hybrid.pace import Pace
from lipgrad.hybrid.runs import Rules, Run

SHARE = 0.5  # Of the workers that better descents leave, the most that one may have.
PER_DIMENSION = 2  # More trials than this at once teach a quadratic model nothing new.
PER_STEP = 0.6  # Workers pay only as far as they can save steps.
FIRST_GUESS = 20  # The steps of a descent, until one has ended.
PROBATION = 4  # Steps that a descent takes alone, unless it leads.
ENDGAME = 1e-5  # So near its end a descent converges fast, and a second trial only races the first.


def short_handed(ranked: list[Run], workers: int, rules: Rules, pace: Pace) -> Run | None:
    """The best of the descents that could use one more trial out."""
    for run in ranked:
        own, plan = run.descent.progress, run.descent.plan
        if run.purpose == "polish" or not plan or run.descent.is_at_rest:
            continue
        if rules.leads(run):
            steps = max(pace.steps or FIRST_GUESS, own.steps)
        else:
            steps = 0 if run.doubts else own.steps - PROBATION
        crew = min(SHARE * workers, PER_DIMENSION * len(plan.move), PER_STEP * steps)
        if rules.is_close(run, plan, ENDGAME):
            crew = min(crew, 2)
        if len(own.out) < crew or (crew > 1 and not run.descent.is_led):
            return run
        workers -= len(own.out)
    return None
