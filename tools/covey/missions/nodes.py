"""The apps that every node runs, whatever the mission."""

from covey.scenario.tables import MissionTables
from covey_flight.apps.courier import Courier, CourierSettings
from covey_flight.wire.bus import AppConfig, NodeConfig


def node(tables: MissionTables, name: str, *apps: AppConfig) -> NodeConfig:
    round_trip_s = 2 * (tables.radio.delay_s + 2 * tables.bus.resolution_s)
    courier = Courier.configured(CourierSettings(tables.radio.rate_bit_s, round_trip_s))
    return NodeConfig(name, (*apps, courier))
