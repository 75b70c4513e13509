"""Inertial states: from elements, and carried through time."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from covey_flight.arrays import Array
from covey_flight.astro.earth import MU_M3_S2
from covey_flight.astro.forces import Forces

_LOW_M, _HIGH_M = 6.6e6, 1.5e7  # radii: below the second, no step could be longer
_LONGEST_STEP_S = 10.0  # under a five-hundredth of a low orbit, for fourth-order steps


def state_from_elements(
    semi_major_axis_m: float,
    eccentricity: float = 0.0,
    inclination_rad: float = 0.0,
    raan_rad: float = 0.0,
    arg_perigee_rad: float = 0.0,
    true_anomaly_rad: float = 0.0,
) -> Array:
    node = np.array([math.cos(raan_rad), math.sin(raan_rad), 0.0])
    tilt = math.cos(inclination_rad)
    apex = np.array([-node[1] * tilt, node[0] * tilt, math.sin(inclination_rad)])
    latitude = arg_perigee_rad + true_anomaly_rad
    out = math.cos(latitude) * node + math.sin(latitude) * apex
    ahead = math.cos(latitude) * apex - math.sin(latitude) * node
    semi_latus = semi_major_axis_m * (1 - eccentricity**2)
    closeness = 1 + eccentricity * math.cos(true_anomaly_rad)
    heading = eccentricity * math.sin(true_anomaly_rad) * out + closeness * ahead
    return np.concatenate([semi_latus / closeness * out, math.sqrt(MU_M3_S2 / semi_latus) * heading])


def mean_motion_rad_s(state: Array) -> float:
    inverse_axis = 2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / MU_M3_S2
    return math.sqrt(MU_M3_S2 * inverse_axis**3)


def slowness(state: Array) -> int:
    """How many times longer than in low orbit an integrator's step may be. Its error goes by the turn at perigee."""
    position, velocity = state[:3].T, state[3:].T
    if (position**2).sum(axis=-1).min() < _HIGH_M**2:
        return 1
    # The perigee is at least half of the semi-latus rectum, on any closed orbit.
    least_m = float((np.cross(position, velocity) ** 2).sum(axis=-1).min()) / MU_M3_S2 / 2
    return max(int((least_m / _LOW_M) ** 1.5), 1)


def coast(state: Array, times_s: Sequence[float], forces: Forces, drag_m2_kg: Array | float = 0.0) -> Array:
    """The states at `times_s`, forwards or backwards, of a craft that has `state` at the first.

    For several craft, `state` has a column for each, and so has every state returned.
    """
    now: list[Any] = state.tolist() if state.ndim == 1 else list(state)
    states, longest_s = [now], _LONGEST_STEP_S * slowness(state)
    for begin, end in pairwise(times_s):
        count = max(1, math.ceil(abs(end - begin) / longest_s - 1e-9))
        h = (end - begin) / count
        for _ in range(count):
            k1 = (*now[3:], *forces.components(now, drag_m2_kg))
            k2 = _rate_after(h / 2, k1, now, forces, drag_m2_kg)
            k3 = _rate_after(h / 2, k2, now, forces, drag_m2_kg)
            k4 = _rate_after(h, k3, now, forces, drag_m2_kg)
            now = [
                y + h / 6 * (a + 2 * (b + c) + d) for y, a, b, c, d in zip(now, k1, k2, k3, k4, strict=True)
            ]
        states.append(now)
    return np.array(states)


def _rate_after(
    h: float, slope: Sequence[Any], start: Sequence[Any], forces: Forces, drag_m2_kg: Array | float
) -> tuple[Any, ...]:
    """One Runge-Kutta stage. Written out, it is three times as quick as a loop."""
    (x, y, z, vx, vy, vz), (dx, dy, dz, ax, ay, az) = start, slope
    point = (x + h * dx, y + h * dy, z + h * dz, vx + h * ax, vy + h * ay, vz + h * az)
    return point[3:] + forces.components(point, drag_m2_kg)
