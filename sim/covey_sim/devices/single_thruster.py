"""One on/off nozzle, fixed to a body that must turn to point it.

The body turns the shortest way, at a constant rate against the LVLH axes, and the nozzle stays shut while it does.
A pulse shorter than the minimum impulse does not open the valve, and an open valve gives at least that much. It reports
any time for which the valve stayed shut against its orders, so the craft knows how long it was really open.
"""

import math

import msgspec
import numpy as np

from covey_flight.arrays import Array, norm, unit
from covey_flight.wire.devices import Firing, Thrust, ValveShut
from covey_flight.wire.messages import Reading
from covey_sim.devices.device import SimulatedDevice
from covey_sim.devices.errors import mounting, turned
from covey_sim.faults import InForce, StuckThruster

_SAME_WAY_RAD = 1e-5
_LATE_S = 1e-3


class SingleThruster(SimulatedDevice):
    class Settings(msgspec.Struct):
        max_thrust_n: float
        min_impulse_n_s: float = 0.0
        slew_rate_deg_s: float | None = None  # at once if absent
        thrust_fraction: float = 0.0  # one sigma, drawn anew for each pulse
        thrust_scale: float = 0.0  # one sigma, drawn once
        thrust_tilt_deg: float = 0.0  # likewise, about each of the body's axes
        settling_s: float = 0.0  # after each turn
        slew_fraction: float = 0.0  # one sigma of the rate, drawn once

    actuators = (Firing, Thrust)

    def start(self) -> None:
        own = self.settings
        self._force_body_n = (
            own.max_thrust_n
            * mounting(own.thrust_scale, own.thrust_tilt_deg, self.craft.random("mounting"))[:, 1]
        )
        self._rate_rad_s = math.radians(own.slew_rate_deg_s or math.inf)
        self._rate_rad_s *= max(1 + own.slew_fraction * self.craft.random("slew").standard_normal(), 0.1)
        self._shortest_s = own.min_impulse_n_s / own.max_thrust_n
        # From body to LVLH, before the turns; the nozzle pushes along the body's y.
        self._attitude = np.eye(3)
        self._turns: list[tuple[float, Array]] = []  # when each begins, and where to
        self._pulse = (np.zeros(3), -math.inf, -math.inf)  # its force, from and until
        self._stuck = False
        self._turned_s = -math.inf  # when the last turn ends
        self._late: list[tuple[float, float]] = []  # from and until: it was to be open, and was still turning

    def sense(self, t_s: float) -> list[Reading]:
        told = [
            ValveShut(t_s - from_s, t_s - min(until_s, t_s)) for from_s, until_s in self._late if from_s < t_s
        ]
        self._late = [each for each in self._late if each[1] > t_s]
        return [*told]

    def actuate(self, t_s: float, actuation: Firing | Thrust) -> None:
        if isinstance(actuation, Thrust):  # one pulse of the same impulse
            share = min(math.hypot(*actuation.force_lvlh_n) / self.settings.max_thrust_n, 1.0)
            actuation = Firing(actuation.force_lvlh_n, 0.0, share * actuation.hold_s)
        if self._stuck:
            return
        free_s = self._shut(t_s)
        self._late = [(from_s, min(until_s, t_s)) for from_s, until_s in self._late if from_s < t_s]
        self._attitude, direction = self._attitude_at(free_s), unit(np.array(actuation.direction_lvlh))
        self._turns = []
        if not direction.any():
            return
        aimed, turn_s = self._turned(self._attitude, direction, math.inf)
        # It is still if it has not turned since it last settled.
        turn_ends_s = [free_s + turn_s] if norm(aimed[:, 1] - self._attitude[:, 1]) > _SAME_WAY_RAD else []
        self._turned_s = max([min(self._turned_s, free_s), *turn_ends_s])
        from_s, until_s = (
            max(t_s + actuation.delay_s, free_s, self._turned_s + self.settings.settling_s),
            t_s + actuation.delay_s + actuation.hold_s,
        )
        self._turns.append((free_s, direction))
        if actuation.then_lvlh and any(actuation.then_lvlh):
            self._turns.append((max(from_s, until_s), unit(np.array(actuation.then_lvlh))))
            if norm(self._turns[-1][1] - direction) > _SAME_WAY_RAD:
                self._turned_s = self._turns[-1][0] + self._turned(aimed, self._turns[-1][1], math.inf)[1]
        opens = until_s - from_s > max(self._shortest_s - 1e-6, 0.0)
        if actuation.hold_s > 0 and from_s > t_s + actuation.delay_s + _LATE_S:
            self._late.append((t_s + actuation.delay_s, from_s if opens else until_s))
        if opens:
            gain = 1 + self.settings.thrust_fraction * self.craft.random("thrust").standard_normal()
            self._pulse = (gain * aimed @ self._force_body_n, from_s, until_s)
            self.craft.push(self._pulse[0], until_s, from_s=from_s)

    def afflict(self, t_s: float, faults: InForce) -> None:
        throttle = sum(
            (np.array(each.throttle) for each in faults.on(StuckThruster, self.craft.name)), np.zeros(3)
        )
        self._stuck = bool(throttle.any())
        if self._stuck:
            self._shut(t_s)
        self.craft.push(norm(self._force_body_n) * throttle / max(float(norm(throttle)), 1.0), nozzle="stuck")

    def cut_power(self, t_s: float) -> None:
        self._attitude, self._turns = self._attitude_at(t_s), []
        self._pulse = (np.zeros(3), -math.inf, -math.inf)

    def _shut(self, t_s: float) -> float:
        """Ends the last pulse as soon as it can, and returns when that is."""
        force_n, from_s, until_s = self._pulse
        self._pulse = (force_n, -math.inf, -math.inf)
        if until_s <= t_s:
            return t_s
        self.craft.push(np.zeros(3), t_s)
        if from_s < t_s < from_s + self._shortest_s:
            self.craft.push(force_n, from_s + self._shortest_s, nozzle="closing")
            return from_s + self._shortest_s
        return t_s

    def _attitude_at(self, t_s: float) -> Array:
        attitude = self._attitude
        for begin_s, direction in self._turns:
            if t_s >= begin_s:
                attitude = self._turned(attitude, direction, t_s - begin_s)[0]
        return attitude

    def _turned(self, attitude: Array, direction: Array, span_s: float) -> tuple[Array, float]:
        """The attitude after turning towards a direction for so long, and how long the whole turn takes."""
        axis = np.cross(attitude[:, 1], direction)
        angle = math.atan2(norm(axis), attitude[:, 1] @ direction)
        axis = unit(axis) if norm(axis) > 1e-9 else attitude[:, 2]
        turn_s = angle / self._rate_rad_s
        return turned(axis * angle * (1.0 if span_s >= turn_s else span_s / turn_s)) @ attitude, turn_s


DEVICE = SingleThruster
