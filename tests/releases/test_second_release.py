"""Promise 2, for the files of release 0.2. v2/make.py says how each was made."""

import json
import shutil
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import pytest

import covey
from covey.mission import mission_named
from covey_flight import Codec
from covey_flight.runtime.keys import read_keys
from covey_flight.runtime.node import Node
from covey_flight.runtime.recording import entries_of, play_back
from covey_flight.runtime.slots import Slots
from covey_flight.runtime.store import store_for_run
from covey_flight.services.updater import InstallUpdate, SoftwareState, Updater, UpdaterSettings
from covey_flight.wire.bus import Tick
from covey_flight.wire.devices import Firing
from covey_ground.gateways.outbox import Outbox
from covey_ground.progress import quietly
from support.commands import AGENT, run_covey, run_program
from support.nodes import Alone


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("v2"), tmp_path / "v2")


def firings(replies):
    every = (Codec([Firing]).unpack(each) for reply in replies for each in reply.actuations)
    return [each for each in every if each]


def todays_config(stored, name, run):
    nodes = mission_named("formation").prepare(covey.load(stored / "scenario.toml"), quietly).config.nodes
    return msgspec.structs.replace(next(each for each in nodes if each.name == name), run=run)


def test_its_scenario_flies_over_its_run_folder_to_the_same_figures(stored):
    before = json.loads((stored / "run/summary.json").read_text())
    assert (
        covey.Scenario.from_json((stored / "run/inputs.json").read_bytes()).tables.formation.chief == "chief"
    )
    again = covey.fly(stored / "scenario.toml", stored / "run", in_process=True)
    assert again.ok and before.keys() <= again.summary.keys()
    assert again.summary["delta_v_m_s"] == pytest.approx(before["delta_v_m_s"], rel=0.05)


def test_the_operators_commands_read_its_archive(stored):
    status = json.loads(run_covey("status", "--run", stored / "run", "--json").stdout)
    assert [each["craft"] for each in status["fleet"]].count("chief") == 1
    assert "Go" in {each["name"] for each in status["commands"]}
    assert json.loads(run_covey("proposals", "--run", stored / "run", "--json").stdout) == []


@pytest.mark.parametrize("name", ["sat1", "chief"])
def test_its_recordings_play_back_to_the_same_burns_and_fixes(stored, name):
    played = list(play_back(stored / f"run/recordings/{name}.recording"))
    then, now = ([getattr(each, when) for each in played] for when in ("recorded", "again"))
    burning_s = sum(each.hold_s for each in firings(then))
    assert sum(each.hold_s for each in firings(now)) == pytest.approx(burning_s, rel=0.02)
    assert burning_s > 10 or name == "chief"
    frames = [sum(len(reply.frames) for reply in replies) for replies in (then, now)]
    assert frames[0] > 30 and frames[1] == pytest.approx(frames[0], rel=0.2)


@pytest.mark.parametrize(("folder", "from_s", "until_s"), [("under-way", 700, 1500), ("armed", 2400, 4000)])
def test_its_store_goes_on_with_its_manoeuvre(stored, folder, from_s, until_s):
    config = next(entries_of(stored / folder / "recordings/sat1.recording")).config
    with closing(store_for_run(stored / folder / "stores/sat1.sqlite", config.run)) as store:
        node = Node(config, store)
        replies = [node.step(Tick(float(t_s))) for t_s in range(from_s, until_s, 100)]
    assert node.healthy and sum(each.hold_s for each in firings(replies)) > 10


@pytest.mark.parametrize(("t_s", "is_taken"), [(2410, False), (4010, True)])
def test_an_update_fails_its_trial_while_it_would_drop_a_manoeuvre_and_after_that_asks_for_orders(
    stored, t_s, is_taken
):
    config = next(entries_of(stored / "armed/recordings/sat1.recording")).config
    with closing(store_for_run(stored / "armed/stores/sat1.sqlite", config.run)) as store:
        for software in (config, todays_config(stored, "sat1", config.run)):
            node = Node(software, store)
            replies = [node.step(Tick(float(t_s := t_s + 10))) for _ in range(5)]
        assert node.healthy == is_taken
        assert (b"Unbriefed" in msgspec.msgpack.encode(replies)) == is_taken


@pytest.mark.parametrize(
    ("folder", "t_s", "phases"),
    [("under-way", 700, ["under way", "waiting"]), ("armed", 2400, ["flown", "under way"])],
)
def test_todays_ground_takes_up_its_archive(stored, folder, t_s, phases):
    run = next(entries_of(stored / folder / "recordings/sat1.recording")).config.run
    with closing(store_for_run(stored / folder / "archive.sqlite", run)) as store:
        node = Node(todays_config(stored, "ground", run), store)
        node.step(Tick(float(t_s)))
        assert node.healthy
    listed = json.loads(run_covey("proposals", "--run", stored / folder, "--json").stdout)
    assert [each["status"] for each in listed] == phases


def test_its_standalone_deploy_folder_runs_its_self_test(stored):
    done = run_program(*AGENT, "--config", stored / "deploy-sat1/agent.toml", "--self-test")
    assert "Ticks replayed" in done.stdout and "Traceback" not in done.stderr


def test_its_update_is_taken_by_todays_agent(stored):
    craft = Alone(
        Updater, UpdaterSettings(), name="sat1", key=read_keys(stored / "keys/sat1.key").command_key
    )
    craft.app.storage.put("package", ("update.covey", (stored / "update.covey").read_bytes()))
    [order] = craft.step(SoftwareState("", "", False, ""), InstallUpdate("update.covey")).actuations
    assert order.version == "second"


def test_its_keys_its_software_state_and_its_gateways_store_open(stored):
    assert (
        read_keys(stored / "keys/sat1.key").link_key == read_keys(stored / "keys/ground.key").link_key != b""
    )
    assert Slots(stored / "board.sqlite").read().version == "second"
    with closing(Outbox(stored / "gateway.sqlite", datetime(2026, 1, 1, tzinfo=UTC))) as outbox:
        assert any(
            b"stored by the second release" in row[0] for row in outbox.sql("SELECT packet FROM packets")
        )
