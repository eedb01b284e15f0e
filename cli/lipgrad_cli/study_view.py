"""A study in words."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from lipgrad_cli.output import cell, note, print_json, print_table, roughly
from lipgrad_cli.progress import progress
from lipgrad_client.errors import Unreachable

if TYPE_CHECKING:
    from lipgrad_client import Client

Described = Mapping[str, Any]  # As `GET /v1/studies/{id}` gives it.


def state(study: Described) -> str:
    return f"finished ({study['stop_reason']})" if study["stop_reason"] else str(study["state"])


def done(study: Described) -> int:
    return int(study["counts"]["completed"] + study["counts"]["failed"])


def headline(study: Described) -> str:
    parts = [f"{study['name']}: {state(study)}", f"{done(study)}/{study['max_trials']} trials"]
    if study["counts"]["failed"]:
        parts.append(f"{study['counts']['failed']} failed")
    if study["leased"]:
        parts.append(f"{study['leased']} out")
    if study["best"]:
        parts.append(f"best {cell(study['best']['f'])}")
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
    if study["seconds_left"] is not None:
        rows.append(("time left", f"about {roughly(study['seconds_left'])}"))
    if best := study["best"]:
        rows.append(("best", f"{best['f']!r} (trial {best['id']})"))
        rows += [(f"  {name}", repr(value)) for name, value in best["params"].items()]
    if (bound := study["bound"]) and bound["value"] is not None:
        rows.append(("proven bound", f"{cell(bound['value'])} (gap {cell(bound['gap'])})"))
    rows += [("warning", warning) for warning in study["warnings"]]
    failures = client.request("GET", f"{path}/trials", state="failed", order="newest", limit=3)
    for trial in failures["items"]:
        rows.append((f"trial {trial['id']} failed", (trial["error"] or "").partition("\n")[0]))
    print_table(rows)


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
