"""What is said during a reconfiguration, in the order in which it is said.

ground: Manoeuvre    craft: Bid         (ground: BidRequest, craft: Bid, until the assignment is proven)
ground: Assignment   craft to craft: Announcement, in rounds
craft: Proposal      ground: Objection, if proposals conflict
ground: Clearance    craft: Ready
ground: Go           craft: Armed       (ground: Scrub, if anyone's answer is missing)
"""

from typing import Literal

import msgspec

from covey_flight.astro.relative import Track
from covey_flight.guidance.navigation import Noise
from covey_flight.guidance.paths import Sketch
from covey_flight.guidance.separation import Spacing
from covey_flight.guidance.transfer import Vehicle
from covey_flight.wire.messages import Count, Finite, Mail, Notice, Packet, State, Vector

Method = Literal["consensus", "tp1", "tp2"]


class CraftSettings(msgspec.Struct, frozen=True):
    """What a craft knows before launch."""

    track: Track
    vehicle: Vehicle
    noise: Noise


class Rules(msgspec.Struct, frozen=True):
    method: Method
    spacing: Spacing
    windows: int
    thrust_reserve: float
    round_s: float
    repeats: int  # of each announcement, against the radio's loss


class Manoeuvre(Mail, frozen=True):
    """Be in one of these slots at node `last`, starting at node `first`. `leg` counts manoeuvres."""

    leg: Count
    first: Count
    last: Count
    slots: list[State]
    rules: Rules
    keep: bool = False  # everyone keeps the slot that it has


class Bid(Mail, frozen=True):
    """A row of the fuel matrix, as little-endian float32. Entries not in `exact` are lower bounds."""

    leg: Count
    state: State  # expected at the start
    budget_m_s: Finite
    fuel_m_s: bytes
    exact: list[Count]


class BidRequest(Mail, frozen=True):
    leg: Count
    slots: list[Count]


class Assignment(Mail, frozen=True):
    leg: Count
    slot: Count
    rank: Count
    first_round_s: Finite
    rounds: Count  # that there is time for
    negotiate: bool  # false when the assignment alone keeps everyone apart


class Announcement(Packet, frozen=True, array_like=True):
    leg: Count
    rank: Count
    version: Count
    odometer_m: Finite  # how far the path has moved over all versions, so that far craft can skip it
    stuck: bool
    sketch: Sketch


class Proposal(Mail, frozen=True):
    leg: Count
    serial: Count
    announcement: Announcement
    settled: bool


class Objection(Mail, frozen=True):
    """The paths near a craft whose proposal is not safe: it may have missed some on the crosslink."""

    leg: Count
    neighbours: dict[str, Announcement]


class Clearance(Mail, frozen=True):
    """The agreed paths from which a craft builds its corridor."""

    leg: Count
    own: Sketch
    neighbours: dict[str, Sketch]


class Ready(Mail, frozen=True):
    leg: Count


class Go(Mail, frozen=True):
    leg: Count


class Armed(Mail, frozen=True):
    leg: Count


class Scrub(Mail, frozen=True):
    leg: Count


class Whereabouts(Packet, frozen=True):
    """The path of a craft that has left its corridor, from itself or from a witness."""

    name: str
    sketch: Sketch
    drifting: bool


# Between the apps on one craft.


class Estimate(Notice, frozen=True):
    node: int
    state: State
    acceleration_m_s2: Vector  # commanded in the step that just ended
    spent_m_s: float


class Assigned(Notice, frozen=True):
    leg: int
    target: State
    rules: Rules


class BurnPlan(Notice, frozen=True):
    """Replaces whatever was planned from the sketch's first step to its last."""

    sketch: Sketch


class Fired(Notice, frozen=True):
    step: int
    acceleration_m_s2: Vector


class UnderWay(Notice, frozen=True):
    own: Sketch
    neighbours: dict[str, Sketch]
    spacing: Spacing


class Strays(Notice, frozen=True):
    node: int
    craft: list[Whereabouts]
