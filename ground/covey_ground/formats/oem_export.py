"""Writes trajectories as CCSDS Orbit Ephemeris Messages, in the key-value form."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from covey_flight.arrays import Array
from covey_flight.astro.sun import days_from_j2000
from covey_ground.formats.earth_frames import covariances_to_j2000, to_j2000

_LINE = "{}" + " {:.9f}" * 6


def write_oem(
    path: Path,
    craft: str,
    epoch: datetime,
    states: Sequence[tuple[float, Sequence[float]]],
    covariances: Array | None = None,
) -> None:
    """States are TEME, in m and m/s. CCSDS 502.0 allows that frame in no OEM, so they are written in EME2000.

    `covariances` has a matrix for each state, in its frame and units.
    """
    times_s = [t_s for t_s, _ in states]
    days = days_from_j2000(epoch) + np.array(times_s) / 86_400
    turned_km = to_j2000(days, np.array([state for _, state in states])) / 1e3

    def stamp(t_s: float) -> str:
        return (epoch + timedelta(seconds=t_s)).strftime("%Y-%m-%dT%H:%M:%S.%f")

    name = craft.encode("ascii", "replace").decode()
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = COVEY",
        "",
        "META_START",
        f"OBJECT_NAME = {name}",
        f"OBJECT_ID = {name}",
        "CENTER_NAME = EARTH",
        "REF_FRAME = EME2000",
        "TIME_SYSTEM = UTC",
        f"START_TIME = {stamp(states[0][0])}",
        f"STOP_TIME = {stamp(states[-1][0])}",
        "META_STOP",
        "",
        *(_LINE.format(stamp(t_s), *state) for t_s, state in zip(times_s, turned_km.tolist(), strict=True)),
    ]
    if covariances is not None:
        lines += ["", "COVARIANCE_START"]
        for t_s, matrix_km in zip(times_s, covariances_to_j2000(days, covariances) / 1e6, strict=True):
            lines += [f"EPOCH = {stamp(t_s)}", "COV_REF_FRAME = EME2000"]
            # Every digit, since the matrix is so thin that fewer would leave it indefinite.
            lines += [" ".join(f"{each:.15e}" for each in matrix_km[row, : row + 1]) for row in range(6)]
        lines.append("COVARIANCE_STOP")
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
