"""Runs a set of apps: a tick in, a reply out. The same class serves agents and the ground."""

import importlib
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import msgspec

from covey_flight.apps.base import App, Cycle, Letter
from covey_flight.errors import InputError
from covey_flight.runtime.store import Shelf, Store
from covey_flight.wire.bus import AppConfig, Farewell, NodeConfig, Reply, Tick
from covey_flight.wire.codec import Codec, MalformedError, pack
from covey_flight.wire.messages import Event, Mail, Message, Packet, Reading

_APP_PACKAGES = ("covey_flight.", "covey_ground.")
_MAX_PASSES = 100


@dataclass(slots=True)
class _Seat:
    app: App[Any]
    inbox: list[Letter] = field(default_factory=list)
    wake_s: float = -math.inf


class Node:
    def __init__(self, config: NodeConfig, store: Store) -> None:
        self.name = config.name
        self._store = store
        self._counters: Counter[str] = Counter()
        self._seats = [_Seat(_start_app(config.name, app, store)) for app in config.apps]
        self._subscribers: dict[type[Message], list[_Seat]] = {}
        for seat in self._seats:
            for kind in seat.app.subscribes:
                self._subscribers.setdefault(kind, []).append(seat)
        self._readings, self._packets, self._mail = (
            Codec(kind for kind in self._subscribers if issubclass(kind, road))
            for road in (Reading, Packet, Mail)
        )

    def step(self, tick: Tick) -> Reply:
        for reading in tick.readings:
            self._receive(self._readings, self.name, reading)
        for frame in tick.frames:
            self._receive(self._packets, frame.peer or "", frame.payload)

        reply = Reply(tick.t_s)
        # In their configured order, so each app sees what those before it said in this same tick.
        for repeat in range(_MAX_PASSES):
            for seat in self._seats:
                if seat.inbox or (not repeat and seat.wake_s <= tick.t_s):
                    self._run(seat, reply)
            if not (due := any(seat.inbox for seat in self._seats)):
                break
        # Acknowledged means stored: nothing leaves before this.
        self._store.commit()
        wake_s = tick.t_s if due else min((seat.wake_s for seat in self._seats), default=math.inf)
        reply.wake_s = wake_s if wake_s < math.inf else None
        return reply

    def farewell(self) -> Farewell:
        counters = sum((seat.app.counters for seat in self._seats), self._counters)
        reports = [seat.app.report() for seat in self._seats]
        return Farewell(dict(counters), [pack(report) for report in reports if report is not None])

    def _run(self, seat: _Seat, reply: Reply) -> None:
        cycle = Cycle(reply.t_s, seat.inbox)
        seat.inbox = []
        seat.app.step(cycle)
        seat.wake_s = cycle.wake_s
        reply.frames += cycle.frames
        reply.actuations += map(pack, cycle.actuations)
        for notice in cycle.notices:
            self._route(self.name, notice)
            if isinstance(notice, Event):
                reply.events.append(notice)
        for sender, payload in cycle.deliveries:
            self._receive(self._mail, sender, payload)

    def _receive(self, codec: Codec[Any], sender: str, payload: bytes) -> None:
        try:
            message = codec.unpack(payload)
        except MalformedError:
            self._counters["malformed_messages"] += 1
        else:
            if message is not None:
                self._route(sender, message)

    def _route(self, sender: str, message: Message) -> None:
        for seat in self._subscribers.get(type(message), ()):
            seat.inbox.append(Letter(sender, message))


def _start_app(node: str, config: AppConfig, store: Store) -> App[Any]:
    module, _, name = config.app.partition(":")
    # The configuration comes over the network, so it may not name just any module.
    app = getattr(importlib.import_module(module), name, None) if module.startswith(_APP_PACKAGES) else None
    if not (isinstance(app, type) and issubclass(app, App)):
        raise InputError(f"{node}: {config.app} is not an app of Covey's")
    return app(node, msgspec.msgpack.decode(config.settings, type=app.settings_class()), Shelf(store, name))
