"""The `covey` command. Commands import what they need when they run, so that `--help` is quick."""

import os
import sys

import typer

from covey.cli import parts, runs
from covey_flight.errors import InputError, RunError
from covey_flight.runtime.lifeline import ONE_THREAD

app = typer.Typer(
    help="Flight software, a ground segment and a test bench for swarms of small spacecraft.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    runs.fly,
    runs.plan,
    runs.examples,
    runs.init,
    runs.models,
    runs.bench,
    parts.sim,
    parts.ground,
):
    app.command()(command)


def main() -> None:
    os.environ.update(ONE_THREAD)  # numpy is not loaded yet
    try:
        app(prog_name="covey")
    except (InputError, RunError) as error:
        print(f"covey: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
