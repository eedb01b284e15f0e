"""Which descents start, which goes next, and what becomes of one that ends."""

from collections.abc import Iterator
from copy import deepcopy
from heapq import heappop, heappush
from typing import Any

from lipgrad.descent.descent import Descent
from lipgrad.descent.plan import Plan
from lipgrad.descent.progress import Progress
from lipgrad.hybrid import polishing
from lipgrad.hybrid.basins import SAME_POINT, Basins, drains
from lipgrad.hybrid.crews import short_handed
from lipgrad.hybrid.dips import towards_dip
from lipgrad.hybrid.pace import Pace
from lipgrad.hybrid.restarts import Restarts
from lipgrad.hybrid.runs import NEAR, PROBATION, VERY_CLOSE, Purpose, Rules, Run
from lipgrad.trials.samples import Samples
from lipgrad.trials.vertices import Vertices

MAX_CREDIT = 10.0
MAX_RUNNING = 64
EXAMINED = 16  # Starts considered for one trial.
LOOK_AHEAD = 64  # Starts whose neighbours are sought together. It changes no trial.
KNOWN = 0.01  # A descent that ends this near a known basin has found nothing new.


class Descents:
    def __init__(
        self, vertices: Vertices, samples: Samples, basins: Basins, pace: Pace, restarts: Restarts
    ) -> None:
        self._vertices, self._samples, self._basins = vertices, samples, basins
        self._pace, self._restarts, self._rules = pace, restarts, Rules(samples, basins, pace)
        self._N = vertices.space.dimension
        self._starts: list[tuple[float, int]] = []  # A heap of the unexamined samples.
        self._running: list[Run] = []
        self._polishing = polishing.Polishing(vertices, samples, basins)
        self._credit = 0.0  # Exploring earns it, and descents that do not lead spend it.
        self._dip: list[float] | None = None  # Where a narrow well seems to be.

    def take_sample(self, vertex: int) -> None:
        if self._vertices.mark[vertex] == "unexamined":
            heappush(self._starts, (self._vertices.value[vertex], vertex))

    def earn(self) -> None:
        self._credit = min(self._credit + self._pace.effort, MAX_CREDIT)

    @property
    def ends(self) -> list[int]:
        """Where the descents stand that are well on their way."""
        return [run.descent.base for run in self._running if run.descent.progress.steps > 1]

    def centre(self) -> int:
        """The lowest basin, or a descent that has all but found a lower one; 0 if there is none."""
        for run in self._rules.leaders(self._running):
            plan = run.descent.plan
            if run.purpose != "polish" and plan and self._rules.is_close(run, plan, NEAR):
                return run.descent.base
        return next(iter(self._basins.lowest(1)), 0)

    def propose(self, trials: int) -> int:
        """The next step of some descent, or 0. `trials` is how many the method has proposed."""
        self._absorb(self._running)
        self._follow_best()
        asked = 0  # So many are running that are known to want no trial.
        for _ in range(EXAMINED):
            if vertex := self._try_dip():
                return vertex
            if len(self._running) != asked and (chosen := self._next_run(trials)):
                if vertex := self._advance(chosen):
                    return vertex
                asked = 0
                continue
            asked = len(self._running)
            if not self._begin_another(trials):
                break
        return 0

    def _next_run(self, trials: int) -> Run | None:
        idle = [run for run in self._running if not run.descent.progress.out]
        if ready := [run for run in idle if not self._must_wait(run, trials)]:
            return min(ready, key=self._rank)
        workers = self._vertices.counts["pending"] + 1
        if workers == 1:
            return None
        ranked = sorted(self._rules.promising(self._running), key=self._rank)
        return short_handed(ranked, workers, self._rules, self._pace)

    def _rank(self, run: Run) -> tuple[bool, float, int]:
        return not self._rules.leads(run), self._vertices.value[run.descent.base], run.descent.base

    def _must_wait(self, run: Run, trials: int) -> bool:
        if run.purpose != "polish":
            return False
        is_risky = run.descent.plan is not None and run.descent.plan.is_fenced
        is_dear = is_risky and self._samples.failures.are_frequent
        return bool(trials % (polishing.SELDOM if is_dear else polishing.EVERY))

    def _advance(self, run: Run) -> int:
        """A descent's next trial; 0 if that point was known."""
        descent, vertices, own = run.descent, self._vertices, run.descent.progress
        t, leads = descent.next_point(len(vertices))
        x = vertices.problem.runnable(vertices.space.to_user(t.tolist()))
        vertex = vertices.add(x, "descent")
        own.out.append([vertex or vertices.at_point[x], descent.base, int(leads)])
        if not vertex:
            self._absorb([run])
        elif run.purpose == "polish":
            self._polishing.steps += 1
        elif run.purpose == "search" and len(own.out) == 1 and not self._rules.leads(run):
            self._credit -= 1
        return vertex

    def _try_dip(self) -> int:
        dip, self._dip = self._dip, None
        vertex = self._vertices.add(self._vertices.inside(dip), "descent") if dip else 0
        self._credit -= bool(vertex)
        return vertex

    # Beginnings.

    def _follow_best(self) -> None:
        """A new best point always starts a descent, unless it only refines a known basin."""
        vertices, best = self._vertices, self._samples.best
        if not best or vertices.mark[best] != "unexamined":
            return
        vertices.set_mark(best, "examined")
        if vertices.source[best] == "descent" and self._basins.is_near(self._samples.x[best], 1e-4):
            self._basins.add(best, "basin")
        else:
            self._begin([best], "search")

    def _begin_another(self, trials: int) -> bool:
        """Whether a start was used up, for a new descent or in vain."""
        if len(self._running) >= MAX_RUNNING:
            return False
        is_polishing = any(run.purpose == "polish" for run in self._running)
        if not is_polishing and (path := self._polishing.take_path(trials)):
            self._begin(path, "polish")
            return True
        # Restarts wait for the first leader to end, which shows how long descents take.
        if self._samples.best and (self._pace.lengths or not self._rules.leaders(self._running)):
            self._restarts.open_round()
        if winner := self._restarts.take_start():
            self._vertices.set_mark(winner[0], "examined")
            self._begin([winner[0]], "restart", winner[1])
            return True
        return not self._restarts.wants_candidate and self._begin_searching()

    def _begin_searching(self) -> bool:
        """From the lowest sample not yet examined, unless it seems to lead to a known place."""
        vertices, samples, starts = self._vertices, self._samples, self._starts
        while starts and vertices.mark[starts[0][1]] != "unexamined":
            heappop(starts)
        if not starts or self._credit < 1:
            return False
        start = starts[0][1]
        vertices.set_mark(start, "examined")
        if not samples.is_constrained:  # Or else the slope of f does not say where it leads.
            neighbours = samples.nearest(start, 2 * self._N + 3, self._upcoming())[1:]
            near = samples.segments(start, neighbours)
            if vertices.source[start] in ("scout", "partition", "probe"):
                self._dip = towards_dip(samples, start, near)
            if drains(near, self._N) or self._basins.explains(start):
                return True
        self._begin([start], "search")
        return True

    def _upcoming(self) -> Iterator[int]:
        mark = self._vertices.mark
        yield from (v for _, v in self._starts[:LOOK_AHEAD] if mark[v] == "unexamined")

    def _begin(self, path: list[int], purpose: Purpose, kind: int = 0) -> None:
        self._restarts.forget(path[-1])
        descent = Descent.along(path, self._samples)
        run = Run(descent, purpose, float(self._samples.f[descent.base]), kind)
        self._running.append(run)
        self._judge(run)

    # Outcomes.

    def _absorb(self, runs: list[Run]) -> None:
        """Take in the trials that are back, and stop waiting for any that seem lost."""
        vertices = self._vertices
        out = [entry[0] for run in runs for entry in run.descent.progress.out]
        if not (over := set(vertices.not_awaited(out))):
            return
        for run in list(runs):
            own = run.descent.progress
            if not (back := [entry for entry in own.out if entry[0] in over]):
                continue
            own.out = [entry for entry in own.out if entry[0] not in over]
            for trial, _, _ in back:
                if self._samples.has(trial) and vertices.mark[trial] == "unexamined":
                    vertices.set_mark(trial, "examined")
            run.descent.absorb(back)
            self._judge(run)

    def _judge(self, run: Run) -> None:
        descent, own, leads = run.descent, run.descent.progress, self._rules.leads(run)
        if not leads and self._rules.is_in_known_basin(run):
            self._drop(run, is_known=True)
            return
        # Neighbours mislead a young descent, and cost time that only a promising one is worth.
        is_busy, is_proven = self._vertices.counts["pending"] > 0, own.steps >= PROBATION
        if leads + is_busy + is_proven >= 2:
            descent.look_around(widely=bool(own.out))
        verdict, plan = descent.verdict, descent.plan
        if verdict or not plan:
            self._finish(run, verdict == "converged")
        elif own.steps != run.judged:
            run.judged = own.steps
            if run.purpose == "polish":
                self._judge_polisher(run, plan, leads)
            elif leads:
                self._judge_leader(run, plan)
            else:
                self._judge_follower(run, plan)

    def _judge_polisher(self, run: Run, plan: Plan, leads: bool) -> None:
        if self._rules.is_overlong(run):
            self._finish(run, False)
        elif leads and self._rules.has_far_to_go(run, plan):
            run.purpose, run.doubts = "search", 0

    def _judge_leader(self, run: Run, plan: Plan) -> None:
        """Twice in a row close to its end, it has found its basin, and the rest can wait."""
        base = run.descent.base
        is_close = self._samples.is_feasible(base) and self._rules.is_close(run, plan, VERY_CLOSE)
        run.doubts = run.doubts + 1 if is_close else 0
        if run.doubts >= 2:
            self._note_success(run)
            run.purpose = "polish"
            self._basins.add(base, "basin")

    def _judge_follower(self, run: Run, plan: Plan) -> None:
        rules = self._rules
        if (ahead := self._ahead_of(run)) and rules.follows(plan, ahead):
            self._running.remove(run)
        elif rules.aims_at_known_basin(run, plan):
            self._drop(run, is_known=True)
        else:
            doubt = rules.doubt(run, plan)
            run.doubts = run.doubts + doubt if doubt else 0
            if rules.is_hopeless(run):
                self._finish(run, False)

    def _ahead_of(self, run: Run) -> list[int]:
        value = self._vertices.value
        bases = (other.descent.base for other in self._running)
        return [base for base in bases if value[base] < value[run.descent.base]]

    def _drop(self, run: Run, is_known: bool) -> None:
        self._running.remove(run)
        if run.purpose == "restart":
            self._restarts.note_failure(run.kind, is_known)

    def _note_success(self, run: Run) -> None:
        self._pace.note(run.descent.progress.steps)
        if run.purpose == "restart":
            self._restarts.note_success(run.kind)

    def _finish(self, run: Run, has_converged: bool) -> None:
        """End a descent, and record the basin that it has found."""
        samples, base = self._samples, run.descent.base
        if run.purpose != "polish" and self._rules.leads(run):
            self._note_success(run)
            self._running.remove(run)
        else:
            self._drop(run, self._basins.is_near(samples.x[base], KNOWN))
        if not samples.is_feasible(base):
            return
        # A trial beside the end may be better, by missing a constraint within its tolerance.
        path = run.descent.progress.path
        near = [v for v in path if abs(samples.x[v] - samples.x[base]).max() < SAME_POINT]
        end = self._basins.add(
            min(near, key=self._vertices.standing.__getitem__) if samples.is_constrained else base,
            "minimum" if has_converged else "basin",
        )
        if run.purpose == "polish" and not has_converged:
            self._polishing.give_up(end)

    def save(self) -> dict[str, Any]:
        return {
            "credit": self._credit,
            "dip": self._dip,
            "polishing_steps": self._polishing.steps,
            "unpolishable": [list(entry) for entry in self._polishing.given_up.items()],
            "running": [
                vars(run) | {"descent": run.descent.progress.save()} for run in self._running
            ],
        }

    def load(self, state: dict[str, Any]) -> None:
        state = deepcopy(state)
        self._running = [
            Run(**run | {"descent": Descent(self._samples, Progress(**run["descent"]))})
            for run in state["running"]
        ]
        self._credit, self._dip = state["credit"], state["dip"]
        self._polishing.steps = state["polishing_steps"]
        self._polishing.given_up = dict(state["unpolishable"])
