"""How this folder was made, by commit 981e08c. Running it with a later commit would defeat the tests."""

import shutil
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import covey
from covey_flight.runtime.slots import Slots, SlotState
from covey_ground.gateways.layout import PacketId
from covey_ground.gateways.outbox import Outbox


def run(*arguments):
    subprocess.run([sys.executable, "-m", "covey", *arguments], check=True)


run("fly", "scenario.toml", "--record", "--out", "run")
run("keygen", "scenario.toml", "--out", "keys")
run("deploy", "scenario.toml", "sat1", "--standalone", "--set", "bus.keys=keys")
shutil.rmtree("deploy-sat1/wheels")  # the release's own source, which git holds already

# An update whose agent is two empty files, for the same reason.
for name in ("__init__.py", "runtime/main.py"):
    (path := Path("empty/covey_flight", name)).parent.mkdir(parents=True, exist_ok=True)
    path.touch()
run("package", "scenario.toml", "--set", "bus.keys=keys", "--flight", "empty", "--version", "second")
shutil.rmtree("empty")
Slots(Path("board.sqlite")).write(SlotState("a", ticket="7", version="second"))

with closing(Outbox(Path("gateway.sqlite"), datetime(2026, 1, 1, tzinfo=UTC))) as outbox, outbox:
    outbox.add(1, PacketId.ANSWER, 10.0, b"stored by the second release")

# Cut short in the first manoeuvre, and in the hold with the second one armed. The run begins at t = -1,200 s.
for out, until_s in (("under-way", 700), ("armed", 2400)):
    with covey.Testbed("scenario.toml", {"bus.record": True}, out=out, processes=True) as swarm:
        swarm.advance(until_s - swarm.now_s)

for report in Path().glob("*/report.html"):
    report.unlink()  # megabytes of plotting library, which nothing reads back
for index in Path().rglob("*-shm"):
    index.unlink()  # SQLite makes it anew
for lock in Path().rglob("*.lock"):
    lock.unlink()
for text in (*Path().rglob("*.json"), *Path().rglob("*.md"), *Path().rglob("*.csv")):
    text.write_bytes(text.read_bytes().replace(str(Path.cwd()).encode(), b"."))
