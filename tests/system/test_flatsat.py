"""A ground and agents with no sim. Everything stays on loopback and pseudo-terminals."""

import json
import random
import shutil
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

import covey
import covey_flight
from covey.run.keys import generate_keys
from covey.run.software import FLIGHT_NEEDS
from support.commands import AGENT, COVEY, run_program
from support.flatsat import ENVIRONMENT, Bench, udp
from support.ledger import IN_VIEW
from support.mishaps import eventually
from support.processes import descendants

LOSSY = "[radio]\nframe_bytes = 200\nloss = 0.2\n"
LEDGER = '[[apps]]\nname = "support.ledger:Ledger"\n'


def stored(folder, shelf):
    with closing(sqlite3.connect(folder / "store.sqlite")) as store:
        rows = store.execute("SELECT key, value FROM entries WHERE shelf = ?", [shelf])
        return {key: msgspec.msgpack.decode(value) for key, value in rows}


def resident_mb(pid):
    lines = [Path(f"/proc/{each}/status").read_text() for each in (pid, *descendants(pid))]
    return sum(int(text.partition("VmRSS:")[2].split()[0]) for text in lines) * 1024 / 1e6


@pytest.mark.slow
def test_commands_and_a_file_cross_small_lossy_frames_through_a_kill_of_each(tmp_path):
    (tmp_path / "blob.bin").write_bytes(content := random.Random(1).randbytes(100_000))
    radio = LOSSY + "rate_bit_s = 300000\n[operations]\ntelemetry_period_s = 2\n"
    with Bench(tmp_path, {name: udp() for name in ("ground", "a", "b")}, radio + LEDGER) as bench:
        bench.deploy("a", "b")
        for name in ("a", "b", "ground"):
            bench.start(name)
        swarm = bench.attach()
        swarm.send("all", "Tally", number=0)
        bench.covey("uplink", "all", "blob.bin", "--run", "run")
        for number, name in enumerate(("a", "ground", "b"), 1):
            key = swarm._swarm.send("a", "Tally", {"number": number, "peer": "b"}, 600)
            eventually(lambda: any(row["share"] > 0 for row in swarm._archive.uplinks()))
            bench.restart(name)
            eventually(lambda key=key: swarm._archive.commands(key)[0]["stage"] == "completed", 120)
        eventually(lambda: [row["stage"] for row in swarm._archive.uplinks()] == ["stored"] * 2, 180)
        eventually(lambda: len(stored(tmp_path / "b", "Ledger")) == 4)
        assert stored(tmp_path / "a", "Ledger") == {f"Tally/{number}": 1 for number in range(4)}
        assert set(stored(tmp_path / "b", "Ledger").values()) == {1}
        assert all(stored(tmp_path / name, "Files")["file/blob.bin"] == content for name in "ab")
        assert swarm.wait_for_telemetry("b", "healthy", timeout_s=60) == 1
        assert sys.platform != "linux" or resident_mb(bench.processes["a"].pid) < 90
        with pytest.raises(covey.InputError, match="only do what an operator can"):
            swarm.inject("reboot")

        bench.covey("end", "--run", "run")
        bench.processes["a"].send_signal(signal.SIGTERM)
        assert bench.processes["ground"].wait(60) == bench.processes["a"].wait(60) == 0
        shutil.rmtree(tmp_path / "run")  # craft must obey a ground with a new archive, and follow its clock
        bench.start("ground", "--start-s=100")
        swarm = bench.attach()
        eventually(lambda: "from the ground" in bench.log("b"))
        assert 100 < swarm.send("b", "Ping")[0]["ended_s"] < 300


PROCEDURE = """
def test_say_hello(testbed):
    swarm = testbed("s.toml")
    swarm.send("a", "Note", text="hello")
    assert swarm.wait_for_event("hello")["craft"] == "a"
"""


@pytest.mark.peers
def test_one_pytest_case_is_a_test_and_a_procedure_on_a_live_run(tmp_path):
    (tmp_path / "test_procedure.py").write_text(PROCEDURE)
    case = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:covey",
        "-p",
        "covey.pytest_plugin",
        "test_procedure.py",
    ]
    with Bench(tmp_path, {"ground": udp(), "a": udp()}) as bench:
        bench.deploy("a")
        bench.start("a")
        bench.start("ground")
        bench.start(
            "sim",
            command=[
                *COVEY,
                "fly",
                "s.toml",
                "--console",
                "--in-process",
                "--out=live",
                "--set=relay.duration_s=600",
            ],
        )
        eventually(lambda: (tmp_path / "live/ground.json").exists())
        for flags in ([], ["--covey-run=run"], ["--covey-run=live"]):
            done = run_program(*case, *flags, cwd=tmp_path)
            assert "1 passed" in done.stdout, done.stdout + done.stderr
        assert "hello" in bench.covey("telemetry", "--events", "--run=run").stdout


BREAKS = {
    "it cannot be imported": ("__init__.py", "raise ImportError('broken')"),
    "an app ruins its storage and fails": (
        "services/files.py",
        "def _ruin(self, cycle):\n    self.storage.sql('DELETE FROM entries', [()])\n"
        "    self.step = None\n    cycle.wake_at(0)\nFiles.step = _ruin",
    ),
    "it hangs once it has its radio": (
        "runtime/links/transceiver.py",
        "Transceiver.receive = lambda *_: time.sleep(600)",
    ),
}


@pytest.mark.peers
def test_a_good_update_takes_over_and_a_broken_one_rolls_back_with_its_store_whole(tmp_path):
    def install(version, file, addition, forged=False):
        source = shutil.copytree(Path(covey_flight.__file__).parent, tmp_path / version / "covey_flight")
        (source / file).write_text(f"{(source / file).read_text()}\n{addition}\n")
        bench.covey(
            "package", "s.toml", "--flight", version, "--version", version, *["--set=bus.keys=other"] * forged
        )
        swarm.uplink("a", tmp_path / "update.covey")
        swarm.send("a", "InstallUpdate", name="update.covey", timeout_s=200)

    with Bench(tmp_path, {"ground": udp(), "a": udp()}, "[radio]\nrate_bit_s = 2e7\n" + LEDGER) as bench:
        bench.deploy("a")
        settings = tmp_path / "a/agent.toml"
        settings.write_text("trial_s = 1\ntrial_silence_s = 15\n" + settings.read_text())
        bench.start("a")
        bench.start("ground")
        swarm = bench.attach()
        swarm.send("a", "Tally", number=1)
        marked = "_old = Telemetry.step\nTelemetry.step = lambda app, cycle: (app.board.gauges.update(new=1), _old(app, cycle))"
        install("good", "services/telemetry.py", marked)
        swarm.wait_for_event("software good has taken over")
        for number, name in enumerate(BREAKS):
            with pytest.raises(covey.RunError, match="rolled back"):
                install(f"bad{number}", *BREAKS[name])
        generate_keys(["ground", "a", "b"], tmp_path / "other")
        with pytest.raises(covey.RunError, match="not signed for this craft"):
            install("forged", "__init__.py", "", forged=True)
        bench.restart("a")
        swarm.send("a", "Tally", number=2)
        swarm.send("a", "ReportNow")
        assert swarm.wait_for_telemetry("a", "new", timeout_s=60) == 1
        assert stored(tmp_path / "a", "Ledger") == {"Tally/1": 1, "Tally/2": 1}
        assert sys.platform != "linux" or resident_mb(bench.processes["a"].pid) < 90


def test_the_sims_clock_and_devices_mix_with_real_radios(tmp_path):
    with Bench(tmp_path, {name: udp() for name in ("ground", "a", "b")}, "[radio]\nframe_bytes = 60\n"):
        keys = {"bus.links": True, "bus.realtime": 1, "bus.tick_s": 0.02, "relay.duration_s": 600}
        with covey.Testbed(tmp_path / "s.toml", keys) as swarm:
            swarm.send("all", "Note", text="x" * 200)
            assert not swarm._run.bus.radio.traffic.frames


@pytest.mark.slow
def test_the_folder_holds_the_users_parts_and_its_self_test_tries_the_drivers(tmp_path):
    (tmp_path / "mine.py").write_text("from covey_flight import Devices\nclass Valves(Devices): pass\n")
    ports = '[ports.a]\ndriver = "mine:Valves"\nreceiver = "no-such-port"\n'
    with Bench(tmp_path, {"ground": udp(), "a": udp()}, ports) as bench:
        bench.deploy("a")
    (tmp_path / "mine.py").unlink()
    assert list((tmp_path / "a/wheels").glob("covey_flight-*.whl"))
    assert "DeviceAllow=char-ttyUSB" in (tmp_path / "a/covey-agent.service").read_text()
    done = run_program(*AGENT, "--self-test", cwd=tmp_path / "a", env=ENVIRONMENT)
    assert done.returncode == 1 and "UbxReceiver, Valves" in done.stdout
    assert "no-such-port cannot be used (No such file or directory)" in done.stdout


def test_the_wheel_asks_for_what_the_flight_package_does():
    import tomllib

    project = tomllib.loads((Path(__file__).parents[2] / "flight/pyproject.toml").read_text())["project"]
    assert tuple(each.partition(">=")[0] for each in project["dependencies"]) == FLIGHT_NEEDS


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"links.a": "tcp://127.0.0.1:1"}, "links.a.*no link; write it like"),
        ({"links.a": "udp://127.0.0.1"}, "no link"),
        ({"links.a": "udp://127.0.0.1:99999"}, "no link"),
        ({"links.a": "kiss:///dev/x?baud=fast"}, "whole number"),
        ({"links.a": "kiss:///dev/x?bau=1"}, "no option 'bau'"),
        ({"links.a": "kiss://127.0.0.1:1?call=TOOLONGCALL"}, "callsign"),
        ({"links.a": "udp://127.0.0.1:7100"}, "one UDP address"),
        ({"links.aa": "udp://127.0.0.1:7101"}, "did you mean a"),
        ({"links.b": "udp://127.0.0.1:7101"}, "no radio for a"),
        ({"links.a": "udp://127.0.0.1:7101"}, "bus.keys.*covey keygen"),
        ({"radio.frame_bytes": 30}, "from 52 to"),
        (
            {"dtn": [{"listen": "udp://127.0.0.1:4556", "peers": {"x": "udp://127.0.0.1:1"}}]},
            "no ipn node number",
        ),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, keys, message):
    from covey.run.flatsat import Flatsat

    (tmp_path / "s.toml").write_text(IN_VIEW)
    with pytest.raises(covey.InputError, match=message):
        flatsat = Flatsat(
            covey.load(tmp_path / "s.toml", {"links.ground": "udp://127.0.0.1:7100"} | keys),
            ["ground", "a", "b"],
        )
        flatsat.needs_link("a")
        flatsat.keys_of("a")


RECONFIGURATION = """mission = "formation"
reference = { semi_major_axis_km = 6900, inclination_deg = 53 }
bus = { keys = "keys", realtime = 20, tick_s = 0.02 }
craft.navigation = "gnss"
noise = { position_m = 0.05, velocity_m_s = 0.005 }
radio.frame_bytes = 220
[formation]
start = [{ radius_m = 200, count = 3 }]
target = [{ radius_m = 170, count = 3, phase_deg = 90 }]
duration_s = 1500
step_s = 50
lead_s = 600
safe_distance_m = 40
"""
HOLDING = """mission = "formation"
reference = { semi_major_axis_km = 6900, inclination_deg = 53 }
bus = { keys = "keys", realtime = 40, tick_s = 0.02 }
craft = { navigation = "gnss", thruster = "single" }
noise = { position_m = 0.05, velocity_m_s = 0.005 }
radio = { frame_bytes = 220, loss = 0.2 }
[formation]
start = [{ roe_m = [0, 100, 0, 0, 0, 0] }, { roe_m = [0, -100, 0, 0, 0, 0] }]
then = [{ hold_s = 100 }]
step_s = 50
hold_step_s = 50
lead_s = 900
"""


@pytest.mark.peers
def test_three_agents_on_their_own_clocks_fly_a_reconfiguration_on_the_sims_physics(tmp_path):
    craft = ("sat1", "sat2", "sat3")
    ports = "".join(
        f'[ports.{name}]\nreceiver = "{name}-gnss"\nthruster = "{name}-thruster"\n' for name in craft
    )
    with Bench(tmp_path, {name: udp() for name in ("ground", *craft)}, ports, RECONFIGURATION) as bench:
        bench.deploy(*craft)
        agents = [bench.start(name) for name in craft]
        status = bench.start("sim", command=[*COVEY, "sim", "s.toml", "--physics-only", "--out=run"]).wait(
            400
        )
        assert status == 0, bench.log("sim") + bench.log("sat1")
        sizes_mb = [resident_mb(agent.pid) for agent in agents]
        assert "from the receiver" in bench.log("sat1") and max(sizes_mb) < 90
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["radio"]["frames"] == {} and min(summary["delta_v_by_craft_m_s"].values()) > 0.01
    assert summary["max_arrival_error_m"] < 5 and summary["min_separation_m"] > 40
    print(sizes_mb, summary["headline"])


@pytest.mark.peers
def test_standalone_agents_fly_three_formations_that_their_scenario_never_named(tmp_path):
    craft = ("sat1", "sat2")
    ports = "".join(
        f'[ports.{name}]\nreceiver = "{name}-gnss"\nthruster = "{name}-thruster"\n' for name in craft
    )
    with Bench(tmp_path, {name: udp() for name in ("ground", *craft)}, ports, HOLDING) as bench:
        bench.deploy(*craft)
        for name in craft:
            bench.start(name)
        sim = bench.start(
            "sim", command=[*COVEY, "sim", "s.toml", "--physics-only", "--console", "--out=run"]
        )
        eventually(lambda: (tmp_path / "run/ground.json").exists())
        swarm = bench.attach()
        for number, along_m in enumerate((112, 124, 110), 1):
            target = [{"roe_m": [0, sign * along_m, 0, 0, 0, 0]} for sign in (1, -1)]
            swarm.send("ground", "Reconfigure", target=target, duration_s=700, timeout_s=1000)
            swarm.send("ground", "Approve", number=number, timeout_s=1000)
        assert sim.wait(400) == 0, bench.log("sim") + bench.log("sat1")
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert [each["outcome"] for each in summary["manoeuvres"]] == ["flown"] * 3
    assert min(summary["delta_v_by_craft_m_s"].values()) > 0.05 and summary["max_arrival_error_m"] < 5
