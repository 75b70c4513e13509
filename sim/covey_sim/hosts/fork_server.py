"""Starts agents, or a campaign's runs, from a process that has loaded their libraries. They start at once, and share its memory.

Each is still a process of its own, with the command line that it would have had. They die with the server, and it with
its parent. The server has one thread and never solves, since a child of a fork inherits no thread. This file holds both
ends: a request and its answer are each a line of JSON.
"""

import ctypes
import gc
import importlib
import json
import math
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from covey_flight.errors import RunError
from covey_flight.runtime.lifeline import be_killed_with_parent
from covey_sim.hosts.processes import cause_of_death, end, spawn

FORKED_FROM = 4 if sys.platform == "linux" else math.inf  # processes; fewer start as quickly by themselves
_FRESH_S = 0.01  # so that asking after a hundred children is one request


class Forked(NamedTuple):
    """A child of the server."""

    server: "ForkServer"
    pid: int

    def status(self) -> int | None:
        return self.server.look(_FRESH_S).get(self.pid)

    def end(self, grace_s: float) -> None:
        until = time.monotonic() + grace_s
        while self.pid not in self.server.look():
            if time.monotonic() >= until:
                os.kill(self.pid, signal.SIGKILL)
            time.sleep(0.002)


class ForkServer:
    def __init__(self, modules: Iterable[str], longest_command: int, children: str, cure: str) -> None:
        """A name that ends in `.*` stands for a whole package. `children` and `cure` word an error.

        Users' modules must be left to each child, since importing one may open a device or start a thread.
        """
        room = "." * longest_command  # a process's command line can only be written over, not lengthened
        command = [sys.executable, "-P", "-m", __name__, room, *modules]
        self._process = spawn(command, stdout=subprocess.PIPE)
        self._children, self._cure = children, cure
        self._asking, self._turn = False, threading.Lock()
        self._ended: dict[int, int] = {}
        self._looked_s = -math.inf

    def start(self, command: Sequence[str]) -> Forked:
        """The command is `python -m MODULE ...`, where the server has loaded that module, and it has a `main`."""
        with self._turn:
            self._ended.pop(pid := self._ask(list(command)), None)
        return Forked(self, pid)

    def look(self, fresh_s: float = 0.0) -> dict[int, int]:
        """Exit statuses by process id, at most that old. Until this has seen a child's end, no other process gets its id."""
        with self._turn:
            if time.monotonic() - self._looked_s >= fresh_s:
                self._ended.update(self._ask(None))
                self._looked_s = time.monotonic()
        return self._ended

    def close(self) -> None:
        """Its children go with it."""
        end(self._process)

    def _ask(self, request: object) -> Any:
        assert self._process.stdin and self._process.stdout
        if self._asking:  # Ctrl-C came between a request and its answer, so the two ends are out of step
            self.close()
        try:
            self._asking = True
            os.write(self._process.stdin.fileno(), json.dumps(request).encode() + b"\n")
            answer = json.loads(self._process.stdout.readline())
            self._asking = False
        except (OSError, ValueError):
            raise RunError(
                f"the process that starts the {self._children} {cause_of_death(self._process.wait())}"
            ) from None
        if isinstance(answer, str):
            raise RunError(f"no more {self._children} can be started ({answer}); {self._cure}")
        return answer


def _serve(modules: Sequence[str]) -> None:
    be_killed_with_parent()
    answers = os.dup(1)
    os.dup2(2, 1)
    gc.disable()  # a collection leaves holes in the pages, and a child that fills one must copy its page
    _load(modules)
    gc.freeze()  # or each child's collector would touch, and so copy, every page
    gc.enable()
    lifeline, held = os.pipe()
    for line in sys.stdin.buffer:
        answer: object
        try:
            answer = _reaped() if (command := json.loads(line)) is None else os.fork()
        except OSError as error:
            answer = error.strerror
        if answer == 0:
            os.dup2(lifeline, 0)
            for descriptor in (answers, lifeline, held):
                os.close(descriptor)
            _become(command)
        os.write(answers, json.dumps(answer).encode() + b"\n")


def _load(modules: Sequence[str]) -> None:
    for name in modules:
        module = importlib.import_module(name.removesuffix(".*"))
        if name.endswith(".*"):
            for each in pkgutil.walk_packages(module.__path__, name[:-1]):
                importlib.import_module(each.name)
    if "covey_flight.solver" in sys.modules:  # which leaves these until the first QP
        for name in ("osqp", "scipy.sparse"):
            importlib.import_module(name)


def _reaped() -> list[tuple[int, int]]:
    ended = []
    try:
        while (found := os.waitpid(-1, os.WNOHANG))[0]:
            ended.append((found[0], os.waitstatus_to_exitcode(found[1])))
    except ChildProcessError:
        pass
    return ended


def _become(command: list[str]) -> NoReturn:
    status = 1
    try:
        _show_command_line(command)
        sys.argv = command[command.index("-m") + 1 :]
        sys.modules[sys.argv[0]].main()
        status = 0
    except SystemExit as leaving:
        if isinstance(leaving.code, str):
            print(leaving.code, file=sys.stderr)
        else:
            status = leaving.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(status)


def _show_command_line(command: Sequence[str]) -> None:
    """So that `ps` tells the children apart. Fields 48 and 49 of a process's stat say where its arguments lie."""
    start, stop = map(int, Path("/proc/self/stat").read_text().rpartition(")")[2].split()[45:47])
    shown = b"\0".join(map(os.fsencode, command))[: max(stop - start - 1, 0)]
    ctypes.memmove(start, shown.ljust(stop - start, b"\0"), stop - start)


if __name__ == "__main__":
    _serve(sys.argv[2:])
