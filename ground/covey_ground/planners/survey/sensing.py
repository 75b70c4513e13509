"""How well a region can be observed, and how fast two craft can talk; each with its gradient."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from covey_flight.arrays import Array, Indices, Mask, norm
from covey_ground.cache import compiled

_CUT_OFF = 0.25  # a region counts where both windows exceed this
_TAPER = 0.04  # and fades in over this much more, so that the objective does not jump


@dataclass(frozen=True)
class Instrument:
    name: str
    reward: float
    bit_m2: float
    view_rad: float
    range_m: tuple[float, float]
    sun_rad: tuple[tuple[float, float], ...]  # the angles at which it works; any, if empty
    view_tolerance_rad: float = 0.25
    range_tolerance_m: float = 200.0

    def limits(self) -> tuple[float, float]:
        """The cosine of the widest view and the longest range that can count."""

        def spare(angle: float) -> float:
            return (
                float(_window(np.array(angle), -self.view_rad, self.view_rad, self.view_tolerance_rad)[0])
                - 1e-12
            )

        widest = (
            math.pi / 2 if spare(math.pi / 2) > 0 else brentq(spare, 0, math.pi / 2) if spare(0) > 0 else 0.0
        )
        return math.cos(widest), self.range_m[1] + 2 * self.range_tolerance_m

    def quality(self, offsets_m: Array, normals: Array) -> tuple[Array, Array]:
        """Observability (Rossi et al., eq. 1) from region to craft, and its gradient in the craft's position."""
        range_m = norm(offsets_m)
        towards = offsets_m / range_m[:, None]
        cosine = (towards * normals).sum(axis=1)
        across = normals - towards * cosine[:, None]
        view, view_slope = _window(
            np.arctan2(norm(across), cosine), -self.view_rad, self.view_rad, self.view_tolerance_rad
        )
        near, near_slope = _window(range_m, *self.range_m, self.range_tolerance_m)
        turning = -across / (range_m * np.maximum(norm(across), 1e-12))[:, None]
        return view * near, (view_slope * near)[:, None] * turning + (view * near_slope)[:, None] * towards


def _window(x: Array, low: float, high: float, tolerance: float) -> tuple[Array, Array]:
    rising, falling = expit((x - low) / tolerance), expit((x - high) / tolerance)
    plain = rising * (1 - falling)
    fade = ((plain - _CUT_OFF) / _TAPER).clip(0, 1)
    smooth = fade * fade * (3 - 2 * fade)
    return plain * smooth, plain * (1 - rising - falling) / tolerance * (
        smooth + plain * 6 * fade * (1 - fade) / _TAPER
    )


@compiled
def in_view(
    positions_m: Array, centres_m: Array, normals: Array, lit: Mask, cosine: float, longest_m: float
) -> Indices:
    """Step times regions plus region, for each pair that can count. Positions are in the body's frame."""
    found, count, flags = np.empty(1024, np.int64), 0, np.zeros(centres_m.shape[1], np.bool_)
    for step in range(len(positions_m)):
        px, py, pz = positions_m[step]
        for region in range(len(flags)):
            x, y, z = px - centres_m[0, region], py - centres_m[1, region], pz - centres_m[2, region]
            height, square = (
                x * normals[0, region] + y * normals[1, region] + z * normals[2, region],
                x * x + y * y + z * z,
            )
            flags[region] = (
                (height * abs(height) > cosine * cosine * square)
                & (square < longest_m * longest_m)
                & lit[step, region]
            )
        hits = np.flatnonzero(flags)
        while count + len(hits) > len(found):
            found = np.concatenate((found, found))
        found[count : count + len(hits)] = step * len(flags) + hits
        count += len(hits)
    return found[:count]


@dataclass(frozen=True)
class Radio:
    reference_bit_s: float
    reference_m: float
    most_bit_s: float
    body_m: tuple[float, float]  # occlusion ramps between the body's least and greatest radius

    def rate_bit_s(self, a_m: Array, b_m: Array) -> tuple[Array, Array, Array]:
        """Rossi et al., eqs. 2-4, on the segment between the craft; and its gradients in the two positions."""
        line = b_m - a_m
        square = np.maximum((line * line).sum(axis=-1, keepdims=True), 1e-6)
        free = self.reference_bit_s * self.reference_m**2 / square
        free, pull = np.minimum(free, self.most_bit_s), 2 * free * line / square * (free < self.most_bit_s)
        along = (-(a_m * line).sum(axis=-1, keepdims=True) / square).clip(0, 1)
        nearest = a_m + along * line
        distance_m, width_m = (
            np.maximum(norm(nearest), 1e-9)[..., None],
            max(self.body_m[1] - self.body_m[0], 1.0),
        )
        clear = ((distance_m - self.body_m[0]) / width_m).clip(0, 1)
        clearing = free * nearest / distance_m / width_m * ((clear > 0) & (clear < 1))
        return (free * clear)[..., 0], pull * clear + (1 - along) * clearing, along * clearing - pull * clear
