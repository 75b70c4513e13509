"""Turns the archive's news into packets, and telecommands into requests to the ground.

Signing, custody and at-most-once stay with the ground: this only asks, as the console does, under a key that the
telecommand's own bytes give. Asking twice queues it once.
"""

import hashlib
import sys
from collections.abc import Callable
from typing import Any

from covey_flight.errors import InputError, RunError
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.messages import CommandStage
from covey_ground.gateways.layout import (
    MOST_TELECOMMAND_BYTES,
    STAGES,
    PacketId,
    SwarmLayout,
    answer_body,
    event_body,
    read_command,
)
from covey_ground.gateways.outbox import Outbox
from covey_ground.gateways.space_packets import read_telecommand
from covey_ground.ops.archive import Archive
from covey_ground.ops.command_stages import ENDS
from covey_ground.ops.commander import DEFAULT_LIFETIME_S

_BATCH = 500
_ENDS = [state.stage for state in ENDS]
_STEPS = [stage for stage in STAGES if stage not in _ENDS]  # each has a column of its own in the archive


class Bridge:
    def __init__(self, archive: Archive, outbox: Outbox, send: Callable[[dict[str, Any]], None]) -> None:
        """`send` posts to the ground's /api/send. It raises `RunError` while the ground is away."""
        self._archive, self._outbox, self._send = archive, outbox, send
        self._layout = SwarmLayout(archive.fleet())
        with outbox:
            outbox.follow(archive.about("run") or "")

    def take(self, packet: bytes, lifetime_s: float = DEFAULT_LIFETIME_S) -> None:
        """It is stored before anything else is done with it."""
        try:
            apid = read_telecommand(packet).apid
            if len(packet) > MOST_TELECOMMAND_BYTES:
                raise MalformedError(f"it has over {MOST_TELECOMMAND_BYTES} bytes")
        except MalformedError as error:
            self.refuse("packets_malformed", str(error))
            return
        if not (apid < len(self._layout.nodes) and self._layout.nodes[apid].commands):
            self.refuse("packets_unknown", f"no craft has APID {apid}; load this swarm's XTCE")
            return
        with self._outbox:
            known = self._outbox.sql("SELECT 1 FROM telecommands WHERE packet = ?", packet)
            self._outbox.sql(
                "INSERT OR IGNORE INTO telecommands (packet, lifetime_s) VALUES (?, ?)", packet, lifetime_s
            )
        if known:
            self.refuse("packets_repeated", "it is the same as an earlier one")

    def refuse(self, counter: str, why: str) -> None:
        """Every refusal is counted. The first ten of a kind are told, and then each tenfold."""
        with self._outbox:
            count = self._outbox.count(counter) + 1
        if count <= 10 or str(count).rstrip("0") == "1":
            print(f"covey gateway: refused a packet: {why} ({counter}: {count})", file=sys.stderr, flush=True)

    def catch_up(self, now_s: float) -> bool:
        """True if there may be more."""
        with self._outbox:
            more = max(self._add_samples(), self._add_events()) == _BATCH
        for packet, told, lifetime_s in self._outbox.sql(
            "SELECT packet, told, lifetime_s FROM telecommands WHERE ended IS NULL ORDER BY rowid"
        ):
            try:
                news = self._news_of(packet, lifetime_s, now_s)
            except RunError:
                break
            with self._outbox:
                self._answer(packet, told.split(), news)
        return more

    def _add_samples(self) -> int:
        arrivals = self._archive.arrivals(self._outbox.mark("arrivals"), _BATCH)
        for arrival in arrivals:
            if node := self._layout.by_name.get(arrival["craft"]):
                body, left_out = self._layout.housekeeping(node, arrival["gauges"])
                self._outbox.add(node.apid, PacketId.HOUSEKEEPING, arrival["t_s"], body, arrival["late"])
                if left_out:
                    self._outbox.count("gauges_left_out", left_out)
            self._outbox.set_mark("arrivals", arrival["number"])
        return len(arrivals)

    def _add_events(self) -> int:
        events = self._archive.events_after(self._outbox.mark("events"), _BATCH)
        for event in events:
            if node := self._layout.by_name.get(event["craft"]):
                body = event_body(event["severity"], event["name"], event["text"])
                self._outbox.add(node.apid, PacketId.EVENT, event["t_s"], body)
            self._outbox.set_mark("events", event["number"])
        return len(events)

    def _news_of(
        self, packet: bytes, lifetime_s: float, now_s: float
    ) -> list[tuple[CommandStage, float, str]]:
        """The stages that it has reached, with their times. It is queued first if the ground does not have it."""
        key, telecommand = f"ccsds/{hashlib.sha256(packet).hexdigest()[:32]}", read_telecommand(packet)
        if not self._archive.commands(key):
            node = self._layout.nodes[telecommand.apid]
            try:
                name, arguments = read_command(node, telecommand.packet_id, telecommand.body)
                self._send(
                    {
                        "to": node.name,
                        "command": name,
                        "arguments": arguments,
                        "lifetime_s": lifetime_s,
                        "request": key,
                    }
                )
            except (MalformedError, LookupError) as error:
                self.refuse(
                    "packets_unknown" if isinstance(error, LookupError) else "packets_malformed", str(error)
                )
                return [("failed", now_s, str(error))]
            except InputError as error:
                return [("failed", now_s, str(error))]
        news: list[tuple[CommandStage, float, str]] = []
        for row in self._archive.commands(key):
            news += [(stage, row[f"{stage}_s"], "") for stage in _STEPS if row[f"{stage}_s"] is not None]
            if row["stage"] in _ENDS:
                news.append((row["stage"], row["ended_s"], row["detail"]))
        return news

    def _answer(self, packet: bytes, told: list[str], news: list[tuple[CommandStage, float, str]]) -> None:
        for stage, t_s, detail in news:
            if stage not in told:
                told.append(stage)
                self._outbox.add(
                    read_telecommand(packet).apid, PacketId.ANSWER, t_s, answer_body(stage, detail, packet)
                )
                self._outbox.sql(
                    "UPDATE telecommands SET told = ?, ended = ?, detail = ? WHERE packet = ?",
                    *(" ".join(told), stage if stage in _ENDS else None, detail, packet),
                )
