"""A result's other outputs, as a server will take them. They must never cost the result."""

import json
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

MOST_BYTES = 60_000  # Below the servers' default limit.
MOST_DEPTH = 16
_TOO_LARGE = "(too large to keep)"


def keepable(info: Any) -> Any:
    """As JSON. What has no such form becomes text, and the largest entries give way to a note."""
    if not isinstance(info, Mapping):
        return None if info is None else _fitted(info, MOST_BYTES)
    entries = {str(key): _fitted(value, MOST_BYTES) for key, value in info.items()}
    sizes = {key: _size({key: value}) for key, value in entries.items()}
    excess = sum(sizes.values()) - MOST_BYTES
    for key in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if excess <= 0:
            break
        if (saved := sizes[key] - _size({key: _TOO_LARGE})) > 0 and len(key) < 1000:
            entries[key], excess = _TOO_LARGE, excess - saved
        else:
            del entries[key]
            excess -= sizes[key]
    return entries


def _fitted(value: Any, most: int) -> Any:
    try:
        plain = _plain(value, MOST_DEPTH, [most])
        return plain if _size(plain) <= most else _TOO_LARGE
    except OverflowError:
        return _TOO_LARGE
    except Exception:  # Users' objects may raise anything.
        return f"(a {type(value).__name__} that cannot be kept)"


def _plain(value: Any, depth: int, room: list[int]) -> Any:
    """`room` counts down, so that a huge or circular value is given up early."""
    room[0] -= math.prod(value.shape) if hasattr(value, "shape") else 1
    if room[0] < 0 or depth < 0:
        raise OverflowError
    if getattr(value, "ndim", 0) == 1 and hasattr(value, "keys"):  # A Series keeps its labels.
        value = dict(value.items()) if all(isinstance(key, str) for key in value.index) else value
    if hasattr(value, "tolist"):  # Arrays, tensors and their scalars.
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(entry, depth - 1, room) for key, entry in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(entry, depth - 1, room) for entry in value]
    return str(value)[:1000]


def _size(value: Any) -> int:
    """With room for the quotes that the server puts around NaN and Infinity."""
    text = json.dumps(value, separators=(",", ":"))
    return len(text) + 2 * (text.count("NaN") + text.count("Infinity"))
