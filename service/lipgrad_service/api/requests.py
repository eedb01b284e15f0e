"""The bodies of requests."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, SkipValidation, WithJsonSchema, model_validator

from lipgrad.problem.constraints import Constraint
from lipgrad.problem.parameters import Parameter
from lipgrad_service.api.fields import (
    Body,
    Entries,
    Finite,
    FreeText,
    Matrix,
    Name,
    Natural,
    NonNegative,
    Numbers,
    Positive,
)

MAX_PARTS = 10_000  # Of an import.

LeaseSeconds = Annotated[float, Field(gt=0, le=30 * 86400)]
Weight = Annotated[float, Field(ge=1e-3, le=1e6)]
Queues = Annotated[Entries[Name], Field(min_length=1, max_length=100)]


def _corner(value: Any) -> Any:
    if any(end not in ("low", "high") for end in (value if isinstance(value, list) else [value])):
        raise ValueError("must be 'low', 'high', or a list with one of them per parameter")
    return value


_END = {"type": "string", "enum": ["low", "high"]}
Corner = Annotated[
    Any,
    AfterValidator(_corner),
    WithJsonSchema({"anyOf": [_END, {"type": "array", "items": _END}]}),
]


class ParameterBody(Body):
    name: Name
    low: Finite
    high: Finite
    scale: Literal["linear", "log"] = "linear"
    size: Positive | None = Field(default=None, description="Makes it an array of so many.")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        Parameter(self.name, self.low, self.high, self.scale)
        return self


class ConstraintBody(Body):
    """An output of the simulator that must lie in [low, high]. Equal limits are an equality."""

    name: Name
    low: Finite | None = None
    high: Finite | None = None
    tolerance: NonNegative | None = Field(default=None, description="1e-6·max(1, |limit|) if null.")
    size: Positive | None = Field(default=None, description="Makes it an array of so many.")

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        Constraint(self.name, self.low, self.high)
        return self


class LinearBody(Body):
    """low ≤ Σ coefficients·x ≤ high, which no trial breaks."""

    coefficients: Numbers = Field(description="In order, or by name with the others 0.")
    low: Finite | None = None
    high: Finite | None = None


class Tell(Body):
    """A result. Vectors and rows are lists in the study's order, or objects by name."""

    action = "evaluate"

    f: float | None = Field(default=None, description="Required, unless there are `residuals`.")
    gradient: Numbers | None = None
    constraints: Numbers | None = Field(default=None, description="A value for each of them.")
    constraint_gradients: Matrix | None = Field(default=None, description="A row for each.")
    hessian: Matrix | None = Field(default=None, description="Exact or approximate: a hint.")
    residuals: Numbers | None = Field(default=None, description="In place of f = Σr².")
    jacobian: Matrix | None = Field(default=None, description="A row for each residual.")
    residual_count: Positive | None = Field(
        default=None, description="Says that f is a sum of so many squares, and `hessian` 2JᵀJ."
    )
    info: Any = Field(default=None, description="Any JSON to keep with the result.")


class GivenTrial(Tell):
    """A point to try first, or with `f` or `residuals` a result that is already known."""

    x: Numbers
    f: Finite | None = None


class NewStudy(Body):
    lengths: ClassVar = {
        "parameters": "max_parameters",
        "corner": "max_parameters",
        "constraints": "max_constraints",
        "linear": "max_linear",
        "x0": "max_batch",
        "known": "max_batch",
    }

    name: Name
    parameters: Entries[ParameterBody] = Field(min_length=1)
    constraints: Entries[ConstraintBody] = Field(default=[], description="On the outputs.")
    linear: Entries[LinearBody] = Field(default=[], description="On the parameters.")
    max_trials: Positive = Field(description="Distinct points, given ones included.")
    method: Literal["hybrid", "paper"] = "hybrid"
    direction: Literal["minimize", "maximize"] = "minimize"
    corner: Corner = Field(default="low", description="Where the partition starts.")
    target: Finite | None = Field(default=None, description="Stop at a value at least this good.")
    patience: Positive | None = Field(
        default=None, description="Stop after so many trials without gain."
    )
    lipschitz: NonNegative | None = Field(
        default=None, description="Of the gradient, for a proven bound."
    )
    gap: NonNegative | None = Field(
        default=None, description="Stop when the proven gap is this small."
    )
    lease_seconds: LeaseSeconds = Field(
        default=60, description="How long a lease outlives a heartbeat."
    )
    max_attempts: Positive = 3
    queue: Name = "default"
    priority: Positive = Field(
        default=1, description="Its weight among its owner's studies in a pool."
    )
    max_leases: Positive | None = Field(default=None, description="Trials that may be out at once.")
    context: Any = Field(default=None, description="Any JSON. It goes out with every trial.")
    x0: Entries[Numbers] = Field(default=[], description="Points to try first.")
    known: Entries[GivenTrial] = Field(default=[], description="Results from before.")


class StudyChange(Body):
    """Only the keys that are present change. Null removes a limit."""

    lengths: ClassVar = NewStudy.lengths
    refused: ClassVar = dict.fromkeys(
        ("method", "direction", "corner", "context"),
        "this cannot change. For that, create a study and import this one's export",
    ) | dict.fromkeys(("x0", "known"), "this is read only when a study is created")

    name: Name = "unchanged"
    queue: Name = "default"
    parameters: Entries[ParameterBody] = Field(default=[], description="The same names, in order.")
    constraints: Entries[ConstraintBody] = Field(default=[], description="Likewise.")
    linear: Entries[LinearBody] = Field(default=[], description="These replace all of them.")
    state: Literal["running", "paused"] = "running"
    max_trials: Positive = 1
    target: Finite | None = None
    patience: Positive | None = None
    lipschitz: NonNegative | None = None
    gap: NonNegative | None = None
    lease_seconds: LeaseSeconds = 60
    max_attempts: Positive = 3
    priority: Positive = 1
    max_leases: Positive | None = None


class GivenTrials(Body):
    lengths: ClassVar = {"trials": "max_batch"}

    trials: Entries[GivenTrial]


class Import(Body):
    parts: Positive = Field(le=MAX_PARTS, description="How many were sent.")


class Retry(Body):
    lengths: ClassVar = {"trials": "max_batch"}

    trials: Entries[Positive] | None = Field(
        default=None, description="All failed trials if absent."
    )


class Retraction(Body):
    lengths: ClassVar = {"trials": "max_batch"}

    trials: Entries[Positive] | None = Field(default=None, min_length=1)
    worker: FreeText | None = Field(default=None, description="All results under this name.")
    again: bool = Field(default=False, description="Evaluate their points anew, as new trials.")


class Fail(Body):
    action = "evaluate"

    error: FreeText = "the worker gave no cause"
    retry: bool = Field(default=True, description="False gives the trial up at once.")
    info: Any = None


class LeaseTell(Tell):
    x: Numbers | None = Field(
        default=None, description="The trial's point, in case a restore has lost its lease."
    )


class TellEntry(LeaseTell):
    lease: str


class FailEntry(Fail):
    lease: str


class StudyAsk(Body):
    action = "evaluate"
    lengths: ClassVar = {"results": "max_batch"}

    count: Natural = Field(default=1, description="With 0, the ask only reports its results.")
    wait: NonNegative = Field(default=0, description="Seconds to wait while there is no trial.")
    worker: FreeText | None = None
    # The route checks each entry by itself, so that a bad one does not reject the others.
    results: list[SkipValidation[TellEntry | FailEntry]] = Field(default_factory=list)
    with_parameters: bool = Field(default=False, description="Add the bounds to each trial.")


class PoolAsk(StudyAsk):
    queues: Queues | None = Field(
        default=None, description="All that the token may serve, if absent."
    )
    study: Name | None = Field(
        default=None, description="Serve only the study with this name or id."
    )


class UserChange(Body):
    action = "administer"

    weight: Weight = Field(default=1, description="The user's share of a pool, relative to others.")
    max_active_studies: Natural | None = None
    max_leases: Natural | None = None
    disabled: bool = Field(default=False, description="Shuts the user out. Their studies stay.")


class NewUser(UserChange):
    name: Name


class NewToken(Body):
    user: Name | None = Field(default=None, description="The caller, if absent.")
    role: Literal["admin", "user", "worker", "viewer"] = "user"
    label: Name | None = None
    study: Name | None = Field(
        default=None, description="Limit it to the study with this name or id."
    )
    queues: Queues | None = Field(default=None, description="Limit it to these queues.")
    expires_in: Annotated[float, Field(gt=0, le=4e9)] | None = Field(
        default=None, description="Seconds."
    )


class Sharing(Body):
    action = "administer"

    members: Entries[Name] = Field(max_length=1000, description="Who may submit studies to it.")
    provider: Name | None = Field(
        default=None, description="Whose workers serve it; the caller if absent."
    )
