"""Requests made in flight, checked against the truth."""

import itertools
import json
import random

import numpy as np
import oem
import pytest
from scipy.spatial.distance import pdist

import covey
from covey.missions.formation.bench_aborts import aborted
from covey_ground.ops.archive import Archive
from support.commands import run_covey
from support.formation import table_of
from support.operating import SAFE_M, STATIONS, bench, order, outcomes, reconfigure, ring, shift

TURNED = ring(150, phase_deg=50, mirrored=True)
CRAFT = ["sat1", "sat2", "sat3"]


def states_of(out):
    """By time and craft, in the inertial frame."""
    rows = table_of(out, "states.csv")
    count = len({row["craft"] for row in rows})
    states = np.array([list(row.values())[2:] for row in rows]).reshape(-1, count, 6)
    return np.array([row["t_s"] for row in rows[::count]]), states


def radii_m(out, craft=slice(None)):
    """Of the ring that the craft end on, as seen from above, if they are spread evenly round it."""
    positions_m = states_of(out)[1][-1, craft, :3]
    offsets_m, up = positions_m - positions_m.mean(axis=0), positions_m[0] / np.linalg.norm(positions_m[0])
    return np.linalg.norm(offsets_m - np.outer(offsets_m @ up, up), axis=1)


def assert_safe(result):
    summary = result.summary
    assert min(pdist(each[:, :3]).min() for each in states_of(result.out)[1]) >= SAFE_M
    assert min(summary["min_separation_m"], summary["coast_separation_m"]) >= SAFE_M, summary["misses"]


def proposals(out, *words):
    done = run_covey("proposals", *words, "--run", out, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_nothing_is_armed_before_approval_and_what_was_reviewed_is_what_is_flown(tmp_path):
    out = tmp_path / "run"
    with bench(out, craft__delta_v_budget_m_s=3) as swarm:
        swarm.advance(300)
        swarm.send("ground", "Reconfigure", target=ring(300), duration_s=3000)
        swarm.send("ground", "Reject", number=1)
        swarm.send("ground", "Reconfigure", target=TURNED, duration_s=3000, start_s=900, hold_s=500)
        assert [each["status"] for each in proposals(out)] == ["rejected", "proposed"]
        reviewed = proposals(out, "2", "--out", tmp_path / "review")
        assert not Archive(out / "archive.sqlite").rows(
            "SELECT 1 FROM commands WHERE name IN ('Clearance', 'Go')"
        )
        swarm.send("ground", "Approve", number=2)
        result = swarm.finish()
    summary = result.summary
    assert result.ok and outcomes(result) == ["rejected", "flown"] and states_of(out)[0][-1] == 4400
    assert radii_m(out) == pytest.approx(150, abs=2)
    assert reviewed["min_separation_m"] == pytest.approx(summary["min_separation_m"], abs=2)
    assert reviewed["passive_separation_m"] == pytest.approx(summary["passive_separation_m"], abs=2)
    assert sorted(reviewed["assignment"].values()) == ["slot1", "slot2", "slot3"]
    burns = table_of(out, "burns.csv")
    for row in reviewed["craft"]:
        assert row["delta_v_m_s"] == pytest.approx(summary["delta_v_by_craft_m_s"][row["craft"]], rel=0.05)
        assert row["fuel_left_m_s"] == pytest.approx(3, abs=0.01)
        for burn in (each for each in burns if each["craft"] == row["craft"] and each["delta_v_m_s"] > 0.01):
            assert any(each["from_s"] <= burn["t_s"] < each["until_s"] for each in row["burns"])
    assert "If one craft stops" in (tmp_path / "review/proposal-2.html").read_text()


def test_another_reader_takes_the_oem_and_its_covariance_covers_a_sky_that_the_plan_does_not_know(tmp_path):
    noise = {"position_m": 0.05, "velocity_m_s": 0.001, "common_position_m": 2, "common_velocity_m_s": 0.01}
    keys = {"environment__truth": "full", "craft__navigation": "gnss", "noise": noise}
    shift(tmp_path / "run", [reconfigure(300, TURNED, approved=True, hold_s=4000)], **keys)
    proposals(tmp_path / "run", "1", "--out", tmp_path)
    predicted = oem.OrbitEphemerisMessage.open(tmp_path / "proposal-1-sat2.oem")
    flown, sigmas = oem.OrbitEphemerisMessage.open(tmp_path / "run/sat2.oem"), []
    for state, covariance in list(zip(predicted.states, predicted.covariances, strict=True))[:60:3]:
        assert np.linalg.eigvalsh(covariance.matrix).min() > 0
        error_km = flown(state.epoch).position - state.position
        sigmas.append(np.sqrt(error_km @ np.linalg.solve(covariance.matrix[:3, :3], error_km)))
    assert 0.3 < max(sigmas) < 4


@pytest.mark.parametrize(
    ("t_s", "radius_m", "told"),
    [(350, 120, "before its start"), (800, 120, "turns back"), (3200, 150, "finishes")],
)
def test_an_abort_ends_in_a_formation_that_is_safe_to_hold(tmp_path, t_s, radius_m, told):
    result = shift(tmp_path, [reconfigure(300, TURNED, approved=True), order(t_s, "Abort")])
    assert result.ok and outcomes(result) == ["aborted"] and told in result.summary["manoeuvres"][0]["detail"]
    assert radii_m(tmp_path) == pytest.approx(radius_m, abs=2)
    assert_safe(result)


# It goes deaf before the abort, and then at each stage of the way back's agreement.
@pytest.mark.parametrize("after_s", [-1, 0.25, 1, 3.9, 4.25, 4.45])
def test_an_abort_is_safe_with_a_craft_that_never_hears_of_it(tmp_path, after_s):
    deaf = {"kind": "radio-outage", "craft": "sat2", "t_s": 800 + after_s}
    result = shift(tmp_path, [reconfigure(300, TURNED, approved=True), order(800, "Abort")], [deaf])
    assert outcomes(result) == ["aborted"]
    assert_safe(result)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("deaf_s", [None, 900])
@pytest.mark.parametrize("t_s", range(150, 6000, 300))
@pytest.mark.parametrize("example", ["formation-9", "formation-9-real"])
def test_the_examples_can_be_aborted_at_any_time(example, t_s, deaf_s):
    summary = aborted(example, t_s, deaf_s)
    assert min(summary["min_separation_m"], summary["coast_separation_m"]) >= 75


def test_a_request_that_cannot_be_flown_fails_with_its_cure_and_the_swarm_carries_on(tmp_path):
    with bench(tmp_path, craft__delta_v_budget_m_s=1) as swarm:
        swarm.advance(400)
        for arguments, told in [
            ({"target": ring(3000), "duration_s": 500}, "cannot reach.*raise duration_s"),
            ({"target": ring(20)}, "apart; spread them"),
            ({"target": ring(900), "duration_s": 6000}, "budget"),
            ({"start_s": 100}, "in the past.*give a later one"),
            ({"target": ring(200, count=2)}, "2 slots for 3 craft; add slots"),
            ({"craft": ["sat9"]}, "there is no craft or group 'sat9'"),
        ]:
            with pytest.raises(covey.RunError, match=told):
                swarm.send("ground", "Reconfigure", **{"target": ring(200), "duration_s": 3000} | arguments)
        swarm.send("ground", "Reconfigure", target=ring(140), duration_s=3000, start_s=1000, approved=True)
        with pytest.raises(covey.RunError, match=r"overlaps proposal 1.*start after that"):
            swarm.send("ground", "Reconfigure", target=ring(200), duration_s=3000, start_s=2000)
        for command in ("Approve", "Reject"):
            with pytest.raises(covey.RunError, match="there is no proposal 2"):
                swarm.send("ground", command, number=2)
        result = swarm.finish()
    assert outcomes(result) == ["flown"] and radii_m(tmp_path) == pytest.approx(140, abs=2)


def test_a_request_at_launch_waits_until_the_receivers_filters_have_settled(tmp_path):
    with bench(
        tmp_path, craft__navigation="gnss", noise={"position_m": 0.05, "velocity_m_s": 0.005}
    ) as swarm:
        swarm.send("ground", "Reconfigure", target=ring(150), duration_s=3000)
        assert swarm.wait_for_event("safe paths agreed", timeout_s=2000)["t_s"] > -200


def test_a_stale_proposal_is_never_flown_and_the_operator_can_try_again(tmp_path):
    with bench(tmp_path) as swarm:
        swarm.advance(300)
        swarm.send("ground", "Reconfigure", target=TURNED, duration_s=3000, start_s=900)
        swarm.send("sat1", "EnterSafeMode")
        swarm.advance(50)
        swarm.send("sat1", "LeaveSafeMode")
        with pytest.raises(covey.RunError, match=r"called off.*sat1 went into safe mode.*send Reconfigure"):
            swarm.send("ground", "Approve", number=1)
        swarm.send("ground", "Reconfigure", target=TURNED, duration_s=3000)
        swarm.wait_for_event("proposal 2 has lapsed")
        swarm.send("ground", "Approve", number=2)
        swarm.wait_for_event("proposal 2 is planned again")
        result = swarm.finish()
    assert outcomes(result) == ["called off", "flown"] and radii_m(tmp_path) == pytest.approx(150, abs=2)


def test_a_target_is_read_from_a_file_beside_the_scenario(tmp_path):
    rows = "".join(f"s{count};0;{200 * count};0;0;0;0;sat1\r\n" for count in (-1, 0, 1))
    (tmp_path / "line.csv").write_text(
        f"\ufeffname;da_m;dlambda_m;dex_m;dey_m;dix_m;diy_m;carft\r\n{rows}", "utf-8"
    )
    run_covey("init", "formation-9", tmp_path)
    keys = {"formation.start.0.count": 3, "formation.step_s": 200}
    keys["commands"] = [reconfigure(100, "line.csv", 6000, approved=True)]
    result = covey.fly(
        covey.load(tmp_path, keys | {"formation.target": ring(260)}), tmp_path / "run", in_process=True
    )
    assert result.ok and sorted(pdist(states_of(result.out)[1][-1, :, :3])) == pytest.approx(
        [200, 200, 400], abs=2
    )
    assert "line.csv: columns not used: carft" in result.summary["warnings"]


def test_a_request_is_not_lost_in_silence_to_a_reboot_or_to_the_wrong_addressee(tmp_path):
    with bench(tmp_path) as swarm:
        swarm.advance(300)
        with pytest.raises(covey.InputError, match="send it to ground"):
            swarm.send("sat1", "Abort")
        swarm.inject("reboot", craft="ground")
        with pytest.raises(covey.RunError, match="the ground is rebooting"):
            swarm.send("ground", "Abort")


def test_a_spare_replaces_a_failed_craft_which_is_later_brought_back(tmp_path):
    start = [*ring(120), {"name": "spare", "roe_m": [0, -600, 0, 0, 0, 0]}]
    commands = [
        reconfigure(100, ring(130), craft=CRAFT, approved=True),
        order(3600, "EnterSafeMode", to="sat3"),
        reconfigure(3700, ring(300), 5000, approved=True),
        order(9000, "LeaveSafeMode", to="sat3"),
        reconfigure(9100, ring(250, count=4), 5000, approved=True),
    ]
    result = shift(tmp_path, commands, formation__start=start)
    assert result.ok and outcomes(result) == ["flown"] * 3 and radii_m(tmp_path) == pytest.approx(250, abs=2)
    burns = [each for each in table_of(tmp_path, "burns.csv") if each["delta_v_m_s"] > 0.005]
    assert not [each for each in burns if each["craft"] == "spare" and each["t_s"] < 3700]
    assert not [each for each in burns if each["craft"] == "sat3" and 3600 < each["t_s"] < 9100]
    assert_safe(result)


def test_with_stations_a_request_waits_for_a_pass_and_is_flown_out_of_contact(tmp_path):
    result = shift(tmp_path, [reconfigure(300, TURNED, approved=True)], ground__stations=STATIONS)
    archive = Archive(tmp_path / "archive.sqlite")
    passes, [flown] = archive.fleet().passes, result.summary["manoeuvres"]
    assert (
        result.ok
        and flown["outcome"] == "flown"
        and flown["start_s"] > min(each.start_s for each in passes if each.end_s > 300) > 300
    )
    for row in archive.rows("SELECT received_s FROM commands WHERE name = 'Go'"):
        assert any(each.start_s <= row["received_s"] <= each.end_s + 1 for each in passes)


@pytest.mark.parametrize("after_s", [0.05, 0.25, 0.45, 1, 3.9, 4.25, 4.45, 100])
@pytest.mark.parametrize("kind", ["reboot", "radio-outage"])
def test_a_ground_that_is_lost_in_mid_agreement_leaves_all_craft_flying_or_none(tmp_path, kind, after_s):
    lost = {
        "kind": kind,
        "craft": "ground",
        "t_s": 300 + after_s,
        "duration_s": 20 if kind == "reboot" else 500,
    }
    result = shift(tmp_path, [reconfigure(300, ring(150), 1500, approved=True)], [lost])
    [outcome] = outcomes(result)
    assert outcome == "flown" or (outcome, kind) == ("called off", "radio-outage")
    assert radii_m(tmp_path) == pytest.approx(150 if outcome == "flown" else 120, abs=2)
    assert_safe(result)


def random_shift(seed):
    chance, commands, faults, times_s = random.Random(seed), [], [], itertools.count(100, 700)
    for number in range(1, 5):
        t_s = next(times_s) + chance.uniform(0, 600)
        target = ring(
            chance.uniform(90, 220), phase_deg=chance.uniform(0, 360), mirrored=chance.random() < 0.5
        )
        commands.append(reconfigure(t_s, target, chance.choice([2000, 3000]), approved=chance.random() < 0.6))
        decision = chance.choice(["Approve", "Approve", "Reject"])
        commands.append(order(t_s + chance.expovariate(1 / 150), decision, number=number))
        if chance.random() < 0.5:
            commands.append(order(t_s + chance.expovariate(1 / 600), "Abort"))
    for _ in range(5):  # most of them strike while an order is being carried out
        t_s = chance.choice(commands)["t_s"] + chance.choice([chance.uniform(-1, 5), chance.uniform(0, 200)])
        kind, node = chance.choice(["reboot", "radio-outage"]), chance.choice([*CRAFT, "ground", "ground"])
        duration_s = chance.uniform(1, 60) if kind == "reboot" else chance.expovariate(1 / 500)
        faults.append({"kind": kind, "craft": node, "t_s": t_s, "duration_s": duration_s})
    return commands, faults


@pytest.mark.parametrize(
    "seed",
    [*range(4), *(pytest.param(seed, marks=[pytest.mark.slow, pytest.mark.long]) for seed in range(4, 60))],
)
def test_any_mix_of_orders_and_faults_is_safe_and_every_request_has_one_outcome(tmp_path, seed):
    commands, faults = random_shift(seed)
    result = shift(tmp_path, commands, faults, seed=seed, radio__loss=0.1 * (seed % 3))
    assert_safe(result)
    asked = [
        row for row in Archive(tmp_path / "archive.sqlite").events("ground") if " is asked for" in row["text"]
    ]
    manoeuvres = result.summary["manoeuvres"]
    assert [each["number"] for each in manoeuvres] == [*range(1, len(asked) + 1)] != []
    assert set(outcomes(result)) <= {"flown", "aborted", "rejected", "called off"}
    assert not [each for each in manoeuvres if each["detail"].startswith("the run ended")]
