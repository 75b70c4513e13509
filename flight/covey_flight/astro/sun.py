"""The Sun from the Earth, to about 0.01 degrees, by the Astronomical Almanac's short formula."""

from datetime import UTC, datetime

import numpy as np

from covey_flight.arrays import Array, Mask
from covey_flight.astro.earth import RADIUS_M


def days_from_j2000(epoch: datetime) -> float:
    return (epoch - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / 86_400


def sun_direction(epoch_days: float, t_s: Array | float) -> Array:
    """Along the axes of the equator and equinox of date."""
    days = epoch_days + t_s / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439 - 4e-7 * days)
    return np.stack(
        [np.cos(longitude), np.cos(tilt) * np.sin(longitude), np.sin(tilt) * np.sin(longitude)], axis=-1
    )


def in_sunlight(positions_m: Array, sun: Array) -> Mask:
    """Outside a cylinder of shadow."""
    towards_m = (positions_m * sun).sum(-1)
    return (towards_m > 0) | ((positions_m**2).sum(-1) - towards_m**2 > RADIUS_M**2)
