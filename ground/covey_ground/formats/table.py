"""The one reader behind every CSV input, and the writer behind every CSV output."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from covey_flight.errors import InputError
from covey_ground.formats.text import MIB, read_text

_HEADER_SEARCH_ROWS = 50
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NOTE = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
# By the end of a column's name: what its heading may say in brackets.
_UNITS = {
    "_m_s": ("ms", "ms1"),
    "_deg": ("deg", "degree", "degrees", "decimaldegrees", "dd", "n", "e", "degn", "dege", "wgs84"),
    "_m": ("m", "metres", "meters"),
    "_s": ("s", "sec", "seconds"),
}


@dataclass(frozen=True, slots=True)
class Row:
    path: Path
    line: int
    cells: Mapping[str, str]  # by the column's own name; an absent column is absent here too
    decimal_mark: str | None  # None where the file does not show which it uses

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number. `default` stands in for an empty cell or an absent column."""
        cell = self.text(column)
        if not cell and default is not None:
            return default
        if "," in cell and self.decimal_mark is None and _COULD_BE_THOUSANDS.fullmatch(cell):
            raise self.error(
                f"in {column}, the comma of {cell!r} may mark decimals or thousands; use a point"
            )
        if self.decimal_mark == "," and _COULD_BE_THOUSANDS.fullmatch(cell) and "." in cell:
            raise self.error(
                f"in {column}, {cell!r} has a point but the file has decimal commas; use one kind"
            )
        plain = cell if self.decimal_mark == "." else cell.replace(",", ".")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise self.error(
                f"{column} is {cell[:40]!r}; write a finite number, with no unit or thousands mark"
            )
        return value


def read_table(
    path: Path,
    required: Mapping[str, Sequence[str]],
    optional: Mapping[str, Sequence[str]] | None = None,
    limit_bytes: int = 64 * MIB,
) -> list[Row]:
    """The rows below the header. Each mapping goes from a column's name to other names it may have.

    Case, spaces and punctuation in the header do not matter, and other columns are passed over.
    """
    text = read_text(path, limit_bytes)
    columns = {**required, **(optional or {})}
    delimiter, header_line, header = _find_header(path, text, required)
    places = _places(header, columns)
    for name, (place, *again) in places.items():
        if unit := _wrong_unit(header[place], name, columns[name]):
            raise InputError(
                f"{path}, line {header_line}: {header[place]!r} is in {unit}; convert it, and name it {name}"
            )
        if any(_key(header[other]) == _key(header[place]) for other in again):
            raise InputError(f"{path}, line {header_line}: two columns are named {name}; remove one")

    records = [
        (line, cells)
        for line, cells in _records(path, text, delimiter)
        if line > header_line and any(cells) and cells != header and not _is_comment(cells)
    ]
    for line, cells in records:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values under {len(header)} headings; "
                f"put quotes round any value that holds {delimiter!r}"
            )
    if len(records) > 1 and _key(records[-1][1][0]) in ("total", "totals", "sum", "grandtotal"):
        raise InputError(
            f"{path}, line {records[-1][0]}: this looks like a row of totals; remove it, or rename it"
        )
    kept = [
        (line, {name: cells[place] for name, (place, *_) in places.items() if place < len(cells)})
        for line, cells in records
    ]
    mark = _decimal_mark(delimiter, [cell for _, cells in kept for cell in cells.values()])
    return [Row(path, line, cells, mark) for line, cells in kept]


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers keep full precision, and text that a spreadsheet would run as a formula is defused."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def as_text(cell: str) -> str:
    return "'" + cell if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def _places(header: Sequence[str], columns: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Where each column may stand: its own name before its other names, and those before any with a note in brackets."""
    readings = [[_key(heading) for heading in header], [_key(_NOTE.sub("", heading)) for heading in header]]
    places = {
        name: list(
            dict.fromkeys(
                place
                for keys in readings
                for alias in map(_key, (name, *others))
                for place, key in enumerate(keys)
                if key == alias
            )
        )
        for name, others in columns.items()
    }
    return {name: found for name, found in places.items() if found}


def _wrong_unit(heading: str, name: str, others: Sequence[str]) -> str:
    """The note in a heading's brackets, if it may be a unit other than the column's."""
    note = _NOTE.search(heading)
    if (
        not note
        or name == "name"
        or _key(heading) in map(_key, (name, *others))
        or not re.search(r"[^\W\d]|%", note[1])
    ):
        return ""
    spellings = next((each for unit, each in _UNITS.items() if name.endswith(unit)), ())
    return "" if _key(note[1]) in spellings else note[1]


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cell.count("\n") > 20 for cell in cells):
                raise csv.Error("a quote is never closed")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; check the quotes") from error


def _find_header(path: Path, text: str, required: Mapping[str, Sequence[str]]) -> tuple[str, int, list[str]]:
    candidates = [
        (delimiter, line, cells)
        for delimiter in ",;\t|"
        for line, row in enumerate(itertools.islice(io.StringIO(text), _HEADER_SEARCH_ROWS), 1)
        for _, cells in _records(path, row, delimiter)
    ]
    wanted = ", ".join(required)
    if not candidates:
        raise InputError(f"{path}: the file is empty; it needs the columns {wanted}")
    delimiter, line, header = max(
        candidates, key=lambda each: (len(_places(each[2], required)), not _is_comment(each[2]))
    )
    if missing := [name for name in required if name not in _places(header, required)]:
        raise InputError(f"{path}, line {line}: the header has no {', '.join(missing)}; it needs {wanted}")
    return delimiter, line, header


def _is_comment(cells: Sequence[str]) -> bool:
    """A row that is numbered, like `#1,10,20`, is data."""
    return (
        bool(cells)
        and cells[0].startswith("#")
        and not (cells[0][1:2].isdigit() and any(map(_NUMBER.fullmatch, cells)))
    )


def _decimal_mark(delimiter: str, cells: Sequence[str]) -> str | None:
    """Judged by the numbers that can be read only one way, and failing those by the delimiter."""
    marks = {
        mark
        for cell in cells
        for mark in ",."
        if mark in cell
        and _NUMBER.fullmatch(cell.replace(",", "."))
        and not _COULD_BE_THOUSANDS.fullmatch(cell)
    }
    if marks:
        return "," if "," in marks else "."
    return "," if delimiter == ";" and not any("." in cell for cell in cells) else None
