"""The console in a browser, and the walk-through in docs/operations.md."""

import http.client
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from support.commands import COVEY, started

ROOT = Path(__file__).parents[2]


@pytest.fixture
def console(tmp_path):
    three = "--set=formation.start=[{radius_m=250,count=3}]"
    with started(
        [*COVEY, "fly", "formation-9", three, "--console"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as run:
        yield next(line for line in run.stderr if line.startswith("Console: ")).split()[1]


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
    page.select_option("#uplink [name=to]", "all")
    page.fill("#uplink textarea", '+1 Note text="from the sequence"')
    page.click("#uplink button")
    expect(page.locator("#uplinks .good")).to_have_count(3, **patience)
    expect(page.locator("#events tr", has_text="from the sequence")).to_have_count(3, **patience)
    expect(page.locator("#events")).to_contain_text(markup)
    page.click("#pause")
    expect(page.locator("#clock")).to_contain_text("paused", **patience)
    assert page.locator("#events img").count() == 0
    if picture := os.environ.get("COVEY_SCREENSHOT"):
        page.screenshot(path=picture, full_page=True)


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


def test_the_walk_through(tmp_path):
    text = (ROOT / "docs/operations.md").read_text().partition("## Walk-through")[2].partition("\n## ")[0]
    start, *steps = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"cwd": tmp_path, "env": environment, "text": True}
    with started(["bash", "-c", f"exec {start}"], stderr=subprocess.PIPE, **options) as run:
        assert any(line.startswith("Console: ") for line in run.stderr)
        shown = subprocess.run(
            ["bash", "-ec", "".join(steps)], stdout=subprocess.PIPE, timeout=200, check=True, **options
        ).stdout
        run.wait(60)
    assert (
        shown.index("uploading")
        < shown.index("staged")
        < shown.index("active")
        < shown.index("checkout 200 done")
    )
