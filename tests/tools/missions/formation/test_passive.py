"""Passive safety, against a check that shares no code with the planner or the sim."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.distance import pdist

import covey
from covey.missions.formation.bench_passive import FOUR_CRAFT
from covey_flight.astro.sun import days_from_j2000, in_sunlight, sun_direction
from support.formation import NOISE, gravity, least_passive_m, table_of

CROSSING = {
    "environment.drag": False,
    "formation.start": [{"radius_m": 120, "count": 3}],
    "formation.target": [{"radius_m": 150, "count": 3, "phase_deg": 11, "mirrored": True}],
    "formation.safe_distance_m": 50,
    "formation.passive_distance_m": 20,
    "formation.duration_s": 5700,
    "formation.step_s": 60,
    "formation.windows": 3,
}


def flown(out, overrides):
    scenario = covey.load("formation-9", overrides)
    return scenario, covey.fly(scenario, out, in_process=True).summary


def test_a_swarm_that_ignores_its_cut_offs_is_judged_for_it_and_its_craft_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr("covey_flight.missions.formation.guidance.few_burns.turns._MOST_TURNS", 0)
    monkeypatch.setattr("covey_flight.missions.formation.guidance.passive.CutOffs.encounters", lambda *_: [])
    scenario, summary = flown(tmp_path, CROSSING)
    assert summary["passive_separation_m"] == pytest.approx(least_passive_m(scenario, tmp_path), abs=0.2)
    assert "inside the passive distance" in summary["misses"][0] and not summary["safe"]
    assert "not passively safe" in (tmp_path / "events.csv").read_text()
    assert summary["counters"]["replans_not_passively_safe"] > 0


def test_the_ground_clears_nobody_whose_cut_offs_are_unsafe(tmp_path, monkeypatch):
    monkeypatch.setattr("covey_flight.missions.formation.guidance.few_burns.turns._MOST_TURNS", 0)
    _, summary = flown(tmp_path, CROSSING)
    assert summary["delta_v_m_s"] == 0 and "a cut-off of sat" in summary["misses"][0]
    assert "formation.passive_distance_m from 20" in summary["misses"][0]


def test_the_same_swarm_negotiates_and_replans_within_its_passive_distance(tmp_path):
    scenario, summary = flown(tmp_path, CROSSING | {"noise": NOISE})
    assert summary["ok"] and summary["counters"]["replans"] > 3
    assert (
        20 <= least_passive_m(scenario, tmp_path) == pytest.approx(summary["passive_separation_m"], abs=0.2)
    )


# Their slots are apart only along the track, by little more than a burn's error drifts.
TIGHT_PAIR = CROSSING | {
    "formation.start": [{"roe_m": [0, along_m, 0, 0, 0, 0]} for along_m in (-60, 60)],
    "formation.target": [{"roe_m": [0, along_m, 0, 0, 0, 0]} for along_m in (-27, 27)],
    "formation.passive_distance_m": 45,
    "formation.duration_s": 3000,
    "noise": {"position_m": 0.2, "velocity_m_s": 1e-3, "thrust_fraction": 0.05},
}


def test_a_plan_states_its_odds_and_is_warned_of_or_refused(tmp_path):
    def planned(**keys):
        return covey.plan(covey.load("formation-9", TIGHT_PAIR | keys), tmp_path).summary

    exact, warned, refused = planned(noise={}), planned(), planned(**{"formation.risk": 0.01})
    assert exact["ok"] and exact["passive_risk"] == 0 and not exact["warnings"]
    assert warned["ok"] and warned["passive_risk"] > 0.05 and "set formation.risk" in warned["warnings"][0]
    assert refused["passive_risk"] > 0.01 and "over formation.risk of 0.01" in refused["misses"][0]
    assert refused["delta_v_m_s"] == 0


@pytest.mark.long
def test_flights_break_the_passive_distance_about_as_often_as_was_stated(tmp_path):
    flights = [flown(tmp_path, TIGHT_PAIR | {"seed": seed})[1] for seed in range(40)]
    stated, broken = sum(each["passive_risk"] for each in flights), sum(not each["safe"] for each in flights)
    assert stated > 4 and broken == pytest.approx(stated, abs=3 * stated**0.5)


@pytest.mark.parametrize(
    "keys", [{"seed": 12001}, pytest.param({"formation.step_s": 3}, marks=pytest.mark.long, id="fine steps")]
)
def test_four_craft_on_real_hardware_keep_their_passive_distance_on_few_burns(tmp_path, keys):
    summary = covey.fly(covey.load("formation-9-real", FOUR_CRAFT | keys), tmp_path, in_process=True).summary
    assert summary["ok"] and summary["passive_risk"] < 0.02
    assert summary["burns"] <= 4 * 12 and summary["delta_v_m_s"] < 1.3 * summary["delta_v_bound_m_s"]


def least_if_all_stop_m(out):
    """From states.csv alone: all coast for an orbit from each instant at which any burn begins, ends or is half done."""
    rows, burns = table_of(out, "states.csv"), table_of(out, "burns.csv")
    states = np.array([list(row.values())[2:] for row in rows]).reshape(-1, 3, 6)
    times_s = np.array([row["t_s"] for row in rows[::3]])
    cuts = {
        int(times_s.searchsorted(each["t_s"] + share * each["duration_s"]))
        for each in burns
        for share in (0, 0.5, 1)
    }

    def rate(_, flat):
        each = flat.reshape(-1, 6)
        return np.hstack([each[:, 3:], [gravity(r) for r in each[:, :3]]]).ravel()

    coasts = (
        solve_ivp(rate, (0, 5580), states[cut].ravel(), "DOP853", range(0, 5580, 15), rtol=1e-11, atol=1e-6)
        for cut in cuts
    )
    return min(pdist(sample.reshape(-1, 6)[:, :3]).min() for coast in coasts for sample in coast.y.T)


@pytest.mark.slow
def test_all_craft_may_stop_at_once_only_if_that_was_planned_for(tmp_path):
    least_m = {}
    for kind in ("one", "all"):
        keys = {
            "formation.passive_cut_offs": kind,
            "formation.passive_distance_m": 30,
            "formation.target.0.phase_deg": 35,
            "formation.output_step_s": 10,
        }
        summary = flown(tmp_path, CROSSING | keys)[1]
        least_m[kind] = least_if_all_stop_m(tmp_path)
        assert summary["ok"]
    assert least_m["one"] < 30 <= summary["passive_separation_m"] <= least_m["all"] + 0.3


LIMITED = {
    "formation.start": [{"radius_m": 120, "count": 2}],
    "formation.target": [{"radius_m": 170, "count": 2, "phase_deg": 40}],
    "formation.duration_s": 9000,
    "formation.step_s": 60,
    "formation.then": [{"hold_s": 9000}],
    "formation.tolerance_m": 3,
    "formation.max_burns": 7,
    "formation.no_thrust": [{"eclipse": True}],
    "reference.raan_deg": 100,
    "craft.min_burn_gap_s": 400,
    "craft.settling_s": 30,
    "noise.slew_fraction": 0.05,
    "environment.truth": "j2",
}


def test_burns_are_few_apart_settled_and_in_sunlight(tmp_path):
    scenario = covey.load("formation-9-real", LIMITED)
    summary = covey.fly(scenario, tmp_path, in_process=True).summary
    assert summary["ok"] and "pulses_cut_short" not in summary["counters"], summary["misses"]
    states, days = table_of(tmp_path, "states.csv"), days_from_j2000(scenario.tables.epoch_utc)
    dark_s = np.array(
        [
            row["t_s"]
            for row in states
            if not in_sunlight(np.array(list(row.values())[2:5]), sun_direction(days, row["t_s"]))
        ]
    )
    assert len(dark_s) > len(states) / 4
    for craft in ("sat1", "sat2"):
        burns = [
            (row["t_s"], row["t_s"] + row["duration_s"])
            for row in table_of(tmp_path, "burns.csv")
            if row["craft"] == craft
        ]
        assert 2 <= sum(from_s < 9000 for from_s, _ in burns) <= 7
        assert all(after[0] - each[1] >= 400 for each, after in itertools.pairwise(burns))
        assert not any(((dark_s > from_s - 10) & (dark_s < until_s + 10)).any() for from_s, until_s in burns)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"formation.max_burns": 1}, "formation.max_burns"),
        ({"craft.min_burn_gap_s": 9000}, "craft.min_burn_gap_s"),
        ({"craft.settling_s": 9000}, "craft.settling_s"),
        ({"formation.no_thrust": [{"eclipse": True, "from_s": 0}]}, "or else eclipse"),
    ],
)
def test_limits_on_burns_that_cannot_be_met_are_refused_with_the_one_to_relax(tmp_path, keys, told):
    with pytest.raises(covey.InputError, match=told):
        covey.plan(covey.load("formation-9-real", LIMITED | keys), tmp_path)


def test_a_slot_in_the_way_of_a_craft_that_never_starts_is_refused(tmp_path):
    start, target = (
        [{"roe_m": [0, along_m, 0, 0, 0, 0]} for along_m in each] for each in ((0, 100), (100, 200))
    )
    target[0]["craft"] = "sat1"
    with pytest.raises(
        covey.InputError,
        match=r"if sat2 never started, it would pass sat1 .* at t = \d+ s.*longer than an orbit",
    ):
        flown(
            tmp_path,
            CROSSING | {"formation.start": start, "formation.target": target, "formation.duration_s": 4000},
        )


@pytest.mark.parametrize(
    "seed",
    [
        6,
        pytest.param(4, marks=pytest.mark.slow),
        *(pytest.param(seed, marks=pytest.mark.long) for seed in range(40) if seed not in (4, 6)),
    ],
)
def test_success_never_hides_a_broken_passive_distance(tmp_path, seed):
    random = np.random.default_rng(seed)
    count, passive_m = int(random.integers(2, 5)), random.uniform(5, 30)
    eccentricity, radius_m = random.choice([0, 0.02, 0.1]), random.uniform(90, 200, 3)
    overrides = CROSSING | {
        "reference": {
            "semi_major_axis_km": 6900 / (1 - eccentricity),
            "eccentricity": eccentricity,
            "inclination_deg": random.choice([0, 51, 98]),
            "true_anomaly_deg": random.uniform(0, 360),
        },
        "craft.max_thrust_n": 10 ** random.uniform(-2.6, -1.7),
        "craft.thruster": ["axes", "single"][seed % 5 == 4],
        "formation.start": [{"radius_m": radius_m[0], "count": count}],
        "formation.target": [
            {
                "radius_m": radius_m[1],
                "count": count,
                "phase_deg": random.uniform(0, 90),
                "mirrored": seed % 2 == 0,
            }
        ],
        "formation.passive_distance_m": passive_m,
        "formation.duration_s": random.uniform(3000, 6000),
        "formation.then": [{"target": [{"radius_m": radius_m[2], "count": count}], "duration_s": 4000}]
        * (seed % 6 == 5),
        "noise": NOISE if seed % 3 == 1 else {},
    }
    try:
        scenario, summary = flown(tmp_path, overrides)
    except covey.InputError as error:  # no plan could have been safe
        assert "coast to within" in str(error) or "never started" in str(error)
        return
    if summary["ok"]:
        least_m, told_m = least_passive_m(scenario, tmp_path), summary["passive_separation_m"]
        assert passive_m <= least_m and told_m <= least_m + 0.3
        # The sim follows a piece of a burn for an orbit from its end, and a pair may be closing still.
        assert told_m >= least_m - 0.3 or told_m >= least_passive_m(scenario, tmp_path, longer_s=60) - 0.3
    else:  # nor may it fly what it could not make safe
        assert (
            "no safe plan was agreed" in summary["misses"][0]
            and "passive distance" not in summary["misses"][0]
        )


def test_few_chances_to_correct_are_no_reason_to_give_the_burns_up(tmp_path):
    keys = LIMITED | {
        "formation.max_burns": 4,
        "formation.then": [],
        "formation.no_thrust": [],
        "formation.tolerance_m": 40,
    }
    keys |= {
        "craft.thruster": "axes",
        "craft.settling_s": 0,
        "noise.velocity_m_s": 0.005,
        "formation.margin_m": 0.5,
    }
    summary = covey.fly(covey.load("formation-9-real", keys), tmp_path, in_process=True).summary
    assert summary["ok"] and "burn_plans_given_up" not in summary["counters"], summary["misses"]
