"""What a swarm's packets hold. `xtce.py` describes the same bodies to a control system.

Numbers are big-endian, and text is UTF-8 after its length in two bytes. Every telemetry body starts with its time, as
milliseconds of Unix time in eight bytes.

    housekeeping  a bit for each declared gauge; those that are present, in eight bytes each;
                  then a count in two bytes, and a name and a double for each gauge that nobody declares
    event         severity in a byte, name, text
    answer        stage in a byte, detail, and the whole telecommand that it answers
    telecommand   its arguments in order; its packet ID is the CRC-32 of its name
"""

import enum
import math
import re
import struct
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, get_args

from covey_flight.errors import InputError
from covey_flight.wire.codec import MalformedError
from covey_flight.wire.messages import GROUND, CommandStage, Severity
from covey_ground.gateways.space_packets import MOST_APIDS, MOST_BODY_BYTES
from covey_ground.ops.dictionary import Entry
from covey_ground.ops.fleet import Fleet

STAGES: tuple[CommandStage, ...] = get_args(CommandStage)
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
MOST_TEXT_BYTES = 4000
MOST_TELECOMMAND_BYTES = MOST_BODY_BYTES - MOST_TEXT_BYTES - 16  # so that an answer can hold it
_FORMATS = {"integer": ">q", "number": ">d", "boolean": ">?", "choice": ">B"}


class PacketId(enum.IntEnum):
    HOUSEKEEPING = 1
    EVENT = 2
    ANSWER = 3


class ArgumentLayout(NamedTuple):
    name: str
    kind: str  # a key of `_FORMATS`; "string"; or "typed", which is text as on the command line, and empty if absent
    schema: dict[str, Any]


class NodeLayout(NamedTuple):
    name: str
    apid: int
    gauges: dict[str, Entry]
    commands: dict[str, Entry]


class SwarmLayout:
    """The ground has APID 0, and the craft follow in the scenario's order."""

    def __init__(self, fleet: Fleet) -> None:
        if len(fleet.apps) >= MOST_APIDS:
            raise InputError(
                f"space packets have APIDs for {MOST_APIDS - 1} craft, and there are {len(fleet.apps)}"
            )
        dictionary = fleet.declared()
        commands = {name: entry for name, entry in dictionary.commands.items() if entry["operator"]}
        self.nodes = [NodeLayout(GROUND, 0, {}, _of(fleet.ground_apps, commands))]
        for apid, (craft, apps) in enumerate(fleet.apps.items(), 1):
            self.nodes.append(NodeLayout(craft, apid, _of(apps, dictionary.telemetry), _of(apps, commands)))
        self.by_name = {node.name: node for node in self.nodes}
        self.flag_bytes = max(-(-len(node.gauges) // 8) for node in self.nodes)

    def housekeeping(self, node: NodeLayout, values: Mapping[str, float]) -> tuple[bytes, int]:
        """The body, and how many gauges did not fit in one packet."""
        others, flags, declared = dict(values), 0, b""
        for place, (name, entry) in enumerate(node.gauges.items(), 1):
            whole = entry["type"] != "float"
            if name in others and not (whole and (others[name] % 1 or abs(others[name]) > 2**53)):
                flags |= 1 << (8 * self.flag_bytes - place)
                declared += (
                    struct.pack(">q", int(others.pop(name))) if whole else struct.pack(">d", others.pop(name))
                )
        room, pairs = MOST_BODY_BYTES - 10 - self.flag_bytes - len(declared), []
        for name, value in others.items():
            pair = _text(name) + struct.pack(">d", value)
            if (room := room - len(pair)) >= 0:
                pairs.append(pair)
        body = flags.to_bytes(self.flag_bytes) + declared + len(pairs).to_bytes(2) + b"".join(pairs)
        return body, len(others) - len(pairs)


def event_body(severity: Severity, name: str, text: str) -> bytes:
    return bytes([SEVERITIES.index(severity)]) + _text(name) + _text(text)


def answer_body(stage: CommandStage, detail: str, telecommand: bytes) -> bytes:
    return bytes([STAGES.index(stage)]) + _text(detail) + len(telecommand).to_bytes(2) + telecommand


def opcode(command: str) -> int:
    """It stays the same when other commands come and go."""
    return zlib.crc32(command.encode())


def arguments_of(command: Entry) -> list[ArgumentLayout]:
    arguments = []
    for name, schema in command["properties"].items():
        default = schema.get("default")
        # A stored dictionary is JSON, which has null in place of an infinite default.
        has_default = default is not None and (not isinstance(default, float) or math.isfinite(default))
        if name not in command["required"] and not has_default:
            kind = "typed"
        elif "enum" in schema and len(schema["enum"]) <= 256:
            kind = "choice"
        else:
            kind = schema["type"] if schema.get("type") in (*_FORMATS, "string") else "typed"
        arguments.append(ArgumentLayout(name, kind, schema))
    return arguments


def read_command(node: NodeLayout, packet_id: int, body: bytes) -> tuple[str, dict[str, Any]]:
    """Its name and arguments, which the ground has yet to check."""
    name = next((name for name in node.commands if opcode(name) == packet_id), None)
    if name is None:
        raise LookupError(
            f"{node.name} has no command with the packet ID {packet_id}; load this swarm's XTCE"
        )
    values, at = {}, 0
    try:
        for argument in arguments_of(node.commands[name]):
            [value] = struct.unpack_from(form := _FORMATS.get(argument.kind, ">H"), body, at)
            at += struct.calcsize(form)
            if argument.kind == "choice":
                value = argument.schema["enum"][value]
            elif argument.kind not in _FORMATS:
                length = value
                value, at = body[at : at + length].decode(), at + length
            if value != "" or argument.kind != "typed":
                values[argument.name] = value
    except (struct.error, IndexError, UnicodeDecodeError):
        at = -1
    if at != len(body):
        raise MalformedError(f"its body does not hold the arguments of {name}")
    return name, values


def xtce_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """XTCE allows no space, dot, colon, slash or bracket in a name. Each becomes `_`, and more are added to a twin."""
    names = list(names)
    plain = {name: re.sub(r"[\s./:\[\]\x00-\x1f]", "_", name) or "_" for name in names}
    used, chosen = set(taken), {}
    for name in sorted(names, key=lambda name: plain[name] != name):
        chosen[name] = plain[name]
        while chosen[name] in used:
            chosen[name] += "_"
        used.add(chosen[name])
    return chosen


def _of(apps: list[str], entries: dict[str, Entry]) -> dict[str, Entry]:
    """An entry with no apps is a gauge that the scenario gave limits, which any craft may send."""
    return {name: each for name, each in entries.items() if not each["apps"] or set(each["apps"]) & set(apps)}


def _text(text: str) -> bytes:
    encoded = text.encode(errors="replace")[:MOST_TEXT_BYTES].decode(errors="ignore").encode()
    return len(encoded).to_bytes(2) + encoded
