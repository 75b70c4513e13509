"""`covey campaign`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from covey.cli.options import Json, Overrides, ScenarioArgument
from covey_flight.errors import InputError


def campaign(
    scenario: ScenarioArgument,
    runs: Annotated[int, typer.Option(metavar="N", help="Seeds at each point of the sweep.")] = 20,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Runs finished there earlier are kept.")] = Path(
        "campaign"
    ),
    overrides: Overrides = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="TABLE.KEY=A,B,...", help="Try each value of one key."),
    ] = None,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault", metavar="KIND", help="One such fault in each run, at a random craft and time."
        ),
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local runs at once; default: cores.")
    ] = None,
    processes: Annotated[bool, typer.Option("--processes", help="Give every node its own process.")] = False,
    plan: Annotated[bool, typer.Option("--plan", help="Plan, and do not fly.")] = False,
    as_json: Json = False,
) -> None:
    """Run a scenario over many seeds, swept keys and random faults."""
    import msgspec

    from covey.campaign.conduct import conduct
    from covey.campaign.report import judge_campaign
    from covey.campaign.trials import Records, trials_of
    from covey.cli.terminal import finish, progress_bar
    from covey.run.results import RunFolder
    from covey.scenario.loading import parse_assignment, read_scenario

    began, keys = time.monotonic(), dict(map(parse_assignment, overrides or []))
    swept: dict[str, list[Any]] = {}
    for key, values in map(_sweep, sweeps or []):
        swept.setdefault(key, []).extend(values)
    firsts = {key: values[0] for key, values in swept.items() if values}
    if faults:
        own = msgspec.to_builtins(read_scenario(scenario, keys | firsts).tables.random_faults)
        keys["random_faults"] = [*own, *({"kind": kind} for kind in faults)]
    given = read_scenario(scenario, keys | firsts)
    if plan and given.tables.random_faults:
        raise InputError("random faults strike a flight; leave out --plan")
    flight = ["fly"] if processes else ["fly", "--in-process"]
    verb = ["plan"] if plan else flight
    trials = trials_of(scenario, keys, swept, runs, verb)
    with RunFolder(out, given, began) as folder:
        with progress_bar() as progress:
            records = conduct(trials, Records(folder.private("runs")), scheduler, workers, progress)
        finish(folder.write(judge_campaign(records)), as_json)


def _sweep(text: str) -> tuple[str, list[Any]]:
    from covey.scenario.loading import parse_assignment

    key, equals, listed = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--sweep {text}: write it as table.key=a,b, like radio.loss=0,0.1,0.2")
    key, values = parse_assignment(f"{key}=[{listed}]")
    if isinstance(values, list):
        return key, values
    return key, [parse_assignment(f"{key}={each}")[1] for each in listed.split(",")]  # bare words
