"""Points and results that the user gives beforehand, in whatever form Python has them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lipgrad.problem.evaluation import KEYS
from lipgrad.problem.names import Names
from lipgrad.problem.values import labelled


def entries_of(given: Any) -> Iterable[Any]:
    """Several entries, the rows of a DataFrame, one mapping, or None."""
    if hasattr(given, "iterrows"):
        return list(given.to_dict("records"))
    return [] if given is None else [given] if isinstance(given, Mapping) else given


def keys_of(entry: Any, inputs: Names, order: Sequence[str] = ("f", "gradient")) -> dict[str, Any]:
    """`x` and the rest, from a mapping with x or with the parameters, or from (x, *values)."""
    named = labelled(entry) or {}
    own = {*inputs.flat, *inputs.arrays}.difference(KEYS) & named.keys()
    if "x" in named and own <= {"x"}:
        if isinstance(entry, Mapping) or named.keys() <= {"x", "info", *KEYS}:
            return named
    elif own:
        return {"x": {name: named.pop(name) for name in own}} | named
    if isinstance(entry, Mapping):
        raise ValueError("x is missing")
    if not isinstance(entry, Iterable) or len(parts := list(entry)) not in (2, 3):
        raise ValueError("it must be (x, value), with derivatives or without, or a mapping with x")
    x, *rest = parts
    is_mapping = len(rest) == 1 and isinstance(rest[0], Mapping)
    return {"x": x, **(rest[0] if is_mapping else dict(zip(order, rest, strict=False)))}
