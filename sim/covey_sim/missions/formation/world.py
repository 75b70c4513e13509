"""A swarm about a reference orbit, integrated in the inertial frame.

Mass is constant, thrust acts along the reference's LVLH axes, and the ground is always in view.
"""

import copy
import math
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.astro.earth import RADIUS_M
from covey_flight.wire.devices import Propellant
from covey_flight.wire.messages import GROUND, Actuation
from covey_sim.faults import InForce, ThrusterLoss
from covey_sim.missions.formation.history import History, ThrustRow, changes_of
from covey_sim.physics.cluster import Cluster
from covey_sim.physics.force import Truth
from covey_sim.world import Audience, RadioPath, World

_SAME_INSTANT_S = 1e-9


class _Push(NamedTuple):
    force_n: Array
    from_s: float
    until_s: float


class FormationWorld(World):
    """Its craft get their sensors and thrusters as simulated devices."""

    actuators = (Propellant,)
    has_thrusters = True

    def __init__(
        self, reference: Array, states_lvlh: Array, truth: Truth, start_s: float, chief: bool = False
    ) -> None:
        """From the states at t = 0. With a `chief`, the last craft is the reference."""
        self.names, self.mass_kg = truth.surroundings.names[1:], truth.surroundings.mass_kg[1:]
        self.surroundings = truth.surroundings
        self._index = {name: index for index, name in enumerate(self.names)}
        self._force_n = np.zeros((len(self.names), 3))
        self._pushes: list[dict[str, _Push]] = [{} for _ in self.names]  # by nozzle
        self._dead: set[int] = set()
        self._shut: set[int] = set()
        self._change_s = np.full(len(self.names), math.inf)  # when each craft's pushes next begin or end
        self._thrust_log: list[ThrustRow] = []
        self._log: list[tuple[float, Array, Array, Array]] = []  # at the end of each step from t = 0

        # The scenario gives t = 0, so the run begins by going backwards.
        self._cluster = Cluster(reference, states_lvlh, truth, chief)
        self._cluster.advance(start_s, self._force_n)
        self.t_s = start_s
        self._states_lvlh: Array | None = None

    @property
    def states_lvlh(self) -> Array:
        if self._states_lvlh is None:
            self._states_lvlh = self._cluster.seen_in_lvlh()
        return self._states_lvlh

    def advance(self, t_s: float) -> None:
        while self.t_s < t_s:
            stop_s = min(t_s, float(self._change_s.min()), 0.0 if self.t_s < 0 else math.inf)
            parts = math.ceil((stop_s - self.t_s) / self._cluster.longest_step_s)
            if parts > 0:
                self._move_to(stop_s if parts == 1 else self.t_s + (stop_s - self.t_s) / parts)
            for craft in np.flatnonzero(self._change_s <= self.t_s + _SAME_INSTANT_S):
                self._sum_pushes(int(craft))

    def history(self) -> History:
        """So far."""
        log = self._log or [(self.t_s, self._cluster.states, self._cluster.natural_m_s2, self._force_n)]
        times_s, states, natural_m_s2, thrust_m_s2 = map(np.array, zip(*log, strict=True))
        thrust = changes_of(self._thrust_log, len(self.names))
        return History(times_s, states, natural_m_s2, thrust_m_s2[1:], thrust, self._cluster.frame_gravity)

    def coast(self, span_s: float) -> History:
        """What would follow if no craft thrust again. The world itself stays where it is."""
        later = copy.copy(self)
        later._cluster, later._force_n = copy.copy(self._cluster), np.zeros_like(self._force_n)
        later._log = [(self.t_s, self._cluster.states, self._cluster.natural_m_s2, later._force_n)]
        later._change_s, later._thrust_log = np.full(len(self.names), math.inf), []
        later.advance(self.t_s + span_s)
        return later.history()

    def push(self, node: str, nozzle: str, force_lvlh_n: Array, until_s: float, from_s: float) -> None:
        self._pushes[self._index[node]][nozzle] = _Push(force_lvlh_n, from_s, until_s)
        self._sum_pushes(self._index[node])

    def actuate(self, node: str, actuation: Actuation) -> None:
        if isinstance(actuation, Propellant) and (craft := self._index.get(node)) is not None:
            self._shut = self._shut - {craft} if actuation.open else self._shut | {craft}
            self.cut_power(node)

    def afflict(self, node: str, faults: InForce) -> None:
        craft = self._index[node]
        self._dead = self._dead | {craft} if faults.on(ThrusterLoss, node) else self._dead - {craft}
        self._sum_pushes(craft)

    def relative_states(self) -> tuple[Sequence[str], Array]:
        return self.names, self.states_lvlh

    def locate(self, node: str) -> Array:
        return self._cluster.states[1 + self._index[node]]

    def truth(self, node: str) -> dict[str, Array]:
        return {"eci": self.locate(node), "lvlh": self.states_lvlh[self._index[node]]}

    def cut_power(self, node: str) -> None:
        if node in self._index:
            # All but those that are stuck on.
            self._sum_pushes(self._index[node], ended_by_s=sys.float_info.max)

    def links(self, sender: str, to: str | None, range_m: float) -> Mapping[str, RadioPath]:
        overhead = RadioPath(float(norm(self._cluster.states[0, :3])) - RADIUS_M)
        if sender == GROUND:
            return {name: overhead for name in ([to] if to else self._index) if name in self._index}
        if to == GROUND:
            return {GROUND: overhead}
        positions_m, own = self.states_lvlh[:, :3], self._index[sender]
        if to is not None:
            other = self._index.get(to, own)
            distance_m = float(norm(positions_m[other] - positions_m[own]))
            return {to: RadioPath(distance_m)} if other != own and distance_m <= range_m else {}
        distances_m = norm(positions_m - positions_m[own])
        distances_m[own] = math.inf
        return Audience(self._index, distances_m, distances_m <= range_m)

    def _sum_pushes(self, craft: int, ended_by_s: float | None = None) -> None:
        """Drops the pushes that end by then, or by now, and applies those of the rest that have begun."""
        now_s = self.t_s + _SAME_INSTANT_S
        ended_by_s = now_s if ended_by_s is None else ended_by_s
        live = {nozzle: push for nozzle, push in self._pushes[craft].items() if push.until_s > ended_by_s}
        self._pushes[craft] = live
        changes_s = (push.from_s if push.from_s > now_s else push.until_s for push in live.values())
        self._change_s[craft] = min(changes_s, default=math.inf)
        working = craft not in self._dead and craft not in self._shut
        self._force_n[craft] = sum(push.force_n for push in live.values() if push.from_s <= now_s) * working
        self._thrust_log.append((self.t_s, craft, self._force_n[craft].copy()))

    def _move_to(self, t_s: float) -> None:
        thrust_m_s2 = self._force_n / self.mass_kg[:, None]
        self._cluster.advance(t_s - self.t_s, thrust_m_s2)
        self.t_s, self._states_lvlh = t_s, None
        if t_s >= 0:
            self._log.append((t_s, self._cluster.states, self._cluster.natural_m_s2, thrust_m_s2))
