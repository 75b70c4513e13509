import numpy as np
import pytest

from covey_flight.missions.formation.guidance.paths import coasting, propagate
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.messages import Announcement, Proposal, fallback_name
from covey_ground.missions.formation.agreement.record import Attempt
from covey_ground.missions.formation.agreement.validator import PlanValidator
from support.formation import model, tender

GRID, NAMES, PLACES_M = model(steps=30), ["a", "b", "c"], (0, 100, 200)


def at(along_m):
    return coasting(0, 30, np.array([0, along_m, 0, 0, 0, 0.0]), 0.0)


def validator_with(**more):
    slots = [tuple(propagate(GRID, at(along_m)).states[-1]) for along_m in PLACES_M]
    return PlanValidator(tender(GRID, NAMES, slots, Spacing(50, 0.2), **more))


def unsafe(validator, places_m):
    attempt = Attempt(0.0, 0.0, None, 0, slots={name: slot for slot, name in enumerate(NAMES)})
    for rank, (name, along_m) in enumerate(zip(NAMES, places_m, strict=True)):
        attempt.proposals[name] = Proposal(0, 0, Announcement(0, rank, 0, 0.0, False, at(along_m)), False)
    validator.review(attempt)
    assert bool(attempt.agreed) == (not attempt.unsafe)
    return attempt.unsafe


def test_a_conflict_or_a_missed_slot_is_found_whether_its_paths_are_new_or_were_seen_before():
    validator = validator_with()
    for places_m, expected in [
        ((0, 100, 200), []),
        ((0, 100, 130), [("b", "c"), ("c", "its slot")]),
        ((-10, 100, 130), [("b", "c"), ("a", "its slot"), ("c", "its slot")]),
        ((-10, 100, 200), [("a", "its slot")]),
        ((70, 100, 200), [("a", "b"), ("a", "its slot")]),
    ]:
        assert unsafe(validator, places_m) == expected


@pytest.mark.parametrize(("along_m", "expected"), [(80, [("b", fallback_name("a"))]), (20, [])])
def test_a_way_back_must_clear_the_path_of_any_other_craft_that_misses_the_abort(along_m, expected):
    assert unsafe(validator_with(fallbacks={"a": at(along_m)}), PLACES_M) == expected
