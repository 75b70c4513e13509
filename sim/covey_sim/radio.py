"""The radio that every frame crosses.

Each link sends one frame at a time, and a node's broadcasts count as one more link; links do not
interfere. A frame arrives only if its receiver is in reach both when it is handed over and when its
last bit leaves.
"""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated

import msgspec
import numpy as np

from covey_flight.astro.timetable import LIGHT_M_S
from covey_flight.keys import Table, about
from covey_flight.seeds import stream
from covey_flight.wire.bus import Frame
from covey_flight.wire.codec import MalformedError, unframed
from covey_flight.wire.messages import GROUND
from covey_flight.wire.segments import Reassembler, is_segment, read_segment
from covey_sim.faults import CorruptFrames, Delay, DuplicateFrames, InForce, Partition, RadioOutage
from covey_sim.world import Audience, RadioPath, World

MAX_FRAME_BYTES = 2**20
_GRID_SLACK = 1e-6  # of a step, so that rounding never pushes a time on the grid to the next point
_MOST_BINS = 6000  # a chart shows a thousand points of each kind


class RadioTable(Table, frozen=True):
    """The radio between craft, and between craft and ground."""

    loss: Annotated[float, about("Chance that a receiver misses a frame.", ge=0, le=1)] = 0.0
    range_km: Annotated[float, about("Reach between craft.", gt=0)] = 100.0
    rate_bit_s: Annotated[float, about("Rate of each link.", gt=0)] = 1e6
    delay_s: Annotated[float, about("Delay of each hop, on top of light time.", ge=0, le=86_400)] = 0.05
    buffer_bytes: Annotated[int, about("What may queue on a link; more is dropped.", gt=0)] = 2**22
    frame_bytes: Annotated[
        Annotated[int, msgspec.Meta(ge=16, le=MAX_FRAME_BYTES)] | None,
        about("The longest frame, simulated or real. Longer messages go in segments."),
    ] = None
    store_bytes: Annotated[int, about("Bundles that each node can hold.", ge=1000)] = 2**27


@dataclass
class RadioTraffic:
    """Bytes sent, and what became of the frames."""

    by_kind: Counter[str] = field(default_factory=Counter)  # uplink, downlink, crosslink
    by_sender: Counter[str] = field(default_factory=Counter)
    by_second: Counter[tuple[str, int]] = field(default_factory=Counter)  # (kind, start of a bin)
    frames: Counter[str] = field(default_factory=Counter)
    bin_s: int = 1

    def note(self, kind: str, sender: str, t_s: float, size: int) -> None:
        self.frames["sent"] += 1
        self.by_kind[kind] += size
        self.by_sender[sender] += size
        self.by_second[kind, int(t_s // self.bin_s) * self.bin_s] += size
        if len(self.by_second) > _MOST_BINS:  # a long run gets coarser bins, not more
            finer, self.by_second, self.bin_s = self.by_second, Counter(), 2 * self.bin_s
            for (of, start_s), total in finer.items():
                self.by_second[of, start_s // self.bin_s * self.bin_s] += total


def _link_kind(sender: str, to: str | None) -> str:
    if sender == GROUND:
        return "uplink"
    return "downlink" if to == GROUND else "crosslink"


class Radio:
    def __init__(
        self, table: RadioTable, world: World, seed: int, resolution_s: float, faults: InForce
    ) -> None:
        self.table = table
        self.traffic = RadioTraffic()
        self._faults = faults
        self._world = world
        self._resolution_s = resolution_s
        self._random = stream(seed, "radio")
        self._overheard = Reassembler()
        self._order = itertools.count()
        self._busy_until_s: dict[tuple[str, str | None], float] = {}
        self._sending: list[tuple[float, int, str, Frame, Mapping[str, RadioPath]]] = []
        # By time, then by receiver.
        self._arriving: defaultdict[float, defaultdict[str, list[Frame]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._links_now: dict[tuple[str, str | None], Mapping[str, RadioPath]] = {}

    def next_event_s(self) -> float:
        sent_s = self._sending[0][0] if self._sending else math.inf
        return min(sent_s, *self._arriving) if self._arriving else sent_s

    def send(self, now_s: float, sender: str, frame: Frame) -> None:
        """Call after `advance(now_s)`."""
        size, links = len(frame.payload), self._links(sender, frame.peer)
        rate = self.table.rate_bit_s
        if not isinstance(links, Audience):  # whose paths set no limit
            rate = min([rate, *(link.rate_bit_s for link in links.values())])
        begin_s = max(now_s, self._busy_until_s.get((sender, frame.peer), now_s))
        if size > (self.table.frame_bytes or MAX_FRAME_BYTES):
            self.traffic.frames["too long"] += 1
            return
        if (begin_s - now_s) * rate / 8 + size > self.table.buffer_bytes:
            self.traffic.frames["overflowed"] += 1
            return
        end_s = self._busy_until_s[sender, frame.peer] = begin_s + 8 * size / rate
        heapq.heappush(self._sending, (self._on_grid(end_s), next(self._order), sender, frame, links))
        self._overhear(now_s, sender, frame)
        self.traffic.note(_link_kind(sender, frame.peer), sender, begin_s, size)

    def _overhear(self, now_s: float, sender: str, frame: Frame) -> None:
        """The world sees a frame that goes in segments once all of them have been sent."""
        if not is_segment(frame.payload):
            return self._world.overhear(sender, frame)
        with suppress(MalformedError):
            segment = read_segment(unframed(frame.payload))
            if whole := self._overheard.add(f"{sender} {frame.peer} {segment.tracked}", segment, now_s):
                self._world.overhear(sender, Frame(frame.peer, whole[0]))
        return None

    def advance(self, now_s: float) -> dict[str, list[Frame]]:
        """The frames that have arrived, by receiver. The world must be at `now_s` already."""
        self._links_now.clear()
        while self._sending and self._sending[0][0] <= now_s:
            end_s, _, sender, frame, links = heapq.heappop(self._sending)
            self._radiate(end_s, sender, frame, links)
        arrived: dict[str, list[Frame]] = {}
        for t_s in sorted(self._arriving):
            if t_s > now_s:
                break
            for receiver, frames in self._arriving.pop(t_s).items():
                arrived.setdefault(receiver, []).extend(frames)
        return arrived

    def _radiate(self, end_s: float, sender: str, frame: Frame, at_first: Mapping[str, RadioPath]) -> None:
        links = self._links(sender, frame.peer)
        if isinstance(links, Audience) and isinstance(at_first, Audience):
            links = links.also_in(at_first)
        elif links is not at_first and not links.keys() <= at_first.keys():
            links = {name: link for name, link in links.items() if name in at_first}
        if not links:
            self.traffic.frames["unheard"] += 1
        heard = Frame(sender, frame.payload)
        if isinstance(links, Audience) and not self._faults:
            return self._reach_all(end_s, heard, links)
        for (receiver, link), draw in zip(
            links.items(), self._random.random(len(links)).tolist(), strict=True
        ):
            if draw < self.table.loss:
                self.traffic.frames["lost"] += 1
                continue
            arrival_s = end_s + self.table.delay_s + link.distance_m / LIGHT_M_S
            for late_s, copy in self._mangled(heard, (sender, receiver)) if self._faults else ((0.0, heard),):
                self._arriving[self._on_grid(arrival_s + late_s)][receiver].append(copy)
        return None

    def _reach_all(self, end_s: float, frame: Frame, links: Audience) -> None:
        """The loop above in arrays, for a broadcast that a whole swarm hears."""
        heard = self._random.random(len(links)) >= self.table.loss
        if lost := len(links) - int(heard.sum()):
            self.traffic.frames["lost"] += lost
        arrivals_s = end_s + self.table.delay_s + links.distances_m / LIGHT_M_S
        points = np.ceil(arrivals_s / self._resolution_s - _GRID_SLACK)
        for point in sorted(set(points[heard].tolist())):
            arriving = self._arriving[point * self._resolution_s]
            for receiver in itertools.compress(links, (heard & (points == point)).tolist()):
                arriving[receiver].append(frame)

    def _links(self, sender: str, to: str | None) -> Mapping[str, RadioPath]:
        if (sender, to) not in self._links_now:
            links = self._world.links(sender, to, 1e3 * self.table.range_km)
            if self._faults:
                links = {name: link for name, link in links.items() if not self._cut_off(sender, name)}
            self._links_now[sender, to] = links
        return self._links_now[sender, to]

    def _cut_off(self, sender: str, receiver: str) -> bool:
        parted = any(
            (sender in each.side) != (receiver in each.side)
            for each in self._faults.on(Partition, sender, receiver)
        )
        return parted or bool(self._faults.on(RadioOutage, sender, receiver))

    def _mangled(self, frame: Frame, ends: tuple[str, str]) -> list[tuple[float, Frame]]:
        """The copies that get through, each with its extra delay."""
        random, faults = self._random, self._faults
        late_s = sum(each.delay_s + each.jitter_s * random.random() for each in faults.on(Delay, *ends))
        if frame.payload and any(random.random() < each.chance for each in faults.on(CorruptFrames, *ends)):
            self.traffic.frames["corrupted"] += 1
            payload = bytearray(frame.payload)
            payload[random.integers(len(payload))] ^= 1 << int(random.integers(8))
            frame = Frame(frame.peer, bytes(payload))
        twice = any(random.random() < each.chance for each in faults.on(DuplicateFrames, *ends))
        return [(late_s, frame), (late_s + self._resolution_s, frame)] if twice else [(late_s, frame)]

    def _on_grid(self, t_s: float) -> float:
        """Frames that fall close together share one tick."""
        return math.ceil(t_s / self._resolution_s - _GRID_SLACK) * self._resolution_s
