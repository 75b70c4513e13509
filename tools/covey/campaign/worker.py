"""Runs one trial, by the very command that a report gives to reproduce it, in a process of its own."""

import os
import runpy
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from covey_flight.runtime.lifeline import die_with_parent
from covey_sim.hosts.children import Spawned
from covey_sim.hosts.fork_server import FORKED_FROM, ForkServer
from covey_sim.hosts.processes import cause_of_death, spawn

_RUNS_LOAD = ("covey.cli.*", "covey.api", "covey.run.flight", "plotly.graph_objects")
_SHOWN_BYTES = 400  # of a run's command line, in `ps`
_POLL_S = 0.02
_stopped: set[str] = set()


@contextmanager
def fork_server_for(runs: int) -> Iterator[ForkServer | None]:
    """For runs on this computer. Loading the libraries would take a third of a short run's time."""
    if runs < FORKED_FROM:
        yield None
        return
    # Checking the scenario has loaded its mission and its models here.
    own = sorted(name for name in sys.modules if name.startswith(("covey.missions.", "covey_sim.")))
    with closing(
        ForkServer([__name__, *_RUNS_LOAD, *own], _SHOWN_BYTES, "runs", "lower --workers")
    ) as server:
        yield server


def run_trial(campaign: str, arguments: list[str], server: ForkServer | None = None) -> dict[str, Any]:
    """The run's summary. One that wrote none has only `ok`, `misses` and `status`."""
    from covey.run.results import read_result

    with tempfile.TemporaryDirectory(prefix="covey-") as folder:
        out, log = Path(folder, "run"), Path(folder, "log")
        command = [sys.executable, "-P", "-m", __name__, str(log), *arguments, "--out", str(out)]
        child = server.start(command) if server else Spawned(spawn(command))
        try:
            while campaign not in _stopped and child.status() is None:
                time.sleep(_POLL_S)
        finally:
            child.end(0.0)
        status = child.status() or 0
        if status in (0, 1) and (out / "summary.json").exists():
            return read_result(out).summary
        said = log.read_text(errors="replace").splitlines() if status > 0 and log.exists() else []
        reason = said[-1].removeprefix("covey: ") if said else f"the run {cause_of_death(status)}"
        return {"ok": False, "misses": [reason], "status": status}


def stop_trials(campaign: str) -> None:
    """End the runs that this process started for a campaign."""
    _stopped.add(campaign)


def main() -> None:
    die_with_parent()
    with Path(sys.argv.pop(1)).open("wb") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    runpy.run_module("covey", run_name="__main__")


if __name__ == "__main__":
    main()
