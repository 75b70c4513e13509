"""Mean quasi-nonsingular relative orbital elements (D'Amico, 2010), times the reference's semi-major axis.

    da = a' - a                                  dlambda = a (u' - u + (raan' - raan) cos i)
    dex = a (e' cos w' - e cos w)                dey = a (e' sin w' - e sin w)
    dix = a (i' - i)                             diy = a (raan' - raan) sin i

Primes mark the craft, w is the argument of perigee, and u is w plus the mean anomaly. Mean elements lack the
short-period terms of first order in J2. An orbit near the equator has no node to speak of, so there the elements
are taken against a plane at right angles to it, which puts the node on the inertial x axis.

Every function takes states and elements in its last axis, and broadcasts over the others.
"""

import numpy as np

from covey_flight.arrays import Array, apply, norm, unit
from covey_flight.astro.earth import J2, MU_M3_S2, RADIUS_M
from covey_flight.astro.forces import Forces
from covey_flight.astro.frames import from_lvlh, to_lvlh
from covey_flight.astro.mean_orbit import solve_kepler

ELEMENT_NAMES = ("da_m", "dlambda_m", "dex_m", "dey_m", "dix_m", "diy_m")

# Just under a round inclination, so that no likely orbit wavers across it.
_EQUATORIAL = np.sin(np.radians(0.95))
_QUARTER_TURN: Array = np.eye(6)[[0, 2, 1, 3, 5, 4]] * [1, 1, -1, 1, 1, -1]  # about x
_POLE = np.array([0.0, 0.0, 1.0])
_INVERSION_PASSES = 4  # each gains the three digits of J2


def states_of(elements_m: Array, reference: Array, forces: Forces) -> Array:
    """LVLH states. `reference` is one inertial state, or one for each of the last axis but one."""
    chief, turn = _chief(reference, forces)
    a, u, ex, ey, i, raan = np.moveaxis(chief, -1, 0)
    da, dlambda, dex, dey, dix, diy = np.moveaxis(elements_m / a[..., None], -1, 0)
    draan = diy / np.sin(i)
    own = np.stack(
        [a * (1 + da), u + dlambda - draan * np.cos(i), ex + dex, ey + dey, i + dix, raan + draan], axis=-1
    )
    offsets = _osculating(_state(own) @ turn, forces) - _osculating(_state(chief) @ turn, forces)
    return apply(to_lvlh(reference, forces), offsets)


def elements_of(states_lvlh: Array, reference: Array, forces: Forces) -> Array:
    """The inverse of `states_of`."""
    chief, turn = _chief(reference, forces)
    own = _elements(_mean(reference + apply(from_lvlh(reference, forces), states_lvlh), forces) @ turn.T)
    da, du, dex, dey, di, draan = np.moveaxis(own - chief, -1, 0)
    a, i, draan = chief[..., 0], chief[..., 4], _wrapped(draan)
    return a[..., None] * np.stack(
        [da / a, _wrapped(du + draan * np.cos(i)), dex, dey, di, draan * np.sin(i)], axis=-1
    )


def _chief(reference: Array, forces: Forces) -> tuple[Array, Array]:
    """The reference's mean elements, and the rotation into the axes in which they are taken."""
    mean = _mean(reference, forces)
    normal = unit(np.cross(mean[..., :3], mean[..., 3:]))
    turn = np.eye(6)
    if norm(normal[..., :2]).mean() < _EQUATORIAL:
        turn = _QUARTER_TURN if normal[..., 2].mean() > 0 else _QUARTER_TURN.T
    return _elements(mean @ turn.T), turn


def _wrapped(angle: Array) -> Array:
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def _plane(states: Array) -> tuple[Array, Array, Array]:
    """Unit vectors to the node, to the apex and along the normal. On the equator any node serves."""
    normal = unit(np.cross(states[..., :3], states[..., 3:]))
    node = unit(np.cross(_POLE, normal) + np.array([1e-100, 0, 0]))
    return node, np.cross(normal, node), normal


def _in_plane(states: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The semi-latus rectum, e cos f, e sin f, the equation of the centre f - M, and the argument of latitude."""
    position, velocity = states[..., :3], states[..., 3:]
    (node, apex, _), radius, momentum = _plane(states), norm(position), norm(np.cross(position, velocity))
    p = momentum**2 / MU_M3_S2
    e_cos, e_sin = p / radius - 1, p * (position * velocity).sum(-1) / (radius * momentum)
    eta = np.sqrt(1 - e_cos**2 - e_sin**2)
    centre = 2 * np.arctan2(e_sin, 1 + eta + e_cos) + eta * e_sin / (1 + e_cos)
    return p, e_cos, e_sin, centre, np.arctan2((position * apex).sum(-1), (position * node).sum(-1))


def _elements(states: Array) -> Array:
    """a, u, e cos w, e sin w, i and raan."""
    (node, _, normal), (p, e_cos, e_sin, centre, latitude) = _plane(states), _in_plane(states)
    vector = (e_cos - 1j * e_sin) * np.exp(1j * latitude)
    inclination, raan = (
        np.arctan2(norm(normal[..., :2]), normal[..., 2]),
        np.arctan2(node[..., 1], node[..., 0]),
    )
    return np.stack(
        [p / (1 - np.abs(vector) ** 2), latitude - centre, vector.real, vector.imag, inclination, raan],
        axis=-1,
    )


def _state(elements: Array) -> Array:
    a, u, ex, ey, i, raan = np.moveaxis(elements, -1, 0)
    e, perigee = np.hypot(ex, ey), np.arctan2(ey, ex)
    eccentric, eta, turn = solve_kepler(_wrapped(u - perigee), e), np.sqrt(1 - e * e), np.exp(1j * perigee)
    cosine, sine = np.cos(eccentric), np.sin(eccentric)
    position = a * (cosine - e + 1j * eta * sine) * turn
    velocity = np.sqrt(MU_M3_S2 / a) / (1 - e * cosine) * (1j * eta * cosine - sine) * turn
    node = np.stack([np.cos(raan), np.sin(raan), 0 * raan], axis=-1)
    apex = np.stack([-np.sin(raan) * np.cos(i), np.cos(raan) * np.cos(i), np.sin(i)], axis=-1)
    return np.concatenate(
        [each.real[..., None] * node + each.imag[..., None] * apex for each in (position, velocity)], axis=-1
    )


def _mean(states: Array, forces: Forces) -> Array:
    mean = states
    for _ in range(_INVERSION_PASSES):
        mean = mean + states - _osculating(mean, forces)
    return mean


def _osculating(mean: Array, forces: Forces) -> Array:
    """Adds Brouwer's short-period terms, in polar-nodal variables, where no eccentricity or inclination is singular."""
    if not forces.j2:
        return mean
    (node, _, normal), (p, k, s, centre, latitude) = _plane(mean), _in_plane(mean)
    eta, cosine, sine = np.sqrt(1 - k * k - s * s), np.cos(2 * latitude), np.sin(2 * latitude)
    cos_i, sin_i = normal[..., 2], norm(normal[..., :2])
    small, tilt, momentum = -J2 / 4 * (RADIUS_M / p) ** 2, sin_i**2, np.sqrt(MU_M3_S2 * p)
    flat, swing = 2 - 3 * tilt, (3 + 4 * k) * cosine + 2 * s * sine

    radius = p / (1 + k) + small * p * (flat * (k / (1 + eta) + 2 * eta / (1 + k) + 1) - tilt * cosine)
    climb = (
        momentum
        / p
        * (s + small * (2 * (1 + k) ** 2 * tilt * sine - flat * s * (eta + (1 + k) ** 2 / (1 + eta))))
    )
    speed = momentum * (1 - small * tilt * swing) / radius
    d_latitude = (
        -3 * (4 - 5 * tilt) * centre
        + (3 - 3.5 * tilt + 2 * flat * k) * sine
        - 2 * s * (5 - 6 * tilt + (2 + k) / (1 + eta) * flat / 2 + (1 - 2 * tilt) * cosine)
    )
    d_raan = cos_i * (6 * centre - (3 + 4 * k) * sine + 2 * s * (3 + cosine))
    d_inclination = -sin_i * cos_i * swing

    turn = small[..., None] * (
        d_latitude[..., None] * normal + d_raan[..., None] * _POLE + d_inclination[..., None] * node
    )
    out = unit(mean[..., :3])
    out, ahead = (
        each + np.cross(turn, each + np.cross(turn, each) / 2) for each in (out, np.cross(normal, out))
    )
    return np.concatenate(
        [radius[..., None] * out, climb[..., None] * out + speed[..., None] * ahead], axis=-1
    )
