"""How much of a lossy link an uplink uses, and how fast the archive takes telemetry."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import covey
from covey.bench import BenchRow, seconds
from covey_flight.dtn.bundle import Bundle, encode
from covey_flight.dtn.mailbox import MAIL_SERVICE
from covey_flight.dtn.packets import Transfer
from covey_flight.errors import RunError
from covey_flight.runtime.node import Node
from covey_flight.runtime.store import Store
from covey_flight.services.router import Router, RouterSettings
from covey_flight.services.telemetry import Housekeeping
from covey_flight.wire.bus import Frame, NodeConfig, Tick
from covey_flight.wire.codec import framed, pack
from covey_flight.wire.messages import GROUND
from covey_ground.ops.archive import create
from covey_ground.ops.archivist import Archivist, ArchivistSettings

_FILE_BYTES = 1_000_000
_SEEDS = 20  # at the higher rate, one seed's share has a sigma of four points
_CRAFT, _GAUGES, _TICKS = 10, 20, 1000


def measure() -> Iterator[BenchRow]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "payload.bin")).write_bytes(os.urandom(_FILE_BYTES))
        for rate_bit_s in (100_000, 1_000_000):
            shares = [_share(file, rate_bit_s, 0.1, seed) for seed in range(1, _SEEDS + 1)]
            yield BenchRow(
                f"1 MB uplink at {rate_bit_s / 1e3:,.0f} kbit/s and 10% loss, until confirmed, {_SEEDS} seeds",
                f"{sum(shares) / len(shares):.1%} of the rate ({min(shares):.1%} to {max(shares):.1%})",
                f"with no loss: {_share(file, rate_bit_s, 0.0, 1):.1%}",
                "80%",
            )
        yield _archive(Path(folder))


def _share(file: Path, rate_bit_s: float, loss: float, seed: int) -> float:
    keys = {"seed": seed, "radio.rate_bit_s": rate_bit_s, "radio.loss": loss, "formation.start.0.count": 1}
    with covey.Testbed("formation-9", keys) as swarm:
        swarm.advance(-swarm.now_s)
        swarm.uplink("sat1", file)
        return 8 * _FILE_BYTES / swarm.now_s / rate_bit_s


def _archive(folder: Path) -> BenchRow:
    """From radio frames to disk, with a commit for each tick."""
    directory = {GROUND: 1} | {f"sat{number}": number for number in range(2, _CRAFT + 2)}
    gauges, craft = {f"gauge_{index}": index / 7 for index in range(_GAUGES)}, list(directory)[1:]

    def frame(name: str, t_s: int) -> Frame:
        mail = pack(Housekeeping(t_s, gauges))
        bundle = Bundle((directory[name], MAIL_SERVICE), (1, MAIL_SERVICE), 1 + 1000 * t_s, t_s, 10**9, mail)
        return Frame(name, framed(Transfer(t_s, encode(bundle))))

    ticks = [Tick(t_s, frames=[frame(name, t_s) for name in craft]) for t_s in range(_TICKS)]
    apps = (
        Archivist.configured(ArchivistSettings()),
        Router.configured(RouterSettings(directory, 0, 1e6, 1, craft)),
    )
    samples = _CRAFT * _GAUGES * _TICKS
    with closing(Store(folder / "archive.sqlite")) as store:
        ground = Node(NodeConfig(GROUND, apps), store)
        ours_s = seconds(lambda: [ground.step(tick) for tick in ticks])
        if (stored := store.read("SELECT count(*) FROM telemetry")[0][0]) != samples:
            raise RunError(f"the archive holds {stored} of {samples} samples")
    with closing(sqlite3.connect(folder / "bare.sqlite")) as bare:
        create(lambda statement, _: bare.execute(statement).fetchall())
        rows = [
            (name, gauge, t_s, value)
            for t_s in range(_TICKS)
            for name in craft
            for gauge, value in gauges.items()
        ]
        bare_s = seconds(
            lambda: bare.executemany("INSERT INTO telemetry VALUES (?, ?, ?, ?)", rows).connection.commit()
        )
    return BenchRow(
        f"archive: {samples:,} samples from bundles to disk",
        f"{samples / ours_s:,.0f} a second",
        f"one bulk insert: {samples / bare_s:,.0f} a second",
        "20,000",
    )
