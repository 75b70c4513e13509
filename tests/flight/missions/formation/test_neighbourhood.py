from collections import Counter

import numpy as np
import pytest

from covey_flight.arrays import nearest_points, norm
from covey_flight.missions.formation.apps.neighbourhood import Neighbourhood, lower_bounds_m
from covey_flight.missions.formation.guidance.paths import encode, outline_of, propagate
from covey_flight.missions.formation.messages import Announcement
from support.formation import model, on_ring


def paths_on_rings(grid, count, random):
    steps = grid.last - grid.first
    states = [
        on_ring(grid, random.uniform(50, 600), random.uniform(0, 360), random.random() < 0.5)
        for _ in range(count)
    ]
    return [propagate(grid, encode(0, state, np.zeros((steps, 3)), 0.0)) for state in states]


def distance_m(a, b):
    return norm(nearest_points(a.positions_m - b.positions_m)).min()


@pytest.mark.parametrize(("duration_s", "steps"), [(600, 7), (6000, 107), (30_000, 200)])
def test_an_outline_never_overstates_a_distance(duration_s, steps):
    own, *others = paths_on_rings(model(duration_s=duration_s, steps=steps), 30, np.random.default_rng(1))
    exact_m = np.array([distance_m(own, other) for other in others])
    bounds_m = np.array(
        lower_bounds_m(own.outline, [outline_of(own.model, each.encode()) for each in others])
    )
    assert (bounds_m <= exact_m + 1e-9).all()
    assert np.median(bounds_m / exact_m) > 0.2


def test_the_neighbours_stay_right_as_paths_wander():
    grid, random = model(steps=50), np.random.default_rng(2)
    paths, odometers_m, found = paths_on_rings(grid, 70, random), np.zeros(70), set()
    neighbourhood = Neighbourhood(200.0, Counter())
    for version in range(6):
        for craft, before in enumerate(paths):
            burns = before.acceleration_m_s2 + 5e-6 * random.standard_normal(3)
            encoded = encode(0, before.states[0], burns, 0.0)
            paths[craft] = propagate(grid, encoded)
            odometers_m[craft] += norm(paths[craft].positions_m - before.positions_m).max()
            if craft:
                told = Announcement(0, craft, version, odometers_m[craft], False, encoded)
                neighbourhood.hear([(str(craft), told)], 0, odometers_m[0])
        peers = neighbourhood.near(paths[0], odometers_m[0])
        near = [craft for craft in range(1, 70) if distance_m(paths[0], paths[craft]) <= 200]
        assert [peer.path for peer in peers.values()] == [paths[craft] for craft in near]
        found.add(tuple(near))
    assert len(found) > 1


@pytest.mark.parametrize(
    "orbit",
    [
        {},
        {"duration_s": 600.0},
        {"duration_s": 20_000.0},
        {"axis_m": 6.6e6, "density": 1.0},
        {"axis_m": 9e6, "eccentricity": 0.25, "duration_s": 9000.0},
    ],
)
def test_the_linear_estimate_is_within_its_bound(orbit):
    grid, random = model(steps=100, **orbit), np.random.default_rng(3)
    for _ in range(20):
        state = on_ring(grid, random.uniform(10, 2000), random.uniform(0, 360))
        burns, drag_m2_kg = 1e-5 * random.standard_normal((100, 3)), random.choice([0.0, 0.01])
        positions_m, error_m = grid.estimate(0, state, burns, drag_m2_kg)
        assert norm(grid.nonlinear(0, state, burns, drag_m2_kg)[:, :3] - positions_m).max() < error_m


def test_a_far_craft_is_never_propagated(monkeypatch):
    grid = model(steps=50)
    own, far = (encode(0, on_ring(grid, radius_m, 0), np.zeros((50, 3)), 0.0) for radius_m in (100, 1000))
    own, neighbourhood = propagate(grid, own), Neighbourhood(200.0, Counter())
    neighbourhood.hear([("far", Announcement(0, 1, 0, 0.0, False, far))], 0, 0.0)
    monkeypatch.setattr(type(grid), "nonlinear", None)
    assert not neighbourhood.near(own, 0.0)
