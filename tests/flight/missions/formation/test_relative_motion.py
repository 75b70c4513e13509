import numpy as np
import pytest

from covey_flight.astro.earth import RADIUS_M, SPIN_RAD_S
from covey_flight.astro.forces import Forces
from covey_flight.astro.orbits import coast, state_from_elements
from covey_flight.missions.formation.guidance.paths import carried, encode
from covey_flight.missions.formation.guidance.regrid import TimedPath, regridded
from covey_flight.missions.formation.relative_elements import states_of
from covey_flight.missions.formation.relative_motion import model_of
from support import formation

REFERENCES = [(6.8e6, 0, 97), (6.8e6, 0, 0), (9e6, 0.22, 40), (7e6, 0.01, 180)]


@pytest.mark.parametrize(("axis_m", "eccentricity", "inclination_deg"), REFERENCES)
def test_model_with_its_defect_follows_inertial_motion(axis_m, eccentricity, inclination_deg):
    model = formation.model(axis_m, eccentricity, inclination_deg, duration_s=3000, steps=100)
    state = formation.on_ring(model, 400, 40)
    thrust = np.random.default_rng(1).normal(0, 2e-4, (100, 3))
    truth = formation.refly(np.array(model.track.reference), state, thrust, model.steps_s)

    assert 0.01 < np.linalg.norm(model.linear(0, state, thrust)[-1, :3] - truth[:3]) < 10
    assert model.nonlinear(0, state, thrust, 0.0)[-1] == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("radius_m", [400, 40_000])
def test_a_filters_single_step_is_a_step_of_the_whole_path(radius_m):
    model = formation.model(density=1.0, steps=200)
    thrust = np.random.default_rng(1).normal(0, 2e-4, (20, 3))
    states = model.nonlinear(0, formation.on_ring(model, radius_m, 40), thrust, 0.02)
    stepped = np.array([model.stepped(knot, states[knot], thrust[knot], 0.02) for knot in range(20)])
    linear = np.array([model.linear(knot, states[knot], thrust[knot : knot + 1])[1] for knot in range(20)])
    assert np.abs(stepped - states[1:]).max() < np.abs(linear - states[1:]).max() / 100


def test_without_j2_the_linear_model_is_hills_closed_form():
    model = formation.model(j2=False, steps=24)
    n, t = model.mean_motion_rad_s, 6000.0
    x, y, z, vx, vy, vz = state = np.array([30.0, -50, 20, 0.01, -0.02, 0.03])
    c, s = np.cos(n * t), np.sin(n * t)
    hill = [
        (4 - 3 * c) * x + s / n * vx + 2 / n * (1 - c) * vy,
        6 * (s - n * t) * x + y - 2 / n * (1 - c) * vx + (4 * s - 3 * n * t) / n * vy,
        c * z + s / n * vz,
    ]
    assert model.linear(0, state, np.zeros((24, 3)))[-1, :3] == pytest.approx(hill, abs=1e-3)


def test_gradient_and_potential_are_those_of_the_acceleration():
    forces, state = Forces(), state_from_elements(7e6, 0.05, 1.0, 0.3, 0.2, 0.9)
    nudges = np.eye(3, 6)
    gradient = (forces.acceleration(state + nudges) - forces.acceleration(state - nudges)) / 2
    slope = (forces.potential((state + nudges)[:, :3]) - forces.potential((state - nudges)[:, :3])) / 2
    assert forces.gravity_gradient(state[:3]) == pytest.approx(gradient, abs=1e-13)
    assert -slope == pytest.approx(forces.acceleration(state), abs=1e-7)


def test_drag_lowers_a_circular_orbit_at_the_textbook_rate():
    axis_m, drag_m2_kg, density = RADIUS_M + 400e3, 0.02, 3.725e-12
    state = state_from_elements(axis_m)
    end = coast(state, [0.0, 5000.0], Forces(False, 1.0), drag_m2_kg)[-1]
    lost_m = axis_m - 1 / (2 / np.linalg.norm(end[:3]) - end[3:] @ end[3:] / formation.MU)
    wind = 1 - SPIN_RAD_S * axis_m / state[4]
    assert lost_m == pytest.approx(
        density * drag_m2_kg * np.sqrt(formation.MU * axis_m) * wind**2 * 5000, rel=0.01
    )


@pytest.mark.parametrize(
    ("eccentricity", "along_m"), [(0.001, 1.5e5), pytest.param(0.3, 3e4, marks=pytest.mark.long)]
)
def test_a_far_craft_is_followed_for_a_day(eccentricity, along_m):
    model = formation.model(6.95e6 / (1 - eccentricity), eccentricity, duration_s=86_400, steps=288)
    state = states_of(np.array([0, along_m, 300, 0, 0, 500]), model.reference[0], Forces())
    thrust = np.zeros((288, 3))
    thrust[[10, 200]] = [[1e-4, 5e-4, 0], [0, -3e-4, 2e-4]]
    ends = [thrust[0], thrust[10], thrust[11], thrust[200], thrust[201]]
    truth = formation.refly(
        np.array(model.track.reference), state, ends, np.array([10, 1, 189, 1, 87]) * 300.0
    )
    assert np.linalg.norm(model.linear(0, state, thrust)[-1, :3] - truth[:3]) > 5000
    assert model.nonlinear(0, state, thrust, 0.0)[-1] == pytest.approx(truth, abs=0.5)


@pytest.mark.parametrize(("start_s", "steps"), [(1000.0, 40), (1015.0, 57)])
def test_a_path_is_moved_to_another_legs_grid_as_an_integrator_flies_it(start_s, steps):
    whole, burns_m_s2 = formation.model(duration_s=3000, steps=60), np.zeros((60, 3))
    burns_m_s2[:15], burns_m_s2[30:40] = (1e-4, -5e-5, 2e-5), (0, 8e-5, -1e-4)
    state = formation.on_ring(whole, 400, 40)
    later = model_of(whole.track.steps_between(whole.track.reference_at(start_s), start_s, 3000.0, steps))
    moved = regridded(later, TimedPath(0.0, 50.0, encode(0, state, burns_m_s2, 0.0)))
    flown = formation.refly(whole.reference[0], state, burns_m_s2, whole.steps_s)
    assert carried(later, moved, steps).states[-1] == pytest.approx(flown, abs=0.1)
