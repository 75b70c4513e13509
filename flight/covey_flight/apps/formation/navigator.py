"""Turns fixes into an estimate at each node of the time grid, and keeps the fuel account."""

import numpy as np

from covey_flight.apps.base import App, Cycle
from covey_flight.apps.formation.protocol import CraftSettings, Estimate, Fired
from covey_flight.astro.relative import model_of
from covey_flight.guidance.navigation import NavigationFilter
from covey_flight.wire.devices import RelativeFix


class Navigator(App[CraftSettings]):
    subscribes = (RelativeFix, Fired)

    def boot(self) -> None:
        self._model = model_of(self.settings.track)
        self._filter: NavigationFilter | None = None
        self._fired: dict[int, Fired] = {}
        self._spent_m_s = self.storage.get("spent_m_s", float) or 0.0

    def step(self, cycle: Cycle) -> None:
        for fired in cycle.read(Fired):
            self._fired[fired.step] = fired
            self._spent_m_s += sum(map(abs, fired.acceleration_m_s2)) * float(self._model.steps_s[fired.step])
            self.storage.put("spent_m_s", self._spent_m_s)
        times_s, node = self._model.times_s, self._model.node_at(cycle.now_s)
        if node + 1 < len(times_s):
            cycle.wake_at(times_s[node + 1])
        if node < 0 or cycle.now_s > times_s[node] + 1e-6 or (self._filter and self._filter.node == node):
            return
        for fix in cycle.read(RelativeFix):
            self._take(cycle, node, fix)

    def _take(self, cycle: Cycle, node: int, fix: RelativeFix) -> None:
        measured, acceleration = np.array(fix.state_lvlh), (0.0, 0.0, 0.0)
        if self._filter is None:
            drag_m2_kg = self.settings.vehicle.drag_m2_kg
            self._filter = NavigationFilter(self._model, self.settings.noise, drag_m2_kg, node, measured)
        else:
            while self._filter.node < node:
                fired = self._fired.pop(self._filter.node, None)
                acceleration = fired.acceleration_m_s2 if fired else (0.0, 0.0, 0.0)
                self._filter.predict(np.array(acceleration))
            self._filter.correct(measured)
        cycle.publish(Estimate(node, tuple(self._filter.state.tolist()), acceleration, self._spent_m_s))
