"""The phases of one request on the ground, and every way from one to another.

A pair that is not in `TRANSITIONS` changes nothing. `milestones.py` says when each milestone is reached, and
`procedure.py` does what belongs to entering each phase. The way back from an abort is a request too.
"""

from enum import Enum


class Phase(Enum):
    WAITING = "waiting"  # for its time, for a pass, or for an earlier request
    CALLING = "calling the roll"
    BIDDING = "bidding"
    NEGOTIATING = "negotiating"
    PROPOSED = "proposed"  # there is a safe plan, and nobody is armed
    LAPSED = "lapsed"  # its start came before its approval; if that comes, it is planned again
    CLEARING = "clearing"
    ARMING = "arming"
    ARMED = "armed"
    RECALLING = "recalling"  # a scrub is safe only if every craft can hear it, so the roll is called first
    SCRUBBING = "scrubbing"
    UNDER_WAY = "under way"
    ABORTING = "aborting"  # the craft keep to their corridors while a way back is agreed
    # The outcomes.
    FLOWN = "flown"
    ABORTED = "aborted"
    REJECTED = "rejected"
    CALLED_OFF = "called off"

    @property
    def is_outcome(self) -> bool:
        return self in (Phase.FLOWN, Phase.ABORTED, Phase.REJECTED, Phase.CALLED_OFF)

    @property
    def is_unarmed(self) -> bool:
        """No Go has been sent, so the request can be dropped with no word to any craft."""
        return self in _UNARMED

    @property
    def has_started(self) -> bool:
        return self in (Phase.UNDER_WAY, Phase.ABORTING)


class Milestone(Enum):
    """In the order in which they count, when several are reached at once."""

    REJECTED = "the operator has rejected it"
    ABORTED = "the operator has aborted it"
    NOBODY_FLIES = "every craft turns out not to have started"
    STOOD_DOWN_BY_ABORT = "a craft has completed the scrub of an abort, and tells the others"
    STOOD_DOWN = "a craft has completed any other scrub"
    STARTED = "its start has come"
    TRY_AGAIN = "the attempt has failed, for a reason that will pass"
    FAILED = "the attempt has failed, or the request has been replaced"
    OPENS = "it is time, the ground is in reach, and no other request is in the way"
    BIDS_UNPROVEN = "all bids are in, and the best assignment uses one that is only a bound"
    ALL_ANSWERED = "every craft that must has answered"
    UNANSWERED = "a craft has not answered the recall"
    AGREED = "there is a safe set of paths, and no more to wait for"
    APPROVED = "it is approved, and can be sent"
    LAPSES = "it has no fixed start, and was not approved in time for this one"
    RESOLVED = "the way back is armed, or there is none"
    ENDED = "its end has come"


_AGREEING = (Phase.CALLING, Phase.BIDDING, Phase.NEGOTIATING, Phase.PROPOSED, Phase.CLEARING)
_UNARMED = (Phase.WAITING, Phase.LAPSED, *_AGREEING)

TRANSITIONS: dict[tuple[Phase, Milestone], Phase] = {
    **{(phase, Milestone.REJECTED): Phase.REJECTED for phase in _UNARMED},
    **{(phase, Milestone.ABORTED): Phase.ABORTED for phase in _UNARMED},
    **{(phase, Milestone.FAILED): Phase.CALLED_OFF for phase in _UNARMED},
    **{(phase, Milestone.TRY_AGAIN): Phase.WAITING for phase in _AGREEING},
    (Phase.WAITING, Milestone.OPENS): Phase.CALLING,
    (Phase.CALLING, Milestone.ALL_ANSWERED): Phase.BIDDING,
    (Phase.BIDDING, Milestone.BIDS_UNPROVEN): Phase.BIDDING,
    (Phase.BIDDING, Milestone.ALL_ANSWERED): Phase.NEGOTIATING,
    (Phase.NEGOTIATING, Milestone.AGREED): Phase.PROPOSED,
    (Phase.PROPOSED, Milestone.APPROVED): Phase.CLEARING,
    (Phase.PROPOSED, Milestone.LAPSES): Phase.LAPSED,
    (Phase.LAPSED, Milestone.APPROVED): Phase.WAITING,
    (Phase.CLEARING, Milestone.ALL_ANSWERED): Phase.ARMING,
    # From here on a craft may be armed. One that the ground cannot reach will start, so then they all do.
    (Phase.ARMING, Milestone.STARTED): Phase.UNDER_WAY,
    (Phase.ARMING, Milestone.FAILED): Phase.SCRUBBING,
    (Phase.ARMING, Milestone.ALL_ANSWERED): Phase.ARMED,
    (Phase.ARMED, Milestone.ABORTED): Phase.RECALLING,
    (Phase.ARMED, Milestone.STARTED): Phase.UNDER_WAY,
    (Phase.ARMED, Milestone.FAILED): Phase.RECALLING,
    (Phase.RECALLING, Milestone.STARTED): Phase.UNDER_WAY,
    (Phase.RECALLING, Milestone.ALL_ANSWERED): Phase.SCRUBBING,
    (Phase.RECALLING, Milestone.UNANSWERED): Phase.RECALLING,
    (Phase.SCRUBBING, Milestone.STOOD_DOWN_BY_ABORT): Phase.ABORTED,
    (Phase.SCRUBBING, Milestone.STOOD_DOWN): Phase.CALLED_OFF,
    (Phase.SCRUBBING, Milestone.STARTED): Phase.UNDER_WAY,
    (Phase.UNDER_WAY, Milestone.ABORTED): Phase.ABORTING,
    (Phase.UNDER_WAY, Milestone.NOBODY_FLIES): Phase.CALLED_OFF,
    (Phase.UNDER_WAY, Milestone.ENDED): Phase.FLOWN,
    (Phase.ABORTING, Milestone.RESOLVED): Phase.ABORTED,
}
