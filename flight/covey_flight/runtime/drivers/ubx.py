"""u-blox's UBX protocol, as far as an orbit needs it. Both directions are here, since the sim plays the receiver.

A receiver gives Earth-fixed states in GPS time. With the Earth's angle a and spin w, the inertial state is

    r = Rz(a) r_fixed,    v = Rz(a) (v_fixed + w x r_fixed)

A fix is any of: NAV-TIMEGPS, NAV-VELECEF and NAV-POSECEF or NAV-HPPOSECEF of one epoch; NAV-SOL; or NAV-PVT.
"""

import itertools
import math
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from covey_flight.arrays import Array
from covey_flight.astro.contacts import geodetic
from covey_flight.astro.earth import RADIUS_M, SPIN_RAD_S
from covey_flight.astro.visibility import earth_angle_rad
from covey_flight.wire.devices import OrbitFix

_SYNC = b"\xb5\x62"
_LONGEST_BYTES = 4096  # of a payload; a longer one is a false start
_NAV = 0x01
_POSECEF, _STATUS, _SOL, _PVT = 0x01, 0x03, 0x06, 0x07
_VELECEF, _HPPOSECEF, _TIMEGPS, _EOE = 0x11, 0x13, 0x20, 0x61
_LAYOUTS = {
    _POSECEF: struct.Struct("<I3iI"),  # time of week in ms, position and its accuracy in cm
    _VELECEF: struct.Struct("<I3iI"),  # the same in cm/s
    _HPPOSECEF: struct.Struct("<4xI3i3bBI"),  # cm, tenths of a mm more; flags; accuracy in tenths of a mm
    _TIMEGPS: struct.Struct("<IihbBI"),  # ms, ns more, week, leap seconds, what is valid, accuracy
    _SOL: struct.Struct("<IihBB3iI3iI8x"),  # ms, ns, week, kind of fix, flags, position, velocity
    _PVT: struct.Struct("<IH5BB4xiBB2x3i4xI4x3i32x"),  # UTC; kind of fix; lon, lat, height; north, east, down
    _STATUS: struct.Struct("<IBB10x"),  # kind of fix, and flags
    _EOE: struct.Struct("<I"),
}
_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
_WEEK_MS = 604_800_000
_LEAP_S = 18  # GPS less UTC since 2017, for a receiver that does not say
_WORST_ACCURACY_M = 1000.0  # a receiver with no fix goes on sending positions, with a huge accuracy
_THREE_D = (3, 4)


def ubx_frame(message: int, *fields: Any) -> bytes:
    payload = _LAYOUTS[message].pack(*fields)
    body = bytes([_NAV, message]) + len(payload).to_bytes(2, "little") + payload
    return _SYNC + body + _checksum(body)


def _checksum(body: bytes) -> bytes:
    """Fletcher's, of eight bits."""
    return bytes([sum(body) % 256, sum(itertools.accumulate(body)) % 256])


class UbxDecoder:
    """Bytes in, messages out. NMEA and noise between them are passed over."""

    def __init__(self) -> None:
        self.garbled = 0
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[tuple[int, tuple[Any, ...]]]:
        stream, at = self._rest + data, 0
        while (start := stream.find(_SYNC, at)) >= 0:
            head = stream[start + 2 : start + 6]
            length = int.from_bytes(head[2:], "little")
            layout = _LAYOUTS.get(head[1]) if len(head) == 4 and head[0] == _NAV else None
            end = start + 8 + length
            if len(head) < 4 or (layout and length == layout.size and end > len(stream)):
                self._rest = stream[start:]
                return
            # Only for a message that is wanted is the rest waited for, so a false length hides nothing.
            whole = (
                length <= _LONGEST_BYTES and _checksum(stream[start + 2 : end - 2]) == stream[end - 2 : end]
            )
            if whole and layout and length == layout.size:
                yield head[1], layout.unpack(stream[start + 6 : end - 2])
            self.garbled += not whole and layout is not None
            at = end if whole else start + 2
        self._rest = stream[max(at, len(stream) - 1) :]


class UbxFrames:
    """Between a receiver's messages and Covey's inertial frame and mission time."""

    def __init__(self, epoch: datetime) -> None:
        self._epoch, self._angle_rad = epoch, earth_angle_rad(epoch)
        self._epoch_ms, microseconds = divmod((epoch - _GPS_EPOCH) // timedelta(microseconds=1), 1000)
        # Kept apart: a float of GPS seconds is good to 2 mm of orbit only.
        self._epoch_rest_s = 1e-6 * microseconds
        self._parts: dict[str, Any] = {}
        self._parts_ms = self._given_ms = -1
        self._leap_s = _LEAP_S

    def play(self, t_s: float, state: Array) -> bytes:
        """One epoch, as a receiver would send it."""
        since_ms = round(1e3 * (t_s + self._epoch_rest_s))
        week, week_ms = divmod(self._epoch_ms + since_ms + 1000 * _LEAP_S, _WEEK_MS)
        rest_ns = round(1e9 * (t_s + self._epoch_rest_s - since_ms / 1e3))
        turn = self._turn(t_s).T
        position_m = turn @ state[:3]
        velocity_m_s = turn @ state[3:] - _spin(position_m)
        whole_cm = np.rint(100 * position_m).astype(np.int64)
        tenths_mm = np.rint(1e4 * position_m - 100 * whole_cm).astype(np.int64)
        speeds_cm_s = np.rint(100 * velocity_m_s).astype(np.int64).tolist()
        return b"".join(
            [
                ubx_frame(_TIMEGPS, week_ms, rest_ns, week, _LEAP_S, 0b111, 20),
                ubx_frame(_HPPOSECEF, week_ms, *whole_cm.tolist(), *tenths_mm.tolist(), 0, 10_000),
                ubx_frame(_POSECEF, week_ms, *whole_cm.tolist(), 100),
                ubx_frame(_VELECEF, week_ms, *speeds_cm_s, 1),
                ubx_frame(
                    _SOL,
                    week_ms,
                    rest_ns,
                    week,
                    _THREE_D[0],
                    0b1101,
                    *whole_cm.tolist(),
                    100,
                    *speeds_cm_s,
                    1,
                ),
                ubx_frame(_EOE, week_ms),
            ]
        )

    def take(self, message: int, fields: tuple[Any, ...]) -> OrbitFix | None:
        """The fix, once this message has completed one."""
        if (week_ms := fields[0]) != self._parts_ms:
            self._parts, self._parts_ms = {}, week_ms
        if message == _STATUS and not (fields[1] in _THREE_D and fields[2] & 1):
            self._given_ms = week_ms  # so that this epoch gives none
        for part, value in self._read(message, fields).items():
            if part not in self._parts or message == _HPPOSECEF:  # which has the finest position
                self._parts[part] = value
        if (
            len(self._parts) < 3
            or week_ms == self._given_ms
            or np.linalg.norm(self._parts["position"]) < RADIUS_M / 2
        ):
            return None
        self._given_ms, t_s, position_m = week_ms, self._parts["time"], self._parts["position"]
        turn = self._turn(t_s)
        state = np.append(turn @ position_m, turn @ (self._parts["velocity"] + _spin(position_m)))
        return OrbitFix(tuple(state.tolist()), t_s)

    def _read(self, message: int, fields: tuple[Any, ...]) -> dict[str, Any]:
        """Whichever of time, position and velocity the message gives and calls valid."""
        if message == _TIMEGPS:
            week_ms, rest_ns, week, leap_s, valid, _ = fields
            self._leap_s = leap_s if valid & 0b100 else self._leap_s
            return {"time": self._mission_s(week, week_ms, rest_ns)} if valid & 0b11 == 0b11 else {}
        if message == _POSECEF and fields[4] / 100 < _WORST_ACCURACY_M:
            return {"position": np.array(fields[1:4]) / 100}
        if message == _HPPOSECEF and not fields[7] & 1 and fields[8] / 1e4 < _WORST_ACCURACY_M:
            return {"position": np.array(fields[1:4]) / 100 + np.array(fields[4:7]) / 1e4}
        if message == _VELECEF:
            return {"velocity": np.array(fields[1:4]) / 100}
        if message == _SOL and fields[3] in _THREE_D and fields[4] & 0b1101 == 0b1101:
            t_s = self._mission_s(fields[2], fields[0], fields[1])
            return {
                "time": t_s,
                "position": np.array(fields[5:8]) / 100,
                "velocity": np.array(fields[9:12]) / 100,
            }
        if message == _PVT and fields[7] & 0b11 == 0b11 and fields[9] in _THREE_D and fields[10] & 1:
            return self._read_geodetic(fields)
        return {}

    def _read_geodetic(self, fields: tuple[Any, ...]) -> dict[str, Any]:
        _, year, month, day, hour, minute, second, _, rest_ns = fields[:9]
        lon, lat, height_mm, _, north, east, down = fields[11:]
        try:
            minute_s = (datetime(year, month, day, hour, minute, tzinfo=UTC) - self._epoch).total_seconds()
        except ValueError:
            return {}
        position_m, up = geodetic(lat / 1e7, lon / 1e7, height_mm / 1e3)
        eastward = np.array([-math.sin(lon_rad := math.radians(lon / 1e7)), math.cos(lon_rad), 0.0])
        velocity_m_s = (north * np.cross(up, eastward) + east * eastward - down * up) / 1e3
        return {"time": minute_s + second + rest_ns / 1e9, "position": position_m, "velocity": velocity_m_s}

    def _mission_s(self, week: int, week_ms: int, rest_ns: int) -> float:
        since_ms = week * _WEEK_MS + week_ms - 1000 * self._leap_s - self._epoch_ms
        return float(since_ms / 1e3 + rest_ns / 1e9 - self._epoch_rest_s)

    def _turn(self, t_s: float) -> Array:
        angle = self._angle_rad + SPIN_RAD_S * t_s
        cosine, sine = math.cos(angle), math.sin(angle)
        return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def _spin(position_m: Array) -> Array:
    return SPIN_RAD_S * np.array([-position_m[1], position_m[0], 0.0])
