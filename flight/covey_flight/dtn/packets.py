"""What routers say to one another over one hop."""

from covey_flight.dtn.bundle import NORMAL
from covey_flight.dtn.policy import Advert
from covey_flight.wire.messages import Count, Packet


class Beacon(Packet, frozen=True, array_like=True):
    advert: Advert
    wants_answer: bool


class Transfer(Packet, frozen=True, array_like=True):
    token: Count
    bundle: bytes
    priority: Count = NORMAL
    copies: Count = 1


class Custody(Packet, frozen=True, array_like=True):
    accepted: list[Count]
    refused: list[Count]
    echoes: list[Count] = []  # accepted earlier, in case that answer was lost
