"""Separation in continuous time, and the planes that keep it.

A plane is held for a whole step and applies to all four control points of the step's hull, so whatever
satisfies it is separated between the knots too.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from covey_flight.arrays import Array, Indices, nearest_points, norm, unit
from covey_flight.missions.formation.guidance.paths import Trajectory

_FACES = np.vstack([np.eye(3), -np.eye(3)])  # of a box
_ROWS_AT_ONCE = 24  # the worst few usually cure the rest, and keep the LP small
_PLANNING_TOLERANCE = 0.1  # the share of the margin by which an agreed path may fall short


class Spacing(msgspec.Struct, frozen=True, omit_defaults=True):
    """Plans keep `safe_m + margin_m`. Half of the margin is room to replan in; half absorbs errors."""

    safe_m: float
    margin_m: float
    passive_m: float = 0.0  # that a craft keeps from all others for an orbit after any loss of thrust
    deploying: bool = False  # a pair that starts inside the safe distance is held to it once it has passed it
    station_m: float | None = None  # in a hold: how far from its slot a craft may be

    @property
    def tube_m(self) -> float:
        """How far along each axis a craft may stray from its agreed path."""
        if self.station_m:
            return self.station_m
        return max(0.08 * self.safe_m, 4 * self.margin_m)

    @property
    def stride_m(self) -> float:
        """How far along each axis a path may move in one round of settling."""
        return max(0.2 * self.safe_m, self.tube_m)

    @property
    def reach_m(self) -> float:
        """Paths that stay this far apart cannot meet in one stride, nor inside their tubes."""
        return self.safe_m + self.margin_m + 2 * 3**0.5 * self.stride_m

    @property
    def watch_m(self) -> float:
        """A craft is told the agreed paths that come this near its own."""
        return self.reach_m + 3**0.5 * self.safe_m

    def margin_between(self, a: Trajectory, b: Trajectory) -> float:
        """A pair that starts or ends barely apart cannot be asked for the whole margin.

        A craft may use up a quarter of it in flight, so the other three must cover the berth of one that will not yield.
        """
        start_m, end_m = (
            math.dist(a.states[end, :3].tolist(), b.states[end, :3].tolist()) for end in (0, -1)
        )
        ends_m = end_m if self.deploying and start_m < self.safe_m else min(start_m, end_m)
        return min(max((ends_m - self.safe_m) / 2, 0.0), self.margin_m + (a.berth_m + b.berth_m) / 0.75)

    def excused_m(self, a: Trajectory, b: Trajectory) -> Array:
        """For each step, by how much a pair that is still deploying may fall short of its distance.

        It must keep half the distance that it began at, and go straight through the margin about the safe distance.
        """
        excused_m = np.zeros(a.last - a.first)
        if self.deploying and (distances_m := norm(a.positions_m - b.positions_m))[0] < self.safe_m:
            wanted_m = self.wanted_m(a, b)
            through = np.append(
                (distances_m[:-1] > wanted_m + self.margin_m / 4) | (np.diff(distances_m) < 0), True
            )
            free = int(
                (through & (np.maximum.accumulate(distances_m) > self.safe_m - self.margin_m)).argmax()
            )
            excused_m[:free] = wanted_m - distances_m[0] / 2
        return excused_m

    def wanted_m(self, a: Trajectory, b: Trajectory) -> float:
        return self.safe_m + self.margin_between(a, b)

    def held_m(self, a: Trajectory, b: Trajectory) -> float:
        """The distance between the pair's two walls."""
        return self.safe_m + self.margin_between(a, b) / 2

    def shortfall_m(self, a: Trajectory, b: Trajectory) -> float:
        """How much closer two paths come than can be agreed; zero or less is safe."""
        least_m = self.safe_m + (1 - _PLANNING_TOLERANCE) * self.margin_between(a, b)
        return least_m - float((clearances_m(a, b) + self.excused_m(a, b)).min())


@dataclass(frozen=True)
class HalfSpaces:
    """Half-spaces: in step `steps[i]`, control point q keeps `normals[i] @ point >= floors_m[i, q]`."""

    steps: Indices  # on the model's grid
    normals: Array
    floors_m: Array

    @classmethod
    def join(cls, parts: Iterable["HalfSpaces"]) -> "HalfSpaces":
        every = [cls(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros((0, 4))), *parts]
        return cls(
            np.concatenate([part.steps for part in every]),
            np.concatenate([part.normals for part in every]),
            np.concatenate([part.floors_m for part in every]),
        )

    def between(self, first: int, last: int) -> "HalfSpaces":
        kept = (self.steps >= first) & (self.steps < last)
        return HalfSpaces(self.steps[kept], self.normals[kept], self.floors_m[kept])

    def breaches_m(self, first: int, hull: Array) -> Array:
        """How far each control point lies on the wrong side, for a hull that starts at step `first`."""
        return self.floors_m - heights_m(hull.T.take(self.steps - first, axis=2).T, self.normals)

    @staticmethod
    def worst(breaches_m: Array) -> Indices:
        """Flat indices of the control points to make rows of: the peak of each stretch that is broken."""
        depth = np.concatenate([[-np.inf], functools.reduce(np.maximum, breaches_m.T), [-np.inf]])
        here = depth[1:-1]
        peaks = np.flatnonzero((here > 0) & (here >= depth[:-2]) & (here > depth[2:]))
        peaks = peaks[np.argsort(-here[peaks], kind="stable")[:_ROWS_AT_ONCE]]
        return 4 * peaks + breaches_m[peaks].argmax(axis=1)

    def on_states(self, chosen: Indices, steps_s: Array) -> tuple[Indices, Array]:
        """Each chosen control point's height, as a knot and a direction in that knot's state."""
        fence, point = np.divmod(chosen, 4)
        steps, normals = self.steps[fence], self.normals[fence]
        lever_s = np.array([0, 1, -1, 0])[point] * steps_s[steps] / 3
        return steps + point // 2, np.hstack([normals, normals * lever_s[:, None]])


def heights_m(hull: Array, normals: Array) -> Array:
    return np.einsum("kqi,ki->kq", hull, normals)


def offsets_between(own: Trajectory, others: Sequence[Trajectory]) -> Array:
    """By other path and knot. Successive knots stay side by side in memory, as they are in each path."""
    others_m = np.array([other.positions_m.T for other in others]).reshape(-1, 3, len(own.states))
    return own.positions_m - others_m.swapaxes(1, 2)


def separating_normals(a: Trajectory, b: Trajectory) -> Array:
    return unit(nearest_points(a.positions_m - b.positions_m))


def clearances_m(a: Trajectory, b: Trajectory) -> Array:
    """A tight lower bound on the distance between two paths during each step."""
    return heights_m(a.hull - b.hull, separating_normals(a, b)).min(axis=1)


def escape_normals(a: Trajectory, b: Trajectory, wanted_m: Array) -> Array:
    """Planes for `a` to pass `b` by, at the distance wanted in each step.

    Planes linearised about a near collision (Basu et al., 2023, eq. 27) say "hang back" before it and "be
    ahead" after it, which no craft can do. So each encounter is first pushed out sideways.
    """
    nearest = nearest_points(a.positions_m - b.positions_m)
    distance = norm(nearest)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], distance < wanted_m, [0]])))
    for begin, end in edges.reshape(-1, 2):
        worst = begin + int(distance[begin:end].argmin())
        side = nearest[worst]
        if distance[worst] < 1e-6:  # dead centre: any side will do, if the two choose opposite ones
            side = np.cross(a.states[worst, 3:] - b.states[worst, 3:], [0.6, 0.48, 0.64])
        nearest[begin:end] += (wanted_m[worst] - distance[worst]) * unit(side)
    return unit(nearest)


def _fence_off(
    own: Trajectory, other: Trajectory, normals: Array, distance_m: Array, share: float, reach_m: float
) -> HalfSpaces:
    """Planes by which `own` takes `share` of the pair's room, or of its shortfall, against `distance_m`."""
    gaps_m = heights_m(own.hull - other.hull, normals)
    near = np.flatnonzero(gaps_m.min(axis=1) < reach_m)
    floors_m = heights_m(own.hull[near], normals[near]) - share * (gaps_m[near] - distance_m[near, None])
    return HalfSpaces(own.first + near, normals[near], floors_m)


def wall(
    own: Trajectory, other: Trajectory, spacing: Spacing, share: float, reach_m: float | None = None
) -> HalfSpaces:
    """For planning: planes that lead `own` clear of `other`, even from a collision."""
    wanted_m = spacing.wanted_m(own, other) - spacing.excused_m(own, other)
    reach_m = reach_m or spacing.reach_m + other.berth_m / 0.75
    return _fence_off(own, other, escape_normals(own, other, wanted_m), wanted_m, share, reach_m)


def tube(path: Trajectory, half_width_m: float) -> HalfSpaces:
    """A box round each step of a path."""
    steps, by_axis_m = np.arange(path.first, path.last), path.hull.transpose(2, 0, 1).reshape(-1, 4)
    normals = _FACES.repeat(len(steps), axis=0)
    return HalfSpaces(np.tile(steps, 6), normals, np.concatenate([by_axis_m, -by_axis_m]) - half_width_m)


def corridor(own: Trajectory, neighbours: Iterable[Trajectory], spacing: Spacing) -> HalfSpaces:
    """The space in which a craft may replan without a word to anyone."""
    return HalfSpaces.join([shared_walls(own, neighbours, spacing), tube(own, spacing.tube_m)])


def shared_walls(
    own: Trajectory, neighbours: Iterable[Trajectory], spacing: Spacing, reach_m: float | None = None
) -> HalfSpaces:
    """Each pair splits its gap with a plane, and both ends derive the same plane from the agreed paths.

    Most of the paths that a craft is told are too far for a wall, and their hulls would double its memory for them.
    """
    walls, reach_m = [], reach_m or spacing.reach_m
    for other in neighbours:
        nearest_m = nearest_points(own.positions_m - other.positions_m)
        if norm(nearest_m).min() < 1.25 * reach_m + other.berth_m:
            held_m = (spacing.held_m(own, other) - spacing.excused_m(own, other)).clip(0)
            walls.append(_fence_off(own, other, unit(nearest_m), held_m, 0.5, reach_m + other.berth_m))
    return HalfSpaces.join(walls)
