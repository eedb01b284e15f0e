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
from lipgrad_client.files.numbers import is_number
from lipgrad_client.files.text import UnknownEncoding, decode
from lipgrad_client.words import counted

DELIMITERS = (",", ";", "\t", "|", " ")
HEADER_WITHIN = 50  # Rows.
# A code page is tried only to see whether the known column names come out right in it.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp437"),
    *("cp932", "gb18030", "cp949", "big5"),
)
_COMMENT_MARK = re.compile(r"[#%!]+|//")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|.*[!?])", re.IGNORECASE)
# Where spaces part the columns, these words may belong to the heading before them.
_QUALIFIER = re.compile(r"(no|nr|num|number|id)\.?|#|\(.*\)|\[.*\]", re.IGNORECASE)
_REMARKS = re.compile(r"(note|comment|remark|error|info)s?", re.IGNORECASE)


class Column(NamedTuple):
    spellings: Sequence[str]  # The first one present counts.
    required: bool


class Table(NamedTuple):
    rows: list[tuple[int, dict[str, str]]]  # Line numbers, and cells by the key of their column.
    found: list[str]  # The keys of the columns that it has.
    ignored: list[str]  # The headings of the others.
    delimiter: str
    notes: list[str]


class _Row(NamedTuple):
    line: int  # On which it starts.
    cells: list[str]
    raw: list[str]  # With the spaces around them.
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
        rows = _rows(
            [line.expandtabs() for line in lines] if delimiter == " " else lines, delimiter
        )
        for row in islice(rows, HEADER_WITHIN):
            places = _locate(row.raw, columns, row.line)
            absent = [key for key in required if key not in places]
            if not absent:
                row.check()
                return _table(row, lines[row.line - 1], list(rows), columns, delimiter)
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
        cells = list(map(_bare, row))
        has_open_quote = False
        if any("\n" in cell for cell in row):  # Elsewhere, untidy quotes cost nothing.
            try:
                next(parse(lines[start : reader.line_num], strict=True))
            except csv.Error:
                has_open_quote = True
        if delimiter == " " and cells and not cells[-1]:  # Spaces at the end part nothing.
            cells, row = cells[:-1], row[:-1]
        if any(cells):
            yield _Row(start + 1, cells, row, has_open_quote)
        start = reader.line_num


def _fold(heading: str) -> str:
    plain = unicodedata.normalize("NFKC", _bare(heading)).casefold()
    return re.sub(r"[\s_-]+", "_", plain.lstrip("#% "))


def _bare(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff")


def _locate(cells: list[str], columns: Mapping[str, Column], line: int) -> dict[str, int]:
    """Exact headings are matched first, so that parameters such as "R" and "r" stay apart."""
    places: dict[str, int] = {}
    taken: set[int] = set()
    for fold in (str, _bare, _fold):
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


def _table(
    header: _Row, text: str, rows: list[_Row], columns: Mapping[str, Column], delimiter: str
) -> Table:
    """Every cell stands under its own heading, or else the file is refused."""
    for row in rows:
        row.check()
    rows = [row for row in rows if row.cells != header.cells]  # Joined files repeat their header.
    comments = _comments(rows)
    rows = [row for row in rows if row.line not in comments]
    headings = _headings(header, text, rows, delimiter)
    places = _locate(headings, columns, header.line)
    if absent := [key for key in columns if columns[key].required and key not in places]:
        name = min(columns[absent[0]].spellings, key=len)
        raise LipgradError(f"line {header.line}: no column is named just {name!r}")
    last_needed = max(i for key, i in places.items() if columns[key].required)
    _check_lengths(rows, list(map(_bare, headings)), last_needed)
    ignored = [
        _bare(heading) or f"number {i + 1}"
        for i, heading in enumerate(headings)
        if i not in places.values() and (_bare(heading) or any(_cell(row, i) for row in rows))
    ]
    body = [(row.line, {key: _cell(row, i) for key, i in places.items()}) for row in rows]
    lines = [line for line, cells in comments.items() if sum(map(_is_numeric, cells)) > 1]
    notes = [f"left out {counted(len(lines), 'row')} of comments, from line {n}" for n in lines[:1]]
    return Table(body, list(places), ignored, delimiter, notes)


def _cell(row: _Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _is_numeric(cell: str) -> bool:
    return is_number(cell.replace(",", "."))


def _comments(rows: list[_Row]) -> dict[int, list[str]]:
    """By line. If every row starts with a mark, as in #1 and #2, those are labels."""
    marked = {
        row.line: row.cells
        for row in rows
        if row.cells[0].startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(row.cells[0])
    }
    if len(marked) < len(rows):
        return marked
    return {line: cells for line, cells in marked.items() if not re.fullmatch(r".\w+", cells[0])}


def _headings(header: _Row, text: str, rows: list[_Row], delimiter: str) -> list[str]:
    """A comment mark may stand before them, and one may have a space: the rows' length tells."""
    words = header.raw[: max(i for i, cell in enumerate(header.cells) if cell) + 1]
    has_mark = bool(_COMMENT_MARK.fullmatch(header.cells[0]))
    lengths = {len(row.cells) for row in rows}
    if delimiter != " ":
        return words[1:] if has_mark and lengths == {len(words) - 1} else words
    words = words[has_mark:]
    joined = words[:1]
    for word in words[1:]:
        joined[-1:] = [f"{joined[-1]} {word}"] if _QUALIFIER.fullmatch(word) else [joined[-1], word]
    aligned = re.split(r"\s{2,}|\t", text.strip().removeprefix(header.cells[0] * has_mark).strip())
    return next((way for way in (words, aligned, joined) if lengths == {len(way)}), words)


def _check_lengths(rows: list[_Row], headings: list[str], last_needed: int) -> None:
    """A row may stop before remarks, or so early that it has no result."""
    width = len(headings)
    is_remark = []
    for i, heading in enumerate(headings):
        cells = [cell for row in rows if (cell := _cell(row, i))] if i > last_needed else []
        is_text = bool(cells) and not any(map(_is_numeric, cells))
        is_remark.append(is_text or bool(_REMARKS.fullmatch(heading)))
    has_whole_row = any(len(row.cells) >= width for row in rows)
    for row in rows:
        count = len(row.cells)
        if any(row.cells[width:]):
            hint = "is there a decimal comma, a separator without quotes, or a heading too few?"
        elif all(is_remark[count:]) or (count <= last_needed and has_whole_row):
            continue
        else:
            hint = "give each column a cell, and put a heading that has a space in quotes"
        found = counted(count, "cell")
        raise LipgradError(f"line {row.line} has {found}, but the header has {width}: {hint}")
