"""The sim's main loop. It owns time, and jumps from one wake-up, frame or fault to the next."""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from functools import cached_property

from covey_flight.wire.bus import Farewell, Frame, Reply, Tick
from covey_flight.wire.codec import Codec, MalformedError, kind_of, pack
from covey_flight.wire.devices import EndRun, OrbitFix, Pace, RunUntil
from covey_flight.wire.messages import GROUND, Actuation, Event
from covey_sim.config import SimConfig
from covey_sim.devices.rack import Rack
from covey_sim.faults import ClockSkew, Fault, FullStorage, InForce, Partition, Reboot
from covey_sim.hosts import Hosts
from covey_sim.pacing import Pacer
from covey_sim.radio import Radio
from covey_sim.wake_ups import WakeUps

_MAX_EVENTS = 100_000  # more than anyone reads; the rest are counted
_MAX_UNCLAIMED_KINDS = 100  # an agent could invent names without end


class Bus:
    def __init__(self, config: SimConfig, hosts: Hosts, seed: int) -> None:
        self.config = config
        self.world = config.world
        self.faults = InForce()
        self.radio = Radio(config.radio, config.world, seed, config.clock.resolution_s, self.faults)
        self.now_s = config.start_s
        self.pacer: Pacer | None = None
        self.gives_fixes = False  # of the orbit; they cost time, and only telemetry wants them
        self.ending: EndRun | None = None
        self.until = RunUntil(config.end_s, config.end_s)
        self.events: list[tuple[str, Event]] = []
        self.counters: Counter[str] = Counter()
        self.executed: Counter[tuple[str, str]] = Counter()  # by node and ticket
        self._hosts = hosts
        self.unclaimed: defaultdict[str, set[str]] = defaultdict(set)  # nodes, by actuation that nothing took
        self.devices = Rack(config.world, seed)
        for node, device in config.devices:
            self.devices.attach(node, device)
        self._nodes = {node.name: place for place, node in enumerate(config.nodes)}
        self._wake_ups = WakeUps(self._nodes, config.start_s)
        self._order = itertools.count()
        self._switches: list[tuple[float, int, Fault, str, bool]] = []

    @cached_property
    def _actuations(self) -> Codec[Actuation]:
        return Codec([EndRun, Pace, RunUntil, *self.world.actuators, *self.devices.actuators()])

    def inject(self, fault: Fault) -> None:
        self.world.foresee(fault)
        if isinstance(fault, Partition):
            struck = list(fault.side)
        else:
            struck = [fault.craft] if fault.craft else [name for name in self._nodes if name != GROUND]
        for node in struck:
            for t_s, on in ((fault.t_s, True), (fault.t_s + (fault.duration_s or math.inf), False)):
                heapq.heappush(self._switches, (t_s, next(self._order), fault, node, on))

    def wake(self, node: str) -> None:
        if not self.faults.on(Reboot, node):
            self._wake_ups.set(node, self.now_s)

    def next_event_s(self) -> float:
        fault_s = self._switches[0][0] if self._switches else math.inf
        return min(self._wake_ups.next_s(), fault_s, self.radio.next_event_s(), self.world.next_event_s())

    def step(self, until_s: float) -> bool:
        """Run the next tick. False once none is left by `until_s`, or the ground has ended the run."""
        if self.ending:
            return False
        due_s = self.next_event_s()
        target_s = max(self.now_s, min(due_s, until_s))
        self.now_s, beat = self.pacer.wait(self.now_s, target_s) if self.pacer else (target_s, False)
        self.world.advance(self.now_s)
        if due_s > until_s and not beat:
            return False
        while self._switches and self._switches[0][0] <= self.now_s:
            self._switch(*heapq.heappop(self._switches)[2:])
        frames = self.radio.advance(self.now_s)
        roused = {*self.world.interrupts(), *frames, *self._wake_ups.due(self.now_s)}
        if beat:  # in real time it is everyone's tick; otherwise it is for the operator, at the ground
            roused.update(self._nodes if self.config.clock.realtime else [GROUND])
        if roused or self.config.clock.realtime:  # in real time, late replies may be waiting
            self._exchange(roused, frames)
        return True

    def _exchange(self, roused: set[str], frames: dict[str, list[Frame]]) -> None:
        awake = sorted(self._nodes.keys() & roused, key=self._nodes.__getitem__)
        if self.faults:
            awake = [node for node in awake if not self.faults.on(Reboot, node)]
        ticks = {node: self._tick(node, frames.get(node, [])) for node in awake}
        for node in ticks:
            self._wake_ups.set(node, math.inf)
        replies = self._hosts.exchange(ticks)
        # In the scenario's order, not the order of arrival, so that a seed fixes the run.
        for node in ticks | dict.fromkeys(replies):
            if node in replies:
                self._apply(node, replies[node])
        self.counters["ticks"] += len(ticks)

    def finish(self) -> dict[str, Farewell]:
        """Stop every node. One that is down is started first, to report from its storage."""
        for node in self._nodes:
            if self.faults.on(Reboot, node):
                self._hosts.power_on(node)
        return self._hosts.stop()

    def _switch(self, fault: Fault, node: str, on: bool) -> None:
        was_down = bool(self.faults.on(Reboot, node))
        self.faults.switch(node, fault, on)
        self._log(node, Event(self.now_s, "warning", f"{fault.kind} {'begins' if on else 'ends'}"))
        if fault.physical:
            self.world.afflict(node, self.faults)
            for device in self.devices.on(node):
                device.afflict(self.now_s, self.faults)
        if self.faults.on(Reboot, node) and not was_down:
            self._hosts.power_off(node)
            self.world.cut_power(node)
            for device in self.devices.on(node):
                device.cut_power(self.now_s)
            self._wake_ups.set(node, math.inf)
        elif was_down and not self.faults.on(Reboot, node):
            self._hosts.power_on(node)
        if isinstance(fault, Reboot | ClockSkew):
            self.wake(node)

    def _skew_s(self, node: str) -> float:
        return sum(fault.offset_s for fault in self.faults.on(ClockSkew, node)) if self.faults else 0.0

    def _tick(self, node: str, frames: list[Frame]) -> Tick:
        readings = self.world.sense(node)
        if self.gives_fixes and node != GROUND and (state := self.world.locate(node)) is not None:
            readings = [*readings, OrbitFix(tuple(state.tolist()))]
        readings = self.devices.sense(node, self.now_s, readings)
        full = bool(self.faults and self.faults.on(FullStorage, node))
        # A skewed clock is rounded up, or a wake-up could come a hair too early for ever.
        clock_s = self.now_s + skew_s + 1e-7 if (skew_s := self._skew_s(node)) else self.now_s
        return Tick(clock_s, [pack(reading) for reading in readings], frames, full, skew_s)

    def _apply(self, node: str, reply: Reply) -> None:
        wake_s = math.inf if reply.wake_s is None else reply.wake_s - self._skew_s(node)
        self._wake_ups.set(
            node, wake_s if wake_s > self.now_s else self.now_s + self.config.clock.resolution_s
        )
        for frame in reply.frames:
            self.radio.send(self.now_s, node, frame)
        if reply.executed:
            self.executed.update((node, ticket) for ticket in reply.executed)
        for event in reply.events:
            self._log(node, event)
        for payload in reply.actuations:
            if not self._actuate(node, payload):
                self._refuse(node, kind_of(payload))

    def _actuate(self, node: str, payload: bytes) -> bool:
        """False if nothing takes it."""
        try:
            actuation = self._actuations.unpack(payload)
        except MalformedError:
            return False
        if isinstance(actuation, EndRun) and node == GROUND:
            self.ending = actuation
        elif isinstance(actuation, RunUntil) and node == GROUND:
            self.until = actuation if self.config.is_open_ended else self.until
        elif isinstance(actuation, Pace) and node == GROUND:
            if self.pacer:
                self.pacer.set(actuation.rate, self.now_s, actuation.until_s)
        elif actuation is None:
            return False
        elif not self.devices.actuate(node, self.now_s, actuation):
            if not isinstance(actuation, self.world.actuators):
                return False
            self.world.actuate(node, actuation)
        return True

    def _refuse(self, node: str, kind: str) -> None:
        self.counters["refused_actuations"] += 1
        if len(self.unclaimed) < _MAX_UNCLAIMED_KINDS and node not in self.unclaimed[kind]:
            self.unclaimed[kind].add(node)
            self._log(node, Event(self.now_s, "warning", f"no device takes its actuation {kind}"))

    def _log(self, node: str, event: Event) -> None:
        if len(self.events) < _MAX_EVENTS:
            self.events.append((node, event))
        else:
            self.counters["dropped_events"] += 1
