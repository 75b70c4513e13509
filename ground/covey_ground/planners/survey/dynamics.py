"""Motion about a spinning body, with the state transition matrix.

The inertial frame has the pole along z and matches the body's at t = 0. Harmonics hold only outside the
sphere that encloses the body, and the Sun does not move.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covey_flight.arrays import Array, norm
from covey_ground.cache import compiled
from covey_ground.planners.survey.shape import Shape

Coefficients = NDArray[np.complex128]  # C - iS, by degree and order

G_M3_KG_S2 = 6.6743e-11
_LONGEST_STEP_S = 120.0


@dataclass(frozen=True, eq=False)
class Field:
    gm_m3_s2: float
    radius_m: float
    spin_rad_s: float
    table: Array  # from `derivative_table`
    push_m_s2: Array  # radiation pressure
    tide_s2: Array  # the Sun's, as a matrix on the position

    def acceleration_m_s2(self, position_m: Array) -> Array:
        """Gravity alone, in the body's frame."""
        basis = np.zeros(self.table.shape[1])
        x, y, z = position_m / self.radius_m
        _harmonics(x, y, z, basis)
        return self.gm_m3_s2 / self.radius_m**2 * self.table[:3] @ basis

    def propagate(
        self, state: Array, step_s: float, steps: int, *, transition: bool = False, finer: int = 1
    ) -> Array:
        """At each step: the position, and beside it, if asked, its derivatives by the initial state."""
        parts = finer * math.ceil(abs(step_s) / _LONGEST_STEP_S)
        start = np.hstack([state[:, None], np.eye(6)]) if transition else state[:, None].copy()
        table = np.ascontiguousarray(self.table if transition else self.table[:3])
        constants = np.array([self.gm_m3_s2, self.radius_m, self.spin_rad_s])
        return _propagate(start, step_s / parts, parts, steps, table, constants, self.push_m_s2, self.tide_s2)


def unnormalised(normalised: Coefficients) -> Coefficients:
    size = len(normalised)
    scale = [
        [
            math.sqrt((2 - (m == 0)) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
            if m <= n
            else 0
            for m in range(size)
        ]
        for n in range(size)
    ]
    return normalised * np.array(scale)


def fitted_to(shape: Shape, radius_m: float, degree: int) -> Coefficients:
    """The unnormalised coefficients of a uniform body: volume integrals, turned into ones over its facets."""
    points = ((shape.corners_m + np.roll(shape.corners_m, 1, axis=1)) / 2).reshape(-1, 3) / radius_m
    weights = np.repeat((shape.centres_m * shape.area_vectors_m2).sum(axis=1) / 3 / shape.volume_m3, 3)
    n, m = np.tril_indices(degree + 1)
    sums = _moments(points, weights, np.repeat(n, 2)).view(complex).conj()
    scale = [
        (2 - (order == 0)) * math.factorial(d - order) / math.factorial(d + order) / (d + 3)
        for d, order in zip(n.tolist(), m.tolist(), strict=True)
    ]
    coefficients = np.zeros((degree + 1, degree + 1), complex)
    coefficients[n, m] = sums * scale
    return coefficients


def derivative_table(coefficients: Coefficients) -> Array:
    """Twelve series on one basis: the acceleration, then its gradient row by row.

    A derivative of a series of solid harmonics is another such series (Cunningham, 1970).
    """
    first = _derivatives(np.pad(coefficients, (0, 2)))
    series = np.array([*first, *(second for each in first for second in _derivatives(each))])
    return np.ascontiguousarray(series[:, *np.tril_indices(len(coefficients) + 2)].conj()).view(float)


def _derivatives(series: Coefficients) -> list[Coefficients]:
    n, m = np.indices(series.shape)
    series = np.where(m == 0, series.real, series)
    up, down, level = (np.zeros_like(series) for _ in range(3))
    up[1:, 1:] = (-series * np.where(m == 0, 1, 0.5))[:-1, :-1]
    down[1:, :-1] = (series * (n - m + 2) * (n - m + 1) / 2)[:-1, 1:]
    level[1:] = (-series * (n - m + 1))[:-1]
    return [up + down, 1j * (down - up), level]


@compiled
def _harmonics(x: float, y: float, z: float, basis: Array) -> None:
    """The exterior solid harmonics, real and imaginary parts in turn, degree by degree."""
    size, inverse = int((math.sqrt(1 + 4 * len(basis)) - 1) / 2), 1 / (x * x + y * y + z * z)
    basis[0], basis[1] = math.sqrt(inverse), 0.0
    x, y, z = x * inverse, y * inverse, z * inverse
    for n in range(1, size):
        here, last, older = n * (n + 1), n * (n - 1), (n - 1) * (n - 2)
        for m in range(n):
            a, b = (2 * n - 1) * z / (n - m), (n + m - 1) * inverse / (n - m) if m < n - 1 else 0.0
            basis[here + 2 * m] = a * basis[last + 2 * m] - b * basis[older + 2 * m]
            basis[here + 2 * m + 1] = a * basis[last + 2 * m + 1] - b * basis[older + 2 * m + 1]
        basis[here + 2 * n] = (2 * n - 1) * (x * basis[here - 2] - y * basis[here - 1])
        basis[here + 2 * n + 1] = (2 * n - 1) * (x * basis[here - 1] + y * basis[here - 2])


@compiled
def _moments(points: Array, weights: Array, degrees: Array) -> Array:
    basis, sums = np.zeros(len(degrees)), np.zeros(len(degrees))
    for k in range(len(points)):
        _harmonics(points[k, 0], points[k, 1], points[k, 2], basis)
        radius = math.sqrt(points[k, 0] ** 2 + points[k, 1] ** 2 + points[k, 2] ** 2)
        for index in range(len(degrees)):
            sums[index] += weights[k] * basis[index] * radius ** (2 * degrees[index] + 1)
    return sums


@compiled
def _propagate(
    start: Array, h: float, parts: int, steps: int, table: Array, constants: Array, push: Array, tide: Array
) -> Array:
    gm, radius, spin = constants
    now, trial, total, rate = start.copy(), start.copy(), start.copy(), np.zeros_like(start)
    basis, sums, out = (
        np.zeros(table.shape[1]),
        np.zeros(len(table)),
        np.empty((steps + 1, 3, start.shape[1])),
    )
    out[0] = now[:3]
    for step in range(steps * parts):
        for stage in range(4):
            share = 0.0 if stage == 0 else 1.0 if stage == 3 else 0.5
            for i in range(6):
                for j in range(now.shape[1]):
                    trial[i, j] = now[i, j] + share * h * rate[i, j]
            c, s = math.cos(spin * h * (step + share)), math.sin(spin * h * (step + share))
            for j in range(now.shape[1]):
                x, y, z = (
                    (c * trial[0, j] + s * trial[1, j]) / radius,
                    (c * trial[1, j] - s * trial[0, j]) / radius,
                    trial[2, j] / radius,
                )
                if j == 0:
                    _harmonics(x, y, z, basis)
                    np.dot(table, basis, sums)
                    ax, ay, az = sums[0], sums[1], sums[2]
                else:
                    ax, ay = sums[3] * x + sums[4] * y + sums[5] * z, sums[6] * x + sums[7] * y + sums[8] * z
                    az = sums[9] * x + sums[10] * y + sums[11] * z
                for i, pull in enumerate((c * ax - s * ay, s * ax + c * ay, az)):
                    solar = (
                        tide[i, 0] * trial[0, j]
                        + tide[i, 1] * trial[1, j]
                        + tide[i, 2] * trial[2, j]
                        + push[i] * (j == 0)
                    )
                    rate[i, j], rate[3 + i, j] = trial[3 + i, j], gm / radius**2 * pull + solar
            for i in range(6):
                for j in range(now.shape[1]):
                    total[i, j] += h * rate[i, j] / (3 if share == 0.5 else 6)
        now[:] = total
        if (step + 1) % parts == 0:
            out[(step + 1) // parts] = now[:3]
    return out


def turned(vectors: Array, angles_rad: Array) -> Array:
    """Each vector, turned about the pole by its own angle."""
    c, s, (x, y, z) = np.cos(angles_rad), np.sin(angles_rad), vectors.T
    return np.column_stack([c * x - s * y, s * x + c * y, z])


def deployment_m_s(gm_m3_s2: float, carrier: Array, state: Array) -> float:
    """Two burns from the carrier's circular orbit: one turns the plane and lowers the orbit, one matches the state."""
    high_m, low_m, spin = float(norm(carrier[:3])), float(norm(state[:3])), np.cross(state[:3], state[3:])
    leaving, arriving = (
        math.sqrt(gm_m3_s2 * (2 / radius_m - 2 / (high_m + low_m))) for radius_m in (high_m, low_m)
    )
    circling, along = float(norm(carrier[3:])), np.cross(spin, state[:3])
    turn = math.sqrt(
        max(circling**2 + leaving**2 - 2 * circling * leaving * spin[2] / max(float(norm(spin)), 1e-9), 0)
    )
    return turn + float(norm(state[3:] - arriving * along / max(float(norm(along)), 1e-9)))
