"""What is said during a reconfiguration, in the order in which it is said.

ground: Manoeuvre    craft: Bid         (ground: BidRequest, craft: Bid, until the assignment is proven)
ground: Assignment   craft to craft: Announcement, in rounds
craft: Proposal      ground: Objection, if proposals conflict
ground: Clearance, then Go once all have completed it, or Scrub if anyone's answer is missing
ground: Keep, for a hold, which needs no agreement

All that the ground says is a command, and so is signed and tracked.
"""

import msgspec

from covey_flight.declarations import DELTA_V_SPENT
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.guidance.station import Kept
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.navigation.kalman import Noise
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.parts import PartConfig
from covey_flight.wire.messages import Command, Count, Finite, Mail, Notice, Packet, State, Vector

SPENT = DELTA_V_SPENT.name


class Differencing(msgspec.Struct, frozen=True):
    """How a craft with a GNSS receiver finds its place in the swarm."""

    members: int  # that share their fixes, this craft included
    chief: str | None  # without one, the origin is where the swarm's mean puts it
    start: State  # where the operator says this craft is as the grid begins; only the swarm's mean of these matters
    gather_s: float  # how long to wait for the others' fixes
    repeats: int


class CraftSettings(msgspec.Struct, frozen=True):
    """What a craft knows before launch."""

    track: ReferenceTrack
    vehicle: Vehicle
    noise: Noise
    law: PartConfig = msgspec.field(default_factory=lambda: PartConfig("mpc"))
    differencing: Differencing | None = None  # if absent, its fixes are relative already


class _Directive(Command, frozen=True, omit_defaults=True):
    for_operators = False


class Manoeuvre(_Directive, frozen=True):
    """Be in one of these slots at knot `last`, starting at knot `first`. `leg` counts manoeuvres."""

    leg: Count
    first: Count
    last: Count
    slots: list[State]
    rules: Rules
    keep: bool = False  # everyone keeps the slot that it has, as in the holds of release 1
    reserved: dict[str, Count] = {}  # the slots of the craft that have no choice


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
    drifters: dict[str, EncodedTrajectory] = {}  # a chief, and craft that are adrift
    # For passive safety: the paths of a manoeuvre that has just ended.
    earlier: dict[str, EncodedTrajectory] = {}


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


class Objection(_Directive, frozen=True):
    """The paths near a craft whose proposal is not safe: it may have missed some on the crosslink."""

    leg: Count
    neighbours: dict[str, Announcement]
    drifters: dict[str, EncodedTrajectory] = {}  # that have dropped out since the assignment


class Clearance(_Directive, frozen=True):
    """The agreed paths from which a craft builds its corridor."""

    leg: Count
    own: EncodedTrajectory
    neighbours: dict[str, EncodedTrajectory]


class Go(_Directive, frozen=True):
    """Fly the cleared path when its time comes."""

    leg: Count


class Scrub(_Directive, frozen=True):
    """Do not start the manoeuvre."""

    leg: Count


class Keep(_Directive, frozen=True):
    """Stay with this slot from knot `first` to knot `last`. It replaces any order with a lower `serial`."""

    leg: Count
    serial: Count
    first: Count
    last: Count
    kept: Kept
    slot: State
    neighbours: dict[str, State]  # the slots that come near
    rules: Rules


class Distress(Mail, frozen=True):
    """From a craft that drifts: at once, and then now and again. Mail keeps no order, so this counts its changes of mode."""

    knot: Count = msgspec.field(name="node")  # its name on the wire
    state: State
    serial: Count = 0


class Recovered(Mail, frozen=True):
    """From a craft that has left safe mode."""

    serial: Count = 0


class Retarget(_Directive, frozen=True):
    """Make for another slot in mid-manoeuvre, clear of all these paths."""

    leg: Count
    target: State
    others: dict[str, EncodedTrajectory]


class Whereabouts(Packet, frozen=True):
    """The path of a craft that has left its corridor, from itself or from a witness."""

    name: str
    encoded: EncodedTrajectory = msgspec.field(name="sketch")  # its name on the wire
    drifting: bool


class SharedFix(Packet, frozen=True, array_like=True):
    """A craft's GNSS fix at a knot, less where it expected to be in the swarm: its opinion of where the origin is."""

    knot: Count
    origin: State  # inertial
    weight: bytes  # the inverse Cholesky factor of its covariance in LVLH: 21 little-endian float32
    evidence: Finite = 0.0  # that its own thruster has failed, as a chi-squared
    unexplained_m_s2: Finite = 0.0  # of its inertial acceleration


# Between the apps on one craft.


class StateEstimate(Notice, frozen=True):
    knot: int
    state: State
    acceleration_m_s2: Vector  # commanded in the step that just ended
    covariance: list[float]  # by rows
    steps_without_fix: int
    drag_m2_kg: float
    thrust_scale: float
    pointing: Vector | None  # of a single nozzle
    anchor: State | None  # the reference as this span began, where the fixes have shown it


class Assigned(Notice, frozen=True):
    leg: int
    target: State
    rules: Rules


class BurnPlan(Notice, frozen=True):
    """Replaces whatever was planned from the trajectory's first step to its last."""

    encoded: EncodedTrajectory


class UnderWay(Notice, frozen=True):
    own: EncodedTrajectory
    neighbours: dict[str, EncodedTrajectory]
    spacing: Spacing


class Holding(Notice, frozen=True):
    """A piece of a hold begins."""

    order: Keep
    knot: int
    anchor: State | None


class Heading(Notice, frozen=True):
    """Where guidance expects to be at the end of its leg. None while the craft only coasts."""

    knot: int
    state: State | None


class Strays(Notice, frozen=True):
    knot: int
    craft: list[Whereabouts]


class Cleared(Notice, frozen=True):
    leg: int


class ThrusterFault(Notice, frozen=True):
    text: str


class Safing(Notice, frozen=True):
    on: bool
