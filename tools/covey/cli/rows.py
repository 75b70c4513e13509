"""Prints rows, as a table or as JSON."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def cell(value: object) -> str:
    if value is None:
        return ""
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    # No escape may reach the terminal.
    return "".join(letter if letter.isprintable() else " " for letter in text)


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=None, show_header=bool(header), pad_edge=False)
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(table)


def print_json(value: object) -> None:
    """A number that is not finite becomes null, since JSON has none."""
    import msgspec

    encoded = msgspec.json.encode(value, enc_hook=lambda array: array.tolist())
    print(json.dumps(json.loads(encoded), indent=2))  # in ASCII, which every terminal can take


def show_rows(rows: Rows, when_empty: str = "Nothing yet.", as_json: bool = False) -> None:
    if as_json:
        print_json(rows)
    elif rows:
        print_table([[cell(_rounded(*item)) for item in row.items()] for row in rows], list(rows[0]))
    else:
        print(when_empty)


def _rounded(column: str, value: object) -> object:
    """Times and distances to a hundredth, and speeds to a tenth of a mm/s."""
    if isinstance(value, float) and column.endswith(("_s", "_m")):
        return round(value, 4 if column.endswith("_m_s") else 2)
    return value
