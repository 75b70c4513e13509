from datetime import datetime

import numpy as np
import pytest

from covey_flight.astro.forces import Forces
from covey_flight.astro.orbits import state_from_elements
from covey_flight.missions.formation.guidance.transfer import Nozzle, Vehicle
from covey_flight.missions.formation.navigation.commanded import CommandedThrust
from covey_flight.parts import PartConfig
from covey_flight.wire.devices import Firing, OrbitFix, Thrust
from covey_sim.devices.errors import mounting
from covey_sim.devices.rack import Rack
from covey_sim.faults import InForce, ReceiverOutage
from covey_sim.missions.formation.scoring import burns_of
from covey_sim.missions.formation.world import FormationWorld
from covey_sim.physics.closest import closest_approaches
from covey_sim.physics.force import Surroundings, Truth
from support.formation import refly

REFERENCE = state_from_elements(7.5e6, 0.1, 1.1, 0.2)
STATES = np.array([[20.0, 200, -50, 0.1, -0.05, 0.2], [0, -100, 0, 0, 0, 0]])


def world(reference=REFERENCE, drag_m2_kg=(0.0, 0.0), density=0.0, states=STATES):
    drags_m2_kg = np.array([drag_m2_kg[0], *drag_m2_kg])
    sky = Surroundings(
        ["reference", "a", "b"], np.full(3, 4.0), drags_m2_kg, datetime(2026, 1, 1), density_scale=density
    )
    return FormationWorld(reference, states, Truth(sky), -600.0)


def test_truth_starts_from_the_scenario_and_thrust_saturates_and_times_out():
    truth = world()
    truth.advance(0.0)
    assert truth.states_lvlh == pytest.approx(STATES, abs=1e-6)
    rack = Rack(truth, seed=1)
    rack.attach("a", PartConfig("axes-thruster", {"max_thrust_n": 0.003}))
    rack.actuate("a", 0.0, Thrust((0.001, 9.0, 0.0), 33.0))
    truth.advance(333.0)
    expected = refly(REFERENCE, STATES[0], [np.array([0.001, 0.003, 0]) / 4, np.zeros(3)], [33.0, 300.0])
    assert truth.states_lvlh[0] == pytest.approx(expected, abs=1e-5)
    (burn,) = burns_of(truth.history(), truth.mass_kg, np.zeros(2, bool))
    assert (burn.craft, burn.from_s, burn.duration_s, burn.delta_v_m_s) == (0, 0, 33, pytest.approx(0.033))


def test_the_craft_with_more_drag_sinks_and_pulls_ahead():
    truth = world(state_from_elements(6.8e6), (0.01, 0.02), 1.0, np.zeros((2, 6)))
    truth.advance(5580.0)
    assert np.abs(truth.states_lvlh[0]).max() < 1e-6
    assert truth.states_lvlh[1, 0] < -1 and truth.states_lvlh[1, 1] > 10


def test_the_closest_approach_is_found_between_samples():
    before = np.array([[0.0, -5, 3, 0, 2, 0], [0, 0, 0, 0, 0, 0], [4.9, 0, 0, 0, 0, 0]])
    after = before + np.hstack([5 * before[:, 3:], np.zeros((3, 3))])
    assert closest_approaches(np.array([10.0, 15.0]), np.array([before, after])) == [
        (pytest.approx(3), pytest.approx(12.5), (0, 1))
    ]


def test_the_search_for_the_closest_pair_finds_what_trying_every_pair_finds():
    states = np.random.default_rng(1).normal(0, [100, 100, 100, 2, 2, 2], (30, 40, 6))
    states[..., :3] = states[0, :, :3] + 10 * states[..., 3:].cumsum(axis=0)
    times_s = 10.0 * np.arange(30)
    assert closest_approaches(times_s, states) == closest_approaches(times_s, states, np.zeros((40, 40)))


def test_the_sims_own_forces_agree_with_those_that_guidance_assumes():
    states = np.array([state_from_elements(6.8e6, 0.01, 1.1, 0.2, 0.3, angle) for angle in range(6)])
    sky = Surroundings(list("abcdef"), np.ones(6), np.full(6, 0.02), datetime(2026, 1, 1), density_scale=2.0)
    assumed = Forces(True, 2.0).acceleration(states, 0.02)
    assert Truth(sky).acceleration_m_s2(0.0, states) == pytest.approx(assumed, abs=1e-13)
    assert np.abs(assumed - Forces(True, 0.0).acceleration(states)).max() > 1e-6


def test_a_cut_off_before_the_start_is_in_the_thrust_log():
    truth = world()
    truth.advance(-400.0)
    truth.push("a", "main", np.array([0, 0.003, 0]), -360.0, -np.inf)
    truth.advance(10.0)
    assert [(t_s, force_n[1]) for t_s, craft, force_n in truth.history().thrust if craft == 0] == [
        (-400, 0.003),
        (-360, 0),
        (0, 0),
    ]


def test_history_between_long_steps_is_what_short_steps_give():
    coarse, fine = world(), world()
    for truth in (coarse, fine):
        truth.advance(0.0)
        truth.push("a", "main", np.array([0.001, 0.003, 0]), 700.0, 200.0)
    coarse.advance(3000.0)
    for t_s in range(5, 3001, 5):
        fine.advance(float(t_s))
    assert len(coarse.history().times_s) < 40
    assert coarse.history().at(fine.history().times_s) == pytest.approx(fine.history().states, abs=5e-3)
    assert coarse.history().lvlh_at(fine.history().times_s) == pytest.approx(
        fine.history().states_lvlh, abs=1e-4
    )


def nozzle_on_a(**settings):
    truth = world()
    truth.advance(0.0)
    rack = Rack(truth, seed=1)
    rack.attach("a", PartConfig("single-thruster", {"max_thrust_n": 0.004} | settings))
    return truth, rack


def test_one_nozzle_waits_for_its_slew_and_keeps_its_minimum_impulse():
    truth, rack = nozzle_on_a(min_impulse_n_s=0.004, slew_rate_deg_s=3)
    mirror = CommandedThrust(Vehicle(4.0, 0.004, None, 0.0, 1.0, Nozzle(0.004, np.radians(3))))
    mirror.command(-100.0, Firing((0, 1, 0)))
    orders = {
        0.0: Firing((1, 0, 0), 10, 30, (0, 0, 1)),  # a quarter turn takes 30 s
        100.0: Firing((0, 0, 1), 0, 0.9),  # too short
        110.0: Thrust((0, 0, 0.001), 20),  # a quarter of the time, at full thrust
        200.0: Firing((0, 0, 1), 0, 9),
        200.2: Firing((0, 1, 0)),  # cut short, but not below the minimum
    }
    for t_s, order in orders.items():
        truth.advance(t_s)
        rack.actuate("a", t_s, order)
        mirror.command(t_s, order)
    truth.advance(300.0)
    burns = np.array(
        [
            (each.from_s, each.duration_s, *each.change_m_s)
            for each in burns_of(truth.history(), truth.mass_kg, np.ones(2, bool))
        ]
    )
    assert burns == pytest.approx(
        np.array([(30, 10, 0.01, 0, 0), (110, 5, 0, 0, 0.005), (200, 1, 0, 0, 0.001)]), abs=1e-9
    )
    assert np.array([(a, b - a, *(b - a) * each) for a, b, each in mirror.burns(0, 300)]) == pytest.approx(
        burns, abs=1e-9
    )


def test_mounting_errors_have_their_stated_sigmas():
    forces = np.array([mounting(0.05, 2.0, np.random.default_rng(seed))[:, 1] for seed in range(2000)])
    assert np.linalg.norm(forces, axis=1).std() == pytest.approx(0.05, rel=0.05)
    assert np.degrees(forces[:, [0, 2]].std(axis=0)) == pytest.approx([2, 2], rel=0.06)


def test_gnss_errors_wander_and_are_partly_shared_and_an_outage_leaks_no_truth():
    truth = world()
    rack = Rack(truth, seed=1)
    for name in "ab":
        rack.attach(
            name, PartConfig("gnss-receiver", {"position_m": 1, "common_position_m": 2, "correlation_s": 30})
        )
    a, b = np.array(
        [
            [rack.sense(name, 10.0 * tick, [])[0].state - truth.locate(name) for name in "ab"]
            for tick in range(4000)
        ]
    )[..., :3].swapaxes(0, 1)
    assert (a.var(), (a - b).var()) == pytest.approx((5, 2), rel=0.08)
    assert (a[3:] * a[:-3]).mean() / a.var() == pytest.approx(np.exp(-1), abs=0.04)
    faults = InForce()
    faults.switch("a", ReceiverOutage(t_s=0), True)
    rack.on("a")[0].afflict(0.0, faults)
    assert rack.sense("a", 5e4, [OrbitFix(tuple(truth.locate("a")))]) == []
