import csv

import numpy as np
import pytest
from scipy.stats import chi2

import covey
from covey.missions.tracking.bench import PAPER, scattered
from covey.missions.tracking.bench_custody import after_a_burn, example_plan
from covey.missions.tracking.bench_custody import flown as custody_flight
from covey.missions.tracking.wiring import plan_scenario
from covey_flight.errors import InputError
from covey_flight.missions.tracking.messages import Look, Retask, TimedLook
from covey_flight.missions.tracking.observer import Observer, ObserverSettings
from covey_ground.progress import quietly
from support.commands import run_covey
from support.nodes import Alone

long = pytest.mark.long
SHORT = {"steps": 30, "phases": [0.85, 0.55, 0.37], "phase_grid": 8, "balance": False}
DRO = {"name": "a", "family": "dro", "period_days": 9}


def scenario(top=None, **keys):
    return covey.load(
        "tracking-cislunar", {f"tracking.{key}": value for key, value in keys.items()} | (top or {})
    )


def flown(out, top=None, **keys):
    return covey.fly(scenario(top, **SHORT | keys), out, in_process=True).summary


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_shared_case(shared, tmp_path):
    summary = covey.plan(shared / "cases/cislunar/scenario.toml", tmp_path).summary
    assert summary["ok"] and summary["log_objective"] == pytest.approx(33.9340268, abs=1e-6)
    assert summary["worst_target_rms_km"] == pytest.approx(92_472, abs=1)
    assert summary["baselines"] == pytest.approx({"myopic": 3965, "round_robin": 2108}, abs=1)
    assert summary["closest_look_km"] == pytest.approx(753, abs=1) and "l2-halo" in summary["warnings"][0]
    # Section 4.4 of the paper: myopia costs little only with a close approach.
    gaps = summary["myopic_gap_by_observer"]
    assert gaps["butterfly"] < 0.05 < 0.5 < gaps["l1-axial"]


def test_a_key_that_the_objective_does_not_read_is_named():
    assert "information_at" in scenario(information_at="target-period").warnings[0]
    assert not scenario(information_at="target-period", objective="max").warnings


def test_a_flight_is_scored_from_truth(tmp_path):
    summary = flown(tmp_path)
    assert summary["ok"] and summary["measurements_delivered"] == round(90 * summary["hit_rate"]) > 80
    assert summary["looks_planned"] == 90 and not summary["false_detections"]
    tasked, made = (
        [(float(row["t_s"]), row["craft"], row["target"]) for row in rows(tmp_path / name)]
        for name in ("tasking.csv", "measurements.csv")
    )
    assert len(set(made) - set(tasked)) <= summary["looks_retasked"] < 20
    last = rows(tmp_path / "errors.csv")[-5:]
    assert summary["worst_target_rms_km"] == max(float(row["error_km"]) for row in last)
    assert summary["worst_target_rms_km"] != summary["planned"]["worst_target_rms_km"]


@long
def test_loss_outage_and_a_ground_reboot_cost_little(tmp_path):
    faults = [
        {"kind": "radio-outage", "craft": "eye-l1", "t_s": 1e4, "duration_s": 4e4},
        {"kind": "reboot", "craft": "ground", "t_s": 8e4, "duration_s": 1e4},
    ]
    rough = flown(tmp_path, {"radio.loss": 0.2, "faults": faults})
    assert rough["ok"] and rough["hit_rate"] > 0.9 and not rough["false_detections"]
    for target, calm in zip(rough["targets"].values(), flown(tmp_path)["targets"].values(), strict=True):
        assert target["sigma_km"] < 2 * calm["sigma_km"]


@long
def test_a_dead_observer_is_missed(tmp_path):
    summary = flown(
        tmp_path, {"faults": [{"kind": "reboot", "craft": "eye-l1", "t_s": 2900, "duration_s": 1e5}]}
    )
    assert "planned measurements reached the ground" in summary["misses"][0]


@long
def test_a_wrong_clock_spoils_the_filter_or_the_aim(tmp_path):
    fault = {"kind": "clock-skew", "craft": "eye-l1", "t_s": 0, "offset_s": 50}
    assert flown(tmp_path, {"faults": [fault]}, angle_noise_deg=1e-4)["false_detections"] > 0
    assert flown(tmp_path, {"faults": [fault]}, field_of_view_deg=0.002)["counters"]["looks_empty"] > 20


def test_a_burn_is_detected_reported_and_recovered_from(tmp_path):
    summary = flown(tmp_path, **{"targets.3.burns": [{"t_s": 100_000, "delta_v_m_s": [1, 0, 0]}]})
    [detected_s] = summary["manoeuvres_detected_s"].pop("depot")
    assert summary["ok"] and 100_000 < detected_s < 160_000 and not summary["manoeuvres_detected_s"]
    assert summary["targets"]["depot"]["normalised_error"] < chi2.ppf(0.99, 6)
    assert any("depot has manoeuvred" in row["text"] for row in rows(tmp_path / "events.csv"))


def test_a_target_that_leaps_out_of_a_narrow_field_is_searched_for_or_called_lost(tmp_path):
    def after(speed_m_s):
        target = DRO | {"radius_m": 5, "burns": [{"t_s": 30_000, "delta_v_m_s": [0, 0, speed_m_s]}]}
        return flown(
            tmp_path,
            targets=[target],
            steps=16,
            field_of_view_deg=0.1,
            prior_position_km=5,
            prior_velocity_m_s=0.01,
        )

    found = after(30)
    assert (
        found["ok"]
        and 0.5 < found["hit_rate"] < 1
        and found["looks_planned"] == 48
        and found["manoeuvres_detected_s"]
    )
    lost = after(900)
    assert lost["lost"] == ["a"] and "the ground has lost a" in lost["misses"]
    assert any(row["text"] == "a is lost" for row in rows(tmp_path / "events.csv"))


def test_a_later_tasking_replaces_an_earlier_one_whichever_comes_first_and_survives_a_reboot():
    alone = Alone(Observer, ObserverSettings(["old", "new"]))
    alone.step(Retask(2, [TimedLook(10, "new", (1, 0, 0))]))
    alone.reboot()
    assert alone.step(Retask(1, [TimedLook(t_s, "old", (0, 1, 0)) for t_s in (10, 20)])).wake_s == 10
    alone.now_s = 25
    assert [each.target for each in alone.step().actuations] == ["new", "old"]


@pytest.fixture(scope="module")
def planned():
    """The example's plan. Its grid is cut down, since the report of each flight would scan all of it."""
    return plan_scenario(scenario(phases=example_plan().plan.phases, phase_grid=4), quietly)


@long
def test_the_example_recovers_from_burns_and_follows_free_targets(planned):
    burned = [after_a_burn(planned, seed) for seed in range(20)]
    assert sum(each["rms_km"] < min(25, 5 * each["sigma_km"]) for each in burned) >= 19
    assert (
        np.mean([custody_flight(planned, seed, {"tracking.truth": "free"})["hit_rate"] for seed in range(5)])
        >= 0.8
    )


def test_an_observer_refuses_a_senseless_look():
    alone = Alone(Observer, ObserverSettings(["moonlet"]))
    cycle = alone.step(Look("other", (1, 0, 0)), Look("moonlet", (0, 0, 0)))
    assert [notice.stage for notice in cycle.notices] == ["failed", "failed"] and not cycle.actuations


@pytest.mark.parametrize("objective", ["logdet", "max", "maxmin"])
def test_a_target_that_is_never_visible_is_reported(tmp_path, objective):
    keys = {"objective": objective, "steps": 4, "phase_grid": 8, "targets.2.radius_m": 1e-4}
    summary = covey.plan(scenario(**keys), tmp_path).summary
    assert "probe" in summary["never_visible"] and any("probe is never" in miss for miss in summary["misses"])
    assert summary["log_objective"] > 0 and not summary["targets"]["probe"]["looks"]
    blind = covey.plan(scenario(**keys, limiting_magnitude=-20), tmp_path).summary
    assert len(blind["never_visible"]) == 5 and not blind["ok"]


@pytest.mark.parametrize("objective", ["logdet", "max", "maxmin"])
def test_an_observer_on_its_one_targets_orbit(tmp_path, objective):
    keys = {"observers": [DRO], "targets": [DRO], "steps": 1, "min_range_km": 0, "visibility": False}
    summary = covey.plan(scenario(objective=objective, phase_grid=8, **keys), tmp_path).summary
    assert summary["targets"]["a"]["looks"] == 1 and 0 < summary["worst_target_rms_km"] < 900


def test_the_error_limit(tmp_path):
    assert "over the limit" in covey.plan(scenario(**SHORT, max_error_km=0.01), tmp_path).summary["misses"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"targets": [{"name": "a", "state": [0.83, 0, 0, 0, 0.06, 0], "period_tu": 2.7}]},
            "of a does not close",
        ),
        (
            {"targets": [{"name": "a", "state": [0.98, 0, 0, 0, 0, 0], "period_tu": 1}]},
            "of a passes through the Moon",
        ),
        (
            {"observers": [{"name": "a", "state": [0.1, 0, 0, 0, 0, 0], "period_tu": 1}]},
            "of a passes through the Earth",
        ),
        (
            {"targets.0.period_days": 40},
            "station is not in the family nrho-south, whose periods run from 1.364",
        ),
        ({"targets.0.period_tu": 1.5}, "exactly one of period_tu"),
        ({"targets": [{"name": "a", "period_tu": 2}]}, "exactly one of family"),
        ({"observers": [DRO, DRO]}, "a is taken"),
        ({"observers.0.name": "ground"}, "ground is taken"),
        (
            {"targets.0.burns": [{"t_s": 9e9, "delta_v_m_s": [1, 0, 0]}]},
            "burns.0.t_s: is after the last step",
        ),
        ({"targets.0.burns": [{"t_s": 9, "delta_v_m_s": [1, 0]}]}, "burns.0.delta_v_m_s"),
        ({"truth": "fre"}, "did you mean free"),
        ({"phases": [0.1]}, "1 phases for 3 observers"),
        ({"steps": 3000}, "too unstable"),
        (
            {"steps": 5000, "targets": [DRO] * 100},
            "at most 500,000",
        ),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(**keys)


def test_orbits_come_from_a_catalogue_in_its_own_days(tmp_path):
    text = "Id,x0,y0,z0,vx0,vy0,vz0,Period (TU),Mass ratio\n"
    text += "4,0.83,0,0,0,0.0611058774,0,2.7029657942,0.012150585\n9,0.9,0,0,0,0.4770229072,0,1.2768818437,0.012150585\n"
    (path := tmp_path / "jpl.csv").write_text(text + "12,0.99,0,0,0,0.01,0,3.1,3e-6\n")

    def target(**keys):
        return scenario(**SHORT, targets=[{"name": "a", "catalogue": path, **keys}])

    for keys, period_tu in (({"id": 9}, 1.2768818437), ({"period_days": 11.98}, 2.7029657942)):
        covey.plan(target(**keys), tmp_path / "out")
        assert float(rows(tmp_path / "out/orbits.csv")[-1]["period_tu"]) == pytest.approx(period_tu)
    for keys, message in (
        ({"id": 5}, "nearest id there is 4"),
        ({"period_tu": 2}, "not in"),
        ({"id": 12}, "mass ratio"),
    ):
        with pytest.raises(InputError, match=message):
            target(**keys)


@long
def test_the_example_flies_with_processes_as_in_one(tmp_path, page):
    assert run_covey("fly", "tracking-cislunar", "--out", tmp_path / "apart").returncode == 0
    covey.fly("tracking-cislunar", tmp_path / "here", in_process=True)
    assert rows(tmp_path / "apart/errors.csv") == rows(tmp_path / "here/errors.csv")
    page.goto((tmp_path / "apart/report.html").as_uri())
    page.wait_for_selector(".main-svg")
    assert {"Tasking", "Share of looks", "Error of probe"} <= set(page.locator("h2").all_inner_texts())


@pytest.mark.slow
def test_a_target_in_the_tail_of_its_prior_is_found_without_supposing_a_burn(planned):
    flight = custody_flight(planned, 26, {})  # one first estimate is a 2% draw, and just outside the field
    assert flight["ok"] and flight["worst_target_rms_km"] < 25


@long
def test_errors_agree_with_the_covariance_over_50_flights(planned):
    flights = [custody_flight(planned, seed, {}) for seed in range(50)]
    errors = np.array(
        [[each["normalised_error"] for each in flight["targets"].values()] for flight in flights]
    )
    print("mean normalised error", errors.mean(), errors.mean(axis=0))
    assert all(flight["ok"] for flight in flights)
    for total, count in ((errors.sum(), errors.size), *((each, 50) for each in errors.sum(axis=0))):
        low, high = chi2.interval(0.99, 6 * count)
        assert low < total < high


@long
@pytest.mark.parametrize("objective", ["logdet", "max", "maxmin"])
def test_the_papers_case_flies(tmp_path, objective):
    summary = covey.fly(scenario(PAPER, objective=objective), tmp_path, in_process=True).summary
    assert summary["hit_rate"] > 0.95 and summary["measurements_delivered"] == 860
    # A trace can be large while one direction is never seen, so `maxmin` leaves a target as uncertain as its orbit is wide.
    is_lost = objective == "maxmin"
    assert summary["misses"] == ["the ground has lost l2-lyapunov"] * is_lost
    assert (summary["worst_target_rms_km"] > 38_000) == is_lost


@long
def test_ten_observers_track_fifty_targets(tmp_path):
    summary = covey.fly(scenario(scattered(10, 50, seed=1)), tmp_path, in_process=True).summary
    assert summary["ok"] and 4.5 < summary["normalised_error"] < 7.5
    assert summary["planned"]["worst_target_rms_km"] < 0.85 * min(summary["planned"]["baselines"].values())
