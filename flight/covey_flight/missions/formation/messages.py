"""What is said during a reconfiguration, in the order in which it is said.

ground: Keep, for a hold, which needs no agreement
ground: RollCall     craft: Attendance
ground: Manoeuvre    craft: Bid         (ground: BidRequest, craft: Bid, until the assignment is proven)
ground: Assignment   craft to craft: Announcement, in rounds
craft: Proposal      ground: Objection, if proposals conflict
ground: Clearance, then Go once all have completed it, or Scrub if anyone's answer is missing
craft to craft: Standing, so that one that missed a Go or a Scrub hears it from another

All that the ground says is a command, and so is signed and tracked. An order that begins a leg is complete in itself.
Its `briefing` is absent only in the orders of releases 0.1 and 0.2, as is each `t_s`: see `released.py`.
"""

from typing import Literal

import msgspec

from covey_flight.declarations import DELTA_V_SPENT
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_flight.missions.formation.guidance.regrid import TimedPath
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.navigation.kalman import Noise
from covey_flight.missions.formation.timetable import Briefing
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.parts import PartConfig
from covey_flight.wire.messages import Command, Count, Finite, Mail, Notice, Packet, State, Vector

SPENT = DELTA_V_SPENT.name
KeepMode = Literal["orbit", "fixed", "coast"]


def fallback_name(craft: str) -> str:
    """For the path that a craft may be flying instead of its own."""
    return f"{craft}, on its other orders"


class Differencing(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a craft with a GNSS receiver shares its fixes over its radio."""

    gather_s: float  # how long to wait for the others' fixes
    repeats: int  # of a fix that has no stand-in, against the radio's loss
    # Only in the settings of a release, whose orders did not bring these.
    members: int = 1
    chief: str | None = None
    start: State | None = None


class CraftSettings(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a craft knows at launch: its hardware and its radio."""

    vehicle: Vehicle
    noise: Noise
    law: PartConfig = msgspec.field(default_factory=lambda: PartConfig("mpc"))
    differencing: Differencing | None = None  # if absent, its fixes are relative already
    track: ReferenceTrack | None = None  # only in the settings of a release: its whole scenario


class _Directive(Command, frozen=True, omit_defaults=True):
    for_operators = False


class Keep(_Directive, frozen=True):
    """Stay with this slot from knot `first` to knot `last`, and so on, piece after piece, until another leg begins.

    It replaces any order of its leg with a lower `serial`.
    """

    leg: Count
    serial: Count
    first: Count
    last: Count
    kept: KeepMode
    slot: State
    neighbours: dict[str, State]  # the slots that come near
    rules: Rules
    briefing: Briefing | None = None
    expected_s: Finite | None = None  # when the next leg is likely to begin, which is worth some fuel to know
    start: State | None = None  # where the craft is expected as the track starts
    follows: Count | None = None  # the manoeuvre that leads to this slot, without which the order is void
    then: "Keep | None" = None  # the leg that follows


class RollCall(_Directive, frozen=True):
    """Tell the ground how the craft stands."""

    number: Count


class Attendance(Mail, frozen=True):
    number: Count  # of the roll call
    answered_s: Finite
    t_s: Finite  # of the last estimate
    state: State
    origin: State | None  # inertial, where the craft's fixes show it
    budget_m_s: Finite  # what is left
    legs: list[Count]  # that it is flying, or is armed for
    safe_mode: bool
    serial: Count  # as in `Distress`


class Unbriefed(Mail, frozen=True):
    """From a craft whose orders have run out, or are too old to take up."""


class Manoeuvre(_Directive, frozen=True):
    """Be in one of these slots at knot `last`, starting at knot `first`. `leg` rises with each leg that is ordered."""

    leg: Count
    first: Count
    last: Count
    slots: list[State]
    rules: Rules
    keep: bool = False  # everyone keeps the slot that it has, as in the holds of release 1
    reserved: dict[str, Count] = {}  # the slots of the craft that have no choice
    briefing: Briefing | None = None


class Bid(Mail, frozen=True):
    """A row of the fuel matrix, as little-endian float32. Entries not in `exact` are lower bounds."""

    leg: Count
    state: State  # expected at the start
    budget_m_s: Finite
    fuel_m_s: bytes
    exact: list[Count]


class BidRequest(_Directive, frozen=True):
    """Solve these entries of the row exactly, and bid again."""

    leg: Count
    slots: list[Count]


class Assignment(_Directive, frozen=True):
    """Negotiate a path to this slot."""

    leg: Count
    slot: Count
    rank: Count
    first_round_s: Finite
    rounds: Count  # that there is time for
    negotiate: bool  # false when the assignment alone keeps everyone apart
    drifters: dict[
        str, EncodedTrajectory
    ] = {}  # the paths of the craft that take no part, which will not yield
    # For passive safety: the paths of a manoeuvre that has just ended, and its track.
    earlier: dict[str, EncodedTrajectory] = {}
    earlier_track: ReferenceTrack | None = None
    # In an abort: the path that each craft flies instead, if it never hears of this one.
    fallbacks: dict[str, EncodedTrajectory] = {}


class Announcement(Packet, frozen=True, array_like=True, omit_defaults=True):
    leg: Count
    rank: Count
    version: Count
    odometer_m: Finite  # how far the path has moved over all versions, so that far craft can skip it
    stuck: bool
    encoded: EncodedTrajectory
    rough: bool = False  # a bargaining position


class Proposal(Mail, frozen=True):
    leg: Count
    serial: Count
    announcement: Announcement
    settled: bool


class Pathless(Mail, frozen=True):
    """From a craft that has nothing to propose."""

    leg: Count


class Objection(_Directive, frozen=True):
    """The paths near a craft whose proposal is not safe: it may have missed some on the crosslink."""

    leg: Count
    neighbours: dict[str, Announcement]
    drifters: dict[str, EncodedTrajectory] = {}  # from a release: those that dropped out since the assignment


class Clearance(_Directive, frozen=True):
    """The agreed paths from which a craft builds its corridor. One that takes no part keeps its slot, or coasts."""

    leg: Count
    own: EncodedTrajectory
    neighbours: dict[str, EncodedTrajectory]
    briefing: Briefing | None = None
    rules: Rules | None = None
    target: State | None = None  # None for a craft that takes no part
    fallbacks: dict[str, EncodedTrajectory] = {}  # as in the assignment, of those that come near
    then: Keep | None = None  # the hold that follows, so that no craft ever runs out of orders


class Go(_Directive, frozen=True):
    """Fly the cleared path when its time comes."""

    leg: Count


class Scrub(_Directive, frozen=True):
    """Do not start the manoeuvre."""

    leg: Count


class Standing(Packet, frozen=True, array_like=True):
    """How a craft stands with a leg. "cleared" is a question, which the two others answer."""

    leg: Count
    stage: Literal["cleared", "armed", "scrubbed"]


class Beware(_Directive, frozen=True):
    """Keep clear of these paths too: their craft may have missed a scrub. It replaces any with a lower `serial`."""

    serial: Count
    paths: dict[str, TimedPath]


class Distress(Mail, frozen=True):
    """From a craft that drifts: at once, and then now and again. Mail keeps no order, so this counts its changes of mode."""

    knot: Count = msgspec.field(name="node")  # its name on the wire
    state: State
    serial: Count = 0
    t_s: Finite | None = None


class Recovered(Mail, frozen=True):
    """From a craft that has left safe mode."""

    serial: Count = 0


class Retarget(_Directive, frozen=True):
    """Make for another slot in mid-manoeuvre, clear of all these paths."""

    leg: Count
    target: State
    others: dict[str, EncodedTrajectory]
    then: Keep | None = None  # the hold of that slot


class Whereabouts(Packet, frozen=True):
    """The path of a craft that has left its corridor, from itself or from a witness."""

    name: str
    encoded: EncodedTrajectory = msgspec.field(name="sketch")  # its name on the wire
    drifting: bool
    t_s: Finite | None = None  # of its first knot
    step_s: Finite = 0.0


class SharedFix(Packet, frozen=True, array_like=True):
    """A craft's GNSS fix at a knot, less where it expected to be in the swarm: its opinion of where the origin is."""

    knot: Count
    origin: State  # inertial
    weight: bytes  # the inverse Cholesky factor of its covariance in LVLH: 21 little-endian float32
    evidence: Finite = 0.0  # that its own thruster has failed, as a chi-squared
    unexplained_m_s2: Finite = 0.0  # of its inertial acceleration
    t_s: Finite | None = None  # of the knot


# Between the apps on one craft.


class StateEstimate(Notice, frozen=True):
    t_s: float
    leg: int  # whose grid it is on
    track: ReferenceTrack  # of that leg, or of this piece of it
    knot: int
    anchor: State | None  # the reference as this span began, where the fixes have shown it
    state: State
    acceleration_m_s2: Vector  # commanded in the step that just ended
    covariance: list[float]  # by rows
    steps_without_fix: int
    drag_m2_kg: float
    thrust_scale: float
    pointing: Vector | None  # of a single nozzle
    origin: tuple[float, State] | None  # with GNSS: the newest opinion of the origin, after its time


class Invited(Notice, frozen=True):
    """To a manoeuvre that starts at this time. Guidance answers with a `Heading`, and with another if that changes."""

    leg: int
    t_s: float
    reference: State  # then


class Heading(Notice, frozen=True):
    """Where guidance expects to leave the craft, by the start of a manoeuvre. None if it only coasts."""

    leg: int
    t_s: float
    state: State | None


class Assigned(Notice, frozen=True):
    leg: int
    target: State
    rules: Rules


class BurnPlan(Notice, frozen=True):
    """Replaces whatever was planned, from its first step until a plan that starts later."""

    encoded: EncodedTrajectory
    briefing: Briefing  # whose track has its steps
    is_whole: bool = False  # steps that follow one another and point the same way are one pulse


class BurnPlanScrubbed(Notice, frozen=True):
    from_s: float


class UnderWay(Notice, frozen=True):
    track: ReferenceTrack
    own: EncodedTrajectory
    neighbours: dict[str, EncodedTrajectory]
    fallbacks: dict[str, EncodedTrajectory]
    spacing: Spacing


class Holding(Notice, frozen=True):
    """A piece of a hold begins."""

    order: Keep
    estimate: StateEstimate


class Strays(Notice, frozen=True):
    t_s: float
    craft: list[Whereabouts]  # on the grid of the leg in force


class Cleared(Notice, frozen=True):
    leg: int
    adrift: tuple[str, ...] | None = None  # as the ground knew it; a release did not say


class ThrusterFault(Notice, frozen=True):
    text: str


class Safing(Notice, frozen=True):
    on: bool
