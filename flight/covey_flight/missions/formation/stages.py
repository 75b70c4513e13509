"""The stages of one leg on board, and every way from one to another.

A pair that is not in `TRANSITIONS` changes nothing. If its cue is an order, the order fails, for the stage's reason in
`REFUSALS`. Safe mode is a separate matter: it refuses the orders in `NEEDS_THRUST` at any stage, unless the
craft is only to coast.
"""

from enum import Enum


class LegStage(Enum):
    UNASSIGNED = "unassigned"
    ASSIGNED = "assigned"  # it has a slot, and negotiates
    CLEARED = "cleared"  # it has the agreed paths
    ARMED = "armed"  # it will start when the time comes
    UNDER_WAY = "under way"
    FLOWN = "flown"
    SCRUBBED = "scrubbed"
    MISSED = "missed"  # the time came, and it was not armed


class LegCue(Enum):
    ASSIGNMENT = "assignment"
    CLEARANCE = "clearance"
    GO = "go"
    KEEP = "keep"
    SCRUB = "scrub"
    RETARGET = "retarget"
    START = "start"  # the leg's first knot has come
    END = "end"  # and its last


TRANSITIONS: dict[tuple[LegStage, LegCue], LegStage] = {
    (LegStage.UNASSIGNED, LegCue.ASSIGNMENT): LegStage.ASSIGNED,
    (LegStage.UNASSIGNED, LegCue.CLEARANCE): LegStage.CLEARED,  # it is complete in itself
    (LegStage.UNASSIGNED, LegCue.KEEP): LegStage.ARMED,  # a hold needs no agreement
    (LegStage.UNASSIGNED, LegCue.SCRUB): LegStage.SCRUBBED,  # orders may overtake one another
    (LegStage.ASSIGNED, LegCue.CLEARANCE): LegStage.CLEARED,
    (LegStage.ASSIGNED, LegCue.SCRUB): LegStage.SCRUBBED,
    (LegStage.CLEARED, LegCue.GO): LegStage.ARMED,
    (LegStage.CLEARED, LegCue.SCRUB): LegStage.SCRUBBED,
    (LegStage.CLEARED, LegCue.START): LegStage.MISSED,
    (LegStage.ARMED, LegCue.GO): LegStage.ARMED,
    (LegStage.ARMED, LegCue.KEEP): LegStage.ARMED,
    (LegStage.ARMED, LegCue.SCRUB): LegStage.SCRUBBED,
    (LegStage.ARMED, LegCue.START): LegStage.UNDER_WAY,
    # Once the swarm is under way the agreed path is the only safe one, so a late scrub changes nothing.
    (LegStage.UNDER_WAY, LegCue.KEEP): LegStage.UNDER_WAY,
    (LegStage.UNDER_WAY, LegCue.RETARGET): LegStage.UNDER_WAY,
    (LegStage.UNDER_WAY, LegCue.END): LegStage.FLOWN,
    (LegStage.SCRUBBED, LegCue.SCRUB): LegStage.SCRUBBED,
    (LegStage.MISSED, LegCue.SCRUB): LegStage.MISSED,
}

REFUSALS = {
    LegStage.UNASSIGNED: "it has no slot in that manoeuvre",
    LegStage.ASSIGNED: "it is not cleared",
    LegStage.CLEARED: "it is cleared already, and not under way",
    LegStage.ARMED: "it is armed already, and not under way",
    LegStage.UNDER_WAY: "the manoeuvre's time has come",
    LegStage.FLOWN: "that leg is over",
    LegStage.SCRUBBED: "it is scrubbed",
    LegStage.MISSED: "the manoeuvre's time has come",
}

NEEDS_THRUST = (LegCue.CLEARANCE, LegCue.GO, LegCue.RETARGET)
