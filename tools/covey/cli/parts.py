"""The parts of a run, started by hand, and what hardware in the loop needs. The third part is `covey-agent`."""

import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from covey.cli.options import (
    DEFAULT_OUT,
    Allow,
    Console,
    Json,
    Out,
    Overrides,
    Realtime,
    ScenarioArgument,
    Yamcs,
    loaded,
)
from covey_flight.errors import InputError
from covey_flight.runtime.lifeline import Terminated, raise_on_sigterm


def sim(
    scenario: ScenarioArgument,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    bind: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where to listen (bus.listen).")] = None,
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="From covey keygen (bus.keys).")] = None,
    realtime: Realtime = None,
    console: Console = False,
    physics_only: Annotated[
        bool,
        typer.Option(
            "--physics-only", help="For standalone agents: play their devices on serial ports, and score."
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Run the sim alone, and wait for the ground and the agents."""
    from covey.cli.terminal import finish, progress_bar
    from covey.run.flight import fly_through
    from covey.run.results import RunFolder

    flags = {
        "bus.listen": bind,
        "bus.keys": keys and keys.absolute(),
        "bus.realtime": realtime,
        "operations.console": console,
    }
    given = loaded(scenario, overrides, flags)
    if physics_only and not given.tables.bus.realtime:
        given = loaded(scenario, overrides, flags | {"bus.realtime": 1.0})
    with progress_bar() as progress, RunFolder(out, given, time.monotonic()) as folder:
        result = fly_through(folder, "physics only" if physics_only else "by hand", progress)
    finish(result, as_json)


def ground(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="With --standalone: a TOML file.")
    ] = None,
    standalone: Annotated[
        bool, typer.Option("--standalone", help="Run with no sim, on the scenario's links.")
    ] = False,
    overrides: Overrides = None,
    yamcs: Yamcs = False,
    start_s: Annotated[
        float | None,
        typer.Option(
            help="With --standalone: the time at which a new archive begins; default: now, from the epoch."
        ),
    ] = None,
    connect: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the sim listens.")
    ] = "tcp://127.0.0.1:5700",
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The ground's key file, needed over TCP.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the archive goes.")] = Path("ground-run"),
    allow: Allow = None,
) -> None:
    """Run the ground alone: for a sim that was started by hand, or with none."""
    from covey_flight import parts
    from covey_flight.runtime.keys import read_keys
    from covey_ground.locks import ARCHIVE_LOCK, FolderLock
    from covey_ground.main import serve_ground
    from covey_ground.ops.archive import ARCHIVE

    for part in allow or ():
        parts.allow(part, Path())
    if standalone != bool(scenario) or (not standalone and (overrides or yamcs or start_s is not None)):
        raise InputError(
            "write covey ground SCENARIO --standalone, or covey ground --connect ADDRESS for a sim"
        )
    if start_s is not None and not abs(start_s) < 1e10:
        raise InputError("--start-s must be a time in seconds from the epoch")
    raise_on_sigterm()
    if scenario:
        from covey.run.standalone import serve_ground_alone

        with suppress(Terminated):
            serve_ground_alone(loaded(scenario, overrides, {"operations.yamcs": yamcs}), out, start_s)
        return
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}); give --out a folder") from error
    with closing(FolderLock(out / ARCHIVE_LOCK)), suppress(Terminated):
        serve_ground(connect, out / ARCHIVE, read_keys(key) if key else None)


def worker(
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the sim listens.")],
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The worker's key file, needed over TCP.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Like worker-2; default: the key's.")] = None,
    allow: Allow = None,
) -> None:
    """Host a share of a swarm's agents, for a run on another computer."""
    from covey_flight import parts
    from covey_flight.runtime.keys import read_keys
    from covey_sim.hosts.workers import serve_worker

    for part in allow or ():
        parts.allow(part, Path())
    keys = read_keys(key) if key else None
    if not (name := name or (keys.name if keys else None)):
        raise InputError("give --key or --name, as the run that waits for this worker printed")
    serve_worker(name, connect, keys)


def keygen(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where they go.")] = Path("keys"),
    overrides: Overrides = None,
) -> None:
    """Make a key file for the sim, the ground and each craft."""
    from covey.run.keys import generate_keys
    from covey.run.wiring import fleet_of
    from covey_flight.wire.messages import GROUND
    from covey_sim.hosts.workers import worker_names

    given = loaded(scenario, overrides)
    generate_keys([GROUND, *fleet_of(given).apps, *worker_names(given.tables.bus.workers)], out)
    print(f"Keys are in {out}. Set bus.keys to that folder, and give each board only its own file.")


def deploy(
    scenario: ScenarioArgument,
    craft: Annotated[str, typer.Argument(help="The craft that the board will be.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: deploy-CRAFT.")] = None,
    connect: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The sim, as the board reaches it.")
    ] = None,
    standalone: Annotated[
        bool, typer.Option("--standalone", help="It runs with no sim, on its own links.")
    ] = False,
    arch: Annotated[
        str | None,
        typer.Option(metavar="aarch64|x86_64", help="Fetch every wheel now, to install with no network."),
    ] = None,
    python: Annotated[str, typer.Option(metavar="X.Y", help="With --arch: the board's Python.")] = "3.11",
    overrides: Overrides = None,
) -> None:
    """Write a folder that sets a board up as one craft."""
    from covey.cli.terminal import progress_bar
    from covey.run.deploy import BoardOrder, write_deployment

    with progress_bar() as progress:
        folder = write_deployment(
            loaded(scenario, overrides), BoardOrder(craft, connect, standalone, arch, python), out, progress
        )
    print(f"Copy {folder} to the board, and follow its README.md.")


def package(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where it goes.")] = Path("update.covey"),
    flight: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder with covey_flight in it; default: the installed one."),
    ] = None,
    version: Annotated[str | None, typer.Option(help="Its name in events; default: its digest.")] = None,
    overrides: Overrides = None,
) -> None:
    """Make a signed software update for standalone agents."""
    from covey.run.package import write_package

    version = write_package(loaded(scenario, overrides), out, flight, version)
    print(f"{out} is software {version}. Uplink it, then: covey send CRAFT InstallUpdate name={out.name}")


def replay(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="A run flown with --record.")],
    craft: Annotated[str, typer.Argument(help="Whose recording.")],
) -> None:
    """Run one agent again on its recorded inputs, and compare its outputs."""
    from covey.run.keys import file_name
    from covey_flight.runtime.recording import play_back

    ticks = 0
    for ticks, played in enumerate(play_back(run / "recordings" / file_name(craft, ".recording")), 1):
        if played.again != played.recorded:
            fields = [
                name
                for name in played.again.__struct_fields__
                if getattr(played.again, name) != getattr(played.recorded, name)
            ]
            print(f"Tick {ticks}, at t = {played.recorded.t_s:g} s, differs in {', '.join(fields)}.")
            raise typer.Exit(1)
    print(f"All {ticks} ticks gave the same outputs.")
