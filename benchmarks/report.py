"""Tables as Markdown, so that the docs can take them as they are printed."""

from collections.abc import Iterable


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(columns)
    row(["---"] + ["--:"] * (len(columns) - 1))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
