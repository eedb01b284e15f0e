"""Finding a table with known columns in a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

from lipgrad_client.errors import LipgradError
from lipgrad_client.files.text import UnknownEncoding, decode

DELIMITERS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 50  # Rows.
# A code page is tried only to see whether the known column names come out right in it.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp437"),
    *("cp932", "gb18030", "cp949", "big5"),
)


class Column(NamedTuple):
    spellings: Sequence[str]  # The first one present counts.
    required: bool


class Table(NamedTuple):
    rows: list[tuple[int, dict[str, str]]]  # Line numbers, and cells by the key of their column.
    found: list[str]  # The keys of the columns that it has.
    ignored: list[str]  # The headings of the others.
    delimiter: str


class _Row(NamedTuple):
    line: int  # On which it starts.
    cells: list[str]
    has_open_quote: bool  # Which has swallowed the lines after it.

    def check(self) -> None:
        if self.has_open_quote:
            raise LipgradError(f'line {self.line}: a cell starts with a " that is never closed')


def read(data: bytes, columns: Mapping[str, Column], encoding: str | None) -> Table:
    try:
        return _read_text(decode(data, encoding), columns)
    except UnknownEncoding:
        if encoding:
            raise
        for code_page in CODE_PAGES:
            with suppress(UnknownEncoding, _NoHeader):
                return _read_text(decode(data, code_page), columns)
        raise


class _NoHeader(LipgradError):
    pass


def _read_text(text: str, columns: Mapping[str, Column]) -> Table:
    required = [key for key, column in columns.items() if column.required]
    lines = list(io.StringIO(f"{text}\n"))
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 2))
    missing, nearest = required, None
    for delimiter in DELIMITERS:
        rows = _rows(lines, delimiter)
        for row in islice(rows, HEADER_WITHIN):
            places = _locate(row.cells, columns, row.line)
            absent = [key for key in required if key not in places]
            if not absent:
                row.check()
                used = set(places.values())
                ignored = [c for i, c in enumerate(row.cells) if c and i not in used]
                return Table(list(_body(rows, row.cells, places)), list(places), ignored, delimiter)
            if nearest is None or len(absent) < len(missing):
                missing, nearest = absent, row
    seen = "the file is empty"
    if nearest:
        seen = f"line {nearest.line} has {', '.join(nearest.cells)[:200]!r}"
        seen += ', and a " that is never closed' * nearest.has_open_quote
    names = ", ".join(repr(min(columns[key].spellings, key=len)) for key in missing)
    raise _NoHeader(f"no header row has the columns {names}; {seen}")


def _rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    """The rows that are not blank."""
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    reader, start = parse(lines), 0
    for row in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
        has_open_quote = False
        if any("\n" in cell for cell in row):  # Elsewhere, untidy quotes cost nothing.
            try:
                next(parse(lines[start : reader.line_num], strict=True))
            except csv.Error:
                has_open_quote = True
        if any(cells):
            yield _Row(start + 1, cells, has_open_quote)
        start = reader.line_num


def _fold(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", heading).casefold().lstrip("#% "))


def _locate(cells: list[str], columns: Mapping[str, Column], line: int) -> dict[str, int]:
    """Exact headings are matched first, so that parameters such as "R" and "r" stay apart."""
    places: dict[str, int] = {}
    taken: set[int] = set()
    for fold in (str, _fold):
        headings = defaultdict(list)
        for i, cell in enumerate(cells):
            headings[fold(cell)].append(i)
        for key, column in columns.items():
            for spelling in () if key in places else column.spellings:
                free = [i for i in headings.get(fold(spelling), ()) if i not in taken]
                if len(free) > 1:
                    raise LipgradError(
                        f"line {line}: there are {len(free)} columns named {spelling!r}"
                    )
                if free:
                    places[key] = free[0]
                    taken.add(free[0])
                    break
    return places


def _body(
    rows: Iterator[_Row], header: list[str], places: Mapping[str, int]
) -> Iterator[tuple[int, dict[str, str]]]:
    width = max(i for i, cell in enumerate(header) if cell) + 1
    for row in rows:
        row.check()
        line, cells, _ = row
        if cells == header or (cells[0].startswith("#") and not any(cells[width - 1 :])):
            continue  # Files that were joined repeat their header.
        if any(cells[width:]):
            raise LipgradError(
                f"line {line} has {len(cells)} cells, but the header has {width}: "
                "is there a decimal comma or a separator without quotes?"
            )
        yield line, {key: cells[i] if i < len(cells) else "" for key, i in places.items()}
