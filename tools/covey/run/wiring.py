"""The apps that every node runs, whatever the mission."""

import secrets
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec

from covey.mission import mission_named
from covey.scenario.loading import Scenario
from covey.scenario.operations import groups_of, timeline_of, users_apps
from covey.scenario.stations import GroundTable, stations_of
from covey_flight.astro.timetable import Contacts
from covey_flight.catalogue import app_name
from covey_flight.dtn.policy import Routing
from covey_flight.services.commands import Commands, CommandsSettings
from covey_flight.services.files import Files, FilesSettings
from covey_flight.services.router import Router, RouterSettings
from covey_flight.services.sequencer import Sequencer, SequencerSettings
from covey_flight.services.telemetry import Telemetry, TelemetrySettings
from covey_flight.services.updater import Updater, UpdaterSettings
from covey_flight.wire.bus import AppConfig, NodeConfig
from covey_flight.wire.messages import GROUND
from covey_flight.wire.signing import craft_key
from covey_ground.ops.alarms import AlarmMonitor, AlarmSettings
from covey_ground.ops.archivist import Archivist, ArchivistSettings
from covey_ground.ops.commander import Commander, CommanderSettings
from covey_ground.ops.contact_plan import packed_plan
from covey_ground.ops.dictionary import dictionary_of
from covey_ground.ops.fleet import Fleet, Pass
from covey_ground.ops.timeline import Item, Timeline, TimelineSettings
from covey_ground.ops.uplinker import Uplinker, UplinkerSettings
from covey_ground.progress import quietly

_DTN_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
# Beyond it, directories that nobody uses would fill the memory of a run in one process.
_MOST_IN_EVERY_DIRECTORY = 200


def directory_of(names: Sequence[str]) -> dict[str, int]:
    """A node whose name is a number has that ipn number, and the others take the lowest that are free."""
    own = {
        name: int(name) for name in names if name.isdecimal() and str(int(name)) == name and int(name) < 2**53
    }
    free = iter(sorted(set(range(1, len(names) + 1)) - set(own.values())))
    return {name: own[name] if name in own else next(free) for name in names}


def plan_of(names: Sequence[str], contacts: Contacts, radio_bit_s: float) -> bytes:
    """The routers' contact plan. `contacts` numbers the nodes by their places in `names`."""
    return packed_plan(contacts, list(directory_of(names).values()), radio_bit_s)


def equip(
    scenario: Scenario[Any],
    apps: Mapping[str, Sequence[AppConfig]],
    routing: Mapping[str, Routing] | None = None,
    timeline: Sequence[Item] = (),
    passes: Sequence[Pass] = (),
    downlink: bool = True,
) -> list[NodeConfig]:
    """Adds the common apps to the mission's own, which `apps` gives for every craft and perhaps for `ground`.

    Without `routing`, the ground is always in reach. `timeline` is what the mission wants uplinked, and
    `downlink` is false if there is no station at all.
    """
    apps = {**apps, GROUND: apps.get(GROUND, ())}
    tables, craft = scenario.tables, [name for name in apps if name != GROUND]
    aboard = _aboard(scenario, {name: apps[name] for name in craft}, downlink)
    names = {name: [app.app for app in own] for name, own in aboard.items()}
    fleet = _fleet(scenario, names, [app.app for app in apps[GROUND]], passes)
    aboard[GROUND] = [
        Timeline.configured(
            TimelineSettings(sorted([*timeline, *timeline_of(scenario, fleet)], key=lambda item: item.t_s))
        ),
        *apps[GROUND],
        Uplinker.configured(UplinkerSettings(list(passes))),
        Commander.configured(CommanderSettings()),
        Files.configured(FilesSettings(capacity_bytes=2**40, keeps=False)),
        AlarmMonitor.configured(_alarm_settings(scenario, fleet, downlink)),
        Archivist.configured(ArchivistSettings(msgspec.json.encode(fleet))),
    ]
    routers = _routers(scenario, list(apps), routing)
    run, key = secrets.token_hex(8), secrets.token_bytes(32)
    return [
        NodeConfig(
            name,
            (*aboard[name], routers[name]),
            run,
            key if name == GROUND else craft_key(key, name),
            frame_bytes=tables.radio.frame_bytes,
            describes=True,
            seals=True,
        )
        for name in apps
    ]


def fleet_of(scenario: Scenario[Any]) -> Fleet:
    """The craft and their apps. Where the mission can name them without planning, there are no passes."""
    mission = mission_named(scenario.tables.mission)
    if mission.roster is None:
        return fleet_in(mission.prepare(scenario, quietly).config.nodes)
    own = mission.roster(scenario)
    names = {name: [app.app for app in apps] for name, apps in _aboard(scenario, own, True).items()}
    return _fleet(scenario, names, [], [])


def fleet_in(nodes: Sequence[NodeConfig]) -> Fleet:
    [settings] = (app.settings for node in nodes for app in node.apps if app.app == app_name(Archivist))
    return msgspec.json.decode(msgspec.msgpack.decode(settings, type=ArchivistSettings).fleet, type=Fleet)


def _fleet(
    scenario: Scenario[Any], apps: dict[str, list[str]], on_the_ground: list[str], passes: Sequence[Pass]
) -> Fleet:
    tables, everywhere = scenario.tables, map(app_name, (Router, Uplinker, AlarmMonitor))
    limits = {name: each.limits() for name, each in tables.operations.limits.items()}
    declared = dictionary_of(
        [*(app for own in apps.values() for app in own), *on_the_ground, *everywhere], limits
    )
    ground = getattr(tables, "ground", None)
    stations = stations_of(scenario, ground) if isinstance(ground, GroundTable) else ()
    return Fleet(
        tables.epoch_utc,
        apps,
        groups_of(scenario, list(apps)),
        list(passes),
        list(stations),
        declared,
        on_the_ground,
    )


def _alarm_settings(scenario: Scenario[Any], fleet: Fleet, downlink: bool) -> AlarmSettings:
    declared, operations = fleet.declared(), scenario.tables.operations
    if operations.require_no_alarms and not downlink:
        raise scenario.error(
            "operations.require_no_alarms", "no telemetry can come down; add ground.stations"
        )
    return AlarmSettings(
        list(fleet.apps),
        declared.limits(),
        {name: each["unit"] for name, each in declared.telemetry.items()},
        {name: each["implies"] for name, each in declared.events.items()},
        fleet.passes,
        operations.period_s
        if downlink and (fleet.passes or not fleet.stations)
        else None,  # or none is ever due
        operations.stale_after_s,
    )


def _aboard(
    scenario: Scenario[Any], apps: Mapping[str, Sequence[AppConfig]], downlink: bool
) -> dict[str, list[AppConfig]]:
    common = [
        Commands.configured(CommandsSettings()),
        Files.configured(FilesSettings()),
        Sequencer.configured(SequencerSettings()),
    ]
    telemetry = Telemetry.configured(TelemetrySettings(scenario.tables.operations.period_s, downlink))
    added = users_apps(scenario, list(apps))
    for name in added.keys() & scenario.tables.links.keys():  # it may run with no sim
        added[name].append(Updater.configured(UpdaterSettings()))
    # Orders come first and the router last, so that a command can be run and answered within one tick.
    return {name: [*common, *own, *added[name], telemetry] for name, own in apps.items()}


def _routers(
    scenario: Scenario[Any], names: list[str], routing: Mapping[str, Routing] | None
) -> dict[str, AppConfig]:
    radio, directory = scenario.tables.radio, directory_of(names)
    epoch_ms = round(1e3 * (scenario.tables.epoch_utc - _DTN_EPOCH).total_seconds())
    round_trip_s = 2 * (radio.delay_s + 2 * scenario.tables.bus.resolution_s)
    # Covey's own apps post only to the ground and to what their mission's policy steers for.
    through_ground = not routing or bool(scenario.tables.apps)
    knows_all = bool(routing or scenario.tables.apps) or len(names) <= _MOST_IN_EVERY_DIRECTORY

    def router(name: str) -> AppConfig:
        across = [each for each in names if each != GROUND] if name == GROUND else [GROUND]
        standing = [] if routing else across
        known = directory if knows_all else {each: directory[each] for each in (name, *standing)}
        own = routing[name] if routing else Routing()
        return Router.configured(
            RouterSettings(
                known,
                epoch_ms,
                radio.rate_bit_s,
                round_trip_s,
                standing,
                radio.store_bytes,
                own,
                through_ground,
            )
        )

    return {name: router(name) for name in names}
