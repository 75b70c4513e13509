"""The coordinator's table of phases, through the app that follows it."""

import numpy as np
import pytest

from covey_flight.astro.forces import Forces
from covey_flight.astro.orbits import state_from_elements
from covey_flight.missions.formation.guidance.paths import Trajectory, coasting
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.messages import (
    Announcement,
    Bid,
    Distress,
    Manoeuvre,
    Proposal,
    Recovered,
)
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import ReferenceTrack
from covey_flight.wire.codec import kind_of
from covey_flight.wire.devices import EndRun
from covey_ground.missions.formation.agreement.coordinator import Coordinator, CoordinatorSettings, LegRequest
from covey_ground.missions.formation.agreement.phases import TRANSITIONS, Milestone, Phase
from covey_ground.ops.commander import CommandEnded, SendCommand
from support.formation import VEHICLE
from support.nodes import Alone

TRACK = ReferenceTrack(
    tuple(state_from_elements(7e6).tolist()), Forces(), 0.0, -200.0, ((0.0, 2), (1000.0, 10))
)
STARTS = {"a": np.array([0, 100.0, 0, 0, 0, 0]), "b": np.array([0, -100.0, 0, 0, 0, 0])}


class Ground(Alone):
    """Two craft that need only coast to their slots. The lead time begins at t = -100 s."""

    def __init__(self, starts=STARTS, spacing=Spacing(50.0, 0.2), off_m=0.0):  # noqa: B008
        self.paths = {name: coasting(2, 10, state, 0.0) for name, state in starts.items()}
        ends = [
            Trajectory.flown(model_of(TRACK, 2), 2, each, np.zeros((10, 3)), 0.0).states[-1]
            + [off_m, 0, 0, 0, 0, 0]
            for each in starts.values()
        ]
        order = Manoeuvre(
            0, 2, 12, [tuple(each.tolist()) for each in ends], Rules("consensus", spacing, 2, 0.1, 1.0, 1)
        )
        super().__init__(
            Coordinator, CoordinatorSettings(TRACK, dict.fromkeys(starts, VEHICLE), [order], 100.0, 5)
        )
        self.now_s, self.sent, self.ended = -150.0, [], False

    @property
    def leg(self):
        return self.app.report().legs[0]

    def hear(self, *messages, sender="ground", at_s=None):
        self.now_s = max(self.now_s, self.now_s if at_s is None else at_s)
        cycle = self.step(*messages, sender=sender)
        self.sent += [kind_of(each.command) for each in cycle.notices if isinstance(each, SendCommand)]
        self.ended |= any(isinstance(each, EndRun) for each in cycle.actuations)

    def bid(self, exact=(0, 1)):
        for index, (name, path) in enumerate(self.paths.items()):
            self.hear(
                Bid(0, path.state, 1.0, (1 - np.eye(2, dtype="<f4"))[index].tobytes(), list(exact)),
                sender=name,
            )

    def propose(self):
        for index, (name, path) in enumerate(self.paths.items()):
            self.hear(Proposal(0, 0, Announcement(0, index, 0, 0.0, False, path), True), sender=name)
        self.hear(at_s=self.now_s + 1)

    def answer(self, stage="completed", phase=None, names="ab"):
        key = LegRequest(0, phase or self.leg.phase).key
        self.hear(*(CommandEnded(key, name, stage, "") for name in names))

    def distress(self):
        self.hear(Distress(1, self.paths["a"].state, 1), sender="a")


EVENTS = {
    "lead": lambda ground: ground.hear(at_s=-100),
    "bounds": lambda ground: ground.bid(exact=()),
    "bids": Ground.bid,
    "paths": Ground.propose,
    "answers": Ground.answer,
    "one": lambda ground: ground.answer(names="a"),
    "refusals": lambda ground: ground.answer("failed"),
    "stale": lambda ground: ground.answer(phase=Phase.WAITING),
    "distress": Ground.distress,
    "recovery": lambda ground: ground.hear(Recovered(2), sender="a"),
    "late": lambda ground: ground.hear(at_s=-5),
    "start": lambda ground: ground.hear(at_s=2),
}
ORDER = ["lead", "bids", "paths", "answers", "answers", "late"]
WAYS = {phase: ORDER[:count] for count, phase in enumerate(list(Phase)[:7])}
WAYS |= {Phase.SCRUBBED: ["lead", "late"], Phase.ENDED: ["lead", "late", "start"]}
# The first letters of the phase that each event leads to; "-" changes nothing.
EXPECTED = """
             lead  bounds  bids  paths  answers  one  refusals  stale  distress  recovery  late  start
WAITING      BID   -       -     -      -        -    -         -      -         -         SCR   END
BIDDING      -     -       NEG   -      -        -    -         -      -         -         SCR   END
NEGOTIATING  -     -       -     CLE    -        -    -         -      -         -         SCR   END
CLEARING     -     -       -     -      ARM      -    -         -      SCR       -         SCR   END
ARMING       -     -       -     -      GO       -    -         -      SCR       -         SCR   COM
GO           -     -       -     -      -        -    -         -      SCR       -         COM   COM
COMMITTED    -     -       -     -      -        -    -         -      -         -         -     -
SCRUBBED     -     -       -     -      -        -    -         -      -         -         -     END
ENDED        -     -       -     -      -        -    -         -      -         -         -     -
"""
HEADER, *ROWS = (line.split() for line in EXPECTED.strip().splitlines())
CELLS = {(row[0], event): cell for row in ROWS for event, cell in zip(HEADER, row[1:], strict=True)}
ORDERS = {"BID": "Manoeuvre", "NEG": "Assignment", "CLE": "Clearance", "ARM": "Go", "SCR": "Scrub"}


def ground_at(phase, **keys):
    ground = Ground(**keys)
    for event in WAYS[phase]:
        EVENTS[event](ground)
    ground.sent.clear()
    return ground


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("phase", Phase)
def test_every_event_in_every_phase(phase, event):
    ground, expected = ground_at(phase), CELLS[phase.name, event]
    assert ground.leg.phase is phase
    ground.reboot()
    EVENTS[event](ground)
    assert ground.leg.phase.name.startswith(phase.name if expected == "-" else expected)
    assert ground.ended == (ground.leg.phase is Phase.ENDED)
    assert ("Go" in ground.sent) == (expected == "ARM")
    if expected in ORDERS:
        assert ground.sent[-2:] == [ORDERS[expected]] * 2
    if (phase, event) == (Phase.BIDDING, "bounds"):
        assert ground.sent == ["BidRequest"] * 2


def test_the_table_uses_every_phase_and_milestone():
    assert {*TRANSITIONS.values(), Phase.WAITING} == set(Phase)
    assert {milestone for _, milestone in TRANSITIONS} == set(Milestone)


def test_safe_mode_while_another_answer_to_go_is_late_scrubs():
    ground = ground_at(Phase.ARMING)
    ground.answer(names="a")
    ground.distress()
    assert ground.sent == ["Scrub"] * 2
    ground.answer(phase=Phase.ARMING, names="b")
    assert ground.leg.phase is Phase.SCRUBBED and "a went into safe mode" in ground.leg.scrub_reason


def test_a_distress_that_is_overtaken_by_its_recovery_is_ignored():
    ground = ground_at(Phase.GO)
    EVENTS["recovery"](ground)
    ground.distress()
    assert ground.leg.phase is Phase.GO


def test_the_run_goes_on_while_an_armed_craft_may_not_have_heard_the_scrub():
    ground = ground_at(Phase.GO)
    ground.distress()
    ground.answer(names="a")
    EVENTS["start"](ground)
    assert ground.leg.phase is Phase.SCRUBBED and not ground.ended
    ground.answer(names="b")
    assert ground.ended


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"starts": STARTS | {"b": np.array([0, 20.0, 0, -0.1, 0.15, 0])}}, "a with b"),
        ({"off_m": 1.0}, "a with its slot"),
    ],
)
def test_paths_that_meet_or_miss_their_slots_are_never_cleared(keys, told):
    ground = ground_at(Phase.CLEARING, **keys)
    EVENTS["late"](ground)
    assert "Clearance" not in ground.sent and told in ground.leg.scrub_reason
