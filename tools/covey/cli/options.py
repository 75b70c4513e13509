"""The arguments that several commands take."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from covey_flight.errors import InputError

if TYPE_CHECKING:
    from covey.scenario.loading import Scenario

SCENARIO_HELP = "A TOML file, a folder with a scenario.toml, or an example's name."

ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run folder; an earlier run there is replaced.")]
RunOption = Annotated[Path, typer.Option("--run", metavar="DIR", help="The folder of the run.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override one key; may be repeated."),
]
Realtime = Annotated[
    float | None, typer.Option(metavar="RATE", help="Simulated seconds a second; wait for nobody.")
]
Console = Annotated[bool, typer.Option("--console", help="Serve the operator's console, and pace the clock.")]
Yamcs = Annotated[
    bool, typer.Option("--yamcs", help="Start a Yamcs too; its log-in goes to yamcs.json in the run.")
]
WorkerCount = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Host the agents in N processes; the result is the same."),
]
Allow = Annotated[
    list[str] | None, typer.Option(metavar="MODULE:CLASS", help="A part of your own that the sim may name.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]

DEFAULT_OUT = Path("run")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Round the writing of a file that an option names."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); name another file") from error


def loaded(
    scenario: str, overrides: list[str] | None, flags: dict[str, Any] | None = None, keys_only: bool = False
) -> "Scenario[Any]":
    """`flags` are options that stand for scenario keys; None and False leave the key alone."""
    from covey.scenario.loading import parse_assignment, read_scenario

    given = {key: value for key, value in (flags or {}).items() if value is not None and value is not False}
    return read_scenario(scenario, dict(map(parse_assignment, overrides or [])) | given, keys_only)
