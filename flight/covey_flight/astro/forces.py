"""The forces that flight software and planners assume near the Earth: a point mass, J2 and drag.

The atmosphere is static, spherical and turns with the Earth. There is no Sun, Moon or higher harmonic.
"""

import bisect
import math
from typing import Any

import msgspec
import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.astro.earth import ALTITUDES_M, J2, LOG_DENSITIES, MU_M3_S2, RADIUS_M, SPIN_RAD_S

_FEW_NUMBERS = 12  # up to two states, as in a step of a filter, are quicker on plain floats
_OBLATENESS = 1.5 * MU_M3_S2 * J2 * RADIUS_M**2
_ALTITUDES_M, _LOG_DENSITIES = ALTITUDES_M.tolist(), LOG_DENSITIES.tolist()


def _density_kg_m3(altitude_m: Any) -> Any:
    """Exponential between the table's rows, and constant beyond its ends."""
    if not isinstance(altitude_m, float) or not _ALTITUDES_M[0] < altitude_m < _ALTITUDES_M[-1]:
        return np.exp(np.interp(altitude_m, ALTITUDES_M, LOG_DENSITIES))
    above = bisect.bisect(_ALTITUDES_M, altitude_m)
    share = (_ALTITUDES_M[above] - altitude_m) / (_ALTITUDES_M[above] - _ALTITUDES_M[above - 1])
    return math.exp(_LOG_DENSITIES[above] + share * (_LOG_DENSITIES[above - 1] - _LOG_DENSITIES[above]))


class Forces(msgspec.Struct, frozen=True):
    """Which forces act. `density_scale` multiplies the atmosphere; zero turns drag off."""

    j2: bool = True
    density_scale: float = 0.0

    @property
    def _oblateness(self) -> float:
        return _OBLATENESS if self.j2 else 0.0

    def components(self, state: Any, drag_m2_kg: Any) -> tuple[Any, Any, Any]:
        """Acceleration from six floats or six arrays: one orbit is far quicker on plain floats.

        `drag_m2_kg` is the drag coefficient times area over mass.
        """
        x, y, z, vx, vy, vz = state
        r2 = x * x + y * y + z * z
        r = r2**0.5
        bulge = self._oblateness / (r2 * r2 * r)
        pull = MU_M3_S2 / (r2 * r) + bulge * (1 - 5 * z * z / r2)
        ax, ay, az = -pull * x, -pull * y, -(pull + 2 * bulge) * z
        if not self.density_scale:
            return ax, ay, az
        wind_x, wind_y = vx + SPIN_RAD_S * y, vy - SPIN_RAD_S * x
        density = self.density_scale * _density_kg_m3(r - RADIUS_M)
        brake = 0.5 * density * drag_m2_kg * (wind_x * wind_x + wind_y * wind_y + vz * vz) ** 0.5
        return ax - brake * wind_x, ay - brake * wind_y, az - brake * vz

    def acceleration(self, states: Array, drag_m2_kg: Array | float = 0.0) -> Array:
        """Acceleration of one inertial state, or of each row of several."""
        if states.size <= _FEW_NUMBERS and isinstance(drag_m2_kg, float):
            rows = [self.components(row, drag_m2_kg) for row in states.reshape(-1, 6).tolist()]
            return np.array(rows).reshape(*states.shape[:-1], 3)
        if states.ndim == 3 and isinstance(drag_m2_kg, float):
            # Several paths, each kept as it lies in memory.
            return np.array(self.components(states.transpose(2, 0, 1), drag_m2_kg)).transpose(1, 2, 0)
        return np.array(self.components(states.T, drag_m2_kg)).T

    def gravity_gradient(self, positions_m: Array) -> Array:
        r = norm(positions_m)[..., None, None]
        up = positions_m[..., :, None] / r
        pole = np.array([[0.0], [0.0], [1.0]])
        sine = up[..., 2:3, :]
        radial, mixed = up * up.swapaxes(-1, -2), up * pole.T + pole * up.swapaxes(-1, -2)
        bulge = (
            (5 * sine**2 - 1) * np.eye(3)
            + (5 - 35 * sine**2) * radial
            + 10 * sine * mixed
            - 2 * pole * pole.T
        )
        return MU_M3_S2 / r**3 * (3 * radial - np.eye(3)) + self._oblateness / r**5 * bulge

    def potential(self, positions_m: Array) -> Array:
        r = norm(positions_m)
        return -MU_M3_S2 / r + self._oblateness / r**3 * ((positions_m[..., 2] / r) ** 2 - 1 / 3)
