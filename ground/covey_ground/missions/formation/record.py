"""What the ground knows of one leg."""

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_flight.missions.formation.messages import Bid, Proposal
from covey_ground.missions.formation.phases import Phase

NO_SLOT = -1


class LegRecord(msgspec.Struct):
    phase: Phase = Phase.WAITING
    awaited: list[str] = []
    refusals: list[str] = []
    bids: dict[str, Bid] = {}
    slots: list[int] = []  # by craft
    drifters: dict[str, EncodedTrajectory] = {}  # the coasts of the chief, and of the craft that take no part
    bound_m_s: float = 0.0
    handed_on: list[tuple[str, str]] = []
    limit_reached: bool = False
    proposals: dict[str, Proposal] = {}
    unsafe: list[tuple[str, str]] = []
    # The cheapest safe set of paths so far, by craft, and then the chief's.
    agreed: list[EncodedTrajectory] = []
    agreed_m_s: float | None = None
    agreed_at_s: float | None = None
    scrub_reason: str = ""
    go_sent: bool = False
    adrift: list[str] = []
    recovered: list[str] = []
    told_slots: list[int] = []  # of a hold, as its orders last gave them
    orders_sent: int = 0

    def fuel_m_s(self, names: list[str]) -> Array:
        return np.array([np.frombuffer(self.bids[name].fuel_m_s, "<f4") for name in names], float)


def listed(items: list[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed_pairs(pairs: list[tuple[str, str]]) -> str:
    return listed([f"{a} with {b}" for a, b in pairs])
