"""JSON as people and Fortran write it."""

import json
import math
import re
from collections.abc import Collection
from typing import Any

from lipgrad_client.errors import LipgradError
from lipgrad_client.files.numbers import read_number

_STRING = r'"(?:[^"\\\n]|\\.)*"'
_COMMENT = re.compile(rf"({_STRING})|(?:#|//).*|/\*(?s:.*?)\*/")
_TRAILING_COMMA = re.compile(rf"({_STRING})|,(?=\s*[\]}}])")
_BARE_WORD = re.compile(rf"({_STRING})|[^\s,:\[\]{{}}\"]+")
_INTEGER = re.compile(r"(?!-0+$)[+-]?[0-9]{1,300}")


def parse(text: str, *, simulator_numbers: bool = False) -> Any:
    """Comments and trailing commas are allowed. A key that appears twice is an error."""
    text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    text = _TRAILING_COMMA.sub(lambda match: match[1] or " ", text)
    if simulator_numbers:
        text = _BARE_WORD.sub(lambda match: match[1] or _respell(match[0]), text)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1]
        around = line[max(error.colno - 20, 0) : error.colno + 20].strip()
        comma = "; is that a decimal comma?" if re.search(r"\d,\d", around) else ""
        raise LipgradError(
            f"line {error.lineno}: this is not valid JSON near {around!r}: {error.msg}{comma}"
        ) from None
    except (ValueError, RecursionError):
        raise LipgradError("this JSON is nested too deeply, or holds an overlong number") from None


def _respell(word: str) -> str:
    if word in ("true", "false", "null"):
        return word
    if _INTEGER.fullmatch(word):  # A seed or a time in `info` may have more digits than a float.
        return str(int(word))
    number = read_number(word)
    return repr(number) if math.isfinite(number) else json.dumps(number)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise LipgradError(f"the key {key!r} appears twice")
        found[key] = value
    return found


def lower_keys(table: dict[str, Any], only: Collection[str] | None = None) -> dict[str, Any]:
    """Keys in any letter case, with spaces or hyphens for underscores: all, or `only` some."""
    folded = {key: re.sub("[- ]", "_", key.strip().lower()) for key in table}
    return without_repeats(
        [(new if only is None or new in only else key, table[key]) for key, new in folded.items()]
    )
