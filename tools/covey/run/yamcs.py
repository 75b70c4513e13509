"""Starts a Yamcs and its gateway beside a run's ground, starts either again if it dies, and ends both with the run."""

import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgspec

from covey_flight.errors import InputError, RunError
from covey_flight.runtime.keys import write_private
from covey_flight.runtime.lifeline import die_with_parent
from covey_ground.gateways import LOGIN_FILE, YAMCS_FOLDER
from covey_ground.ops.fleet import Fleet
from covey_sim.hosts.processes import cause_of_death, end, spawn

_START_S = 180.0  # of wall time; with a hundred craft it needs a few seconds
_DRAIN_S = 15.0  # for the gateway to send what is left, and for Yamcs to store it
_QUICK_DEATH_S, _MOST_QUICK_DEATHS = 5.0, 5  # then starting it again will not help


def check_yamcs(port: int) -> None:
    """Refuse before any planning what would fail after it."""
    from covey_ground.gateways.yamcs_server import java_command

    java_command(Path())
    _free_ports(port)


@contextmanager
def yamcs_beside(run: Path, fleet: Fleet, port: int) -> Iterator[None]:
    """`yamcs.json` appears once Yamcs answers and the gateway is connected."""
    from covey_ground.gateways.xtce import xtce_of
    from covey_ground.gateways.yamcs_api import YamcsLogin
    from covey_ground.gateways.yamcs_server import configure

    run, (port, live, backlog) = run.absolute(), _free_ports(port, 0, 0)
    if (folder := run / YAMCS_FOLDER).exists() and not (folder / "etc/covey.xml").exists():
        raise InputError(f"{folder} is not from a run of Covey's; give --out another folder")
    folder.mkdir(mode=0o700, exist_ok=True)
    login = YamcsLogin(port, "covey", "operator", secrets.token_urlsafe(18))
    configure(folder, xtce_of(fleet), login, live, backlog)
    write_private(folder / LOGIN_FILE, msgspec.json.encode(login))
    (run / LOGIN_FILE).unlink(missing_ok=True)
    with ExitStack() as stack:
        server = stack.enter_context(closing(_Kept("Yamcs", folder / "server.pid", "server", folder)))
        gateway = stack.enter_context(
            closing(_Kept("the gateway", folder / "gateway.pid", "gateway", run, live, backlog))
        )
        until = time.monotonic() + _START_S
        while not login.is_linked():
            if server.deaths or gateway.deaths or time.monotonic() > until:
                raise RunError(f"Yamcs and its gateway did not start; see {folder / 'yamcs.log'}")
            time.sleep(0.2)
        write_private(folder / "ready", msgspec.json.encode(login))
        (folder / "ready").replace(run / LOGIN_FILE)
        print(
            f"Yamcs: http://127.0.0.1:{port}/ with the log-in in {run / LOGIN_FILE}",
            file=sys.stderr,
            flush=True,
        )
        yield


def _free_ports(*wanted: int) -> list[int]:
    with ExitStack() as stack:
        try:
            return [
                stack.enter_context(socket.create_server(("127.0.0.1", each))).getsockname()[1]
                for each in wanted
            ]
        except OSError as error:
            raise InputError(
                f"Yamcs cannot use port {wanted[0]} ({error.strerror}); change operations.yamcs_port"
            ) from error


class _Kept:
    """A child that is started again when it dies. Its process id is in a file, for whoever rehearses that."""

    def __init__(self, name: str, pid_file: Path, *arguments: object) -> None:
        self._name, self._pid_file, self.deaths = name, pid_file, 0
        self._command = [sys.executable, "-P", "-m", __name__, *map(str, arguments)]
        self._closing = threading.Event()
        self._start()
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def _start(self) -> None:
        self._child, self._began = spawn(self._command), time.monotonic()
        self._pid_file.write_text(str(self._child.pid))

    def _keep(self) -> None:
        quick = 0
        while quick < _MOST_QUICK_DEATHS and not self._closing.wait(0.2):
            if (status := self._child.poll()) is not None:
                self.deaths += 1
                quick = quick + 1 if time.monotonic() - self._began < _QUICK_DEATH_S else 0
                then = "it is started again" if quick < _MOST_QUICK_DEATHS else "the run goes on without it"
                print(f"covey: {self._name} {cause_of_death(status)}; {then}", file=sys.stderr, flush=True)
                if quick < _MOST_QUICK_DEATHS:
                    end(self._child)
                    self._start()

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()
        self._child.terminate()
        end(self._child, _DRAIN_S)
        self._pid_file.unlink(missing_ok=True)


def _be_the_gateway(run: Path, live_port: str, backlog_port: str) -> None:
    from covey_ground.gateways.gateway import serve_gateway

    login = run / YAMCS_FOLDER / LOGIN_FILE
    serve_gateway(run, "127.0.0.1", int(live_port), int(backlog_port), login, quiet=True)


def _become_the_server(folder: Path) -> None:
    from covey_ground.gateways.yamcs_server import java_command

    log = os.open(folder / "yamcs.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    for stream in (1, 2):
        os.dup2(log, stream)
    os.chdir(folder)
    command = java_command(Path())
    os.execv(command[0], command)


if __name__ == "__main__":
    die_with_parent()  # on Linux this outlasts the change into Java
    role, place, *ports = sys.argv[1:]
    try:
        if role == "gateway":
            _be_the_gateway(Path(place), *ports)
        else:
            _become_the_server(Path(place))
    except InputError as error:
        sys.exit(f"covey: {error}")
