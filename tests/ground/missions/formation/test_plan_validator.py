import numpy as np

from covey_flight.missions.formation.guidance.paths import coasting, propagate
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.messages import Announcement, Manoeuvre, Proposal
from covey_ground.missions.formation.agreement.record import LegRecord
from covey_ground.missions.formation.agreement.validator import PlanValidator
from support.formation import model


def test_a_conflict_is_found_whether_its_paths_are_new_or_were_seen_before():
    grid, names = model(steps=30), ["a", "b", "c"]

    def at(along_m):
        return coasting(0, 30, np.array([0, along_m, 0, 0, 0, 0.0]), 0.0)

    slots = [tuple(propagate(grid, at(along_m)).states[-1]) for along_m in (0, 100, 200)]
    order = Manoeuvre(0, 0, 30, slots, Rules("consensus", Spacing(50, 0.2), 3, 0.1, 1.0, 1))
    validator, leg = PlanValidator(grid, names, order, {}), LegRecord()
    for places_m, unsafe in [
        ((0, 100, 200), []),
        ((0, 100, 130), [("b", "c")]),
        ((-10, 100, 130), [("b", "c")]),
        ((-10, 100, 200), []),
        ((70, 100, 200), [("a", "b")]),
    ]:
        for rank, (name, along_m) in enumerate(zip(names, places_m, strict=True)):
            leg.proposals[name] = Proposal(0, 0, Announcement(0, rank, 0, 0.0, False, at(along_m)), False)
        validator.review(leg)
        assert leg.unsafe == unsafe
