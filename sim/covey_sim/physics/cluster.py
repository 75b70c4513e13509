"""Craft near a reference orbit, integrated in the inertial frame."""

import math

import numpy as np

from covey_flight.arrays import Array, apply
from covey_flight.astro.earth import MU_M3_S2
from covey_flight.astro.frames import from_lvlh, lvlh_axes, to_lvlh
from covey_sim.physics.earth import ZonalGravity
from covey_sim.physics.force import Truth
from covey_sim.physics.integrator import stepped

_LONGEST_TURN_RAD = 0.135  # of a circular orbit at the same radius, in one step: an error of a part in 10^12


class Cluster:
    def __init__(self, reference: Array, states_lvlh: Array, truth: Truth, chief: bool = False) -> None:
        """From the states at t = 0. Row 0 of `states` is the reference's, which with a `chief` follows the last craft."""
        self._truth, self._t_s, self._chief = truth, 0.0, chief
        # LVLH is defined with its roll under J2 alone.
        self.frame_gravity = ZonalGravity(truth.surroundings.j2)
        offsets = apply(from_lvlh(reference, self.frame_gravity), states_lvlh)
        self.states = np.vstack([reference, reference + offsets])
        self.natural_m_s2 = self._natural_m_s2(0.0, self.states)  # the accelerations now, without thrust

    @property
    def longest_step_s(self) -> float:
        rate_rad_s = math.sqrt(MU_M3_S2 / math.hypot(*self.states[0, :3]) ** 3)
        return min(self._truth.longest_step_s, _LONGEST_TURN_RAD / rate_rad_s)

    def advance(self, span_s: float, thrust_m_s2: Array) -> None:
        """Forwards or backwards, with thrust held along the reference's LVLH axes."""
        firing = thrust_m_s2.any()

        def rate(t_s: float, states: Array, natural_m_s2: Array | None = None) -> Array:
            rates = np.empty_like(states)
            rates[:, :3] = states[:, 3:]
            rates[:, 3:] = self._natural_m_s2(t_s, states) if natural_m_s2 is None else natural_m_s2
            if firing:
                rates[1:, 3:] += thrust_m_s2 @ lvlh_axes(states[0])
            return rates

        count = math.ceil(abs(span_s) / self.longest_step_s)
        for _ in range(count):
            h, slope = float(span_s / count), rate(self._t_s, self.states, self.natural_m_s2)
            self._t_s, self.states = self._t_s + h, stepped(rate, self._t_s, self.states, h, slope)
            self.natural_m_s2 = self._natural_m_s2(self._t_s, self.states)

    def seen_in_lvlh(self) -> Array:
        return apply(to_lvlh(self.states[0], self.frame_gravity), self.states[1:] - self.states[0])

    def _natural_m_s2(self, t_s: float, states: Array) -> Array:
        acceleration_m_s2 = self._truth.acceleration_m_s2(t_s, states)
        if self._chief:
            acceleration_m_s2[0] = acceleration_m_s2[-1]
        return acceleration_m_s2
