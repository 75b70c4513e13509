"""One set of SGP4 mean elements, from a TLE or an OMM, and the orbit that it gives."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from covey_flight.arrays import Array
from covey_ground.formats.table import Row

_SGP4_EPOCH = datetime(1949, 12, 31, tzinfo=UTC)
_DAY = timedelta(1)
_RANGES = {"MEAN_MOTION": (0.01, 18), "ECCENTRICITY": (0, 0.999), "INCLINATION": (0, 180), "BSTAR": (-10, 10)}


@dataclass(frozen=True)
class Elements:
    name: str
    number: str  # in the catalogue. It stays text, because SGP4's own field ends at 339,999.
    epoch: datetime
    row: Row  # the values, under their OMM names

    def __post_init__(self) -> None:
        for key, (low, high) in _RANGES.items():
            if not low <= (value := self.row.number(key)) <= high:
                raise self.row.error(f"{key} is {value:g}, outside {low} to {high}")
        self._model()

    def age_days(self, epoch: datetime, t_s: float) -> float:
        return (epoch - self.epoch) / _DAY + t_s / 86400

    def states(self, epoch: datetime, times_s: Array) -> Array:
        """In m and m/s, along the axes of the true equator and mean equinox (TEME)."""
        model = self._model()
        days = model.jdsatepochF + self.age_days(epoch, 0.0) + times_s / 86400
        errors, positions_km, velocities_km_s = model.sgp4_array(np.full(len(days), model.jdsatepoch), days)
        if errors.any():
            reason = SGP4_ERRORS[errors[errors > 0][0]]
            raise self.row.error(f"SGP4 fails for {self.name}: {reason}; get newer elements or leave it out")
        return 1e3 * np.hstack([positions_km, velocities_km_s])

    def _model(self) -> Satrec:
        number, model = self.row.number, Satrec()
        perigee, tilt, anomaly, node = (
            math.radians(number(key))
            for key in ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
        )
        days, motion_rad_min = (self.epoch - _SGP4_EPOCH) / _DAY, number("MEAN_MOTION") * math.tau / 1440
        model.sgp4init(
            WGS72, "i", 0, days, number("BSTAR"), 0.0, 0.0,
            number("ECCENTRICITY"), perigee, tilt, anomaly, motion_rad_min, node,
        )  # fmt: skip
        return model
