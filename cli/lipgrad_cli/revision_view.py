"""Changes to a study, in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lipgrad_cli.output import cell

Described = Mapping[str, Any]  # A study, a revision or a part of one, as the API gives it.

LISTED = 5  # Trials by id, or changes on one line.


def counting(study: Described) -> str:
    completed, excluded = study["counts"]["completed"], study["excluded"]
    reasons = {"retracted": "retracted", "outside": "outside the limits"}
    parts = [f"{excluded[key]} {words}" for key, words in reasons.items() if excluded[key]]
    kept = f"; kept on record: {', '.join(parts)}" if parts else ""
    return f"{completed - sum(excluded.values())} of {completed} results count{kept}"


def trials(ids: Sequence[int]) -> str:
    if len(ids) > LISTED:
        return f"{len(ids)} trials"
    return f"trial{'s' * (len(ids) > 1)} {', '.join(map(str, ids))}"


def summary(revision: Described) -> str:
    parts = list(changes(revision))
    if len(parts) > LISTED:
        parts[LISTED:] = [f"{len(parts) - LISTED} more"]
    when = revision["at"][:16].replace("T", " ")
    return f"{when} UTC, by {revision['author']}: {'; '.join(parts)}"


def changes(revision: Described) -> Iterator[str]:
    if revision["retracted"]:
        whose = "" if revision["worker"] is None else f" of the worker {revision['worker']}"
        yield f"retracted {trials(revision['retracted'])}{whose}"
    if revision["again"]:
        yield f"evaluating again as {trials(revision['again'])}"
    for key, change in revision["changed"].items():
        old, new = change["old"], change["new"]
        if key == "linear":
            yield from (f"linear: removed {_linear(row)}" for row in old if row not in new)
            yield from (f"linear: added {_linear(row)}" for row in new if row not in old)
        elif key in ("parameters", "constraints"):
            words = _range if key == "parameters" else _constraint
            pairs = zip(old, new, strict=True)
            yield from (f"{a['name']}: {words(a)} → {words(b)}" for a, b in pairs if a != b)
        else:
            yield f"{key}: {cell(old)} → {cell(new)}"


def limits(row: Described) -> str:
    low, high = row.get("low"), row.get("high")
    if low is None or high is None:
        return f"≤ {cell(high)}" if low is None else f"≥ {cell(low)}"
    return f"= {cell(low)}" if low == high else f"in [{cell(low)}, {cell(high)}]"


def _range(parameter: Described) -> str:
    low, high = cell(parameter["low"]), cell(parameter["high"])
    text = f"fixed at {low}" if parameter["low"] == parameter["high"] else f"[{low}, {high}]"
    return f"{text} on a log scale" if parameter["scale"] == "log" else text


def _constraint(row: Described) -> str:
    return limits(row) + (f" within {cell(row['tolerance'])}" if "tolerance" in row else "")


def _linear(row: Described) -> str:
    given = row["coefficients"]
    terms = given.items() if isinstance(given, dict) else [("x", given)]
    products = (f"({cell(a)})·{x}" if isinstance(a, list) else f"{cell(a)}·{x}" for x, a in terms)
    return f"{' + '.join(products).replace('+ -', '- ')} {limits(row)}"
