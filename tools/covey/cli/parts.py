"""The parts of a run, started by hand. The third is `covey-agent`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from covey.cli.options import DEFAULT_OUT, Out, Overrides, ScenarioArgument, loaded

_DEFAULT_ADDRESS = "tcp://127.0.0.1:5700"


def sim(
    scenario: ScenarioArgument,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    bind: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = _DEFAULT_ADDRESS,
) -> None:
    """Run the sim alone, and wait for the ground and the agents."""
    from covey.cli.terminal import finish, progress_bar
    from covey.run.flight import fly_remotely
    from covey.run.results import RunFolder

    with progress_bar() as progress:
        folder = RunFolder(out, loaded(scenario, overrides), time.monotonic())
        result = fly_remotely(folder, bind, start_nodes=False, progress=progress)
    finish(result)


def ground(
    connect: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the sim listens.")
    ] = _DEFAULT_ADDRESS,
    store: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its storage; default: in memory.")
    ] = None,
) -> None:
    """Run the ground alone, for a sim that was started by hand."""
    from covey_flight.runtime.client import serve
    from covey_flight.wire.messages import GROUND

    serve(GROUND, connect, store)
