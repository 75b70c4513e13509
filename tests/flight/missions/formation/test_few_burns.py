"""The parts of the planner of a few burns, against integration, finite differences and brute force."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence
from covey_flight.missions.formation.guidance.few_burns.descent import Descent
from covey_flight.missions.formation.guidance.few_burns.encounters import Company, Neighbour, closest
from covey_flight.missions.formation.guidance.few_burns.feedback import Feedback
from covey_flight.missions.formation.guidance.few_burns.sweep import BurnSweep, Strips
from covey_flight.missions.formation.guidance.passive import cut_off_clearance_m
from covey_flight.missions.formation.guidance.rules import BurnRules, FlightErrors, Rules
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.relative_motion import model_of
from support.formation import VEHICLE, model, on_ring, refly

GRID = model_of(replace(model().track, spans=((4000.0, 100), (9600.0, 140)), ahead=(140,)))
RULES = Rules(
    "consensus",
    Spacing(30.0, 1.0, passive_m=30.0),
    4,
    0.1,
    1.0,
    1,
    2.0,
    burns=BurnRules(),
    speed_tolerance_m_s=0.01,
)


def drawn(seed, radius_m=200):
    random = np.random.default_rng(seed)
    state = on_ring(GRID, radius_m, random.uniform(0, 360), random.random() < 0.5)
    transfer = TransferProblem(GRID, VEHICLE, 0, 100, state, state)
    times_s = np.array([500, 1700, 3000]) + random.uniform(-300, 300, 3)
    burns = BurnSequence.for_vehicle(VEHICLE, 40.0, times_s, random.normal(0, 0.04, (3, 3)))
    path = transfer.fly(burns.acceleration_m_s2(transfer.times_s))
    return transfer, path, BurnSweep.of(path, RULES, burns)


def test_a_moved_burn_and_a_cut_off_end_where_an_integrator_flies_them():
    transfer, path, sweep = drawn(1, radius_m=600)
    moved = dataclasses.replace(sweep.burns, times_s=sweep.burns.times_s + np.array([13, -7, 21]))
    flown = refly(
        GRID.reference[0], transfer.state, moved.acceleration_m_s2(transfer.times_s), transfer.steps_s
    )
    assert dataclasses.replace(sweep, burns=moved).end[:3] == pytest.approx(flown[:3], abs=0.05)
    strips = sweep.strips(np.full((1, 2), 1200.0))
    knot = sweep.samples.knots[strips.sample[0, 60]]
    cut_m_s2 = np.vstack([path.acceleration_m_s2[:30], np.zeros((knot - 30, 3))])
    flown = refly(GRID.reference[0], transfer.state, cut_m_s2, GRID.steps_s[:knot])
    assert strips.begin_m[:, 0, 60] == pytest.approx(flown[:3], abs=0.05)


def test_burns_are_read_back_from_a_path():
    transfer, path, sweep = drawn(2)
    read = BurnSequence.in_steps(transfer.times_s, path.acceleration_m_s2)
    assert read.changes_m_s == pytest.approx(sweep.burns.changes_m_s)
    assert read.times_s == pytest.approx(sweep.burns.times_s, abs=4)


def test_the_slopes_of_the_arrival_are_its_finite_differences():
    transfer, _, sweep = drawn(3)
    descent, burns, n = Descent(transfer, RULES, 0.0, 0.1), sweep.burns, GRID.mean_motion_rad_s
    slopes = descent._slopes(sweep, sweep.samples.to_end, np.full(6, np.inf), np.zeros(6, bool))
    for column, nudge in enumerate(1e-6 * np.eye(12)):
        moved = BurnSequence(
            burns.times_s + nudge[9:] / n, burns.changes_m_s + n * nudge[:9].reshape(3, 3), burns.spans_s
        )
        change = (dataclasses.replace(sweep, burns=moved).end - sweep.end) / 1e-6
        assert slopes[:, column] == pytest.approx(change, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_pass_between_two_samples_is_found_as_by_brute_force(seed):
    random, times_s = np.random.default_rng(seed), np.arange(9.0)
    at, speed, chord = random.normal(0, 1, 3), random.normal(0, 6, 3), random.normal(0, 4, (3, 1))

    def begin(t_s):
        return at[:, None] + np.outer(speed, t_s - 4.3) - chord / 2

    line = Strips(
        np.arange(9)[None], begin(times_s)[:, None], np.tile(chord[:, None], 9), np.zeros((3, 1, 9))
    )
    points = begin(np.linspace(0, 8, 8001))[:, None] + np.linspace(0, 1, 201)[:, None] * chord[:, None]
    found = closest(times_s, line, np.ones((3, 1, 9)), 10.0)
    assert found.reach.min() == pytest.approx(np.linalg.norm(points, axis=0).min(), abs=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_the_sweeps_come_as_near_as_the_exact_strips_do(seed):
    (_, own, sweep), (_, other, passing) = drawn(seed), drawn(100 + seed)
    rows = Company([Neighbour.beside(own, other, passing, RULES)], RULES).separations(sweep)
    found = rows.taken(np.flatnonzero(rows.is_own_piece)).encounters(sweep.samples.times_s, 0.0, 1e3)
    exact_m = cut_off_clearance_m(own, other, 1e4)
    assert (found.reach * found.needs_m).min() == pytest.approx(exact_m, rel=0.05, abs=1.5)


def test_trims_keep_their_limits_and_more_of_them_cut_the_miss():
    sweep, misses_m = drawn(4)[2], []
    for most in (None, 5, 3):
        terms = BurnRules(most=most, gap_s=250.0, errors=FlightErrors(fraction=0.03))
        feedback = Feedback(sweep.samples, sweep.burns, RULES.with_burns(terms))
        chances, shares = feedback.chances, feedback.misses(feedback.flights(500, 1))[:, 0]
        assert len(chances) <= (most or 99) and (chances.from_s[1:] - chances.until_s[:-1] >= 250).all()
        misses_m.append(RULES.tolerance_m * np.sqrt(np.square(shares).mean()))
    # With no trim, the last burn's error is carried to the end as it is.
    carried_m = (sweep.samples.to_end @ feedback.effects[-1])[:3] @ sweep.burns.changes_m_s[-1]
    last_m = 0.03 * np.linalg.norm(carried_m)
    assert misses_m == sorted(misses_m) and misses_m[0] < 0.3 * last_m < 0.9 * last_m < misses_m[2]
