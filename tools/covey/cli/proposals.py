"""`covey proposals`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from covey.cli.options import DEFAULT_OUT, Json, RunOption, writing
from covey.cli.queries import archive_of
from covey.cli.rows import print_json, show_rows
from covey_flight.errors import InputError


def proposals(
    number: Annotated[int | None, typer.Argument(help="Show this one in full.")] = None,
    run: RunOption = DEFAULT_OUT,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write its picture there, and each craft's OEM.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the formations that have been asked for, or review one."""
    from covey.mission import mission_named

    known = mission_named("formation").proposals(archive_of(run))
    if number is None:
        if out:
            raise InputError("--out is for one proposal; give its number")
        rows = [each.figures() if as_json else each.summary() for each in known]
        show_rows(rows, "No formation has been asked for.", as_json)
        return
    if not 1 <= number <= len(known):
        raise InputError(f"there is no proposal {number}; covey proposals lists them")
    proposal = known[number - 1]
    (print_json if as_json else _show)(proposal.figures())
    if out:
        with writing(out):
            picture, *ephemerides = proposal.export(out)
        print(f"Picture: {picture}. Beside it: {len(ephemerides)} OEM files.", file=sys.stderr)


def _show(figures: dict[str, Any]) -> None:
    craft = figures.get("craft", [])
    separations = {key: value for key, value in figures.items() if key.endswith(("_m", "_risk"))}
    show_rows([{key: figures[key] for key in figures if key not in (*separations, "assignment", "craft")}])
    if craft:
        print()
        show_rows([separations])
        print()
        show_rows([row | {"burns": _spans(row["burns"])} for row in craft])


def _spans(burns: list[dict[str, float]]) -> str:
    return ", ".join(f"{each['from_s']:.0f} to {each['until_s']:.0f} s" for each in burns)
