import functools
import itertools

import numpy as np
import pytest

from covey_flight.astro.forces import Forces
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import Spacing, clearances_m
from covey_flight.missions.formation.guidance.trajectory import plan_path
from covey_ground.missions.formation.agreement.validator import PlanValidator
from covey_ground.missions.formation.legs.assignment import collision_aware, least_fuel
from covey_ground.missions.formation.legs.conflicts import conflicts, pairs_within
from covey_ground.missions.formation.legs.slots import match_energy, ring
from support.formation import model, on_ring, tender, transfer


def test_energy_matching_stops_a_ring_from_drifting():
    grid = model(duration_s=5 * 5580, steps=300)
    plain = ring(250, np.radians(np.arange(0, 360, 30)), grid.mean_motion_rad_s)
    matched = match_energy(plain, np.array(grid.track.reference), Forces())

    def drift_m(states):
        along = np.array([grid.nonlinear(0, state, np.zeros((300, 3)), 0.0)[:, 1] for state in states])
        return np.abs(along[:, 240:300].mean(axis=1) - along[:, :60].mean(axis=1)).max()

    assert drift_m(matched) < drift_m(plain) / 3
    # What remains is the precession of another inclination, which these two phases do not have.
    assert drift_m(matched[[3, 9]]) < 0.3


def test_the_pair_search_misses_no_pair():
    grid, random = model(steps=40), np.random.default_rng(2)
    states = [
        on_ring(grid, random.uniform(50, 600), random.uniform(0, 360), random.random() < 0.5)
        for _ in range(40)
    ]
    paths = [Trajectory.flown(grid, 0, state, np.zeros((40, 3)), 0.0) for state in states]
    near = {
        (a, b) for a, b in itertools.combinations(range(40), 2) if clearances_m(paths[a], paths[b]).min() < 80
    }
    assert near and near <= set(pairs_within(paths, 80))
    assert pairs_within(paths, 80, range(20)) == [pair for pair in pairs_within(paths, 80) if pair[1] >= 20]


def test_the_validator_remembers_the_conflicts_of_paths_that_stay():
    grid, random, spacing = model(steps=40), np.random.default_rng(3), Spacing(80, 0.2)

    def drawn():
        state = on_ring(grid, random.uniform(50, 400), random.uniform(0, 360), random.random() < 0.5)
        return Trajectory.flown(grid, 0, state, np.zeros((40, 3)), 0.0)

    validator = PlanValidator(tender(grid, [], [], spacing))
    paths = [drawn() for _ in range(15)]
    for share in (0, 0, 0.2, 0.2, 0.5, 1):
        paths = [drawn() if random.random() < share else path for path in paths]
        assert validator._conflicts_among(paths) == sorted(conflicts(paths, spacing)) != []


@functools.cache
def path_of(craft, slot):
    grid = model(steps=60)
    return plan_path(transfer(grid, on_ring(grid, 100, 72 * craft), on_ring(grid, 100, 72 * slot + 11, True)))


@pytest.mark.parametrize("safe_m", [20, 35, 50, 110])
def test_lazy_conflicts_find_what_trying_every_assignment_finds(safe_m):
    spacing = Spacing(safe_m, 0.2)
    fuel = np.array([[path_of(craft, slot).delta_v_m_s for slot in range(5)] for craft in range(5)])
    tried = [
        (len(conflicts([path_of(*pair) for pair in enumerate(slots)], spacing)), fuel[range(5), slots].sum())
        for slots in itertools.permutations(range(5))
    ]
    choice = collision_aware(fuel, path_of, spacing, 500)
    assert not choice.limit_reached
    assert len(choice.conflicts) == min(tried)[0]
    if not choice.conflicts:
        assert fuel[range(5), choice.slots].sum() == pytest.approx(min(tried)[1], rel=1e-3)


def test_spare_slots_and_impossible_entries():
    assert least_fuel(np.array([[1.0, 2.0, 9.0], [1.5, np.inf, 8.0]])).tolist() == [1, 0]
