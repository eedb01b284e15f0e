"""The formats of a simulator's files, and the signs by which a failed run gives its own away."""

import json
import math
import re
from collections.abc import Collection

from lipgrad_client.files.numbers import is_number, read_number
from lipgrad_client.files.text import decode_numbers

FILE_NAMES = {
    "json": ("params.json", "results.json"),
    "plain": ("params.txt", "results.txt"),
    "dakota": ("params.in", "results.out"),
}
# What JavaScript and jq say when they find numbers in place of an object.
_JSON_READERS = ("non-whitespace character after JSON", "Cannot index number with")
# Python's words, when a reader of bare numbers meets the first line of another format.
_NUMBER_READERS = re.compile(r"""could not convert string[^'\n]*'(\{|( *\d+ )?variables)""")


def of_results(data: bytes, values: int) -> str | None:
    """The format that a results file looks like, where f and the constraints are `values`."""
    text = decode_numbers(data).strip()
    words = text.split()
    if re.match(r'\{\s*"', text):
        return "json"
    if not (words and is_number(words[0]) and math.isfinite(read_number(words[0]))):
        return None
    if all(map(is_number, words)):
        return "plain" if len(words) > values else None  # Bare values suit Dakota's too.
    return "dakota" if text.endswith("]") else None


def of_file_names(names: Collection[str], stderr: str) -> list[str]:
    """The formats whose results file a run has left, or whose parameters file it has missed."""
    return [
        format
        for format, (params, results) in FILE_NAMES.items()
        if results in names or (params not in names and re.search(rf"\b{params}\b", stderr))
    ]


def of_complaint(stderr: str, params: str) -> str | None:
    """The format that a simulator wanted, if it has choked on this parameters file."""
    if _NUMBER_READERS.search(stderr):
        return "plain"
    try:
        json.loads(params)
    except json.JSONDecodeError as error:
        if any(words in stderr for words in (str(error), *_JSON_READERS)):
            return "json"
    return None
