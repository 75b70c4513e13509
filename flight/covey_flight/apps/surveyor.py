"""Observes regions and passes the data on, as scheduled.

Gigabytes stay in the recorder's account. What crosses the radio as a bundle is their manifest, and the sim
holds each shipment to the link's true capacity.
"""

from typing import Annotated

import msgspec

from covey_flight.apps.base import App, Cycle
from covey_flight.wire.messages import Actuation, Command, Count, Mail

Megabytes = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
Pieces = list[tuple[str, Megabytes]]  # of observations, by name


class Observe(Command, frozen=True):
    """Point the instrument at a region of the surface, and record it."""

    region: Count


class Forward(Command, frozen=True):
    """Send the oldest data in the recorder to a neighbour."""

    to: str
    megabytes: Megabytes


class Manifest(Mail, frozen=True):
    pieces: Pieces


class Observed(Actuation, frozen=True):
    name: str
    region: Count


class Shipped(Actuation, frozen=True):
    to: str
    pieces: Pieces


class Landed(Actuation, frozen=True):
    """At the carrier."""

    pieces: Pieces


class SurveyorSettings(msgspec.Struct, frozen=True):
    peers: list[str]
    memory_mb: float
    observation_mb: float | None  # None on the carrier


class Surveyor(App[SurveyorSettings]):
    subscribes = (Observe, Forward, Manifest)

    def boot(self) -> None:
        self._recorder = self.storage.get("recorder", Pieces) or []

    def step(self, cycle: Cycle) -> None:
        for ticket, message in cycle.inbox:
            match message:
                case Observe() if self.settings.observation_mb is not None:
                    self._recorder.append(
                        (name := f"{self.name} {cycle.now_s}", self.settings.observation_mb)
                    )
                    cycle.actuate(Observed(name, message.region))
                case Forward() if message.to in self.settings.peers:
                    pieces = self._take(message.megabytes)
                    cycle.actuate(Shipped(message.to, pieces))
                    cycle.post(Manifest(pieces), message.to)
                case Manifest() if self.settings.observation_mb is None:
                    cycle.actuate(Landed(message.pieces))
                case Manifest():
                    self._recorder += message.pieces
                case _:
                    cycle.fail(ticket, "it has no instrument, or no such neighbour")
        # In a step data leaves as it comes in, so the recorder may hold twice its size for an instant.
        while sum(size for _, size in self._recorder) > 2 * self.settings.memory_mb + (
            self.settings.observation_mb or 0
        ):
            self._recorder.pop()
            self.counters["pieces_dropped"] += 1
        self.storage.put("recorder", self._recorder)
        self.board.gauges["recorder_mb"] = sum(size for _, size in self._recorder)

    def _take(self, megabytes: float) -> Pieces:
        pieces = []
        while self._recorder and megabytes > 1e-9:
            name, size = self._recorder.pop(0)
            if size > megabytes + 1e-6:
                self._recorder.insert(0, (name, size - megabytes))
                size = megabytes
            pieces.append((name, size))
            megabytes -= size
        return pieces
