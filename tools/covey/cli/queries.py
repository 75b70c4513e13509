"""An operator's commands that only read, and so also work on a run that is over."""

import json
import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from covey.cli.options import DEFAULT_OUT, Json, Overrides, RunOption, ScenarioArgument, loaded, writing
from covey.cli.rows import cell, print_json, show_rows
from covey_flight.errors import InputError

if TYPE_CHECKING:
    from covey_ground.ops.archive import Archive

Craft = Annotated[str | None, typer.Option(help="Only this craft.")]

_LONGEST_GAP_S = 400.0  # interpolating a low orbit over more is kilometres out
_MOST_SHOWN = 200
_NO_SAMPLES = "No sample has come down. Craft take them only with --console or operations.telemetry_period_s."


def alarms(run: RunOption = DEFAULT_OUT, as_json: Json = False) -> None:
    """List every alarm, the newest first. One is open until it is both cleared and acknowledged."""
    show_rows(archive_of(run).alarms(), "No alarm has been raised.", as_json)


def status(run: RunOption = DEFAULT_OUT, as_json: Json = False) -> None:
    """Show the fleet, worst first. Then the latest commands, uplinks and files."""
    from covey_ground.ops.health import fleet_health

    archive = archive_of(run)
    fleet = [
        {
            "craft": each.craft,
            "health": each.health,
            "last_sample_s": each.last_sample_s,
            "why": "; ".join(each.reasons),
        }
        for each in fleet_health(archive, archive.fleet(), _now_s(run))
    ]
    latest = {
        "commands": archive.commands(most=20),
        "uplinks": archive.uplinks(most=20),
        "files": archive.rows("SELECT craft, name AS file, received_s, length(content) AS bytes FROM files"),
    }
    if as_json:
        print_json({"fleet": fleet, **latest})
        return
    show_rows(
        [row | {"last_sample_s": "not heard"} if row["last_sample_s"] is None else row for row in fleet]
    )
    if not archive.has_samples():
        print(_NO_SAMPLES)
    for rows in filter(None, latest.values()):
        print()
        show_rows(rows)


def passes(run: RunOption = DEFAULT_OUT, craft: Craft = None, as_json: Json = False) -> None:
    """List the passes that have been allocated."""
    fleet = archive_of(run).fleet()
    wanted = fleet.addressees(craft or "all")
    show_rows(
        [each._asdict() for each in fleet.passes if each.craft in wanted],
        "No pass has been allocated.",
        as_json,
    )


def telemetry(
    name: Annotated[str | None, typer.Argument(help="One gauge; all if absent.")] = None,
    run: RunOption = DEFAULT_OUT,
    craft: Craft = None,
    from_s: Annotated[float, typer.Option(help="From this time.", show_default=False)] = -1e300,
    until_s: Annotated[float, typer.Option(help="Until this time.", show_default=False)] = 1e300,
    events: Annotated[bool, typer.Option("--events", help="Events in place of gauges.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Export as CSV.")] = None,
    oem: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export one craft's trajectory as CCSDS OEM.")
    ] = None,
    czml: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export trajectories and stations for Cesium.")
    ] = None,
    replay: Annotated[
        float | None, typer.Option(metavar="RATE", min=1e-3, help="Print rows as they happened.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Query, export or replay the archive."""
    from covey_ground.formats.oem_export import write_oem
    from covey_ground.formats.table import write_table

    archive = archive_of(run)
    archive.check_names(craft, None if events else name)
    rows = (
        archive.events(craft, from_s, until_s) if events else archive.telemetry(craft, name, from_s, until_s)
    )
    if oem:
        with writing(oem):
            write_oem(oem, craft or "", archive.fleet().epoch, archive.trajectory(craft, from_s, until_s))
    if czml:
        with writing(czml):
            _export_czml(czml, archive, craft, from_s, until_s)
    if csv:
        header = ("t_s", "craft", "severity", "text") if events else ("t_s", "craft", "name", "value")
        with writing(csv):
            write_table(csv, header, [list(row.values()) for row in rows])
    if as_json and not replay:
        print_json(rows)
    elif replay:
        for before, row in zip(rows[:1] + rows, rows, strict=False):
            time.sleep((row["t_s"] - before["t_s"]) / replay)
            print(json.dumps(row) if as_json else " ".join(map(cell, row.values())), flush=True)
    elif not (csv or oem or czml):
        show_rows(rows[-_MOST_SHOWN:], "Nothing matches." if events or archive.has_samples() else _NO_SAMPLES)
        if len(rows) > _MOST_SHOWN:
            print(f"The last {_MOST_SHOWN} of {len(rows):,}; --csv FILE exports them all.")


def _export_czml(path: Path, archive: "Archive", craft: str | None, from_s: float, until_s: float) -> None:
    from covey_flight.services.telemetry import ORBIT_GAUGES
    from covey_ground.formats.czml_export import write_czml

    fleet, paths = archive.fleet(), {}
    for name in [craft] if craft else fleet.apps:
        if archive.telemetry(name, ORBIT_GAUGES[0], from_s, until_s):
            paths[name] = archive.trajectory(name, from_s, until_s)
    if not paths:
        raise InputError(
            "no orbit about the Earth came down; it needs a run with operations.telemetry_period_s"
        )
    write_czml(path, fleet.epoch, paths, fleet.stations)
    if not craft and (silent := [name for name in fleet.apps if name not in paths]):
        print(f"Left out, with no samples: {', '.join(silent)}", file=sys.stderr)
    gap_s = max(
        (after[0] - before[0] for own in paths.values() for before, after in pairwise(own)), default=0
    )
    if gap_s > _LONGEST_GAP_S:
        print(
            f"Samples are up to {gap_s:.0f} s apart, and Cesium will cut corners between them.",
            file=sys.stderr,
        )


def fetch(
    craft: Annotated[str, typer.Argument(help="The craft that sent it.")],
    name: Annotated[str, typer.Argument(help="The file's, from `covey status`.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where it goes.")],
    run: RunOption = DEFAULT_OUT,
) -> None:
    """Save a file that has come down with DownlinkFile."""
    rows = archive_of(run).rows("SELECT content FROM files WHERE craft = ? AND name = ?", craft, name)
    if not rows:
        raise InputError(f"{name} has not come down from {craft}; covey status lists the files")
    with writing(out):
        out.write_bytes(rows[-1]["content"])


def dictionary(scenario: ScenarioArgument = "formation-9", overrides: Overrides = None) -> None:
    """Print a swarm's commands, telemetry and events, as JSON."""
    from covey.run.wiring import fleet_of

    print(json.dumps(fleet_of(loaded(scenario, overrides, keys_only=True)).dictionary(), indent=2))


def archive_of(run: Path) -> "Archive":
    from covey_ground.ops.archive import ARCHIVE, Archive

    return Archive(run / ARCHIVE)


def _now_s(run: Path) -> float:
    from covey_ground.console.endpoint import live_endpoint

    endpoint = live_endpoint(run)
    return float(endpoint.get("/api/clock")["t_s"]) if endpoint else archive_of(run).last_s()
