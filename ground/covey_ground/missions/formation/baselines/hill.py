"""Hill's equations with the mean effect of J2 (Schweighart and Sedwick, 2002), for the model study."""

import math

import numpy as np
from scipy.linalg import expm

from covey_flight.arrays import Array
from covey_flight.astro.earth import RADIUS_M


def hill_step(
    n: float, axis_m: float, inclination_rad: float, j2: float, step_s: float
) -> tuple[Array, Array]:
    """One step's transition and input matrices at the mean motion `n`; plain Hill if `j2` is zero."""
    oblateness = j2 * (RADIUS_M / axis_m) ** 2
    c = math.sqrt(1 + 3 / 8 * oblateness * (1 + 3 * math.cos(2 * inclination_rad)))
    rates = np.eye(9, k=3)  # of position, velocity and the acceleration that is held
    rates[3, 0], rates[3, 4], rates[4, 3] = (5 * c * c - 2) * n * n, 2 * n * c, -2 * n * c
    rates[5, 2] = -((n * c + 1.5 * n * oblateness * math.cos(inclination_rad) ** 2) ** 2)
    step = expm(rates * step_s)
    return step[:6, :6], step[:6, 6:]
