"""The console in a browser, and the walk-throughs in the docs."""

import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from covey.bench.console import troubled_fleet
from covey_ground.console.finished import finished_console
from covey_ground.console.web import listen
from covey_ground.ops.archive import Archive
from support.ccsds import live_run
from support.commands import COVEY, started
from support.probe import probed

ROOT = Path(__file__).parents[2]


@pytest.fixture
def console(tmp_path):
    keys = {"formation.start": [{"radius_m": 250, "count": 3}]}
    with live_run(tmp_path / "run", keys, "--in-process") as (_, address):
        yield address


def test_the_console_wants_its_token_and_its_own_origin(console):
    host, token = re.match(r"http://(.*)/#(.*)", console).groups()
    good = {"Authorization": f"Bearer {token}"}

    def status(headers):
        connection = http.client.HTTPConnection(host, timeout=30)
        connection.request("POST", "/api/send", json.dumps({"to": "sat1", "command": "Ping"}), headers)
        return connection.getresponse().status

    assert host.startswith("127.0.0.1:")
    wrong = [
        {},
        {"Authorization": "Bearer x"},
        good | {"Origin": "http://elsewhere.example"},
        good | {"Host": "elsewhere.example"},
    ]
    assert [status(headers) for headers in (good, *wrong)] == [200, 401, 401, 403, 403]


def test_the_consoles_connections_hold_no_answer_back():
    with (
        listen(0, "") as listener,
        socket.create_connection(listener.getsockname()),
        listener.accept()[0] as served,
    ):
        assert served.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.slow
def test_an_operator_commands_and_uplinks_from_the_console(console, page):
    markup, patience = "<img src=x onerror=throw(1)>", {"timeout": 90_000}
    page.goto(console)
    page.select_option("#send [name=command]", "SetTelemetryPeriod")
    page.fill("#argument-period_s", "0")
    page.click("#send button")
    expect(page.locator("#send output")).to_contain_text(">= 0.1", **patience)
    page.select_option("#send [name=command]", "Note")
    page.fill("#argument-text", markup)
    page.click("#send button")
    expect(page.locator("#commands tr", has_text="Note")).to_contain_text("completed", **patience)
    page.select_option("#rate", "10")
    page.select_option("#send [name=to]", "ground")
    page.select_option("#send [name=command]", "Reconfigure")
    page.fill("#argument-target", "[{ radius_m = 20, count = 3 }]")
    page.fill("#argument-duration_s", "6000")
    page.click("#send button")
    expect(page.locator("#commands tr", has_text="Reconfigure")).to_contain_text("spread them", **patience)
    page.select_option("#uplink [name=to]", "all")
    page.fill("#uplink textarea", '+1 Note text="from the sequence"')
    page.click("#uplink button")
    expect(page.locator("#uplinks .good")).to_have_count(3, **patience)
    expect(page.locator("#events tr", has_text="from the sequence")).to_have_count(3, **patience)
    expect(page.locator("#events")).to_contain_text(markup)
    page.click("#pause")
    expect(page.locator("#clock")).to_contain_text("paused", **patience)
    assert page.locator("#events img").count() == 0


@pytest.mark.slow
def test_an_operator_withdraws_confirms_acknowledges_and_downloads(tmp_path, page):
    outage = [{"kind": "radio-outage", "craft": "sat2", "t_s": -1800, "duration_s": 1500}]
    questions, answers, patience = [], [False, True], {"timeout": 90_000}

    def answer(dialog):
        questions.append(dialog.message)
        dialog.accept() if answers.pop(0) else dialog.dismiss()

    def send(command, **arguments):
        page.select_option("#send [name=command]", command)
        for name, value in arguments.items():
            page.fill(f"#argument-{name}", value)
        page.click("#send button")

    with live_run(tmp_path / "run", probed(2, faults=outage), "--in-process") as (_, address):
        page.on("dialog", answer)
        page.goto(address)
        page.click("#fleet a:has-text('sat2')")
        expect(page.locator("#send [name=to]")).to_have_value("sat2")
        send("SetLevel", litres="70")
        row = page.locator("#commands tr", has_text="litres=70")
        row.get_by_text("Withdraw").click(**patience)
        expect(row).to_contain_text("withdrawn", **patience)
        page.go_back()
        page.click("#fleet a:has-text('sat1')")
        expect(page.locator("#send [name=to]")).to_have_value("sat1")
        send("Vent", why="declined")
        expect(page.locator("#send output")).to_contain_text("Not sent")
        send("Vent", why="agreed")
        expect(page.locator("#events")).to_contain_text("agreed", **patience)
        assert "Vent is hazardous" in questions[0] and "declined" not in page.inner_text("#commands")
        send("SetLevel", litres="90")
        page.select_option("#rate", "10")
        page.locator("#alarms tr", has_text="level_l is 90 l, above 80").get_by_text("Acknowledge").click(
            **patience
        )
        expect(page.locator("#alarms button")).to_have_count(0, **patience)
        page.set_input_files(
            "#uplink [name=file]", {"name": "a.bin", "mimeType": "x/y", "buffer": b"\0\xff<b>"}
        )
        page.click("#uplink button")
        expect(page.locator("#uplinks")).to_contain_text("stored", **patience)
        send("DownlinkFile", name="a.bin")
        with page.expect_download(**patience) as download:
            page.click("#files a:has-text('a.bin')", **patience)
        assert Path(download.value.path()).read_bytes() == b"\0\xff<b>"


@pytest.mark.parametrize("count", [22, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.slow
def test_trouble_is_on_the_first_screen_and_no_plot_hides_a_craft(tmp_path, page, count):
    troubled_fleet(tmp_path, count, 200)
    page.set_viewport_size({"width": 1280, "height": 720})
    with finished_console(Archive(tmp_path / "archive.sqlite")) as endpoint:
        page.goto(endpoint.address)
        tiles = page.locator("#fleet a")
        for place, (back, health) in enumerate([(1, "safe mode"), (0, "silent"), (2, "warning")]):
            expect(tiles.nth(place)).to_contain_text(f"sat{count - back} · {health}")
            expect(tiles.nth(place)).to_be_in_viewport(ratio=1)
        expect(page.locator("#counts")).to_contain_text(f"{count - 3} nominal")
        page.fill("#search", "commands_fail")
        expect(tiles).to_have_count(1)
        page.click("nav >> text=plots")
        page.select_option("#gauge", "eci_z_m")
        expect(page.locator("#plot .ytitle")).to_have_text("eci_z_m (m)")
        drawn = page.evaluate(
            "() => document.querySelector('#plot').data.flatMap((trace) => trace.customdata)"
        )
        assert set(drawn) == {f"sat{number + 1}" for number in range(count)}
        assert len(endpoint.get("/api/telemetry?name=eci_z_m")) == count
        page.click("nav >> text=map")
        expect(page.locator("#map .point")).not_to_have_count(0)
        on_the_map = page.evaluate(
            "() => document.querySelector('#map').data.flatMap((trace) => trace.customdata ?? [])"
        )
        assert set(on_the_map) == set(drawn) and on_the_map[-1] == f"sat{count - 1}"  # the worst is on top
        assert list(endpoint.get("/api/positions?craft=sat2")["tracks"]) == ["sat2"]


def test_every_page_of_the_released_archive_opens_and_changes_nothing(tmp_path, page):
    run = shutil.copytree(ROOT / "tests/releases/v1/run", tmp_path / "run")
    before = (run / "archive.sqlite").read_bytes()
    with started([*COVEY, "console", "--run", run], stderr=subprocess.PIPE, text=True) as process:
        page.goto(process.stderr.readline().split()[1])
        page.click("#fleet a >> nth=0")
        expect(page.locator("#values")).to_contain_text("m/s")
        expect(page.locator("#send")).to_be_hidden()
        for name, shown in (("map", "#view"), ("timeline", "#timeline"), ("plots", "#plot")):
            page.click(f"nav >> text={name}")
            expect(page.locator(f"{shown} .scatterlayer .trace").first).to_be_attached()
        page.click("nav >> text=commands")
        expect(page.locator("#commands")).to_contain_text("completed")
        assert page.inner_text("#trouble") == "" and "finished" in page.inner_text("#clock")
    assert (run / "archive.sqlite").read_bytes() == before


def walk_through(page, tmp_path):
    """What its second terminal shows."""
    text = (ROOT / "docs" / page).read_text().partition("## Walk-through")[2].partition("\n## ")[0]
    start, *steps = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"cwd": tmp_path, "env": environment, "text": True}
    with started(["bash", "-c", f"exec {start}"], stderr=subprocess.PIPE, **options) as run:
        assert any(line.startswith("Console: ") for line in run.stderr)
        shown = subprocess.run(
            ["bash", "-ec", "".join(steps)], stdout=subprocess.PIPE, timeout=200, check=True, **options
        ).stdout
        assert run.wait(120) == 0
    return shown


@pytest.mark.slow
def test_the_walk_through_of_a_formation(tmp_path):
    shown = walk_through("operating.md", tmp_path)
    manoeuvres = json.loads((tmp_path / "run/summary.json").read_text())["manoeuvres"]
    assert [each["outcome"] for each in manoeuvres] == ["rejected", "aborted", "flown"]
    assert "the swarm turns back" in shown and (tmp_path / "review/proposal-2-spare.oem").exists()


@pytest.mark.slow
def test_the_walk_through(tmp_path):
    shown = walk_through("operations.md", tmp_path)
    assert shown.index("withdrawn before") < shown.index("staged") < shown.index("checkout 20 done")
    assert "stored_bytes is" in shown and (tmp_path / "swarm.czml").exists()
