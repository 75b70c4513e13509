"""The interface of a routing policy, and the three baselines.

A policy sees only its own node: its orbit, what neighbours advertise, and the bundle at hand. A bundle
whose destination is a neighbour goes straight there, unless the policy overrides `route`.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import msgspec

from covey_flight.astro.contacts import Geometry
from covey_flight.astro.mean_orbit import MeanOrbit
from covey_flight.dtn.bundle import Bundle
from covey_flight.wire.messages import GROUND, Finite

PolicyName = Literal["myopic", "adaptive", "cgr", "direct", "epidemic", "spray"]


class Routing(msgspec.Struct, frozen=True):
    """What one node's policy knows from the start."""

    policy: PolicyName = "direct"
    sink: str = GROUND  # the destination that myopic and adaptive steer for
    orbit: MeanOrbit | None = None
    sink_orbit: MeanOrbit | None = None  # None for the ground
    geometry: Geometry | None = None
    online: bool = False
    copies: int = 8
    contact_plan: bytes = b""


class Advert(msgspec.Struct, frozen=True, array_like=True):
    """What a beacon says of its sender's way to the sink."""

    arrival_s: Finite | None = None
    promises: bytes = b""
    mean_delay_s: Finite | None = None
    orbit: MeanOrbit | None = None


class Handover(NamedTuple):
    peer: str
    give: int = 1  # copies
    keep: int = 0


class Policy:
    """Direct delivery, and the base of the others."""

    listens = False  # it needs a neighbour's advert before it can decide
    learns = False  # it wants to meet every neighbour, even with nothing to send
    replicates = False  # the sender keeps a copy, and is asked again after each handover
    copies = 1

    def __init__(self, name: str, routing: Routing, directory: Mapping[str, int]) -> None:
        self.name, self.routing, self.directory = name, routing, directory
        self.start()

    def start(self) -> None:
        pass

    def advert(self, now_s: float, sees_sink: bool) -> Advert:
        return Advert()

    def meet(self, now_s: float, peer: str, advert: Advert) -> None:
        pass

    def route(
        self, now_s: float, bundle: Bundle, to: str, neighbours: Mapping[str, Advert]
    ) -> Handover | None:
        if to in neighbours:
            return Handover(to)
        # The last hop that the limit allows is saved for the destination.
        return (
            self.relay(now_s, bundle, to, neighbours)
            if neighbours and bundle.hops + 1 < bundle.hop_limit
            else None
        )

    def relay(
        self, now_s: float, bundle: Bundle, to: str, neighbours: Mapping[str, Advert]
    ) -> Handover | None:
        """`neighbours` leaves out those known to hold a copy already."""
        return None

    def memory(self) -> bytes:
        """What it has learnt, to be given to `recall` after a reboot."""
        return b""

    def recall(self, memory: bytes) -> None:
        pass


class Epidemic(Policy):
    replicates = True

    def relay(
        self, now_s: float, bundle: Bundle, to: str, neighbours: Mapping[str, Advert]
    ) -> Handover | None:
        return Handover(next(iter(neighbours)), keep=1)


class SprayAndWait(Policy):
    """Binary spray and wait (Spyropoulos, Psounis and Raghavendra, 2005)."""

    replicates = True

    def start(self) -> None:
        self.copies = self.routing.copies

    def relay(
        self, now_s: float, bundle: Bundle, to: str, neighbours: Mapping[str, Advert]
    ) -> Handover | None:
        half = bundle.copies // 2
        return Handover(next(iter(neighbours)), half, bundle.copies - half) if half else None
