"""A run's child processes, which are started, watched and killed by name."""

import os
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from covey_flight.catalogue import app_class, is_built_in
from covey_flight.errors import RunError
from covey_sim.hosts.fork_server import FORKED_FROM, Forked, ForkServer
from covey_sim.hosts.processes import end, spawn

AGENT = "covey_flight.runtime.main"
_AGENTS_LOAD = (
    AGENT,
    "covey_flight.runtime.agent",
    "covey_flight.runtime.client",
    "covey_flight.dtn.*",
    "numpy.random",
)


class Spawned(NamedTuple):
    """A child that started Python for itself. `Forked` has the same methods."""

    process: subprocess.Popen[bytes]

    def status(self) -> int | None:
        return self.process.poll()

    def end(self, grace_s: float) -> None:
        end(self.process, grace_s)


def _modules_of(apps: Iterable[str]) -> list[str]:
    """Covey's own apps, with the whole of their missions."""
    modules = {app_class(app).__module__ for app in apps if is_built_in(app)}
    missions = {".".join([*name.split(".")[:3], "*"]) for name in modules if ".missions." in name}
    return [*_AGENTS_LOAD, *sorted(modules), *sorted(missions)]


class Children:
    def __init__(self, commands: Mapping[str, Sequence[str]], apps: Iterable[str] = ()) -> None:
        """`apps` are those that the agents will run."""
        self.commands = commands
        self.running: dict[str, Spawned | Forked] = {}
        sizes = [len(os.fsencode(" ".join(each))) for each in commands.values() if AGENT in each]
        self._server: ForkServer | None = None
        if len(sizes) >= FORKED_FROM:
            self._server = ForkServer(
                _modules_of(apps), max(sizes), "agents", "use --workers or --in-process"
            )

    def start(self, name: str) -> None:
        command = self.commands[name]
        self.running[name] = (
            self._server.start(command) if self._server and AGENT in command else Spawned(spawn(command))
        )

    def kill(self, name: str, grace_s: float = 0.0) -> None:
        self.running.pop(name).end(grace_s)

    def dead(self) -> dict[str, int]:
        """Exit statuses, by name."""
        statuses = {name: child.status() for name, child in self.running.items()}
        return {name: status for name, status in statuses.items() if status is not None}

    def close(self) -> None:
        try:
            for name in list(self.running):
                with suppress(RunError):  # the server has died, and taken the child along
                    self.kill(name)
        finally:
            if self._server:
                self._server.close()
