"""JSON whose objects remember their line, so that an error can name it."""

import bisect
import json
import json.decoder
import json.scanner
import re
from pathlib import Path
from typing import Any

from covey_flight.errors import InputError


class Placed(dict[str, Any]):
    line = 1


def parse_json(path: Path, text: str) -> Any:
    line_starts = [match.end() for match in re.finditer("\n", text)]

    def parse_object(place: tuple[str, int], *rest: Any) -> tuple[Placed, int]:
        members, end = json.decoder.JSONObject(place, *rest)  # type: ignore[attr-defined]
        placed = Placed({key: _whole(value) for key, value in members.items()})
        placed.line = bisect.bisect_left(line_starts, place[1]) + 1
        return placed, end

    # Only the scanner written in Python lets us see where each object starts.
    decoder: Any = json.JSONDecoder()
    decoder.parse_object = parse_object
    decoder.scan_once = json.scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    try:
        return decoder.decode(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: JSON nested too deeply, or with a number too long to read") from error


def _whole(value: Any) -> Any:
    """JSON can escape half of a surrogate pair, which no output file could hold."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
