"""Numbers as Fortran, C and spreadsheets spell them."""

import math
import re
from collections.abc import Sequence

from lipgrad_client.errors import LipgradError
from lipgrad_client.words import counted

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_DECIMAL = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]+))?|([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})"
)
_NAN = re.compile(r"[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|qnan|snan)0*(?:e\+0+)?)|n/?a|#n/a")
_INFINITE = re.compile(r"([+-]?)(?:inf|infinity|∞|1\.#inf0*(?:e\+0+)?)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class NotANumber(LipgradError):
    pass


class Overflow(NotANumber):
    """Fortran's row of asterisks, for a number that does not fit its field."""


class WrongCount(NotANumber):
    def __init__(self, message: str, numbers: list[float]) -> None:
        super().__init__(message)
        self.numbers = numbers


def read_number(token: str) -> float:
    """One number with a decimal point. Unlike `float`, this does not read "1_0" as 10."""
    text = token.strip().lower().replace("\N{MINUS SIGN}", "-")
    if match := _DECIMAL.fullmatch(text):
        return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    if _NAN.fullmatch(text):
        return math.nan
    if match := _INFINITE.fullmatch(text):
        return -math.inf if match[1] == "-" else math.inf
    if "**" in text:
        raise Overflow(f"{token[:40]} is a Fortran field overflow: widen the output format")
    raise NotANumber(f"{token[:40]!r} is not a number")


def is_number(token: str) -> bool:
    try:
        read_number(token)
    except NotANumber:
        return False
    return True


def read_numbers(
    text: str, likely: Sequence[int], allowed: Sequence[int], what: str
) -> list[float]:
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
        found = " or ".join(str(len(words)) for words in readings)
        raise WrongCount(
            f"expected {counted(allowed[0], 'number')} ({what}), but found {found}",
            [read_number(word) for word in readings[0]],
        )
    if fitting[0] is not separated and all(_GROUPED.fullmatch(w) for w in decimal if "," in w):
        word = next(word for word in decimal if "," in word)
        raise NotANumber(
            f"{word!r} is ambiguous: the comma may be a decimal comma or mark thousands"
        )
    return [read_number(word) for word in fitting[0]]
