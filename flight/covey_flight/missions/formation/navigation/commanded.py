"""The thrust that has been commanded, by any app, as a function of time."""

import math

import numpy as np

from covey_flight.arrays import Array, norm, unit
from covey_flight.missions.formation.guidance.transfer import Nozzle, Vehicle
from covey_flight.missions.formation.navigation.kalman import NO_THRUST, StepThrust
from covey_flight.wire.devices import Firing, Thrust

_SAME_INSTANT_S = 1e-3


class CommandedThrust:
    """With one nozzle it follows the slews too, since the valve opens only once the nozzle points right."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._nozzle = vehicle, vehicle.nozzle or Nozzle()
        self.shortest_s = vehicle.nozzle.min_impulse_n_s / vehicle.max_thrust_n if vehicle.nozzle else 0.0
        self._burns: list[tuple[float, float, Array]] = []  # from, until and the acceleration
        self._pointing: Array | None = None  # before the turns; after a boot it is not known
        self._turns: list[tuple[float, Array]] = []  # when each begins, and where to

    def command(self, t_s: float, order: Thrust | Firing) -> None:
        """Each command replaces what is left of the one before."""
        if isinstance(order, Thrust) and not self._vehicle.nozzle:
            if order.hold_s > 0:
                self._cut(t_s)
                self._burns.append(
                    (t_s, t_s + order.hold_s, self._vehicle.acceleration_m_s2(order.force_lvlh_n))
                )
            return
        if not self._vehicle.nozzle:
            return
        if isinstance(order, Thrust):
            share = min(math.hypot(*order.force_lvlh_n) / self._vehicle.max_thrust_n, 1.0)
            order = Firing(order.force_lvlh_n, 0.0, share * order.hold_s)
        direction = unit(np.array(order.direction_lvlh))
        from_s = max(t_s + order.delay_s, self.ready_s(t_s, direction))
        free_s, until_s = self._cut(t_s), t_s + order.delay_s + order.hold_s
        self._pointing, self._turns = self.pointing(free_s), []
        if not direction.any():
            return
        self._turns.append((free_s, direction))
        if order.then_lvlh and any(order.then_lvlh):
            self._turns.append((max(from_s, until_s), unit(np.array(order.then_lvlh))))
        if until_s - from_s > max(self.shortest_s - 1e-6, 0.0):
            self._burns.append((from_s, until_s, self._vehicle.max_acceleration_m_s2 * direction))

    def shut_off(self, t_s: float) -> None:
        """The propellant has been shut off, which ends any burn."""
        self._burns = [
            (begin_s, min(end_s, t_s), each) for begin_s, end_s, each in self._burns if begin_s < t_s
        ]

    def take_out(self, from_s: float, until_s: float) -> None:
        """A time in which the valve says that it was shut."""
        self._burns = [*self.burns(-math.inf, from_s), *self.burns(until_s, math.inf)]

    def free_s(self, t_s: float) -> float:
        """When a command given at this time takes over: an open valve gives at least its minimum impulse."""
        return max(
            [t_s, *(begin_s + self.shortest_s for begin_s, end_s, _ in self._burns if begin_s < t_s < end_s)]
        )

    def ready_s(self, t_s: float, direction: Array) -> float:
        """When the nozzle would point this way, if it were told to now."""
        free_s = self.free_s(t_s)
        return free_s + self._nozzle.slew_s(self.pointing(free_s), direction)

    def is_lost(self, t_s: float) -> bool:
        """Whether the nozzle is still turning from a direction that is not known."""
        return bool(self._turns) and self.pointing(t_s) is None

    def pointing(self, t_s: float) -> Array | None:
        pointing = self._pointing
        for begin_s, to in self._turns:
            slew_s = self._nozzle.slew_s(pointing, to)
            if t_s >= begin_s + slew_s:
                pointing = to
            elif t_s > begin_s and pointing is not None:
                across, angle = (
                    to - (to @ pointing) * pointing,
                    (t_s - begin_s) * (self._nozzle.slew_rate_rad_s or 0.0),
                )
                # Through exactly half a turn, the way round is the body's own choice.
                pointing = (
                    math.cos(angle) * pointing + math.sin(angle) * unit(across)
                    if norm(across) > 1e-9
                    else None
                )
        return pointing

    def burns(self, from_s: float, until_s: float) -> list[tuple[float, float, Array]]:
        """Cut to these times."""
        cut = ((max(begin_s, from_s), min(end_s, until_s), each) for begin_s, end_s, each in self._burns)
        return [burn for burn in cut if burn[1] > burn[0]]

    def take(self, from_s: float, until_s: float) -> StepThrust:
        """Over one step. What is over is forgotten."""
        if not self._burns:
            return NO_THRUST
        mean_m_s2, lead_m, uneven, step_s = np.zeros(3), np.zeros(3), False, until_s - from_s
        for begin_s, end_s, acceleration_m_s2 in self.burns(from_s, until_s):
            mean_m_s2 += acceleration_m_s2 * ((end_s - begin_s) / step_s)
            lead_m += acceleration_m_s2 * (end_s - begin_s) * (from_s + until_s - begin_s - end_s) / 2
            uneven |= _SAME_INSTANT_S < end_s - begin_s < step_s - _SAME_INSTANT_S
        self.forget(until_s)
        return StepThrust(mean_m_s2, lead_m, uneven)

    def forget(self, until_s: float) -> None:
        self._burns = [burn for burn in self._burns if burn[1] > until_s]

    def _cut(self, t_s: float) -> float:
        free_s = self.free_s(t_s)
        self._burns = [
            (begin_s, min(end_s, free_s), each) for begin_s, end_s, each in self._burns if begin_s < t_s
        ]
        return free_s
