"""The apps that every node runs, whatever the mission."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from covey.scenario.loading import Scenario
from covey_flight.apps.router import Router, RouterSettings
from covey_flight.dtn.policy import Routing
from covey_flight.wire.bus import AppConfig, NodeConfig
from covey_flight.wire.messages import GROUND

_DTN_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


def directory_of(names: Sequence[str]) -> dict[str, int]:
    """A node whose name is a number has that ipn number, and the others take the lowest that are free."""
    own = {
        name: int(name) for name in names if name.isdecimal() and str(int(name)) == name and int(name) < 2**53
    }
    free = iter(sorted(set(range(1, len(names) + 1)) - set(own.values())))
    return {name: own[name] if name in own else next(free) for name in names}


def equip(
    scenario: Scenario[Any],
    apps: Mapping[str, Sequence[AppConfig]],
    routing: Mapping[str, Routing] | None = None,
) -> list[NodeConfig]:
    """Each node's mission apps, with the common ones. Without `routing`, the ground is always in reach."""
    tables, directory = scenario.tables, directory_of(list(apps))
    craft = [name for name in apps if name != GROUND]
    epoch_ms = round(1e3 * (tables.epoch_utc - _DTN_EPOCH).total_seconds())
    round_trip_s = 2 * (tables.radio.delay_s + 2 * tables.bus.resolution_s)

    def router(name: str) -> AppConfig:
        standing = [] if routing else craft if name == GROUND else [GROUND]
        known = directory if routing or name == GROUND else {each: directory[each] for each in (name, GROUND)}
        own = routing[name] if routing else Routing()
        return Router.configured(
            RouterSettings(
                known,
                epoch_ms,
                tables.radio.rate_bit_s,
                round_trip_s,
                standing,
                tables.radio.store_bytes,
                own,
            )
        )

    return [NodeConfig(name, (*own, router(name))) for name, own in apps.items()]
