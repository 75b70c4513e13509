"""The sim's main loop. It owns time, and jumps from one wake-up, frame or fault to the next."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from covey_flight.wire.bus import Farewell, NodeConfig, Reply, Tick
from covey_flight.wire.codec import Codec, MalformedError, pack
from covey_flight.wire.devices import EndRun
from covey_flight.wire.messages import GROUND, Actuation, Event
from covey_sim.faults import Fault
from covey_sim.hosts import Hosts
from covey_sim.radio import Radio, RadioTable
from covey_sim.tables import Table, about
from covey_sim.world import World

_MAX_EVENTS = 100_000


class BusTable(Table, frozen=True):
    """The sim's clock, and its patience with processes."""

    resolution_s: Annotated[float, about("Frames arrive on a grid this fine.", ge=1e-6, le=60)] = 0.05
    silence_s: Annotated[float, about("Wall time without a sign of life that ends the run.", ge=2)] = 20.0
    answer_s: Annotated[float, about("Wall time that a process may work on one tick.", gt=0)] = 900.0


@dataclass(frozen=True)
class Stage:
    """All that a mission hands to the bus."""

    world: World
    nodes: Sequence[NodeConfig]  # the ground and every craft
    start_s: float
    end_s: float
    radio: RadioTable
    clock: BusTable


class Bus:
    def __init__(self, stage: Stage, hosts: Hosts, seed: int) -> None:
        self.stage = stage
        self.world = stage.world
        self.radio = Radio(stage.radio, stage.world, seed, stage.clock.resolution_s)
        self.now_s = stage.start_s
        self.ending: EndRun | None = None
        self.events: list[tuple[str, Event]] = []
        self.counters: Counter[str] = Counter()
        self.executed: Counter[tuple[str, str]] = Counter()  # by node and ticket
        self._hosts = hosts
        self._resolution_s = stage.clock.resolution_s
        self._actuations: Codec[Actuation] = Codec([EndRun, *stage.world.actuators])
        self._wake_s = {node.name: stage.start_s for node in stage.nodes}
        self._down: Counter[str] = Counter()
        self._order = itertools.count()
        self._switches: list[tuple[float, int, Fault, str, bool]] = []

    def inject(self, fault: Fault) -> None:
        for node in [fault.craft] if fault.craft else [name for name in self._wake_s if name != GROUND]:
            for t_s, on in ((fault.t_s, True), (fault.t_s + (fault.duration_s or math.inf), False)):
                heapq.heappush(self._switches, (t_s, next(self._order), fault, node, on))

    def power_off(self, node: str) -> None:
        self._down[node] += 1
        if self._down[node] == 1:
            self._hosts.power_off(node)
            self.world.cut_power(node)
            self._wake_s[node] = math.inf

    def power_on(self, node: str) -> None:
        self._down[node] -= 1
        if not self._down[node]:
            self._hosts.power_on(node)
            self._wake_s[node] = self.now_s

    def next_event_s(self) -> float:
        fault_s = self._switches[0][0] if self._switches else math.inf
        return min(*self._wake_s.values(), fault_s, self.radio.next_event_s(), self.world.next_event_s())

    def step(self, until_s: float) -> bool:
        """Run the next tick. False once none is left by `until_s`, or the ground has ended the run."""
        if self.ending:
            return False
        due_s = self.next_event_s()
        self.now_s = max(self.now_s, min(due_s, until_s))
        self.world.advance(self.now_s)
        if due_s > until_s:
            return False
        while self._switches and self._switches[0][0] <= self.now_s:
            _, _, fault, node, on = heapq.heappop(self._switches)
            fault.switch(self, node, on)
            self._log(
                node,
                Event(self.now_s, "warning", f"{fault.__struct_config__.tag} {'begins' if on else 'ends'}"),
            )
        frames = self.radio.advance(self.now_s)
        interrupted = set(self.world.interrupts())
        ticks = {
            node: Tick(
                self.now_s, [pack(reading) for reading in self.world.sense(node)], frames.get(node, [])
            )
            for node, wake_s in self._wake_s.items()
            if (wake_s <= self.now_s or node in frames or node in interrupted) and not self._down[node]
        }
        replies = self._hosts.exchange(ticks)
        # In the scenario's order, not the order of arrival, so that a seed fixes the run.
        for node in ticks:
            self._apply(node, replies[node])
        self.counters["ticks"] += len(ticks)
        return True

    def finish(self) -> dict[str, Farewell]:
        """Stop every node. One that is down is started first, to report from its storage."""
        for node in +self._down:
            self._hosts.power_on(node)
        return self._hosts.stop()

    def _apply(self, node: str, reply: Reply) -> None:
        wake_s = math.inf if reply.wake_s is None else reply.wake_s
        self._wake_s[node] = wake_s if wake_s > self.now_s else self.now_s + self._resolution_s
        for frame in reply.frames:
            self.radio.send(self.now_s, node, frame)
        self.executed.update((node, ticket) for ticket in reply.executed)
        for event in reply.events:
            self._log(node, event)
        for payload in reply.actuations:
            try:
                actuation = self._actuations.unpack(payload)
            except MalformedError:
                actuation = None
            if isinstance(actuation, EndRun) and node == GROUND:
                self.ending = actuation
            elif actuation is None or isinstance(actuation, EndRun):
                self.counters["refused_actuations"] += 1
            else:
                self.world.actuate(node, actuation)

    def _log(self, node: str, event: Event) -> None:
        if len(self.events) < _MAX_EVENTS:
            self.events.append((node, event))
        else:
            self.counters["dropped_events"] += 1
