"""The arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from covey.scenario.loading import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or an example's name.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run folder; an earlier run there is replaced.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override one key.")
]

DEFAULT_OUT = Path("run")


def loaded(scenario: str, overrides: list[str] | None) -> "Scenario[Any]":
    from covey.scenario.loading import parse_assignment, read_scenario

    return read_scenario(scenario, dict(map(parse_assignment, overrides or [])))
