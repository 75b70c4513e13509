"""The control loop: fires the stored burn plan, step by step. It never waits for a solver."""

import numpy as np

from covey_flight.apps.base import App, Cycle
from covey_flight.apps.formation.protocol import BurnPlan, CraftSettings, Estimate, Fired
from covey_flight.astro.relative import model_of
from covey_flight.guidance.paths import Sketch, burns_of
from covey_flight.wire.devices import Thrust


class Pilot(App[CraftSettings]):
    subscribes = (BurnPlan, Estimate)

    def boot(self) -> None:
        self._model = model_of(self.settings.track)
        self._plan = np.zeros((len(self._model.steps_s), 3))
        self._spent_m_s = 0.0
        self._done = -1
        for _, sketch in self.storage.items("plan/", Sketch):
            self._load(sketch)

    def step(self, cycle: Cycle) -> None:
        for estimate in cycle.read(Estimate):
            self._spent_m_s = estimate.spent_m_s
        for plan in cycle.read(BurnPlan):
            self._load(plan.sketch)
            self.storage.put(f"plan/{plan.sketch.first + plan.sketch.steps}", plan.sketch)
        step = self._model.node_at(cycle.now_s)
        if not 0 <= step < len(self._plan):
            return
        end_s = float(self._model.times_s[step + 1])
        cycle.wake_at(end_s)
        if step > self._done and self._plan[step].any():
            self._fire(cycle, step, end_s - cycle.now_s)
        self._done = step

    def _load(self, sketch: Sketch) -> None:
        self._plan[sketch.first : sketch.first + sketch.steps] = burns_of(sketch)

    def _fire(self, cycle: Cycle, step: int, hold_s: float) -> None:
        vehicle = self.settings.vehicle
        force_n = (self._plan[step] * vehicle.mass_kg).clip(-vehicle.max_thrust_n, vehicle.max_thrust_n)
        left_m_s = max(vehicle.delta_v_budget_m_s - self._spent_m_s, 0.0)
        force_n *= min(1.0, left_m_s * vehicle.mass_kg / (np.abs(force_n).sum() * hold_s))
        cycle.actuate(Thrust(tuple(force_n.tolist()), hold_s))
        # After a reboot only part of the step is left; the filter wants the step's mean.
        mean_m_s2 = force_n / vehicle.mass_kg * hold_s / self._model.steps_s[step]
        cycle.publish(Fired(step, tuple(mean_m_s2.tolist())))
