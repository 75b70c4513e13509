"""A real Yamcs, commanded with its own client; and the packets as Wireshark sees them."""

import json
import os
import re
import signal
import subprocess
import urllib.error
import urllib.request
from collections import Counter
from contextlib import closing, suppress
from datetime import timedelta

import pytest

from covey_ground.console.endpoint import endpoint_of
from covey_ground.ops.archive import Archive
from support.ccsds import Link, live_run, telecommand
from support.commands import COVEY, run_program, started
from support.flatsat import Bench, udp
from support.mishaps import eventually
from support.probe import probed

pytestmark = pytest.mark.peers
CRAFT = ("sat1", "sat2", "sat3")
STAGES = ("TransferredToRange", "SentFromRange", "Received", "Accepted", "Execution", "Complete")


def client_of(run):
    """Once its links are up."""
    from yamcs.client import Credentials, YamcsClient, YamcsError

    login = json.loads((run / "yamcs.json").read_text())

    def connected():
        with suppress(YamcsError):
            client = YamcsClient(
                f"127.0.0.1:{login['port']}", credentials=Credentials(login["user"], login["password"])
            )
            return all(each.status == "OK" for each in client.list_links(login["instance"])) and client
        return None

    return eventually(connected, 180)


def kill(run, part):
    """Returns once it has been started again."""
    file = run / f"yamcs/{part}.pid"
    os.kill(int(before := file.read_text()), signal.SIGKILL)
    eventually(lambda: file.read_text() not in ("", before))


def test_yamcs_commands_three_craft_through_a_blackout_and_restarts(tmp_path):
    blackout = [{"kind": "radio-outage", "craft": name, "t_s": -1700, "duration_s": 400} for name in CRAFT]
    with live_run(run := tmp_path / "run", probed(faults=blackout, radio__loss=0.2), "--yamcs") as (
        process,
        _,
    ):
        eventually(lambda: (run / "yamcs.json").exists() or process.poll())
        login, ground, archive = (
            json.loads((run / "yamcs.json").read_text()),
            endpoint_of(run),
            Archive(run / "archive.sqlite"),
        )
        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{login['port']}/api/instances"
            )

        def issue(craft, name, /, **arguments):
            return (
                yamcs.get_processor("covey", "realtime").issue_command(f"/covey/{craft}/{name}", arguments).id
            )

        def history():
            return {each.id: each for each in yamcs.get_archive("covey").list_command_history()}

        def ended(ids):
            return eventually(
                lambda: (
                    all(each in (now := history()) and now[each].is_complete() for each in ids) and history()
                )
            )

        yamcs, live = client_of(run), []
        names = [f"/covey/{craft}/level_l" for craft in CRAFT]
        yamcs.get_processor("covey", "realtime").create_parameter_subscription(
            names,
            on_data=lambda data: live.extend((each.name, each.generation_time) for each in data.parameters),
            send_from_cache=False,
        )
        ground.post("/api/pace", {"rate": 100, "until_s": -1650})
        dark = [issue(craft, "SetLevel", litres=60) for craft in CRAFT]
        dark.append(issue("sat2", "Vent", valve="starboard", why="né <b>", towards="[1, 2, 3]"))
        refused = issue("sat1", "DeleteFile", name="absent")
        eventually(
            lambda: (
                sum(each["name"] in ("SetLevel", "Vent", "DeleteFile") for each in archive.commands()) == 5
            )
        )
        kill(run, "gateway")
        ground.post("/api/pace", {"rate": 200, "until_s": -1100})
        told = ended([*dark, refused])
        assert all(told[each].is_success() for each in dark)
        eventually(
            lambda: (
                {history()[each].attributes[f"Verifier_{stage}_Status"] for each in dark for stage in STAGES}
                == {"OK"}
            )
        )
        assert told[refused].is_failure()
        for name in names:
            own = [when for each, when in live if each == name]
            assert own == sorted(set(own)) and own
        assert eventually(lambda: len(list(yamcs.get_processor("covey", "realtime").list_alarms())) >= 3)

        # One command is lost on its way to a gateway that dies, and another loses its verifiers with Yamcs.
        os.kill(int((run / "yamcs/gateway.pid").read_text()), signal.SIGSTOP)
        lost = issue("sat3", "Note", text="lost on the way")
        eventually(lambda: "Acknowledge_Sent" in history()[lost].acknowledgments)
        kill(run, "gateway")
        assert ended([lost])[lost].is_success()
        ground.post("/api/pace", {"rate": 0})
        orphan = issue("sat1", "Note", text="orphaned")
        eventually(lambda: archive.commands(most=1)[0]["craft"] == "sat1")
        kill(run, "server")
        ground.post("/api/pace", {"rate": 200, "until_s": -800})
        ground.post("/api/pace", {"rate": 0})
        yamcs = client_of(run)
        settled = ended([orphan])[orphan]
        assert settled.is_success() and settled.name == "/covey/sat1/Note"
        assert settled.acknowledgments["Verifier_Complete"].status == "OK"

        epoch, stored = archive.fleet().epoch, yamcs.get_archive("covey")
        span = {"start": epoch - timedelta(days=1), "stop": epoch + timedelta(days=1)}
        gauges = ("level_l", "stored_bytes", "eci_x_m", "healthy")
        expected = Counter(
            (f"/covey/{row['craft']}/{name}", round(1e3 * row["t_s"]), row["value"])
            for name in gauges
            for row in archive.telemetry(name=name)
        )

        def replayed():
            stream = stored.stream_parameter_values(
                [f"/covey/{craft}/{name}" for craft in CRAFT for name in gauges], **span
            )
            values = (each for data in stream for each in data.parameters)
            return Counter(
                (each.name, round(1e3 * (each.generation_time - epoch).total_seconds()), each.eng_value)
                for each in values
            )

        assert len(expected) > 1000 and eventually(lambda: replayed() == expected)
        events = Counter((each["craft"], each["text"]) for each in archive.events())
        eventually(lambda: Counter((each.source, each.message) for each in stored.list_events()) == events)
        assert events["sat3", "lost on the way"] == events["sat1", "orphaned"] == 1
        assert events["sat2", "vented: ('starboard', 1, False, 'né <b>', (1.0, 2.0, 3.0))"] == 1
        [data, *_] = stored.stream_parameter_values("/covey/sat1/undeclared", **span)
        assert {"name": "undeclared_k", "value": 273.5} in data.parameters[0].eng_value
        plotted = len(archive.telemetry("sat1", "level_l"))
        eventually(lambda: len(list(stored.list_parameter_values("/covey/sat1/level_l", **span))) == plotted)
        pids = [int((run / f"yamcs/{part}.pid").read_text()) for part in ("server", "gateway")]
        ground.post("/api/end", {})
        process.wait(120)
    assert json.loads((run / "summary.json").read_text())["commands"]["executed_twice"] == 0
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_yamcs_asks_the_ground_for_a_formation(tmp_path):
    keys = {"formation.start": [{"radius_m": 250, "count": 2}]}
    with live_run(run := tmp_path / "run", keys, "--in-process", "--yamcs"):
        eventually((run / "yamcs.json").exists, 180)
        commands = client_of(run).get_processor("covey", "realtime").create_command_connection()
        asked = {"target": "[{ radius_m = 200, count = 2 }]", "duration_s": 6000, "start_s": "9000"}
        for name, arguments, succeeds in (
            ("Reconfigure", asked, True),
            ("Reject", {"number": 2}, True),
            ("Approve", {"number": 2}, False),
        ):
            command = commands.issue(f"/covey/ground/{name}", arguments)
            command.await_complete(120)
            assert command.is_success() == succeeds, command.error


def test_yamcs_commands_an_agent_through_a_standalone_ground(tmp_path):
    with Bench(tmp_path, {name: udp() for name in ("ground", "a", "b")}) as bench:
        bench.deploy("a")
        bench.start("ground", "--yamcs")
        eventually(((run := tmp_path / "run") / "yamcs.json").exists, 180)
        client_of(run).get_processor("covey", "realtime").issue_command("/covey/a/Ping")
        eventually(Archive(run / "archive.sqlite").commands)
        kill(run, "server")  # before Yamcs has seen any command end
        bench.start("a")
        stored = client_of(run).get_archive("covey")
        eventually(lambda: [each.is_success() for each in stored.list_command_history()] == [True])
        processor = client_of(run).get_processor("covey", "realtime")
        command = processor.create_command_connection().issue("/covey/a/ReportNow")
        command.await_complete(60)
        assert command.is_success()
        assert eventually(lambda: processor.get_parameter_value("/covey/a/healthy")).eng_value == 1
        bench.covey("end", "--run", "run")
        assert bench.processes["ground"].wait(60) == 0


def test_tshark_dissects_the_packets_of_a_gateway_alone(tmp_path):
    command = [*COVEY, "gateway", "--run", str(tmp_path / "run"), "--port=0", "--backlog-port=0"]
    with (
        live_run(tmp_path / "run", probed(), "--in-process"),
        started(command, stderr=subprocess.PIPE, text=True) as gateway,
    ):
        link = Link(int(re.search(r"live port (\d+)", gateway.stderr.readline())[1]))
        with closing(link.socket):
            link.socket.sendall(note := telecommand(1, "Note", b"\0\2hi\0"))
            eventually(lambda: {each[15] for each in link.packets()} == {1, 2, 3})
            packets = [note, *link.packets()]
    (tmp_path / "dump").write_text("".join(f"000000 {each.hex(' ')}\n" for each in packets))
    assert run_program("text2pcap", "-u", "5000,5001", tmp_path / "dump", tmp_path / "a.pcap").returncode == 0
    fields = [
        part
        for name in ("ccsds.apid", "ccsds.seqnum", "ccsds.type", "_ws.malformed", "_ws.expert")
        for part in ("-e", name)
    ]
    shown = run_program(
        "tshark", "-r", tmp_path / "a.pcap", "-d", "udp.port==5001,ccsds", "-T", "fields", *fields
    ).stdout
    expected = [
        [
            str(int.from_bytes(each[:2]) & 0x7FF),
            str(int.from_bytes(each[2:4]) & 0x3FFF),
            str(each[0] >> 4),
            "",
            "",
        ]
        for each in packets
    ]
    assert [line.split("\t") for line in shown.splitlines()] == expected
