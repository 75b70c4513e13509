"""The everyday commands."""

import time
from pathlib import Path
from typing import Annotated

import typer

import covey
from covey.cli.options import (
    DEFAULT_OUT,
    Console,
    Json,
    Out,
    Overrides,
    Realtime,
    ScenarioArgument,
    WorkerCount,
    Yamcs,
    loaded,
)
from covey.cli.rows import print_json, print_table
from covey.examples import copy_example, describe, example_folders


def fly(
    scenario: ScenarioArgument,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    in_process: Annotated[bool, typer.Option("--in-process", help="Run every node in this process.")] = False,
    realtime: Realtime = None,
    console: Console = False,
    record: Annotated[
        bool, typer.Option("--record", help="Keep each agent's inputs, for covey replay.")
    ] = False,
    yamcs: Yamcs = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Plan, uplink and fly, with one process for each craft."""
    from covey.cli.terminal import finish, progress_bar

    flags = {
        "bus.realtime": realtime,
        "operations.console": console,
        "bus.record": record,
        "operations.yamcs": yamcs,
        "bus.workers": workers,
    }
    with progress_bar() as progress:
        result = covey.fly(loaded(scenario, overrides, flags), out, in_process=in_process, progress=progress)
    finish(result, as_json)


def plan(
    scenario: ScenarioArgument,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Compute the plan alone. Only a formation's plan can use --workers."""
    from covey.cli.terminal import finish, progress_bar

    with progress_bar() as progress:
        result = covey.plan(loaded(scenario, overrides, {"bus.workers": workers}), out, progress=progress)
    finish(result, as_json)


def examples(as_json: Json = False) -> None:
    """List the built-in scenarios."""
    folders = example_folders()
    if as_json:
        print_json([{"name": name, "about": describe(folder)} for name, folder in folders.items()])
        return
    for name, folder in folders.items():
        print(f"{name:{max(map(len, folders))}}  {describe(folder)}")


def init(
    example: Annotated[str, typer.Argument(help="A name from `covey examples`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
) -> None:
    """Copy a built-in scenario out to edit."""
    print(f"Edit it, then run: covey fly {copy_example(example, folder)}")


def models(
    scenario: ScenarioArgument = "formation-9",
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Compare three models of relative motion with truth, on a formation scenario's orbit."""
    from covey.cli.terminal import finish, progress_bar
    from covey.mission import mission_named
    from covey.run.results import RunFolder

    began, given = time.monotonic(), loaded(scenario, overrides)
    if (study := mission_named(given.tables.mission).studies.get("models")) is None:
        raise given.error("mission", "the model study needs a formation scenario, such as formation-9")
    with progress_bar() as progress, RunFolder(out, given, began) as folder:
        result = folder.write(study(given, progress))
    finish(result, as_json)


def bench(
    name: Annotated[str | None, typer.Argument(help="One benchmark; all if absent.")] = None,
    as_json: Json = False,
) -> None:
    """Measure the figures in the docs, each beside its baseline."""
    from covey.bench import benchmark_names, measure

    names = [name] if name else benchmark_names()
    if as_json:
        print_json([{"benchmark": each, **row._asdict()} for each in names for row in measure(each)])
        return
    for each in names:
        print_table(measure(each), (each, "Covey", "Baseline", "Target"))
        print()
