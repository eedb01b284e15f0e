"""Numbers as Fortran, C and spreadsheets spell them."""

import math
import re

from lipgrad_client.errors import LipgradError

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_DECIMAL = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]+))?|([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})"
)
_NAN = re.compile(r"[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|qnan|snan)0*(?:e\+0+)?)|n/?a|#n/a")
_INFINITE = re.compile(r"([+-]?)(?:inf|infinity|∞|1\.#inf0*(?:e\+0+)?)")


class NotANumber(LipgradError):
    pass


class Overflow(NotANumber):
    """Fortran's row of asterisks, for a number that does not fit its field."""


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
