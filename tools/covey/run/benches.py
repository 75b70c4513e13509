"""The two kinds of swarm that a `Testbed` can command: one that it has started, and one that is live already."""

import itertools
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from covey.run.flight import Run
from covey_flight.errors import RunError
from covey_flight.wire.messages import GROUND, Notice
from covey_ground.console.endpoint import endpoint_of
from covey_ground.ops.archive import ARCHIVE, Archive
from covey_ground.ops.requests import command_request, uplink_request

_LOOK_S = 0.05  # of wall time, between looks at a live run


class OwnSwarm:
    def __init__(self, run: Run) -> None:
        self.run = run
        while run.bus.step(run.bus.now_s):  # the ground makes its archive in its first tick
            pass
        self.archive = Archive(run.folder.archive)
        self.fleet = self.archive.fleet()
        self._keys = map("test {}".format, itertools.count())

    @property
    def now_s(self) -> float:
        return self.run.bus.now_s

    def send(self, to: str, command: str, arguments: Mapping[str, Any], lifetime_s: float) -> str:
        """Returns the request's key in the archive."""
        self._tell(command_request(self.fleet, key := next(self._keys), to, command, arguments, lifetime_s))
        return key

    def uplink(self, to: str, file: Path, content: bytes) -> str:
        self._tell(uplink_request(self.fleet, key := next(self._keys), to, file, content))
        return key

    def wait_for_news(self, until_s: float) -> bool:
        """Let time pass until the archive may have changed. False if `until_s` came first."""
        bus, heard = self.run.bus, self.run.here.timing[GROUND]
        before = heard.answers
        while heard.answers == before:
            # A test is an operator, who may ask for more until the scenario's own end at least.
            if not bus.step(min(until_s, max(bus.config.end_s, bus.until.attended_s))):
                return False
        return True

    def _tell(self, notice: Notice) -> None:
        while self.run.bus.step(self.now_s):  # a reboot that is due now would take the notice with it
            pass
        if GROUND not in self.run.here.nodes:
            raise RunError("the ground is rebooting; advance until it is back")
        self.run.here.nodes[GROUND].tell(notice)
        self.run.bus.wake(GROUND)


class LiveSwarm:
    """Reached as the operator's commands reach it, through the ground's console. Its time passes by itself."""

    def __init__(self, folder: Path) -> None:
        self._endpoint = endpoint_of(folder)
        self._endpoint.get("/api/clock")
        self.archive = Archive(folder / ARCHIVE)
        self.fleet = self.archive.fleet()

    @property
    def now_s(self) -> float:
        return float(self._endpoint.get("/api/clock")["t_s"])

    def send(self, to: str, command: str, arguments: Mapping[str, Any], lifetime_s: float) -> str:
        body = {"to": to, "command": command, "arguments": arguments, "lifetime_s": lifetime_s}
        return str(self._endpoint.post("/api/send", body)["request"])

    def uplink(self, to: str, file: Path, content: bytes) -> str:
        return str(
            self._endpoint.post("/api/uplink", {"to": to, "name": str(file), "content": content})["request"]
        )

    def wait_for_news(self, until_s: float) -> bool:
        in_time = self.now_s < until_s
        time.sleep(_LOOK_S * in_time)
        return in_time
