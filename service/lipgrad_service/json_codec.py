"""JSON by pydantic's fast codec, and by the standard one for what that refuses.

Both write every float so that it reads back bit for bit. Only the standard one takes a lone
surrogate, which a simulator's error output may hold.
"""

import gc
import json
import re
from typing import Any

import pydantic_core

# How the fast codec words the faults that the standard one would find too.
_NO_JSON = re.compile(r"EOF while|trailing |expected `[,:]`")


def dumps(value: Any) -> bytes:
    try:
        return pydantic_core.to_json(value, inf_nan_mode="null")
    except ValueError:
        return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def exactly(value: Any) -> str:
    """For ourselves to read: NaN and infinity stay what they are."""
    try:
        return pydantic_core.to_json(value, inf_nan_mode="constants").decode()
    except ValueError:
        return json.dumps(value, separators=(",", ":"))


def loads(text: str | bytes) -> Any:
    try:
        return pydantic_core.from_json(text)
    except (ValueError, TypeError) as error:
        if _NO_JSON.match(str(error)) and text[1:2] != b"\0":  # Unless it is UTF-16.
            raise
    return json.loads(text)


def loads_long(text: bytes) -> Any:
    """Millions of new lists would start the cycle collector again and again, holding the GIL."""
    gc.disable()
    try:
        return loads(text)
    finally:
        gc.enable()
