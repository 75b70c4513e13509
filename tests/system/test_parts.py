"""A user's own parts: the sample package flown, and each way in which a part can be wrong."""

import ast
import importlib
import json
import pkgutil
import textwrap
from collections import Counter

import numpy as np
import pytest

import covey
import covey_flight
import covey_ground
from covey_flight.catalogue import APPS, app_class, app_name
from covey_flight.runtime.node import Node
from covey_flight.runtime.store import Store
from covey_flight.wire.bus import AppConfig, NodeConfig
from support.commands import run_covey
from support.samples import SAMPLES, install_samples

PAIR = """mission = "formation"
reference = { semi_major_axis_km = 7000, inclination_deg = 50 }
[formation]
start = [{ radius_m = 100, count = 2 }]
target = [{ radius_m = 115, count = 2, phase_deg = 55 }]
duration_s = 1200
step_s = 30
lead_s = 120
"""
HEADER = """import numpy as np, msgspec, covey
from covey_flight import *
from covey_sim import *
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    install_samples(folder := tmp_path_factory.mktemp("site"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield


@pytest.fixture
def fly(tmp_path):
    """Flies the pair, with `code` as mine.py beside its scenario."""

    def run(keys, code="", scenario=PAIR, **options):
        (tmp_path / "s.toml").write_text(scenario)
        (tmp_path / "mine.py").write_text(HEADER + textwrap.dedent(code))
        return covey.fly(
            covey.load(tmp_path / "s.toml", keys), tmp_path / "run", **{"in_process": True} | options
        )

    return run


def test_the_samples_use_public_names_alone():
    for path in (SAMPLES / "covey_samples").glob("*.py"):
        for line in ast.walk(ast.parse(path.read_text())):
            if isinstance(line, ast.ImportFrom) and line.module.partition(".")[0] in (
                "covey",
                "covey_flight",
                "covey_sim",
                "covey_ground",
            ):
                assert {each.name for each in line.names} <= set(importlib.import_module(line.module).__all__)
    assert len((SAMPLES / "covey_samples/lqr.py").read_text().splitlines()) < 60


def test_the_lqr_flies_beside_consensus_under_the_same_judge(site, fly):
    noisy = {"noise.position_m": 0.05, "noise.thrust_fraction": 0.02}
    built_in, result = fly(noisy).summary, fly(noisy | {"formation.guidance": "lqr"})
    summary, beside = result.summary, result.summary["compared"]["mpc"]
    assert result.ok and summary["max_arrival_error_m"] < 1 and "replans" not in summary["counters"]
    assert beside["delta_v_m_s"] == built_in["delta_v_m_s"] != summary["delta_v_m_s"]
    report = (result.out / "report.html").read_text()
    assert "consensus, then lqr" in report and f"{beside['min_separation_m']:.4f}" in report


def test_a_law_on_one_craft_flies_in_processes_and_its_miss_is_judged(fly):
    code = """
    class Idle(GuidanceLaw):
        def steer(self, now):
            return [0, 0, 0]
    """
    keys = {"formation.guidance": {"name": "mine:Idle", "on": "sat2"}, "formation.compare": []}
    result = fly(keys, code, in_process=False)
    spent = result.summary["delta_v_by_craft_m_s"]
    assert spent["sat1"] > 0.01 and spent["sat2"] == 0
    assert [miss.split()[:2] for miss in result.summary["misses"]] == [["sat2", "ended"]]


def test_a_policy_is_flown_and_planned_beside_the_built_in_ones(site, tmp_path):
    keys = {"relay.policy": {"name": "first-contact", "settings": {"most_hops": 1}}, "relay.min_delivered": 0}
    scenario = covey.load("relay-chipsats", keys | {"relay.deployer.count": 15, "relay.traffic.count": 15})
    planned = covey.plan(scenario, tmp_path).summary
    flown = covey.fly(scenario, tmp_path, in_process=True).summary
    assert planned["policy"] == "first-contact" and "cgr" in planned["baselines"]
    assert (
        flown["transmissions"] == planned["transmissions"] != planned["baselines"]["direct"]["transmissions"]
    )


def test_a_force_acts_as_hills_equations_say(site, tmp_path):
    (tmp_path / "s.toml").write_text(PAIR)
    keys, ends = {"environment.j2": False, "environment.drag": False, "formation.lead_s": 600}, []
    for forces in ([], [{"name": "leak", "settings": {"force_n": 4e-4}}]):
        with covey.Testbed(tmp_path / "s.toml", keys | {"environment.forces": forces}) as swarm:
            ends.append(swarm.truth("sat1")["lvlh"])
    # Both pass through the same state at t = 0, and the run begins 600 s before.
    n, a, t = np.sqrt(3.986004418e14 / 7e6**3), 1e-4, -600
    hill = [2 * a / n**2 * (n * t - np.sin(n * t)), 4 * a / n**2 * (1 - np.cos(n * t)) - 1.5 * a * t**2, 0]
    assert np.subtract(*ends[::-1])[:3] == pytest.approx(hill, abs=0.01)


def test_guidance_pays_for_a_force_and_a_thruster_that_it_was_not_told_of(site, fly):
    plain = fly({}).summary
    for keys in ({"environment.forces": ["leak"]}, {"devices": [{"name": "weak-thruster", "on": "sat1"}]}):
        result = fly(keys)
        assert result.ok and result.summary["delta_v_by_craft_m_s"]["sat1"] != pytest.approx(
            plain["delta_v_by_craft_m_s"]["sat1"], rel=1e-4
        )


def test_a_whole_truth_model_replaces_the_built_in_one(fly):
    code = """
    class Kepler(Force):
        def acceleration_m_s2(self, t_s, states):
            return -3.986004418e14 * states[:, :3] / np.linalg.norm(states[:, :3], axis=1)[:, None] ** 3
    """
    keys = {"environment.j2": False, "environment.drag": False}
    own = fly(keys | {"environment.truth": "mine:Kepler"}, code).summary
    assert own["delta_v_m_s"] == pytest.approx(fly(keys).summary["delta_v_m_s"], rel=1e-6)


def test_a_sensor_feeds_an_app(site, tmp_path):
    (tmp_path / "s.toml").write_text(PAIR)
    keys = {"devices": [{"name": "thermometer"}], "apps": [{"name": "heater"}]}
    with covey.Testbed(tmp_path / "s.toml", keys) as swarm:
        assert swarm.wait_for_telemetry("sat1", "heater_on") == 0
        swarm.send("sat1", "SetHeater", celsius=40)
        assert swarm.wait_for_telemetry("sat1", "heater_on", bool) == 1


def test_a_mission_flies_in_processes(tmp_path):
    environment = install_samples(tmp_path / "site")
    (tmp_path / "s.toml").write_text(
        'mission = "roll-call"\nroll_call.craft = ["a", "b"]\nfaults = [{kind = "radio-outage", craft = "b", t_s = 0}]'
    )
    done = run_covey("fly", "s.toml", cwd=tmp_path, env=environment)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert done.returncode == 1 and summary["heard"] == 1 and summary["misses"] == ["b was never heard"]
    assert "use covey fly" in run_covey("plan", "s.toml", cwd=tmp_path, env=environment).stderr


def test_an_apps_own_thrust_is_no_stuck_valve_and_an_actuation_that_nothing_takes_is_told(fly):
    code = """
    class Empty(msgspec.Struct): pass
    class Beep(Actuation, frozen=True): pass
    class Nudge(App[Empty]):
        def step(self, cycle):
            if cycle.now_s < 95:
                cycle.wake_at(95)
            else:
                cycle.actuate(Thrust((0.0, 0.0, 0.003), 100.0))
                cycle.actuate(Beep())
    """
    result = fly({"apps": [{"name": "mine:Nudge", "on": "sat1"}]}, code)
    assert result.ok and "safe mode" not in (result.out / "events.csv").read_text()
    assert any("no device took the actuation Beep from sat1" in each for each in result.summary["warnings"])


@pytest.mark.parametrize(
    ("keys", "code", "told"),
    [
        (
            {"formation.guidance": "mcp"},
            "",
            r"formation.guidance: there is no guidance law 'mcp'; did you mean mpc\?",
        ),
        ({"formation.guidance": "absent:Law"}, "", "no module absent; install it, or put absent.py beside"),
        ({"formation.guidance": "mine:Lwa"}, "class Law: pass", r"mine has no Lwa; did you mean Law\?"),
        ({"formation.guidance": "mine:Law"}, "class Law: pass", "subclass of covey_flight.GuidanceLaw"),
        ({"formation.guidance": "mine:Law"}, "class Law(GuidanceLaw): pass", "has no method `steer`"),
        ({"formation.guidance": "mine:Law"}, "1 / 0", r"ZeroDivisionError.* at mine.py, line 4"),
        (
            {"formation.guidance": {"name": "mpc", "on": "sat7"}},
            "",
            "guidance.on: there is no craft or group",
        ),
        ({"formation.guidance": {"name": "mpc", "settings": {"a": 1}}}, "", "no setting 'a'; it takes none"),
        (
            {"devices": [{"name": "axes-thruster", "settings": {"max_thrust_n": "x"}}]},
            "",
            "devices.0: the settings",
        ),
        (
            {"environment.forces": ["mine:Law"]},
            "class Law(GuidanceLaw): pass",
            "forces.0: mine:Law is no force",
        ),
        ({"mission": "mine:M"}, "M = 3", r"make it a covey.Mission\(...\)"),
    ],
)
def test_a_part_that_is_missing_or_misshapen_is_named_with_the_cure(fly, keys, code, told):
    with pytest.raises(covey.InputError, match=told):
        fly(keys, code)


@pytest.mark.parametrize(
    ("keys", "code", "told"),
    [
        (
            {"environment.forces": ["mine:P"]},
            "class P(Force):\n def acceleration_m_s2(s, t, x): return x",
            r"force mine:P returned.*shape \(3, 3\)",
        ),
        (
            {"environment.forces": ["mine:P"]},
            "class P(Force):\n def acceleration_m_s2(s, t, x): return x[:, :3] * np.nan",
            "finite",
        ),
        (
            {"devices": [{"name": "mine:P"}]},
            "class P(SimulatedDevice):\n def sense(s, t): return {}[1]",
            "device mine:P raised KeyError.*line 5",
        ),
        (
            {"devices": [{"name": "mine:P"}]},
            "class P(SimulatedDevice):\n def sense(s, t): return 3",
            "list of covey_flight.Reading",
        ),
        (
            {"mission": "mine:M"},
            "from covey.missions.formation.keys import *\nM = covey.Mission(FormationKeys, print)",
            "return a covey.Flight",
        ),
    ],
)
def test_a_part_of_the_sim_that_fails_ends_the_run_by_name(fly, keys, code, told):
    with pytest.raises(covey.RunError, match=told):
        fly(keys, code)


@pytest.mark.parametrize(
    ("body", "told"), [("return [1, 2]", "return three finite numbers"), ("raise OSError", "raised OSError")]
)
def test_a_law_that_fails_is_named_and_its_craft_is_made_safe(fly, body, told):
    keys = {"formation.guidance": {"name": "mine:Law", "on": "sat1"}, "formation.compare": []}
    result = fly(keys, f"class Law(GuidanceLaw):\n def steer(self, now): {body}")
    assert any("the guidance law mine:Law" in miss and told in miss for miss in result.summary["misses"])
    assert result.summary["adrift"] == ["sat1"]


def test_a_configuration_from_the_network_imports_nothing_that_was_not_allowed(tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(covey.InputError, match="--allow trap:App"):
        Node(NodeConfig("sat", (AppConfig("trap:App", b"\x80"),)), Store())
    assert not (tmp_path / "sprung").exists()


def test_every_built_in_app_has_a_stable_name_and_a_namespace_of_its_own():
    for package in (covey_flight, covey_ground):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    children = covey_flight.App.__subclasses__()
    own = [
        app
        for app in (*children, *(app for child in children for app in child.__subclasses__()))
        if app.__module__.startswith(("covey_flight.", "covey_ground."))
    ]
    assert {app_name(app) for app in own} == set(APPS.built_in)
    assert max(Counter(app.stored_as or app.__name__ for app in own).values()) == 1
    assert app_class("covey_flight.apps.formation.pilot:Pilot").stored_as == "Pilot"
