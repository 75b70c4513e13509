"""What a verdict must not overlook, and faults that must not be blamed on a healthy thruster."""

import pytest

import covey
from support.formation import fly_keys, table_of

DEPUTY = {
    "chief": "chief",
    "start": [{"name": "deputy", "roe_m": [0, 1000, 0, 0, 0, 0]}],
    "target": [{"roe_m": [0, 200, 0, 0, 0, 0]}],
    "duration_s": 5700,
}
STRONG = {"mass_kg": 12, "max_thrust_n": 0.025}
THRUSTER_ERRORS = {"thrust_fraction": 0.02, "thrust_scale": 0.05, "thrust_tilt_deg": 2}
REAL_TRIO = {
    "formation.start": [{"radius_m": 100, "count": 3}],
    "formation.target": [{"radius_m": 130, "count": 3, "phase_deg": 70}],
    "formation.duration_s": 2400,
    "environment.truth": "j2",
    "seed": 2,
}


def test_a_craft_that_crosses_its_slot_has_not_arrived_though_the_run_is_safe(tmp_path):
    lost = {"kind": "thruster-loss", "craft": "deputy", "t_s": 3000}
    summary = fly_keys(tmp_path, craft=STRONG, formation=DEPUTY, faults=[lost]).summary
    assert summary["safe"] and not summary["ok"] and summary["max_arrival_error_m"] < 5
    assert (
        "deputy crossed slot1 at 49" in summary["misses"][0]
        and "16.7 mm/s is allowed" in summary["misses"][0]
    )
    summary = fly_keys(
        tmp_path, craft=STRONG, formation=DEPUTY | {"speed_tolerance_m_s": 0.1}, faults=[lost]
    ).summary
    assert [each.partition(":")[0] for each in summary["misses"]] == ["deputy ends adrift"]


def test_a_craft_over_its_budget_is_a_miss_whatever_its_thrusters_errors(tmp_path):
    pair = [{"roe_m": [0, along_m, 0, 0, 0, 0]} for along_m in (60, -60)]
    formation = {"start": pair, "duration_s": 1500, "step_s": 100, "lead_s": 100, "tolerance_m": 8}
    stuck = {"kind": "stuck-thruster", "craft": "sat1", "t_s": 1400}
    keys = {"craft": {"delta_v_budget_m_s": 0.06}, "noise": THRUSTER_ERRORS, "faults": [stuck]}
    summary = fly_keys(tmp_path, formation=formation, **keys).summary
    assert (
        0.06 < summary["delta_v_by_craft_m_s"]["sat1"] < 0.085
        and "more than its budget" in summary["misses"][-1]
    )


def test_a_plan_holds_back_the_fuel_that_a_strong_thruster_may_add(tmp_path):
    craft = STRONG | {"delta_v_budget_m_s": 0.105}
    assert 0.09 < fly_keys(tmp_path, craft=craft, formation=DEPUTY).summary["delta_v_m_s"] < 0.105
    with pytest.raises(covey.InputError, match=r"raise craft\.delta_v_budget_m_s"):
        fly_keys(tmp_path, craft=craft, formation=DEPUTY, noise=THRUSTER_ERRORS)


@pytest.mark.parametrize(("across_m", "is_warned"), [(0, True), (300, False)])
def test_a_cut_off_that_would_come_very_near_gets_a_warning(tmp_path, across_m, is_warned):
    start, target = ([0, along_m, 0, across_m, 0, across_m] for along_m in (400, 200))
    formation = DEPUTY | {"start": [{"roe_m": start}], "target": [{"roe_m": target}], "duration_s": 5700}
    summary = fly_keys(tmp_path, craft=STRONG, formation=formation | {"safe_distance_m": 150}).summary
    assert summary["ok"] and (summary["passive_separation_m"] < 30) == is_warned
    assert any("set formation.passive_distance_m" in each for each in summary["warnings"]) == is_warned


@pytest.mark.parametrize("slew_rate_deg_s", [2.0, pytest.param(3.3, marks=pytest.mark.slow)])
def test_a_body_that_turns_otherwise_than_believed_is_no_failed_thruster(tmp_path, slew_rate_deg_s):
    nozzle = THRUSTER_ERRORS | {
        "max_thrust_n": 0.003,
        "min_impulse_n_s": 0.001,
        "slew_rate_deg_s": slew_rate_deg_s,
    }
    keys = REAL_TRIO | {"devices": [{"name": "single-thruster", "settings": nozzle}]}
    summary = covey.fly(covey.load("formation-9-real", keys), tmp_path, in_process=True).summary
    assert not summary["adrift"] and "navigation_alarms" not in summary["counters"]
    assert "pulses_cut_short" in summary["counters"] or slew_rate_deg_s > 3
    assert summary["max_arrival_error_m"] < 1


@pytest.mark.parametrize(
    ("craft", "offset_s"), [("chief", -1), pytest.param("sat1", 40, marks=pytest.mark.slow)]
)
def test_a_wrong_clock_is_corrected_and_raises_its_own_alarm(tmp_path, craft, offset_s):
    skew = {"kind": "clock-skew", "craft": craft, "t_s": 700, "offset_s": offset_s}
    keys = {
        "formation.chief": "chief",
        "formation.safe_distance_m": 40,
        "noise.correlation_s": 0,
        "formation.speed_tolerance_m_s": 0.005,
        "faults": [skew],
    }
    summary = covey.fly(covey.load("formation-9-real", REAL_TRIO | keys), tmp_path, in_process=True).summary
    errors = [
        row["text"]
        for row in table_of(tmp_path, "events.csv")
        if row["severity"] != "info" and "begins" not in row["text"]
    ]
    assert summary["ok"], summary["misses"]
    assert f"its clock is {offset_s:+.2f} s off" in errors[0]
    assert f"alarm on {craft}: clock_wrong" in errors[1] and not any("thruster" in each for each in errors)


@pytest.mark.slow
def test_a_wider_deadband_costs_no_more_and_the_estimate_counts_the_drift(tmp_path):
    follower = {"chief": "leader", "start": [{"roe_m": [20, -20_000, 0, 0, 0, 0]}], "hold_step_s": 230}
    costs_m_s = []
    for tolerance_m in (400, 2000, 4000):
        formation = follower | {"tolerance_m": tolerance_m, "duration_s": 160_000}
        summary = fly_keys(
            tmp_path, craft={"mass_kg": 600, "max_thrust_n": 0.05}, formation=formation
        ).summary
        # Half of the mean motion stops each metre of height.
        assert summary["ok"] and summary["keeping_estimate_m_s"] == pytest.approx(0.011, rel=0.3)
        costs_m_s.append(summary["delta_v_m_s"])
    assert costs_m_s[2] < 0.03 and costs_m_s[2] <= 1.1 * costs_m_s[1] <= 1.21 * costs_m_s[0]
