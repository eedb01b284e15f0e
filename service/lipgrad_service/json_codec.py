"""JSON by pydantic's fast codec, and by the standard one for what that refuses.

Both write every float so that it reads back bit for bit. Only the standard one takes a lone
surrogate, which a simulator's error output may hold.
"""

import json
from typing import Any

import pydantic_core


def dumps(value: Any) -> bytes:
    try:
        return pydantic_core.to_json(value, inf_nan_mode="null")
    except ValueError:
        return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def loads(text: str | bytes) -> Any:
    try:
        return pydantic_core.from_json(text)
    except (ValueError, TypeError):
        return json.loads(text)
