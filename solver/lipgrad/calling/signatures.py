"""Finding out that a user's function cannot be called, before an evaluation is spent."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any


def require_callable(fun: Any, label: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    if not callable(fun):
        raise TypeError(f"{label} must be a function, not {fun!r}")
    if inspect.iscoroutinefunction(fun):
        raise TypeError(f"{label} is `async`: give a function that calls it with asyncio.run")
    try:
        signature = inspect.signature(fun, follow_wrapped=False)  # A wrapper may add arguments.
    except (TypeError, ValueError):  # Compiled functions may have none.
        return
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        count = f"{len(args) + len(kwargs)} argument{'s' * (len(args) + len(kwargs) > 1)}"
        raise TypeError(f"{label} cannot be called with {count}: {error}") from None
