"""Imaging targets and cloud forecasts, from CSV or GeoJSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from covey_flight.arrays import Array
from covey_flight.errors import InputError
from covey_ground.formats.ccsds import moment
from covey_ground.formats.places import latitude_longitude_deg, read_places
from covey_ground.formats.table import Row

MOST_TARGETS = 500_000
MOST_PRIORITY = 1e6

_COLUMNS = {
    "name": ("target", "target_name", "site", "site_name", "id", "city", "title"),
    "priority": ("weight",),
    "start_s": (),
    "end_s": (),
    "start": ("start_utc", "start_time", "window_start"),
    "end": ("end_utc", "end_time", "window_end"),
}


@dataclass(frozen=True)
class Targets:
    """Points on the ellipsoid. An image counts only from `start_s` to `end_s`."""

    names: list[str]
    lat_deg: Array
    lon_deg: Array
    priority: Array
    start_s: Array
    end_s: Array

    def __len__(self) -> int:
        return len(self.names)

    @staticmethod
    def of(names: Sequence[str], rows: Sequence[Sequence[float]]) -> "Targets":
        """Each row has the five numbers in the order above. A name that comes again gets a number."""
        return Targets(_distinct(names), *np.array(rows, np.float64).reshape(-1, 5).T.copy())

    @staticmethod
    def at(names: Sequence[str], lat_deg: Array, lon_deg: Array) -> "Targets":
        return Targets.of(
            names, [(*place, 1.0, -math.inf, math.inf) for place in zip(lat_deg, lon_deg, strict=True)]
        )

    def plus(self, names: Sequence[str], rows: Sequence[Sequence[float]]) -> "Targets":
        own = np.column_stack([self.lat_deg, self.lon_deg, self.priority, self.start_s, self.end_s])
        return Targets.of([*self.names, *names], [*own.tolist(), *rows])


def read_targets(path: Path, epoch: datetime) -> Targets:
    rows = read_places(path, _COLUMNS)
    if not 0 < len(rows) <= MOST_TARGETS:
        raise InputError(f"{path}: has {len(rows):,} targets; give it 1 to {MOST_TARGETS:,}")
    names = [row.text("name") or f"target{number}" for number, row in enumerate(rows, 1)]
    return Targets.of(names, [_target(row, epoch) for row in rows])


def read_clouds(path: Path, epoch: datetime) -> Array:
    """Rows of latitude, longitude, the time from which the forecast holds, and the share of the sky in cloud."""
    rows = read_places(path, {"cloud_fraction": ("cloud", "cloud_cover"), "t_s": (), "time": ("time_utc",)})
    if not rows:
        raise InputError(f"{path}: has no forecast; give it lat_deg, lon_deg and cloud_fraction")
    for row in rows:
        if not 0 <= (share := row.number("cloud_fraction")) <= 1:
            raise row.error(f"cloud_fraction is {share:g}; write it from 0 to 1, not as a percentage")
    return np.array(
        [
            (
                *latitude_longitude_deg(row),
                _time_s(row, "t_s", "time", epoch, -math.inf),
                row.number("cloud_fraction"),
            )
            for row in rows
        ]
    )


def _target(row: Row, epoch: datetime) -> tuple[float, ...]:
    if not 0 <= (priority := row.number("priority", 1.0)) <= MOST_PRIORITY:
        raise row.error(f"priority is {priority:g}, outside 0 to {MOST_PRIORITY:g}")
    start_s, end_s = (
        _time_s(row, "start_s", "start", epoch, -math.inf),
        _time_s(row, "end_s", "end", epoch, math.inf),
    )
    if end_s < start_s:
        raise row.error("the window ends before it starts")
    return (*latitude_longitude_deg(row), priority, start_s, end_s)


def _time_s(row: Row, seconds: str, date: str, epoch: datetime, default: float) -> float:
    if row.text(seconds) and row.text(date):
        raise row.error(f"give {seconds} or {date}, not both")
    return (moment(row, date) - epoch).total_seconds() if row.text(date) else row.number(seconds, default)


def _distinct(names: Sequence[str]) -> list[str]:
    taken, uses, distinct = set(names), dict.fromkeys(names, 0), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name} #{uses[name]}" in taken:
            uses[name] += 1
        distinct.append(name if uses[name] == 1 else f"{name} #{uses[name]}")
    return distinct
