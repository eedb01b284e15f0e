"""A folder that seeds each attempt's directory, with values filled into its input files."""

import logging
import re
import shutil
import stat
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lipgrad.problem.names import entry_names
from lipgrad_client.errors import LipgradError
from lipgrad_client.files.text import unicode_encoding

log = logging.getLogger(__name__)

_PLACEHOLDER = re.compile(r"\{\{([^{}\n]+)\}\}")
# No text format, no fill character and a bounded width: the result is always one number.
_FORMAT = re.compile(r"[<>]?[+ ]?[0-9]{0,2}(\.[0-9]{1,2})?[eEfFgG]")


class Template:
    """`{{name}}` becomes the exact value, and `{{name:12.5e}}` the value in that format.

    An array's name gives all of its entries with spaces between, and `{{name[0]}}` gives one.
    """

    def __init__(self, folder: Path, fill: Sequence[str]) -> None:
        self.folder = folder.absolute()
        if not self.folder.is_dir():
            raise LipgradError(f"--template: there is no folder {folder}")
        self._texts: dict[str, tuple[str, str]] = {}
        self._marks: set[str] = set()  # What stands between the braces.
        self._reported: set[str] = set()
        for name in fill:
            if (
                Path(name).is_absolute()
                or ".." in Path(name).parts
                or not (folder / name).is_file()
            ):
                raise LipgradError(f"--fill: there is no file {name} inside {folder}")
            data = (folder / name).read_bytes()
            encoding = unicode_encoding(data)
            # Bytes of a legacy code page, marks and line endings all go back out as they came.
            text = data.decode(encoding, errors="surrogateescape")
            if not _PLACEHOLDER.search(text):
                raise LipgradError(f"--fill: {name} has no placeholder such as {{{{name}}}}")
            self._texts[name] = (text, encoding)
            self._marks.update(mark.strip() for mark in _PLACEHOLDER.findall(text))

    @property
    def rounds(self) -> bool:
        """Whether some value is written with fewer digits than a double has."""
        formats = (
            _FORMAT.fullmatch(mark.rpartition(":")[2]) for mark in self._marks if ":" in mark
        )
        return any(spec and float((spec[1] or ".6")[1:]) < 15 for spec in formats)

    def copy_to(self, directory: Path, params: Mapping[str, Any]) -> None:
        named = self._marks | {mark.rpartition(":")[0].strip() for mark in self._marks}
        values, unused = dict(params), set()
        for name, value in params.items():
            entries = entry_names(name, len(value) if isinstance(value, list) else None)
            values.update(zip(entries, value if isinstance(value, list) else [value], strict=True))
            unused |= set() if name in named else set(entries) - named - self._reported
        if self._marks and unused:
            self._reported |= unused
            log.warning("warning: the template has no place for %s", ", ".join(sorted(unused)))
        shutil.copytree(self.folder, directory, dirs_exist_ok=True)
        for path in (directory, *directory.rglob("*")):  # The template itself may be read-only.
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
        for name, (text, encoding) in self._texts.items():
            filled = _PLACEHOLDER.sub(partial(_value, name, values), text)
            (directory / name).write_bytes(filled.encode(encoding, errors="surrogateescape"))


def _value(file: str, values: Mapping[str, Any], match: re.Match[str]) -> str:
    wanted = match[1].strip()
    name, _, spec = (wanted, "", "") if wanted in values else wanted.rpartition(":")
    if wanted in values or (name.strip() in values and _FORMAT.fullmatch(spec)):
        value = values[name.strip()]
        return " ".join(format(v, spec) for v in (value if isinstance(value, list) else [value]))
    line = match.string.count("\n", 0, match.start()) + 1
    cause = "has no number format such as 12.5e" if name.strip() in values else "is no parameter"
    raise LipgradError(f"{file}, line {line}: {match[0]} {cause}; there are {', '.join(values)}")
