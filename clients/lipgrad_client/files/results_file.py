"""The file in which a simulator leaves its value and gradient."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from lipgrad.problem.evaluation import Evaluation, read_result
from lipgrad.problem.statement import Problem
from lipgrad_client.errors import EvaluationFailed, LipgradError
from lipgrad_client.files import json_text
from lipgrad_client.files.numbers import NotANumber, is_number, read_number
from lipgrad_client.files.text import decode_numbers

_COMMENT = re.compile(r"(?<!1\.)#.*|#(?!IND|INF|[QS]NAN).*")  # "1.#INF" is an old Windows spelling.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def read(format: str, data: bytes, problem: Problem, wants_gradient: bool = True) -> Evaluation:
    """Raises `EvaluationFailed` for a reported failure, and for anything that is not certain."""
    text, names = decode_numbers(data), problem.inputs.flat
    try:
        if format == "json":
            f, gradient = _json(text, names)
        else:
            body = _COMMENT.sub("", text).strip()
            if body.lower().startswith("fail"):
                raise EvaluationFailed(f"the simulator reported: {body[:500]}")
            f, gradient = (_dakota if format == "dakota" else _plain)(
                body, len(names), wants_gradient
            )
        return read_result({"f": f, "gradient": gradient}, problem)
    except EvaluationFailed:
        raise
    except (LipgradError, ValueError) as error:
        raise EvaluationFailed(f"the results file: {error}") from None


def _plain(body: str, size: int, wants_gradient: bool) -> tuple[float, list[float] | None]:
    """A lone f is a value without a gradient."""
    counts = (size + 1, 1) if wants_gradient else (1,)
    f, *gradient = _numbers(body, counts, (size + 1, 1), f"f and {size} derivatives")
    return f, gradient or None


def _dakota(body: str, size: int, wants_gradient: bool) -> tuple[float, list[float] | None]:
    head, bracket, rest = body.partition("[")
    inside, closed, tail = rest.partition("]")
    words = head.split()
    if len(words) == 2 and not is_number(words[1].replace(",", ".")):
        del words[1]  # The label.
    if len(words) > 1:
        raise NotANumber(
            f"expected 1 value and its label before any '[', but found {len(words)} words"
        )
    [f] = _numbers(" ".join(words), (1,), (1,), "f")
    if not bracket or not math.isfinite(f):
        return f, None
    if not closed or tail.strip():
        raise NotANumber("expected one gradient between '[' and ']', and nothing after it")
    if not inside.strip():
        return f, None
    return f, _numbers(inside, (size,), (size,), "the gradient")


def _numbers(text: str, likely: Sequence[int], allowed: Sequence[int], what: str) -> list[float]:
    """Read as many numbers as one of the counts says. The count decides what a comma means."""
    decimal = re.split(r"[\s;]+", text.strip(" \n;")) if text.strip() else []
    separated = re.findall(r"[^\s;,]+", text)
    if decimal == separated:
        readings = [separated]
    else:
        # A comma beside a decimal point, or at the edge of a word, can only be a separator.
        commas_are_points = "." not in text and all(
            is_number(word.replace(",", ".")) and word[-1] != "," for word in decimal
        )
        readings = [[word.replace(",", ".") for word in decimal]] * commas_are_points + [separated]
    fitting = [words for words in readings if len(words) in likely] or [
        words for words in readings if len(words) in allowed
    ]
    if len(fitting) > 1:
        raise NotANumber(
            f"{text.strip()[:40]!r} is ambiguous: the comma may be a decimal comma or separate "
            "two numbers; write decimal points and spaces"
        )
    if not fitting:
        numbers = [read_number(word) for word in readings[0]]
        if numbers and 1 in allowed and not math.isfinite(numbers[0]):
            return numbers[:1]
        before_gradient = 1 if 1 in allowed else 0
        if len(numbers) == before_gradient + 1 < allowed[0] and not math.isfinite(numbers[-1]):
            return numbers  # One NaN stands for the whole gradient.
        found = " or ".join(str(len(words)) for words in readings)
        raise NotANumber(f"expected {allowed[0]} numbers ({what}), but found {found}")
    if fitting[0] is not separated and all(_GROUPED.fullmatch(w) for w in decimal if "," in w):
        word = next(word for word in decimal if "," in word)
        raise NotANumber(
            f"{word!r} is ambiguous: the comma may be a decimal comma or mark thousands"
        )
    return [read_number(word) for word in fitting[0]]


def _json(text: str, names: Sequence[str]) -> tuple[float, Any]:
    if text.strip() and "{" not in text:
        raise NotANumber(f"{text.strip()[:40]!r} is no JSON object: is --format plain missing?")
    document = json_text.parse(text, simulator_numbers=True)
    if not isinstance(document, dict):
        raise NotANumber('expected an object such as {"f": 1.5, "gradient": [0.5, -2]}')
    document = json_text.lower_keys(document)
    if document.get("error"):
        raise EvaluationFailed(f"the simulator reported: {document['error']}")
    if "f" not in document:
        raise NotANumber(
            f"the key 'f' is missing; there is only {', '.join(document) or 'nothing'}"
        )
    gradient = document.get("gradient")
    near = [key for key, value in document.items() if _may_be_gradient(key, value)]
    if near and "gradient" not in document:
        raise NotANumber(f"unknown key {near[0]!r}; did you mean 'gradient'?")
    if isinstance(gradient, dict):
        spelling = {name.casefold(): name for name in names}
        gradient = {
            key if key in names else spelling.get(key.strip().casefold(), key): _number(value)
            for key, value in gradient.items()
        }
    elif gradient is not None:
        rows = gradient if isinstance(gradient, list) else [gradient]
        gradient = [_number(v) for row in rows for v in (row if isinstance(row, list) else [row])]
    return _number(document["f"]), gradient or None


def _may_be_gradient(key: str, value: Any) -> bool:
    if key.startswith(("grad", "jac")):
        return True
    return isinstance(value, list | dict) and (
        key == "g" or key.startswith(("df", "deriv", "sens"))
    )


def _number(value: Any) -> float:
    """JSON has no NaN, so writers put null or a string."""
    if value is None:
        return math.nan
    if isinstance(value, float):
        return value
    return read_number(value if isinstance(value, str) else json.dumps(value))
