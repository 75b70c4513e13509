"""Rotations into TEME, the frame of Covey's inertial states, by the IAU's theories of 1976 to 1982.

`days` count from noon on 1 January 2000, in UTC. It stands in for TT, which is a few millimetres in low orbit, and for
UT1, which is up to 450 m along a parallel.
"""

import erfa  # type: ignore[import-untyped, unused-ignore]
import numpy as np

from covey_flight.arrays import Array

_J2000_DAY = 2451545.0


def from_true_of_date(days: Array) -> Array:
    return erfa.rz(erfa.eqeq94(_J2000_DAY, days), np.eye(3))


def from_mean_of_date(days: Array) -> Array:
    return from_true_of_date(days) @ erfa.nutm80(_J2000_DAY, days)


def from_j2000(days: Array) -> Array:
    return from_true_of_date(days) @ erfa.pnm80(_J2000_DAY, days)


def from_earth_fixed(days: Array) -> Array:
    return erfa.rz(-erfa.gmst82(_J2000_DAY, days), np.eye(3))


def covariances_to_j2000(days: Array, covariances: Array) -> Array:
    turns = np.kron(np.eye(2), from_j2000(days))  # of position and of velocity alike
    return turns.swapaxes(1, 2) @ covariances @ turns


def to_j2000(days: Array, states: Array) -> Array:
    """TEME states in EME2000, which is within a metre of the ICRF's axes in low orbit."""
    return (states.reshape(-1, 2, 3) @ from_j2000(days)).reshape(-1, 6)
