"""The truth model `full`, from satkit, with no file and no network.

- Gravity is EGM2008 to degree and order 40. The Earth turns about the inertial z axis at Greenwich mean sidereal
  time: there is no polar motion, and there are no tides.
- The atmosphere is NRLMSISE-00 at moderate, constant activity (F10.7 = 150, Ap = 4), and turns with the Earth.
- The Sun and the Moon are point masses, on analytic orbits.
- Sunlight presses on a sphere of the craft's cross-section, and the Earth casts a conical shadow.
"""

import math
import os
from typing import Annotated

import msgspec
import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.astro.earth import SPIN_RAD_S
from covey_flight.astro.visibility import earth_angle_rad
from covey_sim.physics.earth import drag_m_s2
from covey_sim.physics.force import Force

os.environ["SATKIT_OFFLINE"] = "1"  # it would fetch ephemerides and space weather, of which none is used here

import satkit

_PRESSURE_N_M2 = 4.56e-6  # of sunlight, at one astronomical unit


class FullSky(Force):
    class Settings(msgspec.Struct):
        degree: Annotated[int, msgspec.Meta(ge=2, le=70)] = 40  # and order
        # One absorbs all light, and two mirrors it.
        reflectivity: Annotated[float, msgspec.Meta(ge=0, le=2)] = 1.3

    longest_step_s = 60.0  # a low orbit crosses a wave of degree 40 in 140 s

    def start(self) -> None:
        self._epoch = satkit.time.from_datetime(self.surroundings.epoch)
        self._angle_rad = earth_angle_rad(self.surroundings.epoch)
        # The equinox moves too slowly for a run to feel it in the Moon's pull.
        self._to_date = satkit.frametransform.qmod2gcrf(self._epoch).conj().to_rotation_matrix()

    def acceleration_m_s2(self, t_s: float, states: Array) -> Array:
        return sum(self.terms_m_s2(t_s, states).values(), np.zeros((len(states), 3)))

    def terms_m_s2(self, t_s: float, states: Array) -> dict[str, Array]:
        now, positions_m = self._epoch + satkit.duration(seconds=t_s), np.ascontiguousarray(states[:, :3])
        angle = self._angle_rad + SPIN_RAD_S * t_s
        cosine, sine = math.cos(angle), math.sin(angle)
        to_inertial = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])
        fixed_m, degree = positions_m @ to_inertial, self.settings.degree
        sun_m, moon_m = satkit.sun.pos_mod(now), self._to_date @ satkit.moon.pos_gcrf(now)
        terms = {
            "gravity": np.array([satkit.gravity(each, degree=degree) for each in fixed_m]) @ to_inertial.T,
            "sun": _third_body_m_s2(positions_m, sun_m, satkit.consts.mu_sun),
            "moon": _third_body_m_s2(positions_m, moon_m, satkit.consts.mu_moon),
            "sunlight": self._sunlight_m_s2(positions_m, sun_m),
        }
        if scale := self.surroundings.density_scale:
            density_kg_m3 = np.array([_density_kg_m3(each, now) for each in fixed_m])
            terms["drag"] = drag_m_s2(states, scale * density_kg_m3, self.surroundings.drag_m2_kg)
        return terms

    def _sunlight_m_s2(self, positions_m: Array, sun_m: Array) -> Array:
        away_m = positions_m - sun_m
        lit = np.array([satkit.sun.shadowfunc(sun_m, each) for each in positions_m])
        area_m2_kg = self.surroundings.drag_m2_kg / self.surroundings.drag_coefficient
        at_one_unit_m_s2 = _PRESSURE_N_M2 * self.settings.reflectivity * area_m2_kg * lit
        return (at_one_unit_m_s2 * satkit.consts.au**2 / norm(away_m) ** 3)[:, None] * away_m


def _third_body_m_s2(positions_m: Array, body_m: Array, mu_m3_s2: float) -> Array:
    """Its pull on the craft, less its pull on the Earth."""
    towards_m = body_m - positions_m
    return mu_m3_s2 * (towards_m / norm(towards_m)[:, None] ** 3 - body_m / math.hypot(*body_m) ** 3)


def _density_kg_m3(fixed_m: Array, now: satkit.time) -> float:
    place = satkit.itrfcoord(fixed_m).geodetic
    return satkit.nrlmsise00(
        place.height_m / 1e3,
        latitude_deg=place.latitude_deg,
        longitude_deg=place.longitude_deg,
        time=now,
        use_spaceweather=False,
    )[0]
