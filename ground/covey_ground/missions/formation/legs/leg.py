"""One leg as the ground has ordered it: a manoeuvre, or a hold. A hold lasts until another leg begins."""

import math

import msgspec

from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.messages import KeepMode
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.slots import Formation, Slot


class Leg(msgspec.Struct, kw_only=True):
    number: int
    track: ReferenceTrack
    rules: Rules
    keep: KeepMode  # how the craft that do not move keep their slots
    slots: dict[str, Slot]  # by craft; one that is adrift may have none
    offered: Formation = Formation([])  # the slots that were asked for, spares included
    is_scripted: bool = False  # so nobody is there to give a recovered craft a slot

    # Of a manoeuvre.
    movers: list[str] = []
    paths: dict[str, EncodedTrajectory] = {}  # of every craft
    is_way_back: bool = False
    is_recalled: bool = False  # a scrub has been sent
    is_scrubbed: bool = False  # and some craft has it

    # Of a hold.
    follows: int | None = None  # the manoeuvre that leads to it, and whose `craft` and `doubtful` are its own
    hold_s: float = 0.0  # how long it is likely to last
    serial: int = 0  # of its orders, which go out again whenever a slot changes
    keeping_m_s: float = 0.0  # an estimate for `hold_s`, over all craft

    craft: list[str] = []  # that fly it
    doubtful: list[str] = []  # that may, since their answers are missing
    ordered_s: float = 0.0  # when it was armed or scrubbed
    is_asked: bool = False  # those in doubt have had a roll call since it began
    adrift: list[str] = []
    recovered: list[str] = []

    @property
    def is_hold(self) -> bool:
        return not self.paths

    @property
    def from_s(self) -> float:
        return self.track.start_s

    @property
    def until_s(self) -> float:
        return math.inf if self.is_hold else self.track.end_s

    @property
    def room_m(self) -> float:
        """Of a hold: how far from its slot a craft may be."""
        return self.rules.spacing.station_m or 0.0
