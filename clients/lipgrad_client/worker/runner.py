"""What the worker's loop needs from a way of evaluating trials."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from lipgrad.problem.evaluation import Evaluation
from lipgrad_client.errors import EvaluationFailed
from lipgrad_client.models import LeasedTrial

MAX_ERROR_CHARS = 4000


class Runner(ABC):
    jobs: int  # Evaluations that it can run at once.
    needs_parameters: bool  # Whether trials must come with their bounds.
    # Is told the sessions that its processes lead, whenever they change.
    on_sessions: Callable[[list[int]], None] | None = None

    @abstractmethod
    def submit(self, trial: LeasedTrial) -> "Future[Evaluation]":
        """Start an evaluation. A cancelled future means that the trial was not given a fair try."""

    def tidy(self, trial: LeasedTrial) -> None:  # noqa: B027
        """Remove what an evaluation left behind, now that its result is safe."""

    @abstractmethod
    def close(self) -> None:
        """End the evaluations that can be ended."""


class NoRunner(Runner):
    """For a worker that only delivers kept results."""

    jobs, needs_parameters = 1, False

    def submit(self, trial: LeasedTrial) -> "Future[Evaluation]":
        future: Future[Evaluation] = Future()
        future.cancel()
        return future

    def close(self) -> None:
        pass


class Aborted(Exception):
    """The worker itself, or a scheduler, ended this evaluation."""


def describe(error: BaseException) -> str:
    """The cause on the first line, and then where it came from."""
    if isinstance(error, EvaluationFailed):
        text = str(error)
    else:
        headline = f"{type(error).__name__}: {error}".removesuffix(": ")
        text = f"{headline}\n{''.join(traceback.format_exception(error))}"
    half = MAX_ERROR_CHARS // 2
    return text if len(text) <= MAX_ERROR_CHARS else f"{text[: half - 3]} … {text[-half:]}"


def may_succeed_later(error: BaseException) -> bool:
    return not isinstance(error, EvaluationFailed) or error.retry


def report_of(trial: LeasedTrial, outcome: Evaluation | BaseException) -> dict[str, Any]:
    """An entry of an ask's `results`. A value that is not finite goes as a result too."""
    if isinstance(outcome, BaseException):
        certain = {} if may_succeed_later(outcome) else {"retry": False}
        return {"lease": trial.lease, "error": describe(outcome), **certain}
    report, info = {"lease": trial.lease, **outcome.plain()}, outcome.info
    if outcome.calls > 1:
        own = info if isinstance(info, dict) else {} if info is None else {"info": info}
        info = own | {"evaluations": outcome.calls}
    return report if info is None else report | {"info": info}
