"""The packets of `layout.py` as XTCE 1.2: a space system `/covey`, with one within it for each craft."""

import re
from typing import Any

import yamcs.pymdb as mdb

from covey_ground.gateways.layout import (
    MOST_TELECOMMAND_BYTES,
    SEVERITIES,
    STAGES,
    ArgumentLayout,
    NodeLayout,
    PacketId,
    SwarmLayout,
    arguments_of,
    opcode,
    xtce_names,
)
from covey_ground.ops.dictionary import Entry
from covey_ground.ops.fleet import Fleet

# Yamcs times verifiers by the wall, even while the run is paused. Covey ends every command by its own clock instead.
_NEVER_S = 365 * 86_400
_OPCODE = "packet-id"  # no Python name, so no command has an argument of its own that is called so
_INT64 = mdb.IntegerEncoding(bits=64, scheme=mdb.IntegerEncodingScheme.TWOS_COMPLEMENT)
_TEXT = mdb.StringEncoding(
    length_bits=16, max_bits=8 * MOST_TELECOMMAND_BYTES, charset=mdb.Charset.UTF_8, termination=None
)
# pymdb compares only with a literal, so this one is replaced in its output by the command that is being verified.
_OWN_BINARY = "the-command-itself"
_OWN_BINARY_XML = '<ParameterInstanceRef parameterRef="/yamcs/cmdHist/binary"/>'


def xtce_of(fleet: Fleet) -> str:
    layout, root = SwarmLayout(fleet), mdb.System("covey")
    headers = _Headers(root, layout.flag_bytes)
    names = xtce_names(layout.by_name)
    for node in layout.nodes:
        system = mdb.Subsystem(root, names[node.name], short_description=node.name)
        own = mdb.Container(
            system, "packet", base=headers.packet, abstract=True, condition=mdb.eq(headers.apid, node.apid)
        )
        _add_events(system, own, headers)
        if node.apid:
            _add_housekeeping(system, own, headers, node)
        if node.commands:
            base = _add_verifiers(system, own, headers, node)
            for name, entry in node.commands.items():
                _add_command(system, base, name, entry)
    xml = root.dumps(top_comment=False).replace(f"<Value>{_OWN_BINARY}</Value>", _OWN_BINARY_XML)
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", xml)  # which XML cannot hold


class _Headers:
    def __init__(self, root: mdb.System, flag_bytes: int) -> None:
        def field(name: str, bits: int) -> mdb.IntegerParameter:
            encoding = mdb.IntegerEncoding(bits=bits)
            size = 64 if bits > 32 else 32
            return mdb.IntegerParameter(
                root, name, signed=False, bits=size, encoding=encoding, persistent=False
            )

        bits = {
            "version": 3,
            "type": 1,
            "secondary_header": 1,
            "apid": 11,
            "group": 2,
            "count": 14,
            "length": 16,
        }
        bits |= {"gps_s": 32, "gps_256ths": 8, "flags": 8, "packet_id": 32, "unix_ms": 64}
        fields = {name: field(name, size) for name, size in bits.items()}
        self.apid, self.packet_id = fields["apid"], fields["packet_id"]
        self.packet = mdb.Container(
            root, "packet", [mdb.ParameterEntry(each) for each in fields.values()], abstract=True
        )
        self.present = [field(f"present_{place}", 1) for place in range(8 * flag_bytes)]
        self.undeclared_count = field("undeclared_count", 16)

    def container(self, system: mdb.System, base: mdb.Container, kind: PacketId, entries: list[Any]) -> None:
        condition = mdb.eq(self.packet_id, int(kind))
        mdb.Container(system, kind.name.lower(), entries, base=base, condition=condition)


def _add_housekeeping(system: mdb.System, base: mdb.Container, headers: _Headers, node: NodeLayout) -> None:
    entries = [mdb.ParameterEntry(each) for each in headers.present]
    names = xtce_names(node.gauges, taken=["undeclared"])
    for present, (name, gauge) in zip(headers.present, node.gauges.items(), strict=False):
        common: dict[str, Any] = {
            "bits": 64,
            "units": gauge["unit"] or None,
            "short_description": gauge["description"] or None,
            "alarm": mdb.ThresholdAlarm(**gauge["limits"]) if gauge["limits"] else None,
            "persistent": False,
        }
        parameter = (
            mdb.FloatParameter(system, names[name], encoding=mdb.float64_t, **common)
            if gauge["type"] == "float"
            else mdb.IntegerParameter(system, names[name], encoding=_INT64, **common)
        )
        entries.append(mdb.ParameterEntry(parameter, condition=mdb.eq(present, 1)))
    pair: list[mdb.Member[Any]] = [
        mdb.StringMember("name", encoding=_TEXT),
        mdb.FloatMember("value", bits=64, encoding=mdb.float64_t),
    ]
    undeclared = mdb.ArrayParameter(
        system,
        "undeclared",
        mdb.AggregateDataType(pair),
        mdb.ParameterValue(headers.undeclared_count),
        short_description="The gauges and counters that no app declares.",
        persistent=False,
    )
    entries += [mdb.ParameterEntry(headers.undeclared_count), mdb.ParameterEntry(undeclared)]
    headers.container(system, base, PacketId.HOUSEKEEPING, entries)


def _add_events(system: mdb.System, base: mdb.Container, headers: _Headers) -> None:
    event = mdb.Subsystem(system, "last_event")
    parameters: list[mdb.Parameter[Any]] = [
        mdb.EnumeratedParameter(event, "severity", list(enumerate(SEVERITIES)), encoding=mdb.uint8_t),
        *(mdb.StringParameter(event, name, encoding=_TEXT) for name in ("name", "text")),
    ]
    headers.container(system, base, PacketId.EVENT, [mdb.ParameterEntry(each) for each in parameters])


def _add_verifiers(
    system: mdb.System, base: mdb.Container, headers: _Headers, node: NodeLayout
) -> mdb.Command:
    """The command from which all of a craft's others inherit their headers and verifiers."""
    answer = mdb.Subsystem(system, "last_answer")
    stage = mdb.EnumeratedParameter(
        answer, "stage", list(enumerate(STAGES)), encoding=mdb.uint8_t, persistent=False
    )
    detail = mdb.StringParameter(answer, "detail", encoding=_TEXT, persistent=False)
    echo = mdb.BinaryParameter(
        answer, "telecommand", encoding=mdb.BinaryEncoding(length_bits=16), persistent=False
    )
    headers.container(
        system, base, PacketId.ANSWER, [mdb.ParameterEntry(each) for each in (stage, detail, echo)]
    )

    def reached(*stages: str) -> dict[str, Any]:
        any_of = [mdb.eq(stage, each) for each in stages]
        expression = mdb.all_of(mdb.eq(echo, _OWN_BINARY), mdb.any_of(*any_of) if stages[1:] else any_of[0])
        return {"check": mdb.ExpressionCheck(expression), "timeout": _NEVER_S}

    packet_id = mdb.IntegerArgument(_OPCODE, signed=False, encoding=mdb.uint32_t)
    # The control system fills in the count, the length and the time.
    fixed = (0x1800 | node.apid).to_bytes(2) + b"\xc0" + bytes(9)
    entries: list[Any] = [mdb.FixedValueEntry(fixed, "headers"), mdb.ArgumentEntry(packet_id)]
    command = mdb.Command(system, "telecommand", abstract=True, arguments=[packet_id], entries=entries)
    command.transferred_to_range_verifier = mdb.TransferredToRangeVerifier(**reached("queued"))
    command.sent_from_range_verifier = mdb.SentFromRangeVerifier(**reached("sent"))
    command.received_verifier = mdb.ReceivedVerifier(**reached("received"))
    command.accepted_verifier = mdb.AcceptedVerifier(**reached("accepted"))
    command.execution_verifiers = [mdb.ExecutionVerifier(**reached("started"))]
    command.complete_verifiers = [mdb.CompleteVerifier(**reached("completed"))]
    command.failed_verifier = mdb.FailedVerifier(**reached("failed", "expired"), return_parameter=detail)
    return command


def _add_command(system: mdb.System, base: mdb.Command, name: str, entry: Entry) -> None:
    mdb.Command(
        system,
        name,
        base=base,
        assignments={_OPCODE: opcode(name)},
        arguments=[_argument(each, each.name in entry["required"]) for each in arguments_of(entry)],
        short_description=entry.get("description"),
        level=mdb.CommandLevel.CRITICAL if entry["hazardous"] else mdb.CommandLevel.NORMAL,
    )


def _argument(argument: ArgumentLayout, required: bool) -> mdb.Argument[Any]:
    """Ranges here spare the operator a round trip. The ground checks every argument again."""
    name, kind, schema = argument
    default, about = (
        schema.get("default"),
        schema.get("description") or schema.get("anyOf", [{}])[0].get("description"),
    )
    common: dict[str, Any] = {"default": default, "short_description": about}
    low, high = (schema.get(f"exclusive{end.title()}", schema.get(end)) for end in ("minimum", "maximum"))
    match kind:
        case "choice":
            common["default"] = None if default is None else str(default)
            choices = list(enumerate(map(str, schema["enum"])))
            return mdb.EnumeratedArgument(name, choices, encoding=mdb.uint8_t, **common)
        case "boolean":
            return mdb.BooleanArgument(name, encoding=mdb.uint8_t, **common)
        case "integer":
            return mdb.IntegerArgument(name, bits=64, minimum=low, maximum=high, encoding=_INT64, **common)
        case "number":
            return mdb.FloatArgument(
                name, bits=64, minimum=low, maximum=high, encoding=mdb.float64_t, **common
            )
        case "typed":
            common["default"] = None if required else ""  # left out, so the command's own default holds
            common["short_description"] = f"{about or ''} As text; a list or table in JSON.".strip()
    return mdb.StringArgument(name, encoding=_TEXT, **common)
