"""Two-line elements, with or without a line of name before each."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from covey_flight.errors import InputError
from covey_ground.formats.elements import Elements
from covey_ground.formats.table import Row

_LENGTH = 69
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # a first digit of 10 to 33
_SECOND_LINE = {
    "INCLINATION": slice(8, 16),
    "RA_OF_ASC_NODE": slice(17, 25),
    "ARG_OF_PERICENTER": slice(34, 42),
    "MEAN_ANOMALY": slice(43, 51),
    "MEAN_MOTION": slice(52, 63),
}
ELEMENT_LINE = re.compile(r"^[ \t]*[12]\s+[\dA-Z]?\d+[A-Z]?\s.{30}", re.MULTILINE)


def parse_tle(path: Path, text: str) -> list[Elements]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    found, name, place = [], "", 0
    while place < len(lines):
        number, line = lines[place]
        if ELEMENT_LINE.match(line):
            first, second = _checked(path, *lines[place], "1"), lines[place + 1 : place + 2]
            if not second:
                raise InputError(f"{path}, line {number}: line 2 of this TLE is missing")
            found.append(_elements(Row(path, number, {}, "."), name, first, _checked(path, *second[0], "2")))
            name, place = "", place + 2
        else:
            name, place = name if line.startswith("#") else line.removeprefix("0 "), place + 1
    return found


def _checked(path: Path, number: int, line: str, kind: str) -> str:
    where = f"{path}, line {number}"
    if not line.startswith(kind) or not ELEMENT_LINE.match(line):
        raise InputError(f"{where}: expected line {kind} of a TLE here")
    if len(line) != _LENGTH:
        raise InputError(
            f"{where}: {len(line)} characters, but a TLE line has {_LENGTH}; copy it with its spaces"
        )
    checksum = sum(int(mark) if mark in "0123456789" else mark == "-" for mark in line[:-1]) % 10
    if line[-1] != str(checksum):
        raise InputError(
            f"{where}: the checksum is {line[-1]} but the digits give {checksum}; copy the line again"
        )
    return line


def _elements(place: Row, name: str, first: str, second: str) -> Elements:
    catalogue = first[2:7].strip()
    if catalogue != second[2:7].strip():
        raise place.error(f"this line is of craft {catalogue} but the next is of {second[2:7]}")
    if catalogue[0] in _ALPHA_5:
        catalogue = f"{10 + _ALPHA_5.index(catalogue[0])}{catalogue[1:]}"
    cells = {key: second[columns].strip() for key, columns in _SECOND_LINE.items()} | {
        "ECCENTRICITY": "." + second[26:33].replace(" ", "0"),
        "BSTAR": f"{first[53].strip()}.{first[54:59].replace(' ', '0')}e{first[59:61].strip() or 0}",
        "year": first[18:20],
        "day": first[20:32].strip(),
    }
    row = Row(place.path, place.line, cells, ".")
    year, day = int(row.number("year")), row.number("day")
    if not 0 <= day < 367:
        raise row.error(f"the epoch is day {day:g} of its year")
    epoch = datetime(year + (2000 if year < 57 else 1900), 1, 1, tzinfo=UTC) + timedelta(day - 1)
    number = catalogue.lstrip("0")
    return Elements(name or number, number, epoch, row)
