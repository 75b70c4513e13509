"""The `covey` command. Commands import what they need when they run, so that `--help` is quick."""

import errno
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from covey.cli import campaign, control_systems, operations, parts, proposals, queries, runs
from covey_flight.errors import InputError, RunError
from covey_flight.runtime.lifeline import ONE_THREAD, RARE_COLLECTIONS

_SHORTAGES = {
    errno.ENOSPC: "free some space, or set TMPDIR and --out to another disk",
    errno.EMFILE: "raise the limit with ulimit -n",
}

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Scenarios": (runs.fly, runs.plan, campaign.campaign, runs.examples, runs.init, runs.models, runs.bench),
    "Command a live run": (
        operations.send,
        operations.withdraw,
        operations.uplink,
        operations.activate,
        operations.acknowledge,
        operations.pace,
        operations.end,
    ),
    "Look into a run": (
        queries.status,
        queries.alarms,
        proposals.proposals,
        queries.passes,
        queries.telemetry,
        queries.fetch,
        control_systems.console,
    ),
    "Other control systems": (queries.dictionary, control_systems.xtce, control_systems.gateway),
    "Hardware in the loop": (
        parts.sim,
        parts.ground,
        parts.worker,
        parts.keygen,
        parts.deploy,
        parts.package,
        parts.replay,
    ),
}


class _ByTopic(TyperGroup):
    """`covey --help` lists the commands under headings, each with its first sentence whole."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for topic, commands in _COMMANDS.items():
            with formatter.section(topic):
                formatter.write_dl(
                    [(each.__name__, (each.__doc__ or "").split(". ")[0].rstrip(".")) for each in commands]
                )


app = typer.Typer(
    cls=_ByTopic,
    help="Flight software, a ground segment and a test bench for swarms of small spacecraft.",
    epilog="To begin: covey fly formation-9, then open run/report.html.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for commands in _COMMANDS.values():
    for command in commands:
        app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"covey {version('covey')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def main() -> None:
    os.environ.update(ONE_THREAD)  # numpy is not loaded yet
    gc.set_threshold(RARE_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="covey")
    except (InputError, RunError) as error:
        print(f"covey: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno not in _SHORTAGES:
            raise
        print(
            f"covey: {error.filename or 'this computer'}: {error.strerror}; {_SHORTAGES[error.errno]}",
            file=sys.stderr,
        )
        sys.exit(2)
