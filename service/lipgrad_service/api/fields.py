"""The kinds of value that requests hold, and the limits that settings put on them."""

import difflib
import json
import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError

from lipgrad_service.access import Action
from lipgrad_service.errors import Invalid
from lipgrad_service.settings import Settings

T = TypeVar("T")

MAX_INT = 2**31 - 1
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")  # PostgreSQL's text rejects these.
_DEEPEST = 4  # Rows by name, an array's rows, a row by name, and an array's entries.
_NUMBER = {float, int, type(None)}


class Body(BaseModel):
    """Strict, so that `true` is no number and a misspelt key is not silently dropped."""

    model_config = ConfigDict(strict=True, extra="forbid")
    action: ClassVar[Action] = "manage"  # What a token's role must allow, to have it read at all.
    lengths: ClassVar[dict[str, str]] = {}  # The setting that limits each list.
    refused: ClassVar[dict[str, str]] = {}  # Keys that are no misspellings, and why they fail.

    @classmethod
    def check_lengths(cls, data: Any, settings: Settings) -> None:
        """Before any entry is looked at."""
        for field, setting in cls.lengths.items() if isinstance(data, dict) else ():
            if isinstance(entries := data.get(field), list):
                at_most(len(entries), getattr(settings, setting), field)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, data: Any) -> Any:
        known = cls.__pydantic_fields__
        for key in data if isinstance(data, dict) else ():
            if key in cls.refused:
                raise PydanticCustomError(
                    "unknown_key", "{why}", {"key": key, "why": cls.refused[key]}
                )
            if key not in known:
                nearest = difflib.get_close_matches(key[:80].lower(), known, n=1, cutoff=0.5)
                hint = f"did you mean '{nearest[0]}'?" if nearest else f"use {', '.join(known)}"
                context = {"key": storable(key, 80) or '""', "hint": hint}
                raise PydanticCustomError("unknown_key", "unknown key; {hint}", context)
        return data


def _name(text: str) -> str:
    if not text.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise ValueError("must not be blank or hold control characters")
    return text


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _numbers(value: Any) -> Any:
    """A lone NaN stands for all of them."""
    if isinstance(value, float) and not math.isfinite(value):
        return [value]
    if not isinstance(value, list | dict):
        raise ValueError("must be a list of numbers, or an object of numbers keyed by name")
    if _are_numbers([value], _DEEPEST):
        return value
    named = value.items() if isinstance(value, dict) else ()
    name = next((key for key, entry in named if not _are_numbers([entry], _DEEPEST - 1)), None)
    culprit = "" if name is None else f", and {name[:200]!r} does not"
    raise ValueError(f"must hold only numbers{culprit}")


def _vector(value: Any) -> Any:
    """Null stands for NaN, which is how JavaScript and jq write it."""
    if isinstance(value, dict):
        return {key: _vector(entry) for key, entry in value.items()}
    if isinstance(value, list) and None in value:
        return [math.nan if entry is None else entry for entry in value]
    return math.nan if value is None else value


def _are_numbers(level: list[Any], depth: int) -> bool:
    """Only the kind of the entries is checked here. Their shape is for the study's problem."""
    if not (kinds := set(map(type, level)) - _NUMBER):
        return True
    if not depth or kinds - {list, dict}:
        return False
    inner: Iterable[Any] = [entry for entry in level if type(entry) is list and entry]
    if dict in kinds:
        inner = chain(inner, [entry.values() for entry in level if type(entry) is dict and entry])
    return _are_numbers(list(chain.from_iterable(inner)), depth - 1)


def _string(value: Any) -> Any:
    """Pydantic would refuse a lone surrogate, and with it the report that it came in."""
    return _UNSTORABLE.sub("\ufffd", value) if isinstance(value, str) else value


_ENTRY = {"type": ["number", "null"]}
_LIST = {"type": "array", "items": _ENTRY}
_VECTOR = {"anyOf": [_LIST, {"type": "object", "additionalProperties": {"anyOf": [_ENTRY, _LIST]}}]}
_ROW = {"anyOf": [{"type": "null"}, _VECTOR]}
_ROWS = {"type": "array", "items": _ROW}
_MATRIX = {"anyOf": [_ROWS, {"type": "object", "additionalProperties": {"anyOf": [_ROW, _ROWS]}}]}

Entries = Annotated[list[T], Field(fail_fast=True)]  # Each error takes a kilobyte.
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_name)]
FreeText = Annotated[str, BeforeValidator(_string)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Natural = Annotated[int, Field(ge=0, le=MAX_INT), BeforeValidator(_whole)]
Positive = Annotated[int, Field(ge=1, le=MAX_INT), BeforeValidator(_whole)]
Numbers = Annotated[Any, AfterValidator(_numbers), AfterValidator(_vector), WithJsonSchema(_VECTOR)]
Matrix = Annotated[Any, AfterValidator(_numbers), WithJsonSchema(_MATRIX)]


def storable(text: str, most: int) -> str:
    """Overlong text keeps its start and its end, where a traceback has the cause."""
    if len(text) > most:
        text = f"{text[: most // 4]} … {text[len(text) - (most - most // 4 - 3) :]}"
    return _UNSTORABLE.sub("\ufffd", text)


def at_most(amount: float, limit: float, field: str, unit: str = "") -> None:
    if amount > limit:
        raise Invalid(f"this server allows at most {limit:.12g}{unit}, not {amount:.12g}", field)


def user_data(value: Any, field: str, settings: Settings, *, keep_non_finite: bool) -> Any:
    """Check a `context` or an `info`.

    JSON has no NaN. In an `info` it becomes text, since it must not cost the result beside it.
    """

    entries = 0

    def checked(item: Any, depth: int) -> Any:
        nonlocal entries
        if isinstance(item, list | dict):
            if depth >= settings.max_data_depth:
                raise Invalid(f"may be nested at most {settings.max_data_depth} deep", field)
            if (entries := entries + len(item)) > (most := settings.max_data_bytes):
                raise Invalid(f"this server allows at most {most} bytes, and it has more", field)
        if isinstance(item, list):
            return [checked(entry, depth + 1) for entry in item]
        if isinstance(item, dict):
            return {key: checked(entry, depth + 1) for key, entry in item.items()}
        if isinstance(item, float) and not math.isfinite(item):
            if not keep_non_finite:
                raise Invalid(f"holds {item}, which is not a JSON number", field)
            return json.dumps(item)
        return item

    if value is None:
        return None
    value = checked(value, 0)
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    at_most(len(text.encode(errors="replace")), settings.max_data_bytes, field, " bytes")
    return value
