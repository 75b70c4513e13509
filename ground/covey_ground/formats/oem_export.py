"""Writes trajectories as CCSDS Orbit Ephemeris Messages, in the key-value form."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path


def write_oem(
    path: Path, craft: str, epoch: datetime, states: Sequence[tuple[float, Sequence[float]]]
) -> None:
    """States are inertial, in m and m/s. The frame has the Earth's true pole and the mean equinox, like SGP4's."""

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
        "REF_FRAME = TEME",
        "TIME_SYSTEM = UTC",
        f"START_TIME = {stamp(states[0][0])}",
        f"STOP_TIME = {stamp(states[-1][0])}",
        "META_STOP",
        "",
        *(" ".join([stamp(t_s), *(f"{value / 1e3:.9f}" for value in state)]) for t_s, state in states),
    ]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
