"""What the ground stores of one request, and of its latest attempt at agreement."""

import math

import msgspec
import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory
from covey_flight.missions.formation.messages import Bid, Manoeuvre, Proposal
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.legs.contact import AGREEING_SHARE
from covey_ground.missions.formation.legs.odds import Odds
from covey_ground.missions.formation.legs.slots import Formation, Slot
from covey_ground.missions.formation.requests import Reconfigure

# The share of the lead time that is left when each of these must be over.
_LEFT_AFTER_AGREEING, _LEFT_AFTER_CLEARING, _LEFT_AFTER_ARMING, _LEFT_AFTER_SCRUBBING = 0.2, 0.12, 0.08, 0.04
_PATIENCE_SHARE = 0.05  # of the lead time, for a craft that need not answer


class Tender(msgspec.Struct):
    """What is asked of the swarm, once the roll has been called."""

    order: Manoeuvre  # with no briefing, which differs by craft
    track: ReferenceTrack
    offered: Formation
    movers: list[str]
    bystanders: dict[str, EncodedTrajectory]  # the paths of all the others
    kept: dict[str, Slot]  # the slots of those of them that have one
    fallbacks: dict[str, EncodedTrajectory] = {}  # paths that a craft may fly instead
    # Slots that one of these craft may come too near, so that no other may take them.
    barred: dict[int, list[str]] = {}
    earlier: dict[str, EncodedTrajectory] = {}  # for passive safety: the paths of the manoeuvre before
    earlier_track: ReferenceTrack | None = None
    reference_s: float = 0.0  # when its reference was last known


class Attempt(msgspec.Struct):
    opened_s: float
    lead_s: float
    contact_s: float | None  # when the pass ends, if it does
    call: int  # the number of its roll call
    start_s: float | None = None  # until the roll has been called, only if the request fixes it
    entered_s: float = 0.0  # its phase
    awaited: list[str] = []
    refusals: list[str] = []
    present: list[str] = []  # at the roll call
    revision: int = 0  # of the swarm, as it was planned
    adrift: list[str] = []  # then

    plan: Tender | None = None
    bids: dict[str, Bid] = {}
    slots: dict[str, int] = {}
    bound_m_s: float = 0.0
    handed_on: list[tuple[str, str]] = []
    limit_reached: bool = False
    proposals: dict[str, Proposal] = {}
    unsafe: list[tuple[str, str]] = []
    agreed: dict[str, EncodedTrajectory] = {}  # the cheapest safe set of paths so far, of every craft
    agreed_m_s: float | None = None
    agreed_at_s: float | None = None
    near: dict[str, list[str]] = {}  # with passive safety: whose strips and paths matter to each craft
    odds: Odds | None = None  # with a few burns

    def fuel_m_s(self, names: list[str]) -> Array:
        return np.array([np.frombuffer(self.bids[name].fuel_m_s, "<f4") for name in names], float)

    @property
    def patience_s(self) -> float:
        return _PATIENCE_SHARE * self.lead_s

    def deadline_s(self, phase: Phase) -> float:
        """When a phase's time is up. What needs a ground in reach must be over before the pass is."""
        start_s, lead_s = math.inf if self.start_s is None else self.start_s, self.lead_s
        contact_s = math.inf if self.contact_s is None else self.contact_s
        if phase in (Phase.CALLING, Phase.BIDDING, Phase.NEGOTIATING):
            # A pass keeps its last sixth for arming, up to as long as the lead time does.
            spare_s = min((contact_s - self.opened_s) / 6, _LEFT_AFTER_AGREEING * lead_s)
            return min(
                start_s - _LEFT_AFTER_AGREEING * lead_s,
                self.opened_s + AGREEING_SHARE * lead_s,
                contact_s - spare_s,
            )
        if phase in (Phase.PROPOSED, Phase.CLEARING):
            return start_s - _LEFT_AFTER_CLEARING * lead_s
        if phase is Phase.ARMING:
            spare_s = min((contact_s - self.entered_s) / 2, _LEFT_AFTER_SCRUBBING * lead_s)
            return min(start_s - _LEFT_AFTER_ARMING * lead_s, self.entered_s + lead_s, contact_s - spare_s)
        if phase in (Phase.ARMED, Phase.RECALLING):
            return start_s - _LEFT_AFTER_ARMING * lead_s
        # After this a scrub that reaches one craft might not get from there to the others in time.
        return start_s - _LEFT_AFTER_SCRUBBING * lead_s


class Request(msgspec.Struct):
    serial: int  # counts all requests
    number: int  # counts proposals, from 1; a way back has that of the manoeuvre that it ends
    asked: Reconfigure
    craft: list[str] | None = None  # that must take part
    is_scripted: bool = False
    is_way_back: bool = False
    is_approved: bool = False
    keeping_m_s: float = 0.0  # what its hold should cost
    ticket: str = ""  # of the operator's command that waits for the next news of it

    phase: Phase = Phase.WAITING
    attempt: Attempt | None = None
    tries: int = 0
    is_rejected: bool = False
    is_aborted: bool = False
    is_refused: bool = False  # the operator's command failed, and so said that nothing would be flown
    is_replaced: bool = False  # by something that the operator asked for since
    failure: str = ""  # why it cannot go on; or, of an attempt that is tried again, why that could not
    may_retry: bool = False
    was_armed: bool = False
    detail: str = ""  # of its outcome
    end_s: float | None = None  # of an abort: when the swarm is in the formation that it ends in
    run_until_s: float | None = None  # None for one that leaves the end of a run as it was

    @property
    def start_s(self) -> float | None:
        return self.attempt.start_s if self.attempt else self.asked.start_s

    @property
    def until_s(self) -> float | None:
        """The manoeuvre's own end."""
        return None if self.start_s is None else self.start_s + self.asked.duration_s

    @property
    def plan(self) -> Tender | None:
        return self.attempt.plan if self.attempt else None

    @property
    def leg(self) -> int | None:
        return self.plan.order.leg if self.plan else None

    @property
    def outcome_so_far(self) -> tuple[Phase, str]:
        """With its detail, for a run that ends now. A plan ends once its last manoeuvre is armed."""
        if self.phase.is_outcome:
            return self.phase, self.detail
        if self.is_aborted:
            return Phase.ABORTED, "the run ended first"
        if self.was_armed and self.phase is not Phase.SCRUBBING:
            return Phase.FLOWN, ""
        if not self.is_approved:
            return Phase.CALLED_OFF, "it was never approved"
        return Phase.CALLED_OFF, f"the run ended while it was {self.phase.value}"

    @property
    def title(self) -> str:
        return f"the way back from manoeuvre {self.number}" if self.is_way_back else f"proposal {self.number}"


def listed(items: list[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed_pairs(pairs: list[tuple[str, str]]) -> str:
    return listed([f"{a} with {b}" for a, b in pairs])
