"""What a replan keeps to, beyond its corridor."""

import dataclasses
from collections import Counter

import numpy as np
import pytest

from covey_flight import GuidanceTask, Situation
from covey_flight.missions.formation.guidance.horizon import ShrinkingHorizon
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import Spacing, clearances_m
from support.formation import model, transfer


def horizon_beside(grid, spacing, other_state, agreed_m_s2):
    own = Trajectory.flown(grid, 0, np.zeros(6), agreed_m_s2, 0.0)
    other = Trajectory.flown(grid, 0, np.array(other_state, float), 0 * agreed_m_s2, 0.0)
    task = GuidanceTask(
        "a",
        transfer(grid, own.states[0], own.states[-1]),
        own,
        {"b": other},
        Rules("consensus", spacing, 4, 0.1, 1.0, 1),
    )
    return ShrinkingHorizon(task), other


def situation(state=(0,) * 6, step=0, sigmas=(0,) * 6, steps_without_fix=0):
    covariance = np.diag(np.square(sigmas, dtype=float))
    return Situation(
        0.0,
        step,
        np.array(state, float),
        np.zeros(3),
        9.0,
        [],
        print,
        Counter(),
        covariance,
        steps_without_fix,
    )


def test_a_replan_whose_work_runs_out_leaves_the_last_plan(monkeypatch):
    outcomes = []
    for limit in (1e9, 1e-9):
        monkeypatch.setattr("covey_flight.missions.formation.guidance.trajectory._MOST_WORK", limit)
        horizon, _ = horizon_beside(
            model(duration_s=2000, steps=100), Spacing(50.0, 1.0), [0, 51.5, 0, 0, 0, 0], np.zeros((100, 3))
        )
        before = horizon.path
        horizon._walls = dataclasses.replace(horizon._walls, floors_m=horizon._walls.floors_m + 0.5)
        outcomes.append((horizon.replan(situation([0, 0, 0, 0, 0.02, 0])), horizon.path is before))
    assert outcomes == [(True, False), (False, True)]


def test_a_craft_without_fixes_backs_away_from_its_neighbour():
    grid, gaps_m = model(duration_s=2000, steps=100), []
    for steps_without_fix in (0, 3):
        horizon, other = horizon_beside(grid, Spacing(50.0, 1.0), [0, 51.5, 0, 0, 0, 0], np.zeros((100, 3)))
        horizon.replan(situation(sigmas=[0.8] * 3 + [1e-4] * 3, steps_without_fix=steps_without_fix))
        gaps_m.append(clearances_m(horizon.path, other)[15:28].min())
    assert gaps_m[0] == pytest.approx(51.5, abs=0.3) and gaps_m[1] > 53


@pytest.mark.parametrize(("off_m", "is_due"), [(0.5, False), (4, True)])
def test_a_miss_is_chased_only_once_it_stands_out_from_the_noise(off_m, is_due):
    horizon, _ = horizon_beside(
        model(duration_s=400, steps=20), Spacing(50.0, 40.0), [0, 500, 0, 0, 0, 0], np.zeros((20, 3))
    )
    assert horizon.is_due(situation([0, off_m, 0, 0, 0, 0], 10, [1] * 3 + [1e-3] * 3)) == is_due
