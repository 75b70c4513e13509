"""The onboard table of a leg's stages, through the app that follows it."""

import numpy as np
import pytest

from covey_flight.astro.forces import Forces
from covey_flight.astro.orbits import state_from_elements
from covey_flight.missions.formation.apps.guidance import Guidance
from covey_flight.missions.formation.guidance.paths import encode
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.messages import (
    Assigned,
    BurnPlan,
    BurnPlanScrubbed,
    Clearance,
    CraftSettings,
    Go,
    Keep,
    Retarget,
    Safing,
    Scrub,
    Standing,
    StateEstimate,
)
from covey_flight.missions.formation.navigation.kalman import Noise
from covey_flight.missions.formation.stages import LegCue, LegStage
from covey_flight.missions.formation.timetable import Briefing
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.wire.messages import CommandOutcome
from support.formation import VEHICLE
from support.nodes import Alone

REFERENCE = tuple(state_from_elements(7e6).tolist())
TRACK = ReferenceTrack(REFERENCE, Forces(), 0.0, 0.0, ((1000.0, 10),))
LATER = TRACK.steps_between(TRACK.reference_at(1000.0), 1000.0, 2000.0, 10)
RULES, HERE = Rules("consensus", Spacing(50.0, 0.2), 2, 0.1, 1.0, 1), (0.0, 100.0, 0.0, 0.0, 0.0, 0.0)


def clearance(leg, track, state=HERE, burn_m_s2=1e-6):
    path = encode(0, np.array(state), np.eye(10, 3) * burn_m_s2, 0.0)
    return Clearance(leg, path, {}, Briefing(track), RULES, target=HERE)


CUES = {
    LegCue.ASSIGNMENT: Assigned(0, HERE, RULES),
    LegCue.CLEARANCE: clearance(0, TRACK),
    LegCue.GO: Go(0),
    LegCue.KEEP: Keep(0, 0, 0, 10, "orbit", HERE, {}, RULES, Briefing(TRACK)),
    LegCue.SCRUB: Scrub(0),
    LegCue.RETARGET: Retarget(0, (0.0, 101.0, 0.0, 0.0, 0.0, 0.0), {}),
    LegCue.START: 0.0,
    LegCue.END: 1000.0,
}
ASSIGN, CLEAR, GO, KEEP, SCRUB, RETARGET, START, END = LegCue
WAYS = {
    LegStage.UNASSIGNED: [],
    LegStage.ASSIGNED: [ASSIGN],
    LegStage.CLEARED: [ASSIGN, CLEAR],
    LegStage.ARMED: [ASSIGN, CLEAR, GO],
    LegStage.UNDER_WAY: [ASSIGN, CLEAR, GO, START],
    LegStage.FLOWN: [ASSIGN, CLEAR, GO, START, END],
    LegStage.SCRUBBED: [ASSIGN, CLEAR, GO, SCRUB],
    LegStage.MISSED: [ASSIGN, CLEAR, START],
}
# What each cue leads to. An order fails at "x", and "-" changes nothing.
EXPECTED = """
            ASSIGNMENT  CLEARANCE  GO     KEEP       SCRUB     RETARGET   START      END
UNASSIGNED  ASSIGNED    CLEARED    x      ARMED      SCRUBBED  x          -          -
ASSIGNED    -           CLEARED    x      x          SCRUBBED  x          -          -
CLEARED     -           x          ARMED  x          SCRUBBED  x          MISSED     MISSED
ARMED       -           x          ARMED  ARMED      SCRUBBED  x          UNDER_WAY  FLOWN
UNDER_WAY   -           x          x      UNDER_WAY  x         UNDER_WAY  -          FLOWN
FLOWN       -           x          x      x          x         x          -          -
SCRUBBED    -           x          x      x          SCRUBBED  x          -          -
MISSED      -           x          x      x          MISSED    x          -          -
"""
HEADER, *ROWS = (line.split() for line in EXPECTED.strip().splitlines())
CELLS = {(row[0], cue): cell for row in ROWS for cue, cell in zip(HEADER, row[1:], strict=True)}


def give(craft, cue):
    if not isinstance(message := CUES[cue], float):
        return craft.step(message)
    craft.now_s = max(craft.now_s, message)
    leg, track = (0, TRACK) if craft.now_s < LATER.start_s else (1, LATER)
    place = (craft.now_s, leg, track, 0, None)
    return craft.step(StateEstimate(*place, HERE, (0, 0, 0), [0.0] * 36, 0, 0.0, 1.0, None, None))


def craft_at(stage):
    craft = Alone(Guidance, CraftSettings(VEHICLE, Noise()))
    craft.now_s = -50.0
    for cue in WAYS[stage]:
        give(craft, cue)
    return craft


def stage_of(craft):
    stored = craft.app.storage.get("leg/0", dict)
    return LegStage(stored["stage"]) if stored else LegStage.UNASSIGNED


def refusal(cycle):
    return next((each.detail for each in cycle.notices if isinstance(each, CommandOutcome)), "")


@pytest.mark.parametrize("cue", LegCue)
@pytest.mark.parametrize("stage", LegStage)
def test_every_cue_at_every_stage(stage, cue):
    craft, expected = craft_at(stage), CELLS[stage.name, cue.name]
    assert stage_of(craft) is stage
    cycle = give(craft, cue)
    assert stage_of(craft) is (stage if expected in "x-" else LegStage[expected])
    assert bool(refusal(cycle)) == (expected == "x")
    burns = [each.encoded.burns for each in cycle.notices if isinstance(each, BurnPlan)]
    if cue in (GO, SCRUB):  # only an obeyed Go loads burns, and an obeyed Scrub takes them out again
        assert any(burns) == (cue is GO and expected == "ARMED")
        assert (BurnPlanScrubbed(0.0) in cycle.notices) == (cue is SCRUB and stage is LegStage.ARMED)


@pytest.mark.parametrize(
    ("stage", "cue"), [(LegStage.ASSIGNED, CLEAR), (LegStage.CLEARED, GO), (LegStage.UNDER_WAY, RETARGET)]
)
def test_safe_mode_refuses_whatever_would_lead_to_thrust(stage, cue):
    craft = craft_at(stage)
    craft.step(Safing(True))
    assert refusal(give(craft, cue)) == "it is in safe mode" and stage_of(craft) is stage


def test_a_stage_survives_a_reboot():
    craft = craft_at(LegStage.SCRUBBED)
    craft.reboot()
    assert refusal(give(craft, GO)) == "it is scrubbed"


@pytest.mark.parametrize(
    ("off_m", "told"), [(1, ""), (64, "it will be 64 m from the start of its agreed path")]
)
def test_a_craft_does_not_arm_for_a_path_that_starts_where_it_will_not_be(off_m, told):
    craft = craft_at(LegStage.ASSIGNED)
    craft.step(clearance(0, TRACK, burn_m_s2=0), Go(0))
    give(craft, START)
    later = clearance(1, LATER, (0.0, 100.0 + off_m, 0.0, 0.0, 0.0, 0.0))
    assert refusal(craft.step(Assigned(1, HERE, RULES), later, Go(1))) == told


@pytest.mark.parametrize(("stage", "is_kept"), [(LegStage.ARMED, True), (LegStage.SCRUBBED, False)])
def test_a_hold_is_kept_only_after_the_manoeuvre_that_leads_to_it(stage, is_kept):
    craft = craft_at(stage)
    craft.step(Keep(1, 0, 0, 10, "orbit", HERE, {}, RULES, Briefing(LATER), follows=0))
    assert any(isinstance(each, BurnPlan) for each in give(craft, END).notices) == is_kept


@pytest.mark.parametrize(
    ("stage", "heard", "then"),
    [
        (LegStage.CLEARED, "armed", LegStage.ARMED),
        (LegStage.ARMED, "scrubbed", LegStage.SCRUBBED),
        (LegStage.SCRUBBED, "armed", LegStage.SCRUBBED),
        (LegStage.ASSIGNED, "armed", LegStage.ASSIGNED),
        (LegStage.UNDER_WAY, "scrubbed", LegStage.UNDER_WAY),
    ],
)
def test_a_craft_that_missed_a_go_or_a_scrub_takes_it_from_a_neighbour(stage, heard, then):
    craft = craft_at(stage)
    craft.step(Standing(0, heard))
    assert stage_of(craft) is then
