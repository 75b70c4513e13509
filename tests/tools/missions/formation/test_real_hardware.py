"""GNSS receivers and one nozzle, under forces that guidance does not know."""

import itertools

import numpy as np
import pytest

import covey
from covey_flight.runtime.recording import entries_of
from covey_flight.wire.bus import Tick
from covey_flight.wire.codec import kind_of
from support.formation import table_of, thrust_rows

long = pytest.mark.long


def few(count=3):
    return {
        "formation.start": [{"radius_m": 120, "count": count}],
        "formation.target": [{"radius_m": 150, "count": count, "phase_deg": 100}],
        "formation.duration_s": 2000,
        "formation.lead_s": 120,
        "formation.step_s": 40,
        "formation.tolerance_m": 1,
    }


def fly(out, overrides, in_process=True):
    return covey.fly(covey.load("formation-9-real", overrides), out, in_process=in_process).summary


def alarms(out):
    rows = table_of(out, "events.csv")
    return [
        (row["node"], row["text"])
        for row in rows
        if row["text"].startswith(("enters safe mode", "bad navigation"))
    ]


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    out = tmp_path_factory.mktemp("real")
    return out, fly(
        out,
        few()
        | {"bus.record": True, "craft.overrides.sat3.thruster": "axes", "operations.telemetry_period_s": 500},
    )


def test_craft_arrive_on_their_own_inertial_fixes_alone(flown):
    out, summary = flown
    assert summary["ok"] and not alarms(out) and summary["delta_v_m_s"] < 1.15 * summary["delta_v_bound_m_s"]
    assert (
        0.6 < summary["navigation"]["rms_over_sigma"] < 1.3 and summary["navigation"]["position_rms_m"] < 0.1
    )
    ticks = [each for each in entries_of(out / "recordings/sat1.recording") if isinstance(each, Tick)]
    assert {kind_of(reading) for tick in ticks for reading in tick.readings} == {"OrbitFix"}
    assert "Navigation error" in (out / "report.html").read_text()


def test_a_nozzle_is_on_or_off_and_is_turned_between_pulses(flown):
    out, summary = flown
    rows = [(t_s, force_n) for t_s, craft, force_n in thrust_rows(out) if craft == "sat1"]
    pulses = [
        (t_s, end_s, force_n) for (t_s, force_n), (end_s, _) in itertools.pairwise(rows) if force_n.any()
    ]
    sizes_n, spans_s = (
        np.linalg.norm([each[2] for each in pulses], axis=1),
        np.array([each[1] - each[0] for each in pulses]),
    )
    assert (
        len(pulses) > 3
        and sizes_n == pytest.approx(sizes_n.mean(), rel=0.08)
        and spans_s.min() >= 0.001 / 0.003 - 1e-6
    )
    for (_, end_s, before), (t_s, _, after) in itertools.pairwise(pulses):
        turn_deg = np.degrees(
            np.arccos(min(before @ after / np.linalg.norm(before) / np.linalg.norm(after), 1))
        )
        assert turn_deg <= 3 * (t_s - end_s) + 1e-3
    assert summary["delta_v_by_craft_m_s"]["sat1"] == pytest.approx(sizes_n @ spans_s / 4)
    assert summary["propellant_by_craft_kg"]["sat1"] == pytest.approx(sizes_n @ spans_s / 60 / 9.80665)


@pytest.mark.parametrize("count", [2, pytest.param(3, marks=long), pytest.param(4, marks=long)])
@pytest.mark.parametrize("kind", ["stuck-thruster", pytest.param("thruster-loss", marks=long)])
def test_only_the_craft_that_has_failed_is_blamed(tmp_path, kind, count):
    summary = fly(
        tmp_path,
        few(count) | {"environment.truth": "j2", "faults": [{"kind": kind, "craft": "sat2", "t_s": 0}]},
    )
    assert summary["adrift"] == ["sat2"] and {node for node, _ in alarms(tmp_path)} == {"sat2"}
    assert summary["delta_v_by_craft_m_s"]["sat2"] < 0.15


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "gnss-outage", "craft": "sat1"},
        {"kind": "reboot", "duration_s": 50},
        pytest.param({"kind": "reboot", "craft": "sat1", "duration_s": 100}, marks=long),
        pytest.param({"kind": "radio-outage"}, marks=long),
        pytest.param({"kind": "partition", "side": ["sat1"]}, marks=long),
        pytest.param({"kind": "delay", "delay_s": 3}, marks=long),
        pytest.param({"kind": "clock-skew", "craft": "sat1"}, marks=pytest.mark.slow),
        pytest.param({"kind": "clock-skew", "craft": "sat1", "offset_s": -1}, marks=pytest.mark.slow),
        pytest.param({"kind": "sensor-bias", "craft": "sat1"}, marks=long),
        pytest.param({"kind": "corrupt-frames"}, marks=long),
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_passing_fault_is_ridden_out(tmp_path, fault):
    summary = fly(tmp_path, few() | {"faults": [{"t_s": 90, "duration_s": 500} | fault]})
    assert summary["ok"] and summary["navigation"]["share_within_3_sigma"] > 0.95
    assert {node for node, _ in alarms(tmp_path)} == ({"sat1"} if fault["kind"] == "sensor-bias" else set())


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        (
            {"noise.position_m": 2},
            r"noise.position_m: with this receiver a craft could hold about \d.* m .*not 0.5",
        ),
        (
            {"craft.overrides.sat4.min_impulse_n_s": 0.05},
            r"sat4.min_impulse_n_s: .*sat4 could hold about 1.1 m, not 0.5",
        ),
        ({"craft.min_impulse_n_s": 0.1, "formation.tolerance_m": 20}, "longer than a step"),
        ({"formation.start.0.count": 1}, "a lone craft"),
        ({"radio.range_km": 0.1}, "radio.range_km: sat. is .* km from the nearest craft"),
        ({"environment.j2": False}, "always oblate"),
    ],
)
def test_hardware_that_cannot_do_it_is_named_before_the_flight(overrides, told):
    with pytest.raises(covey.InputError, match=told):
        covey.load("formation-9-real", overrides)


def test_keys_that_the_hardware_has_no_use_for_are_not_passed_over_in_silence():
    keys = {"craft.navigation": "relative", "craft.thruster": "axes"}
    assert [each.split()[0] for each in covey.load("formation-9-real", keys).warnings] == [
        "craft.min_impulse_n_s",
        "noise.common_position_m",
    ]
