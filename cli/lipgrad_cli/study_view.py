"""A study in words."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from lipgrad_cli import revision_view
from lipgrad_cli.output import cell, note, print_json, print_table, roughly
from lipgrad_cli.progress import progress
from lipgrad_client.errors import Unreachable

if TYPE_CHECKING:
    from lipgrad_client import Client

Described = Mapping[str, Any]  # As `GET /v1/studies/{id}` gives it.

BUDGET_SPENT = "max_trials is used up: `lipgrad study extend STUDY --by N` lets the search go on"
REVISIONS_SHOWN = 3
NEGLIGIBLE = 1e-6  # Of f, as a gain over a parameter's whole range.
ON_BOUND = 1e-5  # Of the range, or of the bound on a log scale.
OUTWARD = {"low": -1, "high": 1}


def state(study: Described) -> str:
    return f"finished ({study['stop_reason']})" if study["stop_reason"] else str(study["state"])


def done(study: Described) -> int:
    return int(study["counts"]["completed"] + study["counts"]["failed"])


def value(f: float | None, feasible: bool | None) -> str:
    return f"{cell(f)} (infeasible)" if f is not None and feasible is False else cell(f)


def best_value(study: Described) -> str:
    best = study["best"] or {}
    return value(best.get("f"), best.get("feasible"))


def entries(by_name: Mapping[str, Any] | None) -> dict[str, Any]:
    """With an array `t` as `t[0]`, `t[1]` and so on."""
    flat: dict[str, Any] = {}
    for name, held in (by_name or {}).items():
        is_array = isinstance(held, list)
        flat |= {f"{name}[{i}]": v for i, v in enumerate(held)} if is_array else {name: held}
    return flat


def headline(study: Described) -> str:
    parts = [f"{study['name']}: {state(study)}", f"{done(study)}/{study['max_trials']} trials"]
    if study["counts"]["failed"]:
        parts.append(f"{study['counts']['failed']} failed")
    if study["leased"]:
        parts.append(f"{study['leased']} out")
    if study["best"]:
        parts.append(f"best {best_value(study)}")
    if study["seconds_left"] is not None:
        parts.append(f"about {roughly(study['seconds_left'])} left")
    return ", ".join(parts)


def show(client: "Client", study_id: str, as_json: bool) -> None:
    path = f"/v1/studies/{study_id}"
    study = client.request("GET", path)
    if as_json:
        print_json(study)
        return
    counts = ", ".join(f"{count} {name}" for name, count in study["counts"].items())
    rows: list[tuple[str, Any]] = [
        (
            "study",
            f"{study['name']} ({study['id']}), of {study['owner']}, in queue {study['queue']}",
        ),
        ("state", state(study)),
        ("method", f"{study['method']}, {study['direction']}; phase: {study['phase']}"),
        ("trials", f"{counts}; at most {study['max_trials']}"),
    ]
    if any(study.get("excluded", {}).values()):
        rows.append(("results", revision_view.counting(study)))
    if study["seconds_left"] is not None:
        rows.append(("time left", f"about {roughly(study['seconds_left'])}"))
    if best := study["best"]:
        rows += _point_rows(best) + _constraint_rows(study, best) + _active_rows(best)
        rows += _advice_rows(study, best)
    if (bound := study["bound"]) and bound["value"] is not None:
        rows.append(("proven bound", f"{cell(bound['value'])} (gap {cell(bound['gap'])})"))
    rows += [("warning", warning) for warning in study["warnings"]]
    failures = client.request("GET", f"{path}/trials", state="failed", order="newest", limit=3)
    for trial in failures["items"]:
        rows.append((f"trial {trial['id']} failed", (trial["error"] or "").partition("\n")[0]))
    if count := study.get("revisions"):
        latest = client.request("GET", f"{path}/revisions", after=max(count - REVISIONS_SHOWN, 0))
        rows += [(f"revision {r['number']}", revision_view.summary(r)) for r in latest["items"]]
    print_table(rows)


def _point_rows(best: Described) -> list[tuple[str, str]]:
    verdict = "; infeasible, as is every result so far" if best.get("feasible") is False else ""
    rows = [("best", f"{best['f']!r} (trial {best['id']}){verdict}")]
    fit = best.get("fit") or {}
    errors = entries(fit.get("standard_errors"))
    for name, x in entries(best["params"]).items():
        error = "" if errors.get(name) is None else f" ± {errors[name]:.3g}"
        loose = " (undetermined)" if name in fit.get("undetermined", ()) else ""
        rows.append((f"  {name}", f"{x!r}{error}{loose}"))
    if fit:
        rows.append(
            ("fit", f"± is one standard error; {fit['degrees_of_freedom']} degrees of freedom")
        )
    return rows


def _constraint_rows(study: Described, best: Described) -> list[tuple[str, str]]:
    rows, violated = [], {entry["name"] for entry in best.get("violated") or ()}
    for c in study.get("constraints") or ():
        for name, held in entries({c["name"]: best["constraints"][c["name"]]}).items():
            is_beyond = any(
                c.get(side) is not None and outward * (float(cell(held)) - c[side]) > 0
                for side, outward in OUTWARD.items()
            )
            verdict = ", VIOLATED" if name in violated else ", within the tolerance" * is_beyond
            rows.append((f"  {name}", f"{cell(held)} (must be {revision_view.limits(c)}){verdict}"))
    return [("constraints", ""), *rows] if rows else []


def _active_rows(best: Described) -> list[tuple[str, str]]:
    rows = []
    for limit in best.get("active") or ():
        gain = "an unknown amount" if limit["multiplier"] is None else f"{limit['multiplier']:.4g}"
        way = "raising" if limit["side"] == "high" else "lowering"
        kind = "bound" if limit["kind"] == "bound" else "limit"
        text = f"at its {kind} {cell(limit['limit'])}; {way} that improves f by {gain} per unit"
        rows.append((f"  {limit['name']}", text))
    return [("active limits", ""), *rows] if rows else []


def _advice_rows(study: Described, best: Described) -> list[tuple[str, str]]:
    ranges: dict[str, Described] = {}
    for p in study["parameters"]:
        ranges |= entries({p["name"]: [p] * p["size"] if "size" in p else p})
    if best.get("violated"):
        bounds, gain = list(_bounds_on_feasibility(ranges, best)), "the violation still falls"
    else:
        way = "falls" if study["direction"] == "minimize" else "rises"
        bounds, gain = list(_bounds_on_f(ranges, best)), f"f still {way}"
    beyond = ", ".join(
        f"{name} {'above' if side == 'high' else 'below'} {cell(ranges[name][side])}"
        for name, side in bounds
    )
    advice = [
        ("advice", f"the best point is on a bound, and {gain} for {beyond}"),
        ("", "widen it in the study file if you may, and run `lipgrad study revise STUDY FILE`"),
    ]
    return advice if bounds else []


def _bounds_on_f(ranges: Mapping[str, Described], best: Described) -> Iterator[tuple[str, str]]:
    for limit in best.get("active") or ():
        if limit["kind"] == "bound":
            p = ranges[limit["name"]]
            if (limit["multiplier"] or 0) * (p["high"] - p["low"]) > NEGLIGIBLE * abs(best["f"]):
                yield limit["name"], limit["side"]


def _bounds_on_feasibility(
    ranges: Mapping[str, Described], best: Described
) -> Iterator[tuple[str, str]]:
    """Those that the point lies on, and beyond which a broken constraint eases and none worsens."""
    rows = dict(zip(entries(best["constraints"]), best["constraint_gradients"] or (), strict=False))
    broken = [(OUTWARD[c["side"]], rows.get(c["name"])) for c in best["violated"]]
    if not all(row for _, row in broken):
        return
    for i, (name, p) in enumerate(ranges.items()):
        for side, outward in OUTWARD.items():
            reach = ON_BOUND * (p[side] if p["scale"] == "log" else p["high"] - p["low"])
            if p["low"] < p["high"] and abs(best["x"][i] - p[side]) <= reach:
                changes = [outward * sign * (row[i] or 0) for sign, row in broken if row]
                if min(changes) < 0 and max(changes) <= 0:
                    yield name, side


class Warnings:
    """Prints each kind of a study's warnings once."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def __call__(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if (kind := warning.partition(":")[0]) not in self._told:
                self._told.add(kind)
                note(f"warning: {warning}")


def follow(
    client: "Client", study_id: str, every: float, has_workers: Callable[[], bool] = lambda: True
) -> None:
    """Show progress until the study finishes, through any outage."""
    warn = Warnings()
    with progress() as show_progress:
        while True:
            last_look = not has_workers()
            try:
                study = client.request("GET", f"/v1/studies/{study_id}")
            except Unreachable as error:
                show_progress(f"{error}; trying again", 0, None)
            else:
                show_progress(headline(study), done(study), study["max_trials"])
                warn(study["warnings"])
                if study["state"] == "finished":
                    return
            if last_look:
                return
            time.sleep(every)
