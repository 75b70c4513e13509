"""What the commands show."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import typer
from rich.console import Console

from covey.cli.rows import print_json, print_table
from covey_ground.progress import Progress

if TYPE_CHECKING:
    from covey.run.results import Result


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere one line for each new activity."""
    import rich.progress

    console = Console(stderr=True)
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    bar = rich.progress.Progress(*columns, console=console, transient=True)
    task = bar.add_task("", total=1.0)

    def show(activity: str, share: float) -> None:
        if not console.is_terminal and activity != bar.tasks[0].description:
            print(activity, file=sys.stderr, flush=True)
        bar.update(task, description=activity, completed=min(share, 0.999))

    if console.is_terminal:
        with bar:
            yield show
    else:
        yield show


def finish(result: "Result", as_json: bool) -> NoReturn:
    if as_json:
        print_json(result.summary)
    else:
        print_table([*result.summary["headline"].items(), ("Wall time", f"{result.summary['wall_s']:.1f} s")])
    for warning in result.summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    for miss in result.summary["misses"]:
        print(f"Missed: {miss}", file=sys.stderr)
    verdict = "Met its limits" if result.ok else "Missed a limit"
    print(f"{verdict}. Report: {result.out / 'report.html'}", file=sys.stderr if as_json else sys.stdout)
    raise typer.Exit(0 if result.ok else 1)
