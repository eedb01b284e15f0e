"""The names of a vector's entries, and reading such a vector in order or by name."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from lipgrad.problem.values import Point, flat_entries, labelled, real_number, real_numbers

Split = Callable[[Any, str], list[Any]]  # A value and its label, to its entries.


def checked_size(size: Any, label: str) -> int | None:
    if size is None:
        return None
    number = real_number(size, f"{label}: size")
    if not (number >= 1 and number.is_integer()):
        raise ValueError(f"{label}: size must be a whole number above 0, not {size}")
    return int(number)


def entry_names(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{i}]" for i in range(size)]


class Names:
    """An array `t` of size 3 has the entries `t[0]` to `t[2]`, and answers to either name."""

    def __init__(self, kind: str, sizes: Iterable[tuple[str, int | None]]) -> None:
        declared = list(sizes)
        self.kind = kind
        self.flat = [entry for name, size in declared for entry in entry_names(name, size)]
        self.arrays = {name: entry_names(name, size) for name, size in declared if size}
        self._declared = [name for name, _ in declared]
        self._known = {*self.flat, *self._declared}
        for name, uses in Counter([*self.flat, *(n for n, s in declared if s)]).most_common(1):
            if uses > 1:
                raise ValueError(f"{kind} {name!r} is defined {uses} times")

    def __len__(self) -> int:
        return len(self.flat)

    def label(self, values: Sequence[Any]) -> dict[str, Any]:
        """The values by name, an array's as a list."""
        found = dict(zip(self.flat, values, strict=True))
        if not self.arrays:
            return found
        lists = {name: [found[entry] for entry in parts] for name, parts in self.arrays.items()}
        return {name: lists[name] if name in lists else found[name] for name in self._declared}

    def numbers(self, values: Any, label: str, optional: Collection[str] = ()) -> Point:
        """One float per entry. NaN stands for None, and for an optional one that is left out."""
        if type(values) is list and len(values) == len(self) and {*map(type, values)} == {float}:
            return tuple(values)  # As from nearly every worker.
        return real_numbers(self.entries(values, label, optional), f"each entry of {label}")

    def entries(
        self, values: Any, label: str, optional: Collection[str] = (), split: Split = flat_entries
    ) -> list[Any]:
        if (given := self._labels(values)) is not None:
            return self._by_name(given, label, optional, split)
        entries = split(values, label)
        if len(entries) != len(self.flat):
            there = f"is 1 {self.kind}" if len(self) == 1 else f"are {len(self)} {self.kind}s"
            fault = f"{label} has {_values(entries)}, but there {there}"
            if self.kind == "constraint" and len(entries) < len(self):
                fault += f": {self.flat[len(entries)]!r} is missing"
            raise ValueError(fault)
        self._note_foreign_labels(values, label)
        return entries

    def is_labelled(self, values: Any) -> bool:
        return self._labels(values) is not None

    def across(self, values: Any) -> Any:
        """A DataFrame that has these names down its side is turned, to have them as columns."""
        is_frame = hasattr(values, "iterrows")
        if is_frame and self._known.isdisjoint(values.columns) and self._known & {*values.index}:
            return values.T
        return values

    def _labels(self, values: Any) -> dict[Any, Any] | None:
        """A mapping is read by its keys, and other data if any label is one of these names."""
        if isinstance(values, Mapping):
            return dict(values)
        if not (given := labelled(self.across(values))):
            return None
        spelling = {name.strip().casefold(): name for name in self._known}
        renamed = {
            key if key in self._known else spelling.get(str(key).strip().casefold(), key): value
            for key, value in given.items()
        }
        if self._known.isdisjoint(renamed):
            return None
        return renamed if len(renamed) == len(given) else given

    def _note_foreign_labels(self, values: Any, label: str) -> None:
        keys = [key for key in labelled(values) or () if isinstance(key, str)]
        if len(keys) > 1 and not all(re.fullmatch(r"x\d+", name) for name in self.flat):
            message = f"{label} is read in order, since labels such as {keys[0]!r} name no "
            warnings.warn(message + self.kind, RuntimeWarning, stacklevel=2)

    def _by_name(
        self, given: dict[Any, Any], label: str, optional: Collection[str], split: Split
    ) -> list[Any]:
        if unknown := [key for key in given if key not in self._known]:
            raise ValueError(f"{label}: there is no {self.kind} named {unknown[0]!r}")
        for name, parts in self.arrays.items():
            if name not in given:
                continue
            if twice := [part for part in parts if part in given]:
                raise ValueError(f"{label}: {twice[0]!r} is given twice, also within {name!r}")
            whole = given[name]
            entries = [None] * len(parts) if whole is None else split(whole, f"{label}: {name}")
            if len(entries) != len(parts):
                raise ValueError(
                    f"{label}: {name!r} has {_values(entries)}, but its size is {len(parts)}"
                )
            given.update(zip(parts, entries, strict=True))
        if missing := [name for name in self.flat if name not in given and name not in optional]:
            raise ValueError(f"{label}: {self.kind} {missing[0]!r} is missing")
        return [given.get(name) for name in self.flat]


def _values(entries: list[Any]) -> str:
    return "1 value" if len(entries) == 1 else f"{len(entries)} values"
