"""What the client raises."""


class LipgradError(Exception):
    """Its message is one line that names the cause."""


class ApiError(LipgradError):
    """The server refused the request, and changed nothing."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return self.detail


class Unreachable(LipgradError):
    """The server or its database is away. The request is safe to repeat."""


class EvaluationFailed(LipgradError):
    """The simulator gave no result. Without `retry`, it says that it never will at this point."""

    def __init__(self, message: str, retry: bool = True) -> None:
        super().__init__(message)
        self.retry = retry


class WorkerFault(LipgradError):
    """The worker or its machine is at fault, and not the point: the trial goes back untried."""


class Unsuited(EvaluationFailed):
    """The worker's options do not fit this trial's study, whatever the point."""
