"""A swarm at a small body: the true ledger of what was observed, and where each megabyte is."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from covey_flight.apps.surveyor import Landed, Observed, Shipped
from covey_flight.arrays import Array
from covey_flight.wire.messages import Actuation
from covey_sim.worlds.network import Contacts, NetworkWorld

_ROUNDING_MB = 1e-3


class SmallBodyWorld(NetworkWorld):
    actuators = (Observed, Shipped, Landed)

    def __init__(
        self, names: Sequence[str], contacts: Contacts, capacity_mb: Array, sizes_mb: Array, step_s: float
    ) -> None:
        """Names are the craft, the carrier and the ground. Capacity is by sender, receiver and step."""
        super().__init__(names, contacts)
        self.observed: dict[str, tuple[int, int, int]] = {}  # craft, step and region
        self.flow_mb = np.zeros_like(capacity_mb)  # with memory at the end of each step on the diagonal
        self.refused_mb = 0.0
        self._capacity_mb, self._sizes_mb, self._step_s = capacity_mb, sizes_mb, step_s
        self._held: list[defaultdict[str, float]] = [defaultdict(float) for _ in names]
        self._landed: defaultdict[str, float] = defaultdict(float)

    def actuate(self, node: str, actuation: Actuation) -> None:
        craft, step = self.names.index(node), int(self.t_s // self._step_s)
        if isinstance(actuation, Landed):
            for name, size_mb in actuation.pieces:
                self._landed[name] += size_mb
        elif craft < len(self._sizes_mb) and 0 <= step < self.flow_mb.shape[2]:
            if isinstance(actuation, Observed) and (craft, step) not in {
                each[:2] for each in self.observed.values()
            }:
                self.observed[actuation.name] = (craft, step, actuation.region)
                self._held[craft][actuation.name] += self._sizes_mb[craft]
                self.flow_mb[craft, craft, step:] += self._sizes_mb[craft]
            elif isinstance(actuation, Shipped) and actuation.to in self.names[:-1]:
                self._ship(craft, self.names.index(actuation.to), step, actuation)

    def delivered(self) -> list[tuple[int, int, int]]:
        """The observations that are whole at the carrier, by the ledger and by the carrier's own word."""
        home = self._held[len(self._sizes_mb)]
        return [
            made
            for name, made in self.observed.items()
            if min(home[name], self._landed[name]) > self._sizes_mb[made[0]] - _ROUNDING_MB
        ]

    def overfull_mb(self) -> float:
        return float((self.flow_mb - self._capacity_mb).max().clip(0))

    def _ship(self, craft: int, to: int, step: int, shipment: Shipped) -> None:
        for name, size_mb in shipment.pieces:
            room_mb = self._capacity_mb[craft, to, step] + _ROUNDING_MB / 2 - self.flow_mb[craft, to, step]
            moved_mb = max(min(size_mb, self._held[craft][name], room_mb), 0.0)
            self.refused_mb += max(size_mb - max(room_mb, 0), 0)
            self._held[craft][name] -= moved_mb
            self._held[to][name] += moved_mb
            self.flow_mb[craft, to, step] += moved_mb
            self.flow_mb[craft, craft, step:] -= moved_mb
            if to < len(self._sizes_mb):
                self.flow_mb[to, to, step + 1 :] += moved_mb
