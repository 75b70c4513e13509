"""placeholder"""
from typing import NamedTuple
from covey_flight.arrays import Array, Indices


class Exposures(NamedTuple):
    """One row for each frame. Vectors are inertial."""

    t_s: Array
    craft: Indices
    option: Indices
    position_m: Array
    boresight: Array
