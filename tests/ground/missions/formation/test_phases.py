"""The coordinator's table of phases, through the app that follows it."""

import functools

import msgspec
import numpy as np
import pytest

import covey
from covey.missions.formation.problem import problem_of
from covey_flight.missions.formation.guidance.paths import coasting
from covey_flight.missions.formation.messages import (
    Announcement,
    Attendance,
    Bid,
    Distress,
    Proposal,
    Recovered,
)
from covey_flight.wire.codec import kind_of
from covey_ground.missions.formation.agreement.coordinator import Coordinator, CoordinatorSettings
from covey_ground.missions.formation.agreement.phases import TRANSITIONS, Milestone, Phase
from covey_ground.missions.formation.places import FormationPlace
from covey_ground.missions.formation.requests import Abort, Approve, Reconfigure, Reject
from covey_ground.ops.commander import CommandEnded, SendCommand
from support.nodes import Alone

ELEMENTS = {"a": (0, 100, 0, 0, 0, 0), "b": (0, -100, 0, 0, 0, 0)}
ASKED = Reconfigure(tuple(FormationPlace(roe_m=each) for each in ELEMENTS.values()), 1000.0, start_s=1000.0)


@functools.cache
def settings():
    formation = {
        "start": [{"name": name, "roe_m": list(each)} for name, each in ELEMENTS.items()],
        "then": [{"hold_s": 100}],
        "step_s": 100,
        "lead_s": 200,
        "tolerance_m": 5,
    }
    problem = problem_of(
        covey.load("formation-9", {"formation": formation, "environment": {"j2": False, "drag": False}})
    )
    return CoordinatorSettings(problem.terms, problem.script)


class Ground(Alone):
    """Two craft that need only coast to their slots. The request is made at t = 100 s."""

    def __init__(self, asked=ASKED):
        super().__init__(Coordinator, settings())
        self.starts = {slot.name: slot.state for slot in settings().script.start.slots}
        self.now_s, self.sent, self.keys = 100.0, [], {}
        self.hear(asked)

    @property
    def request(self):
        return self.app.report().requests[0]

    def hear(self, *messages, sender="ticket", at_s=0.0):
        self.now_s = max(self.now_s, at_s)
        for order in self.step(*messages, sender=sender).notices:
            if isinstance(order, SendCommand):
                self.sent.append(kind_of(order.command))
                self.keys[self.sent[-1]] = order.request

    def attend(self, names="ab"):
        call, legs = self.request.attempt.call if self.request.attempt else 0, [*range(4)]
        for name in names:
            told = Attendance(call, self.now_s, self.now_s, self.starts[name], None, 1.0, legs[:2], False, 0)
            self.hear(told, sender=name)

    def bid(self, exact=(0, 1)):
        for index, (name, state) in enumerate(self.starts.items()):
            fuel = (1 - np.eye(2, dtype="<f4"))[index].tobytes()
            self.hear(Bid(self.request.leg or 0, state, 1.0, fuel, list(exact)), sender=name)

    def propose(self, **starts):
        leg = self.request.leg or 0
        for index, (name, state) in enumerate((self.starts | starts).items()):
            path = coasting(0, 10, np.array(state), 0.0)
            self.hear(Proposal(leg, 0, Announcement(leg, index, 0, 0.0, False, path), True), sender=name)
        self.hear(at_s=self.now_s + 1)

    def answer(self, stage="completed", names="ab", order=None):
        """To the last order that was sent."""
        key = self.keys[order or next(reversed(self.keys))]
        self.hear(*(CommandEnded(key, name, stage, "") for name in names))

    def distress(self):
        self.hear(Distress(1, self.starts["a"], 1, t_s=self.now_s), sender="a")


EVENTS = {
    "roll": Ground.attend,
    "bounds": lambda ground: ground.bid(exact=()),
    "bids": Ground.bid,
    "paths": Ground.propose,
    "approve": lambda ground: ground.hear(Approve(1)),
    "reject": lambda ground: ground.hear(Reject(1)),
    "abort": lambda ground: ground.hear(Abort()),
    "answers": Ground.answer,
    "one": lambda ground: ground.answer(names="a"),
    "refusal": lambda ground: ground.answer("failed"),
    "distress": Ground.distress,
    "late": lambda ground: ground.hear(at_s=995),
    "start": lambda ground: ground.hear(at_s=1002),
    "end": lambda ground: ground.hear(at_s=2002),
}
ORDER = ["roll", "bids", "paths", "approve", "answers", "answers"]
AGREEING = (
    Phase.CALLING,
    Phase.BIDDING,
    Phase.NEGOTIATING,
    Phase.PROPOSED,
    Phase.CLEARING,
    Phase.ARMING,
    Phase.ARMED,
)
WAYS = {phase: ORDER[:count] for count, phase in enumerate(AGREEING)} | {
    Phase.WAITING: [],
    Phase.LAPSED: [*ORDER[:3], "late"],
    Phase.RECALLING: [*ORDER, "abort"],
    Phase.SCRUBBING: [*ORDER, "abort", "roll"],
    Phase.UNDER_WAY: [*ORDER, "start"],
    Phase.ABORTING: [*ORDER, "start", "abort"],
    Phase.FLOWN: [*ORDER, "end"],
    Phase.ABORTED: [*ORDER, "abort", "roll", "answers"],
    Phase.REJECTED: ["reject"],
    Phase.CALLED_OFF: ["late"],
}
CHANGES = {Phase.WAITING: {"approved": True}, Phase.LAPSED: {"start_s": None}}
# The phase that each event leads to, in the end. "-" changes nothing.
EXPECTED = """
            roll      bounds bids        paths    approve  reject   abort     answers one     refusal    distress   late       start      end
WAITING     -         -      -           -        -        REJECTED -         -       -       -          -          CALLED_OFF CALLED_OFF CALLED_OFF
CALLING     BIDDING   -      -           -        -        REJECTED -         -       -       -          -          CALLED_OFF CALLED_OFF CALLED_OFF
BIDDING     -         -      NEGOTIATING -        -        REJECTED -         -       -       CALLED_OFF CALLED_OFF CALLED_OFF CALLED_OFF CALLED_OFF
NEGOTIATING -         -      -           PROPOSED -        REJECTED -         -       -       -          CALLED_OFF CALLED_OFF CALLED_OFF CALLED_OFF
PROPOSED    -         -      -           -        CLEARING REJECTED -         -       -       -          CALLED_OFF CALLED_OFF CALLED_OFF CALLED_OFF
LAPSED      -         -      -           -        CALLING  REJECTED -         -       -       -          -          -          -          -
CLEARING    -         -      -           -        -        REJECTED ABORTED   ARMING  -       CALLED_OFF CALLED_OFF CALLED_OFF CALLED_OFF CALLED_OFF
ARMING      -         -      -           -        -        -        -         ARMED   -       SCRUBBING  SCRUBBING  -          UNDER_WAY  UNDER_WAY
ARMED       -         -      -           -        -        -        RECALLING -       -       RECALLING  RECALLING  -          UNDER_WAY  FLOWN
RECALLING   SCRUBBING -      -           -        -        -        -         -       -       -          -          -          ABORTING   ABORTED
SCRUBBING   -         -      -           -        -        -        -         ABORTED ABORTED -          -          -          ABORTING   ABORTED
UNDER_WAY   -         -      -           -        -        -        ABORTING  -       -       -          -          -          -          FLOWN
ABORTING    -         -      -           -        -        -        -         -       -       -          -          -          -          ABORTED
FLOWN       -         -      -           -        -        -        -         -       -       -          -          -          -          -
ABORTED     -         -      -           -        -        -        -         -       -       -          -          -          -          -
REJECTED    -         -      -           -        -        -        -         -       -       -          -          -          -          -
CALLED_OFF  -         -      -           -        -        -        -         -       -       -          -          -          -          -
"""  # noqa: E501
HEADER, *ROWS = (line.split() for line in EXPECTED.strip().splitlines())
CELLS = {(row[0], event): cell for row in ROWS for event, cell in zip(HEADER, row[1:], strict=True)}
ORDERS = {
    "CALLING": "RollCall",
    "BIDDING": "Manoeuvre",
    "NEGOTIATING": "Assignment",
    "CLEARING": "Clearance",
    "ARMING": "Go",
    "RECALLING": "RollCall",
    "SCRUBBING": "Scrub",
}


def ground_at(phase):
    ground = Ground(msgspec.structs.replace(ASKED, **CHANGES.get(phase, {})))
    for event in WAYS[phase]:
        EVENTS[event](ground)
    ground.sent.clear()
    assert ground.request.phase is phase
    return ground


@pytest.mark.parametrize("phase", Phase)
def test_every_event_in_every_phase_after_a_reboot(phase):
    reached = {}
    for event, happen in EVENTS.items():
        ground, expected = ground_at(phase), CELLS[phase.name, event]
        ground.reboot()
        happen(ground)
        reached[event] = "-" if ground.request.phase is phase else ground.request.phase.name
        assert ("Go" in ground.sent) == (expected == "ARMING"), event
        if reached[event] in ORDERS:
            assert ground.sent[-2:] == [ORDERS[reached[event]]] * 2, event
        if (phase, event) == (Phase.BIDDING, "bounds"):
            assert ground.sent == ["BidRequest"] * 2
    assert reached == {event: CELLS[phase.name, event] for event in EVENTS}


def test_the_table_uses_every_phase_and_milestone():
    assert set(TRANSITIONS.values()) == set(Phase)
    assert {milestone for _, milestone in TRANSITIONS} == set(Milestone)
    assert not [phase for phase, _ in TRANSITIONS if phase.is_outcome]


def test_safe_mode_while_another_answer_to_go_is_late_scrubs():
    ground = ground_at(Phase.ARMING)
    ground.answer(names="a")
    ground.distress()
    assert ground.sent == ["Scrub"] * 2
    ground.answer(names="b", order="Go")
    ground.answer()
    assert ground.request.phase is Phase.CALLED_OFF and "a went into safe mode" in ground.request.detail


def test_a_distress_that_is_overtaken_by_its_recovery_is_ignored():
    ground = ground_at(Phase.ARMED)
    ground.hear(Recovered(2), sender="a")
    ground.distress()
    assert ground.request.phase is Phase.ARMED


def test_no_craft_is_scrubbed_while_another_cannot_hear():
    ground = ground_at(Phase.RECALLING)
    ground.attend(names="a")
    ground.hear(at_s=900)
    assert ground.request.phase is Phase.RECALLING and "Scrub" not in ground.sent


def test_the_run_goes_on_and_the_others_are_warned_while_a_craft_may_not_have_heard_the_scrub():
    ground = ground_at(Phase.SCRUBBING)
    ground.answer(names="a")
    ground.hear(at_s=900)
    assert ground.app.report().end_s == 2000 and "Beware" in ground.sent
    ground.answer(names="b", order="Scrub")
    assert ground.app.report().end_s < 1010


@pytest.mark.parametrize(
    ("start", "told"),
    [((0, 20.0, 0, -0.1, 0.15, 0), "a with b"), ((0, -101.0, 0, 0, 0, 0), "b with its slot")],
)
def test_paths_that_meet_or_miss_their_slots_are_never_proposed(start, told):
    ground = ground_at(Phase.NEGOTIATING)
    ground.hear(Approve(1))
    ground.propose(b=start)
    EVENTS["late"](ground)
    assert "Clearance" not in ground.sent and told in ground.request.detail
