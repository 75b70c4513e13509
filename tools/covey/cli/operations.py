"""An operator's commands to a running ground process."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from covey.cli.options import DEFAULT_OUT, Json, RunOption
from covey.cli.queries import alarms, archive_of
from covey.cli.rows import Rows, show_rows
from covey_flight.errors import RunError

To = Annotated[str, typer.Argument(help="A craft, a group or `all`; or several, with commas between.")]
Wait = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Wait this long, by the wall, for the outcome.")
]
At = Annotated[
    float | None, typer.Option("--at-s", help="When it takes effect; default: as soon as is safe.")
]


def send(
    to: Annotated[str, typer.Argument(help="A craft, a group or `all`, with commas between; or `ground`.")],
    command: Annotated[str, typer.Argument(help="A name from `covey dictionary`.")],
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE", help="The command's arguments.")
    ] = None,
    run: RunOption = DEFAULT_OUT,
    lifetime_s: Annotated[float, typer.Option(help="It expires if it has not started by then.")] = 86_400.0,
    wait: Wait = None,
    as_json: Json = False,
) -> None:
    """Send a command through a running ground process."""
    from covey_flight.wire.messages import GROUND
    from covey_ground.formats.unused import collecting
    from covey_ground.ops.fleet import parse_arguments, with_files_read

    given: dict[str, Any] = parse_arguments(arguments or [])
    if to == GROUND:
        with collecting() as remarks:
            given = with_files_read(archive_of(run).fleet().for_the_ground(to, command), given)
        for remark in remarks:
            print(f"Warning: {remark}", file=sys.stderr)
    request = _post(run, "send", to=to, command=command, arguments=given, lifetime_s=lifetime_s)
    _follow(lambda: archive_of(run).commands(request), {"completed"}, wait, as_json)


def withdraw(
    number: Annotated[int, typer.Argument(help="The command's, from `covey status`.")],
    run: RunOption = DEFAULT_OUT,
) -> None:
    """Take back a command that the ground still holds."""
    from covey_ground.console.endpoint import endpoint_of

    print(f"It is {endpoint_of(run).post('/api/withdraw', {'number': number})['detail']}.")


def acknowledge(
    numbers: Annotated[list[int] | None, typer.Argument(help="From `covey alarms`; all if absent.")] = None,
    run: RunOption = DEFAULT_OUT,
    as_json: Json = False,
) -> None:
    """Acknowledge alarms."""
    _post(
        run,
        "acknowledge",
        numbers=numbers or [each["number"] for each in archive_of(run).alarms(only_open=True)],
    )
    alarms(run, as_json)


def uplink(
    to: To,
    file: Annotated[Path, typer.Argument(help="A sequence (.seq), a parameter table (.toml) or any file.")],
    run: RunOption = DEFAULT_OUT,
    stage_only: Annotated[
        bool, typer.Option("--stage-only", help="Load it, and leave it to `covey activate`.")
    ] = False,
    at_s: At = None,
    wait: Wait = None,
    as_json: Json = False,
) -> None:
    """Check a file, uplink it, and activate it if it is a plan."""
    from covey_flight.services.files import MAX_FILE_BYTES
    from covey_ground.formats.text import read_bytes

    request = _post(
        run,
        "uplink",
        to=to,
        name=str(file),
        content=read_bytes(file, MAX_FILE_BYTES),
        activate=not stage_only,
        at_s=at_s,
    )
    _follow(
        lambda: archive_of(run).uplinks(request),
        {"stored", "staged" if stage_only else "active"},
        wait,
        as_json,
    )


def activate(
    serial: Annotated[int, typer.Argument(help="The uplink's, from `covey status`.")],
    run: RunOption = DEFAULT_OUT,
    at_s: At = None,
    wait: Wait = None,
    as_json: Json = False,
) -> None:
    """Activate a staged plan on all its craft at once."""
    request = _post(run, "activate", serial=serial, at_s=at_s)
    _follow(lambda: archive_of(run).uplinks(request), {"active"}, wait, as_json)


def pace(
    rate: Annotated[float, typer.Argument(help="Simulated seconds a second; 0 pauses.")],
    until_s: Annotated[
        float | None, typer.Option(help="Return at this time, and go on in real time.")
    ] = None,
    run: RunOption = DEFAULT_OUT,
) -> None:
    """Change the clock's rate in a run with a console."""
    _post(run, "pace", rate=rate, until_s=until_s)


def end(run: RunOption = DEFAULT_OUT) -> None:
    """End a run with a console now, and have it write its report."""
    _post(run, "end")


def _post(run: Path, route: str, **body: Any) -> str:
    from covey_ground.console.endpoint import endpoint_of

    return endpoint_of(run).post(f"/api/{route}", body).get("request", "")


def _follow(rows_now: Callable[[], Rows], good: set[str], wait_s: float | None, as_json: bool) -> None:
    """Show the stages of a request, once all have ended or `wait_s` is over. Any that failed gives exit status 1."""
    until, bad = time.monotonic() + (wait_s or 0), {"failed", "expired"}
    while not (stages := {row["stage"] for row in rows_now()}) <= good | bad and time.monotonic() < until:
        time.sleep(0.1)
    show_rows(rows_now(), as_json=as_json)
    if stages & bad:
        raise typer.Exit(1)
    if wait_s and not stages <= good:
        raise RunError(f"no outcome after {wait_s:g} s; it stays queued, and covey status shows how it goes")
