"""A scenario's own commands, uplinks, groups and apps, checked against its swarm."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import NoneType
from typing import Any

import msgspec

from covey.scenario.loading import Scenario
from covey_flight.catalogue import app_class
from covey_flight.errors import InputError, nearest
from covey_flight.parts import PartConfig, allow
from covey_flight.wire.bus import AppConfig
from covey_ground.ops.fleet import EVERYONE, Fleet, build_command, with_files_read
from covey_ground.ops.sequence_file import read_uplink
from covey_ground.ops.timeline import Item
from covey_sim.devices.catalogue import DEVICES


def groups_of(scenario: Scenario[Any], craft: Sequence[str]) -> dict[str, list[str]]:
    groups = {group: list(members) for group, members in scenario.tables.operations.groups.items()}
    for group, members in groups.items():
        if group in (*craft, EVERYONE):
            raise scenario.error(
                f"operations.groups.{group}", "is also a craft's name, or `all`; rename the group"
            )
        for member in members:
            if member not in craft:
                raise scenario.error(
                    f"operations.groups.{group}", f"there is no {member}; {nearest(member, craft)}"
                )
    return groups


def timeline_of(scenario: Scenario[Any], fleet: Fleet) -> list[Item]:
    items = []
    for index, order in enumerate(scenario.tables.commands):
        with blaming(scenario, f"commands.{index}"):
            craft = fleet.commanded(order.to)
            arguments = with_files_read(
                fleet.for_the_ground(order.to, order.command), order.arguments, scenario.file
            )
            command = build_command(fleet.commands(craft), order.command, arguments)
            items.append(Item(order.t_s, order.command, craft, command, order.lifetime_s))
    for index, uplink in enumerate(scenario.tables.uplinks):
        with blaming(scenario, f"uplinks.{index}"):
            craft, path = fleet.addressees(uplink.to), scenario.file(uplink.file)
            content = read_uplink(path, fleet.commands(craft), fleet.epoch)
            items.append(
                Item(uplink.t_s, path.name, contents=dict.fromkeys(craft, content), at_s=uplink.activate_s)
            )
    return items


def users_apps(scenario: Scenario[Any], craft: Sequence[str]) -> dict[str, list[AppConfig]]:
    added: dict[str, list[AppConfig]] = {name: [] for name in craft}
    for index, app in enumerate(scenario.tables.apps):
        allow(app.name, scenario.path.parent)
        with blaming(scenario, f"apps.{index}"):
            kind = app_class(app.name).settings_class()
            if kind is NoneType and app.settings:
                raise InputError(f"{app.name} takes no settings; declare them, as in App[MySettings]")
            settings = None if kind is NoneType else msgspec.convert(app.settings, kind)
        for name in craft_named(scenario, f"apps.{index}", app.on, craft):
            added[name].append(AppConfig(app.name, msgspec.msgpack.encode(settings)))
    return added


def users_devices(scenario: Scenario[Any], craft: Sequence[str]) -> list[tuple[str, PartConfig]]:
    return [
        (name, scenario.part(f"devices.{index}", DEVICES, device))
        for index, device in enumerate(scenario.tables.devices)
        for name in craft_named(scenario, f"devices.{index}.on", device.on, craft)
    ]


def craft_named(scenario: Scenario[Any], key: str, addressees: str, craft: Sequence[str]) -> list[str]:
    fleet = Fleet(scenario.tables.epoch_utc, {name: [] for name in craft}, groups_of(scenario, craft), [])
    with blaming(scenario, key):
        return fleet.addressees(addressees)


@contextmanager
def blaming(scenario: Scenario[Any], key: str) -> Iterator[None]:
    try:
        yield
    except (InputError, msgspec.ValidationError) as error:
        raise scenario.error(key, str(error)) from None
