"""The hybrid's state as an earlier release stored it, in today's form."""

from typing import Any

from lipgrad.hybrid.restarts import Record


def from_version_1(state: dict[str, Any], value: list[float]) -> dict[str, Any]:
    """Descents had one trial out, and f fell or stayed at the base. `value` is by trial."""

    def run(old: dict[str, Any]) -> dict[str, Any]:
        path, base = old["path"], old["base"]
        bases = [min(path[: i + 1], key=value.__getitem__) for i in range(len(path) - 1)]
        progress = {key: old[key] for key in ("path", "steepest", "radius", "misses", "steps")}
        progress["bases"] = [*bases, base]
        progress["out"] = [[old["trial"], base, 1]] if old["trial"] else []
        return {"descent": progress, "purpose": old["purpose"], "start": value[path[0]]}

    descents = state["descents"]
    return state | {
        "skipped": {"scout": 0, "probe": 0},
        "lengths": [],
        "restarts": Record().save(),
        "descents": {key: descents[key] for key in ("credit", "dip", "polishing_steps")}
        | {"unpolishable": [], "running": [run(old) for old in descents["running"]]},
    }
