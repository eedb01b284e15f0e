"""Tables as Markdown, so that the docs can take them as they are printed."""

from collections.abc import Iterable, Sequence

from benchmarks.methods import Run


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(columns)
    row(["---"] + ["--:"] * (len(columns) - 1))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def solved(runs: Sequence[Run]) -> str:
    return f"{sum(run.solved for run in runs)}/{len(runs)}"


def over(runs: Sequence[Run]) -> str:
    """The mark of a figure that is flattered, because an unsolved run counts as its cap."""
    return "" if all(run.solved for run in runs) else ">"
