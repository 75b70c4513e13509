"""The phases of one leg on the ground, and every way from one to another.

A pair that is not in `TRANSITIONS` changes nothing. The coordinator says when each milestone is reached, and does what
belongs to entering each phase.
"""

from enum import Enum


class Phase(Enum):
    WAITING = "waiting"
    BIDDING = "bidding"
    NEGOTIATING = "negotiating"
    CLEARING = "clearing"
    ARMING = "arming"
    GO = "go"  # every craft is armed, and there is still time to call it off
    COMMITTED = "committed"
    SCRUBBED = "scrubbed"
    ENDED = "ended"  # scrubbed, and the run is over

    @property
    def flies(self) -> bool:
        return self in (Phase.GO, Phase.COMMITTED)


class Milestone(Enum):
    """In the order in which they count, when several are reached at once."""

    IS_HOLD = "the leg is a hold, which needs no agreement"
    CRAFT_LOST = "a craft is in safe mode before the swarm's first leg"
    STARTED = "the leg's first knot has come"
    BIDS_UNPROVEN = "all bids are in, and the best assignment uses one that is only a bound"
    BIDS_PROVEN = "all bids are in, and the best assignment is certain"
    AGREED = "there is a safe set of paths, and no more to wait for"
    ALL_ANSWERED = "every craft has completed this phase's order"
    STOOD_DOWN = "the start has passed, and no craft can be flying"
    OVERDUE = "this phase's time is up"


TRANSITIONS: dict[tuple[Phase, Milestone], Phase] = {
    (Phase.WAITING, Milestone.IS_HOLD): Phase.COMMITTED,
    (Phase.WAITING, Milestone.OVERDUE): Phase.BIDDING,
    (Phase.BIDDING, Milestone.BIDS_UNPROVEN): Phase.BIDDING,
    (Phase.BIDDING, Milestone.BIDS_PROVEN): Phase.NEGOTIATING,
    (Phase.BIDDING, Milestone.OVERDUE): Phase.SCRUBBED,
    (Phase.NEGOTIATING, Milestone.AGREED): Phase.CLEARING,
    (Phase.NEGOTIATING, Milestone.OVERDUE): Phase.SCRUBBED,
    # Until its clearance, a craft in safe mode may still be brought back.
    (Phase.CLEARING, Milestone.CRAFT_LOST): Phase.SCRUBBED,
    (Phase.CLEARING, Milestone.ALL_ANSWERED): Phase.ARMING,
    (Phase.CLEARING, Milestone.OVERDUE): Phase.SCRUBBED,
    (Phase.ARMING, Milestone.CRAFT_LOST): Phase.SCRUBBED,
    # The ground was away, and a scrub would split the swarm.
    (Phase.ARMING, Milestone.STARTED): Phase.COMMITTED,
    (Phase.ARMING, Milestone.ALL_ANSWERED): Phase.GO,
    (Phase.ARMING, Milestone.OVERDUE): Phase.SCRUBBED,
    (Phase.GO, Milestone.CRAFT_LOST): Phase.SCRUBBED,
    (Phase.GO, Milestone.OVERDUE): Phase.COMMITTED,
    (Phase.SCRUBBED, Milestone.STOOD_DOWN): Phase.ENDED,
}

# When each phase's time is up, as the share of the lead time that is then left.
LEAD_LEFT = {
    Phase.WAITING: 1.0,
    Phase.BIDDING: 0.2,
    Phase.NEGOTIATING: 0.2,
    Phase.CLEARING: 0.12,
    Phase.ARMING: 0.08,
    Phase.GO: 0.08,
}
