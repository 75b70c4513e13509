"""Faults in a formation, and what the craft do about them."""

import zlib

import numpy as np
import pytest

import covey
from covey_flight.runtime.node import Node
from covey_flight.runtime.recording import entries_of
from covey_flight.runtime.store import Store
from covey_flight.wire.bus import Frame, Tick, Welcome
from covey_flight.wire.codec import pack, unframed
from support.commands import run_covey
from support.formation import NOISE, SMALL, fly_example, referee

long = pytest.mark.long
EVERY_CASE = [(f"sat{craft}", t_s) for craft in range(1, 10) for t_s in range(110, 6000, 600)]


def cases(*quick):
    return [case if case in quick else pytest.param(*case, marks=long) for case in EVERY_CASE]


def fly_nine(shared, out, **overrides):
    return covey.fly(covey.load(shared / "cases/nine/scenario.toml", overrides), out, in_process=True).summary


@pytest.mark.parametrize(
    "overrides",
    [
        pytest.param({"radio": {"loss": 0.3}}, marks=long),
        {"faults": [{"kind": "radio-outage", "t_s": 2500, "duration_s": 600}]},
    ],
)
@pytest.mark.long
def test_nine_needs_no_radio_to_be_safe(shared, tmp_path, overrides):
    assert fly_nine(shared, tmp_path, **overrides)["ok"]
    assert referee(shared, shared / "cases/nine/scenario.toml", tmp_path)["faults"] == []


@pytest.mark.parametrize(("craft", "t_s"), cases(("sat5", 110)))
def test_nine_survives_a_reboot(shared, tmp_path, craft, t_s):
    assert fly_nine(shared, tmp_path, faults=[{"kind": "reboot", "craft": craft, "t_s": t_s}])["ok"]


@pytest.mark.parametrize(("craft", "t_s"), cases(("sat3", 710)))
@pytest.mark.slow
def test_nine_keeps_clear_of_a_craft_without_thrust(shared, tmp_path, craft, t_s):
    summary = fly_nine(shared, tmp_path, faults=[{"kind": "thruster-loss", "craft": craft, "t_s": t_s}])
    assert summary["min_separation_m"] >= 75 and "app_failures" not in summary["counters"]
    if (craft, t_s) == ("sat3", 710):  # it drifts onto sat4's slot, and the ground gives sat4 another
        assert summary["adrift"] == ["sat3"] and {miss.split()[0] for miss in summary["misses"]} == {"sat3"}


@long
def test_a_silent_dead_craft_is_avoided_by_sight_alone(tmp_path):
    dead = {
        "faults": [
            {"kind": "reboot", "craft": "sat9", "t_s": 500, "duration_s": 1e5},
            {"kind": "radio-outage", "t_s": 0},
        ]
    }
    sighted, blind = (
        fly_example(tmp_path, dead | {"formation.step_s": 50, "craft.sight_m": reach_m}).summary
        for reach_m in (225, 0)
    )
    assert blind["min_separation_m"] < 75 <= sighted["min_separation_m"]


@pytest.mark.slow
def test_a_stuck_thruster_is_shut_off_and_the_craft_recovers_on_command(testbed):
    swarm = testbed(
        "formation-9", SMALL | {"formation.step_s": 20, "formation.safe_distance_m": 20, "noise": NOISE}
    )
    swarm.advance(900)
    swarm.inject("stuck-thruster", craft="sat2", duration_s=100, throttle=[0, 0, 1])
    assert "stuck open" in swarm.wait_for_event("enters safe mode", "sat2", timeout_s=60)["text"]
    swarm.advance(100)
    assert swarm.wait_for_telemetry("sat2", "safe_mode") == 1
    swarm.send("sat2", "LeaveSafeMode")
    assert swarm.finish().ok


@pytest.mark.parametrize(
    "bias", [{"position_m": [8, 0, -5]}, {"position_m": [0, 0, 0], "velocity_m_s": [0, 0.02, 0]}]
)
@pytest.mark.slow
def test_a_sensor_bias_is_detected_and_taken_out(testbed, bias):
    swarm = testbed("formation-9", SMALL)
    swarm.inject("sensor-bias", craft="sat1", t_s=1010, **bias)
    swarm.wait_for_event("bad navigation", "sat1", timeout_s=2000)
    swarm.advance(1500 - swarm.now_s - 1)
    told_m = swarm.wait_for_telemetry("sat1", "x_m")
    assert told_m == pytest.approx(swarm.truth("sat1")["lvlh"][0], abs=0.5)
    assert swarm.finish().ok


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "partition", "side": ["sat1", "ground"], "duration_s": 100},
        {"kind": "delay", "jitter_s": 1},
        {"kind": "duplicate-frames"},
        {"kind": "corrupt-frames"},
        {"kind": "clock-skew", "craft": "sat2", "offset_s": -0.5},
        {"kind": "full-storage", "craft": "sat2", "t_s": 0},
    ],
)
def test_a_flight_survives(tmp_path, fault):
    summary = fly_example(tmp_path, SMALL | {"faults": [{"t_s": -600} | fault]}).summary
    assert summary["ok"] and summary["commands"]["executed_twice"] == 0


@pytest.mark.slow
def test_a_failed_solver_leaves_the_last_plan_and_a_failing_app_ends_in_safe_mode(testbed, monkeypatch):
    swarm = testbed("formation-9", SMALL)
    swarm.advance(1000)
    monkeypatch.setattr("covey_flight.solver.solve", lambda _: None)
    summary = swarm.finish().summary
    assert summary["ok"] and summary["counters"]["solver_failures"] > 0
    monkeypatch.undo()
    swarm = testbed("formation-9", SMALL)
    swarm.advance(1000)
    monkeypatch.setattr(
        "covey_flight.missions.formation.apps.conjunction_monitor.ConjunctionMonitor.step", lambda *_: 1 / 0
    )
    assert "ConjunctionMonitor has been stopped" in swarm.wait_for_event("enters safe mode", "sat1")["text"]
    assert swarm.wait_for_telemetry("sat1", "healthy") == 0


def test_waits_raise_and_bad_faults_are_refused(testbed):
    swarm = testbed("formation-9", SMALL, processes=True)
    swarm.inject("reboot", craft="sat1", duration_s=200)
    with pytest.raises(TimeoutError, match="Ping"):
        swarm.send("sat1", "Ping", timeout_s=50)
    with pytest.raises(covey.InputError, match="did you mean reboot"):
        swarm.inject("rebot")
    assert swarm.send("sat1", "Ping")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    out = tmp_path_factory.mktemp("recorded")
    faults = [
        {"kind": "reboot", "craft": "sat2", "t_s": 700},
        {"kind": "thruster-loss", "craft": "sat1", "t_s": 900},
    ]
    fly_example(out, SMALL | {"bus.record": True, "noise": NOISE, "faults": faults}, in_process=False)
    return out


def test_an_agent_replays_to_the_same_outputs(recorded):
    assert "gave the same outputs" in run_covey("replay", recorded, "sat2").stdout
    assert run_covey("replay", recorded, "sat7").returncode == 2


@pytest.mark.parametrize("count", [8000, pytest.param(100_000, marks=long)])
def test_malformed_messages_crash_nothing(recorded, count):
    """Real frames and readings with bytes changed, and the frame's CRC made good so that they get in."""

    entries, random = list(entries_of(recorded / "recordings/sat2.recording")), np.random.default_rng(5)
    node = Node(next(entry for entry in entries if isinstance(entry, Welcome)).config, Store())
    ticks = [entry for entry in entries if isinstance(entry, Tick)]
    frames = [frame for tick in ticks for frame in tick.frames]

    def mangled(payload):
        data = bytearray(payload[: random.integers(len(payload) + 1)] if random.random() < 0.2 else payload)
        for place in random.integers(len(data), size=random.integers(1, 4)) if data else ():
            data[place] = random.integers(256)
        return bytes(data)

    for tick in ticks:
        chosen = [frames[index] for index in random.integers(len(frames), size=count // len(ticks) + 1)]
        bodies = [(frame.peer, mangled(unframed(frame.payload))) for frame in chosen] + [
            ("sat1", b"\x92\xa6Beacon" + b"\x91" * 5000)
        ]
        bad = [Frame(peer, body + zlib.crc32(body).to_bytes(4, "little")) for peer, body in bodies]
        pack(node.step(Tick(tick.t_s, [*tick.readings, mangled(tick.readings[0])[:-9]], tick.frames + bad)))
    counters = node.farewell().counters
    assert "app_failures" not in counters and counters["malformed_messages"] > count / 10
