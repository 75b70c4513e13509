"""Flies a cleared manoeuvre: builds the corridor, waits for the word, and replans inside it."""

import msgspec
import numpy as np

from covey_flight.apps.base import App, Cycle
from covey_flight.apps.formation.protocol import (
    Armed,
    Assigned,
    BurnPlan,
    Clearance,
    CraftSettings,
    Estimate,
    Go,
    Ready,
    Scrub,
)
from covey_flight.astro.relative import model_of
from covey_flight.guidance.horizon import ShrinkingHorizon
from covey_flight.guidance.paths import redraw
from covey_flight.guidance.separation import corridor
from covey_flight.guidance.transfer import Transfer
from covey_flight.wire.messages import GROUND


class _Leg(msgspec.Struct):
    assigned: Assigned
    clearance: Clearance | None = None
    armed: bool = False
    scrubbed: bool = False


class Guidance(App[CraftSettings]):
    subscribes = (Assigned, Clearance, Go, Scrub, Estimate)
    slow = True

    def boot(self) -> None:
        self._model = model_of(self.settings.track)
        self._legs = {int(key): leg for key, leg in self.storage.items("leg/", _Leg)}
        self._horizon: ShrinkingHorizon | None = None

    def step(self, cycle: Cycle) -> None:
        for _, message in cycle.inbox:
            if isinstance(message, Assigned):
                self._legs[message.leg] = _Leg(message)
            if isinstance(message, Assigned | Clearance | Go | Scrub) and message.leg in self._legs:
                self._obey(cycle, self._legs[message.leg], message)
                self.storage.put(f"leg/{message.leg}", self._legs[message.leg])
        if estimates := list(cycle.read(Estimate)):
            self._steer(cycle, estimates[-1])

    def _obey(self, cycle: Cycle, leg: _Leg, order: Assigned | Clearance | Go | Scrub) -> None:
        if isinstance(order, Clearance):
            leg.clearance = order
            cycle.post(Ready(order.leg), GROUND)
            return
        agreed = leg.clearance.own if leg.clearance else None
        # Once the swarm is under way, the agreed path is the only safe one: late orders change nothing.
        if agreed is None or cycle.now_s >= self._model.times_s[agreed.first]:
            return
        if isinstance(order, Scrub):
            leg.armed, leg.scrubbed = False, True
            cycle.publish(BurnPlan(msgspec.structs.replace(agreed, burns=b"")))
        elif isinstance(order, Go) and not leg.scrubbed:
            leg.armed = True
            cycle.publish(BurnPlan(agreed))
            cycle.post(Armed(order.leg), GROUND)

    def _steer(self, cycle: Cycle, estimate: Estimate) -> None:
        if self._horizon is None or estimate.node >= self._horizon.transfer.last:
            self._horizon = self._begin(estimate.node)
        state = np.array(estimate.state)
        if self._horizon is None or not self._horizon.is_due(estimate.node, state):
            return
        budget_m_s = self.settings.vehicle.delta_v_budget_m_s - estimate.spent_m_s
        if self._horizon.replan(estimate.node, state, np.array(estimate.acceleration_m_s2), budget_m_s):
            self.counters["replans"] += 1
            cycle.publish(BurnPlan(self._horizon.path.sketch()))
        else:
            self.counters["solver_failures"] += 1
            cycle.event("the solver failed; flying the last plan", "warning")

    def _begin(self, node: int) -> ShrinkingHorizon | None:
        for leg in self._legs.values():
            clearance, rules = leg.clearance, leg.assigned.rules
            if leg.armed and clearance and 0 <= node - clearance.own.first < clearance.own.steps:
                own = redraw(self._model, clearance.own)
                neighbours = [redraw(self._model, sketch) for sketch in clearance.neighbours.values()]
                target = np.array(leg.assigned.target)
                transfer = Transfer(
                    self._model, self.settings.vehicle, own.first, own.last, own.states[0], target
                )
                fences = corridor(own, neighbours, rules.spacing)
                return ShrinkingHorizon(
                    transfer, own, fences, rules.spacing, rules.windows, rules.thrust_reserve
                )
        return None
