"""The file in which a simulator leaves its values and derivatives."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from lipgrad.calling.outputs import Outputs, checked, read_outputs
from lipgrad.problem.evaluation import KEYS
from lipgrad.problem.names import Names
from lipgrad.problem.statement import Problem
from lipgrad_client.errors import EvaluationFailed, LipgradError
from lipgrad_client.files import json_text
from lipgrad_client.files.numbers import (
    NotANumber,
    WrongCount,
    is_number,
    read_number,
    read_numbers,
)
from lipgrad_client.files.parameters_file import Request
from lipgrad_client.files.text import decode_numbers
from lipgrad_client.words import counted

_COMMENT = re.compile(r"(?<!1\.)#.*|#(?!IND|INF|[QS]NAN).*")  # "1.#INF" is an old Windows spelling.
_PERMANENT = re.compile(r"fail\w*\W+permanent", re.IGNORECASE)
_BRACKETS = re.compile(r"\[\s*\[([^][]*)\]\s*\]|\[([^][]*)\]")  # A Hessian, or a gradient.

Row = Sequence[float] | None


def read(format: str, data: bytes, request: Request) -> Outputs:
    """Raises `EvaluationFailed` for a reported failure, and for anything that is not certain."""
    text = decode_numbers(data)
    try:
        if format == "json":
            return read_outputs(_json(text, request.problem), request.problem)
        body = _COMMENT.sub("", text).strip()
        if body.lower().startswith("fail"):
            raise _reported(body[:500], retry=not _PERMANENT.match(body))
        return checked((_dakota if format == "dakota" else _plain)(body, request), request.problem)
    except EvaluationFailed:
        raise
    except (LipgradError, ValueError) as error:
        raise EvaluationFailed(f"the results file: {error}") from None


def _reported(cause: Any, *, retry: bool) -> EvaluationFailed:
    return EvaluationFailed(f"the simulator reported: {cause}", retry)


def _result(values: Sequence[float], rows: Sequence[Row] = ()) -> dict[str, Any]:
    """From f and then the constraints."""
    gradient, *others = rows or [None]
    return {
        "f": values[0],
        "gradient": gradient,
        "constraints": values[1:],
        "constraint_gradients": others or None,
    }


def _plain(body: str, request: Request) -> dict[str, Any]:
    """Each value with its gradient, or the values alone."""
    N, count = len(request.problem.inputs), len(request.labels)
    lines = [line for line in body.splitlines() if line.strip()]
    counts, what = (count * (1 + N), count), f"f and {counted(N, 'derivative')}"
    if count > 1:
        what += f", and the same for {', '.join(request.labels[1:])[:200]}"
    try:
        numbers = read_numbers(body, counts if request.gradients else [count], counts, what)
    except WrongCount as error:
        if error.numbers and not math.isfinite(error.numbers[0]):
            return {"f": error.numbers[0]}
        if result := _by_line([body] if count == 1 else lines, count, N):
            return result
        raise
    lengths = [len(line.split()) for line in lines]
    if len(numbers) == count:
        if (
            request.gradients
            and count == 1 + N
            and len(lines) < count
            and math.isfinite(numbers[0])
        ):
            raise NotANumber(
                f"these {count} numbers may be f and its gradient, or f and the constraints: "
                "write a line for each value, with its derivatives if there are any"
            )
        return _result(numbers)
    if count > 1 < N and lengths in ([count] + [N] * count, [1] * count + [N] * count):
        raise NotANumber(
            "by its lines, this has all values before the gradients: "
            "write each value with its own gradient after it"
        )
    return _result(
        numbers[:: 1 + N], [numbers[i + 1 : i + 1 + N] for i in range(0, len(numbers), 1 + N)]
    )


def _by_line(lines: list[str], count: int, N: int) -> dict[str, Any] | None:
    """With a line for each value, any of them may lack its gradient, or have one NaN for it."""
    if len(lines) != count:
        return None
    rows = []
    for line in lines:
        try:
            rows.append(read_numbers(line, (1 + N, 1), (1 + N, 1), ""))
        except WrongCount as error:
            if len(error.numbers) != 2 or math.isfinite(error.numbers[1]):
                return None
            rows.append(error.numbers[:1])
    return _result([row[0] for row in rows], [row[1:] or None for row in rows])


def _dakota(body: str, request: Request) -> dict[str, Any]:
    """All values, then all gradients in [ ], then any Hessians in [[ ]], of which f's is used."""
    labels, N = request.labels, len(request.problem.inputs)
    start = next(
        (
            word.start() + word[0].index("[")
            for word in re.finditer(r"\S+", body)
            if "[" in word[0] and word[0] not in labels  # An array's entry has brackets too.
        ),
        len(body),
    )
    values = _dakota_values(body[:start], labels)
    if not all(map(math.isfinite, values)):
        return _result(values)
    if _BRACKETS.sub("", body[start:]).strip():
        raise NotANumber("expected each gradient between '[' and ']', and nothing after them")
    groups = list(_BRACKETS.finditer(body, start))
    gradients = [group[2] for group in groups if group[2] is not None]
    if len(gradients) not in (0, len(labels)):
        raise NotANumber(
            f"expected {counted(len(labels), 'gradient')} ({', '.join(labels)[:200]}), "
            f"but found {len(gradients)}; write [ ] for one that is missing"
        )
    pairs = zip(gradients, labels, strict=False)
    result = _result(values, [_row(text, N, f"the gradient of {label}") for text, label in pairs])
    hessians = [group[1] for group in groups if group[1] is not None]
    if hessians and (flat := _row(hessians[0], N * N, "the Hessian")):
        result["hessian"] = [flat[i : i + N] for i in range(0, N * N, N)]
    return result


def _dakota_values(text: str, labels: list[str]) -> list[float]:
    """A label need not be one of ours, but one that is must stand in its own place."""
    words: list[str] = []
    follows_value = False
    for word in text.split():
        is_value = word not in labels and (is_number(word.replace(",", ".")) or "**" in word)
        if is_value or not follows_value:
            words.append(word)
        elif word in labels and labels.index(word) != len(words) - 1:
            raise NotANumber(
                f"value {len(words)} is labelled {word!r}, but the order must be "
                f"{', '.join(labels)[:200]}"
            )
        follows_value = is_value
    try:
        return read_numbers(" ".join(words), [len(labels)], [len(labels)], ", ".join(labels)[:200])
    except WrongCount as error:
        if error.numbers and not math.isfinite(error.numbers[0]):
            return error.numbers[:1]
        raise


def _row(text: str, size: int, what: str) -> Row:
    """None if it is empty, or one NaN stands for the whole."""
    try:
        return read_numbers(text, [size], [size], what)
    except WrongCount as error:
        if len(error.numbers) > 1 or any(map(math.isfinite, error.numbers)):
            raise
        return None


def _json(text: str, problem: Problem) -> dict[str, Any]:
    if text.strip() and "{" not in text:
        raise NotANumber(f"{text.strip()[:40]!r} is no JSON object: is --format plain missing?")
    document = json_text.parse(text, simulator_numbers=True)
    if not isinstance(document, dict):
        raise NotANumber('expected an object such as {"f": 1.5, "gradient": [0.5, -2]}')
    document = json_text.lower_keys(document, (*KEYS, "info", "error", "retry"))
    if error := _unboxed(document.pop("error", None)):
        raise _reported(error, retry=_unboxed(document.get("retry")) is not False)
    gradient = document.get("gradient")
    if isinstance(gradient, list):
        gradient = [v for row in gradient for v in (row if isinstance(row, list) else [row])]
    if gradient is not None:
        document["gradient"] = None if gradient in ([], {}) else _tidy(gradient, problem.inputs)
    inputs, outputs = problem.inputs, problem.outputs
    names = {"hessian": (inputs, inputs)}
    if problem.constraints:
        names |= {"constraints": (outputs, outputs), "constraint_gradients": (outputs, inputs)}
    if document.get("f") is None and document.get("residuals") is not None:
        names |= dict.fromkeys(("residuals", "jacobian"), (inputs, inputs))
    elif "f" in document:
        document["f"] = _number(_unboxed(document["f"]))
    return document | {key: _tidy(document[key], *names[key]) for key in names.keys() & document}


def _tidy(value: Any, names: Names, inner: Names | None = None) -> Any:
    """Names in any letter case, and numbers that are written as strings."""
    if isinstance(value, dict):
        known = [*names.flat, *names.arrays]
        spelling = {name.casefold(): name for name in known}
        renamed = {
            key: key if key in known else spelling.get(key.strip().casefold(), key) for key in value
        }
        if len(set(renamed.values())) < len(value):
            return value  # One name twice, which the reader will refuse.
        return {new: _tidy(value[key], inner or names) for key, new in renamed.items()}
    if isinstance(value, list):
        return [v if type(v) is float else _tidy(v, inner or names) for v in value]
    return read_number(value) if isinstance(value, str) and is_number(value) else value


def _unboxed(value: Any) -> Any:
    """R writes every single value as a list of one, and so does NumPy's `tolist` at times."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    return value


def _number(value: Any) -> float:
    """JSON has no NaN, so writers put null or a string."""
    if value is None:
        return math.nan
    if isinstance(value, float):
        return value
    return read_number(value if isinstance(value, str) else json.dumps(value))
