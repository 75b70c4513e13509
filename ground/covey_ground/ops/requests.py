"""An operator's wishes, checked on the ground and turned into notices for the ground's apps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from covey_flight.errors import InputError
from covey_flight.services.files import MAX_FILE_BYTES
from covey_flight.wire.messages import GROUND
from covey_ground.ops.commander import SendCommand
from covey_ground.ops.fleet import Fleet, build_command
from covey_ground.ops.sequence_file import parse_uplink
from covey_ground.ops.uplinker import Uplink


def command_request(
    fleet: Fleet, key: str, to: str, name: str, arguments: Mapping[str, Any], lifetime_s: float
) -> SendCommand:
    craft = fleet.commanded(to)
    if name not in fleet.commands(craft) and name in fleet.commands([GROUND]):
        raise InputError(f"{name} is a command for the ground; send it to {GROUND}")
    return SendCommand(key, craft, build_command(fleet.commands(craft), name, arguments), lifetime_s)


def uplink_request(
    fleet: Fleet, key: str, to: str, path: Path, raw: bytes, activate: bool = True, at_s: float | None = None
) -> Uplink:
    craft = fleet.addressees(to)
    if not 0 < len(path.name) <= 150 or len(raw) > MAX_FILE_BYTES:
        raise InputError(
            f"a file needs a name of up to 150 characters, and may have up to {MAX_FILE_BYTES // 2**20} MiB"
        )
    content = parse_uplink(path, raw, fleet.commands(craft), fleet.epoch)
    return Uplink(key, path.name, dict.fromkeys(craft, content), activate, at_s)
