"""How near one craft's sweep comes to those of others.

Each pair must keep a distance D with k sigmas to spare. So round the other craft lies an ellipsoid whose half-axes are
D + k sigma, and in units of those axes each strip must stay outside the unit ball. At each closest approach, the plane
that touches the ellipsoid gives a row: n' offset >= need. The same with k = 0 gives the rows that may never be broken.
"""

import math
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from covey_flight.arrays import Array, Indices, Mask, norm
from covey_flight.missions.formation.guidance.few_burns.sweep import BurnSweep, Strips, rows_between, stacked
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules

_ZOOM = np.linspace(0, 1, 7)  # across three samples
# Of each distance: for the sag of a strip and the samples, and the model's own error.
_PASSIVE_ALLOWANCE, _SAFE_ALLOWANCE = 0.03, 0.01
_SECOND_ORDER_SHARE = 0.03  # of the bound on what the linear model misses, most of which a sweep has put back
_PATH_ROW = 72  # samples: a long path is cut into rows that are no longer than a strip's


class Encounters(NamedTuple):
    """Closest approaches, each of one row of strips."""

    row: Indices
    sample: Indices  # three of them
    weights: Array  # of each, at the instant
    normals: Array  # from the other craft
    heights_m: Array  # along it, of the two ends of the line
    needs_m: Array
    axes_m: Array
    reach: Array  # in units of the ellipsoid: under one is inside it

    @property
    def shortfalls_m(self) -> Array:
        return self.needs_m * (1 - self.reach)

    def taken(self, some: Indices) -> "Encounters":
        fields: list[Any] = [each[some] for each in self]
        return Encounters(*fields)


def closest(times_s: Array, offsets: Strips, axes_m: Array, within: float) -> Encounters:
    """Those that come `within` so many times the ellipsoid."""
    sample, begin, chord = offsets.sample, offsets.begin_m / axes_m, offsets.chord_m / axes_m
    nearest = _nearest(begin, chord)[0]
    squares = _dot(nearest, nearest)
    is_new = np.diff(sample, axis=1, prepend=-1) > 0
    squares = np.pad(np.where(is_new, squares, np.inf), ((0, 0), (1, 1)), constant_values=np.inf)
    row, at = np.nonzero((squares[:, 1:-1] <= squares[:, :-2]) & (squares[:, 1:-1] < squares[:, 2:]))
    # Between samples a line may pass nearer than at either, but by no more than it travels.
    counts = is_new.sum(axis=1)[row]
    three = np.minimum(at, counts - 2).clip(1)[:, None] + np.arange(-1, 2)
    points = nearest[:, row[:, None], three]
    travel = np.sqrt(_dot(*[np.diff(points, axis=2)] * 2).max(axis=1, initial=0))
    near = (np.sqrt(squares[row, at + 1]) - travel < within) & (counts > 2)
    row, three = row[near], three[near]
    begin, chord, axes_m = (each[:, row[:, None], three] for each in (begin, chord, axes_m))
    sample = sample[row[:, None], three]
    weights = _weights_at_closest(times_s[sample], begin, chord)
    begin, chord, axes_m = (np.einsum("arw,rw->ar", each, weights) for each in (begin, chord, axes_m))
    point = _nearest(begin, chord)[0] + 1e-9  # dead centre, any side will do
    reach = np.sqrt(_dot(point, point))
    normals = point / reach / axes_m
    needs_m = 1 / np.sqrt(_dot(normals, normals))
    heights_m = needs_m * np.array([_dot(point, begin), _dot(point, begin + chord)]) / reach
    found = Encounters(row, sample, weights, (normals * needs_m).T, heights_m.T, needs_m, axes_m.T, reach)
    return found.taken(np.flatnonzero(reach < within))


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _nearest(begin: Array, chord: Array) -> tuple[Array, Array]:
    """The point of each line that is nearest to the origin, and how far along it is."""
    along = (-_dot(begin, chord) / (_dot(chord, chord) + 1e-30)).clip(0, 1)
    return begin + along * chord, along


def _weights_at_closest(times_s: Array, begin: Array, chord: Array) -> Array:
    """Each line moves on the parabola through three samples. The best of a few instants, and then the best on the tangent."""
    middle = ((times_s[:, 1] - times_s[:, 0]) / (times_s[:, 2] - times_s[:, 0]))[:, None]

    def lagrange(x: Array) -> Array:
        return np.stack(
            [
                (x - middle) * (x - 1) / middle,
                x * (x - 1) / (middle * (middle - 1)),
                x * (x - middle) / (1 - middle),
            ],
            axis=-1,
        )

    weights, rows = lagrange(_ZOOM), np.arange(len(times_s))
    begins, chords = (np.einsum("arw,rzw->arz", each, weights) for each in (begin, chord))
    points = _nearest(begins, chords)[0]
    best = _dot(points, points).argmin(axis=1)
    before, after = (best - 1).clip(0), (best + 1).clip(max=len(_ZOOM) - 1)
    start, line = begins[:, rows, best], chords[:, rows, best]
    speed, turn = (
        (each[:, rows, after] - each[:, rows, before]) / (_ZOOM[after] - _ZOOM[before])
        for each in (begins, chords)
    )
    across = speed + turn / 2
    across -= line * _dot(across, line) / (_dot(line, line) + 1e-30)
    # The nearest point is on one end of the line, on the other, or between them.
    starts, speeds = (
        np.stack([start, start + line, start], axis=-1),
        np.stack([speed, speed + turn, across], axis=-1),
    )
    steps = -_dot(starts, speeds) / (_dot(speeds, speeds) + 1e-30)
    steps = steps.clip((_ZOOM[before] - _ZOOM[best])[:, None], (_ZOOM[after] - _ZOOM[best])[:, None])
    points = _nearest(start[..., None] + steps * speed[..., None], line[..., None] + steps * turn[..., None])[
        0
    ]
    return lagrange((_ZOOM[best] + steps[rows, _dot(points, points).argmin(axis=1)])[:, None])[:, 0]


class Neighbour(NamedTuple):
    sweep: BurnSweep
    rows: Strips  # its path and its strips, against this craft's path
    distances_m: Array  # by row
    cores_m: Array  # to which the sigmas are added
    free_s: float  # from when the pair's cut-offs count; later than the start only in a deployment

    @classmethod
    def beside(
        cls, own: Trajectory, path: Trajectory, sweep: BurnSweep, rules: Rules, is_whole: bool = False
    ) -> "Neighbour":
        """Nothing that this craft plans moves its path after the end, so the strips stop there, unless it `is_whole`."""
        samples, spacing = sweep.samples, rules.spacing
        wanted_m, excused_m = spacing.wanted_m(own, path), spacing.excused_m(own, path)
        ends_m = norm(own.positions_m[[0, -1]] - path.positions_m[[0, -1]])[int(excused_m.any()) :]
        wanted_m += float(np.clip((ends_m.min() - wanted_m) / 2, 0, _SAFE_ALLOWANCE * spacing.safe_m))
        free_s = float(samples.knots_s[np.count_nonzero(excused_m)])
        free = int(samples.times_s.searchsorted(free_s, "right") - 1)
        rows, first = _rows_of(sweep, free, is_whole)
        distances_m = np.where(first < free, wanted_m - excused_m[0], wanted_m)
        passive_m = np.full(len(sweep.cuts_s), passive_distance_m(sweep))
        cores_m = np.append(np.minimum(distances_m, spacing.safe_m), passive_m)
        return cls(sweep, rows, np.append(distances_m, passive_m), cores_m, free_s)


_rows: weakref.WeakKeyDictionary[BurnSweep, dict[tuple[int, bool], tuple[Strips, Indices]]] = (
    weakref.WeakKeyDictionary()
)


def _rows_of(sweep: BurnSweep, free: int, is_whole: bool) -> tuple[Strips, Indices]:
    """With the first sample of each row of the path. They are kept for as long as the sweep is."""
    known, samples = _rows.setdefault(sweep, {}), sweep.samples
    if (free, is_whole) not in known:
        edges = np.unique([*range(0, samples.end, _PATH_ROW), free, samples.end])
        first = np.minimum(edges[:-1], edges[1:] - 2).clip(0)  # every row needs three samples
        rows = [sweep.path(rows_between(first, edges[1:]))]
        if len(sweep.cuts_s):
            rows.append(
                between(sweep.strips(sweep.cuts_s), free, len(samples.times_s) if is_whole else samples.end)
            )
        known[free, is_whole] = stacked(rows), first
    return known[free, is_whole]


def passive_distance_m(sweep: BurnSweep) -> float:
    """With the allowances. A coast that comes near another craft has left its path by about the formation's size."""
    samples = sweep.samples
    size_m = float(np.ptp(sweep.path_m[[0, 2]], axis=1).max())
    second_order_m = (1 + math.tau) ** 2 * size_m**2 / float(norm(samples.model.reference[:, :3]).min())
    return (1 + _PASSIVE_ALLOWANCE) * sweep.passive_m + _SECOND_ORDER_SHARE * second_order_m


def between(strips: Strips, first: Indices | int, last: int) -> Strips:
    """Only at these samples."""
    begins = np.maximum(strips.sample[:, 0], first).clip(max=strips.sample[:, -1])
    sample = rows_between(begins, strips.sample[:, -1].clip(begins, np.maximum(begins, last)))
    at = np.arange(len(sample))[:, None], sample - strips.sample[:, :1]
    return Strips(sample, *(each[:, *at] for each in strips[1:]))


class Separations(NamedTuple):
    """Rows of offsets from other craft to this one."""

    offsets: Strips
    distances_m: Array
    cores_m: Array
    neighbour: Indices  # -1 for the manoeuvre before
    cuts_s: Array  # of this craft, at each end of the line; infinite where it is on its path
    is_own_piece: Mask  # so that its cut-offs move with their burn

    def encounters(self, times_s: Array, sigmas: float, within: float) -> Encounters:
        axes_m = self.cores_m[:, None] + sigmas * np.sqrt(self.offsets.variances_m2)
        return closest(times_s, self.offsets, np.maximum(axes_m, self.distances_m[:, None]), within)

    def shortfall_m(self, times_s: Array, distance_m: float) -> float:
        """Of the nearest encounter, with neither margin nor allowance."""
        plain_m = np.full(len(self.cores_m), distance_m)
        found = self._replace(distances_m=plain_m, cores_m=plain_m).encounters(times_s, 0.0, 1.0)
        return float(found.shortfalls_m.max(initial=0))

    def taken(self, rows: Indices) -> "Separations":
        fields: list[Any] = [each[rows] for each in self[1:]]
        return Separations(self.offsets.taken(rows), *fields)


class Company:
    """The craft that one craft must heed, while their paths stay as they are."""

    def __init__(self, neighbours: Sequence[Neighbour], rules: Rules, earlier: Sequence[Strips] = ()) -> None:
        self._neighbours, self._all_cut_offs = neighbours, bool(rules.burns and rules.burns.all_cut_offs)
        self._rows = stacked(rows) if (rows := [*(each.rows for each in neighbours), *earlier]) else None
        counts = [len(each.distances_m) for each in neighbours]
        passive_m = np.full(
            sum(len(each.sample) for each in earlier), (1 + _PASSIVE_ALLOWANCE) * rules.spacing.passive_m
        )
        self._owners = np.append(np.repeat(np.arange(len(counts)), counts), np.full(len(passive_m), -1))
        self._distances_m = np.concatenate([*(each.distances_m for each in neighbours), passive_m])
        self._cores_m = np.concatenate([*(each.cores_m for each in neighbours), passive_m])
        self._paths_m = np.array([each.sweep.path_m for each in neighbours])
        self._paths_m2 = np.array([each.sweep.dispersion.path_m2 for each in neighbours])

    def separations(self, own: BurnSweep) -> Separations | None:
        """None if there is nobody."""
        if (rows := self._rows) is None:
            return None
        mine, count = own.path(rows.sample), len(rows.sample)
        offsets = Strips(
            rows.sample, mine.begin_m - rows.begin_m, -rows.chord_m, mine.variances_m2 + rows.variances_m2
        )
        on_path = (np.full((count, 2), np.inf), np.zeros(count, bool))
        parts = [Separations(offsets, self._distances_m, self._cores_m, self._owners, *on_path)]
        if len(own.cuts_s) and self._neighbours:
            parts.append(self._own_strips(own))
            if self._all_cut_offs:
                parts += [self._both_stop(own, number) for number in range(len(self._neighbours))]
        fields = (np.concatenate(each) for each in zip(*(part[1:] for part in parts), strict=True))
        return Separations(stacked([part.offsets for part in parts]), *fields)

    def _own_strips(self, own: BurnSweep) -> Separations:
        strips, count, times_s = own.strips(own.cuts_s), len(self._neighbours), own.samples.times_s
        shape, pieces = (3, -1, strips.sample.shape[1]), len(own.cuts_s)
        offsets = Strips(
            np.tile(strips.sample, (count, 1)),
            (strips.begin_m - self._paths_m[..., strips.sample]).swapaxes(0, 1).reshape(shape),
            np.tile(strips.chord_m, (1, count, 1)),
            (strips.variances_m2 + self._paths_m2[..., strips.sample]).swapaxes(0, 1).reshape(shape),
        )
        if (free := times_s.searchsorted([each.free_s for each in self._neighbours])).any():
            offsets = between(offsets, free.repeat(pieces), len(times_s))
        distances_m, neighbour = (
            np.full(count * pieces, passive_distance_m(own)),
            np.arange(count).repeat(pieces),
        )
        cuts_s = np.tile(own.cuts_s, (count, 1))
        return Separations(offsets, distances_m, distances_m, neighbour, cuts_s, np.ones(len(cuts_s), bool))

    def _both_stop(self, own: BurnSweep, number: int) -> Separations:
        other, free_s = self._neighbours[number].sweep, self._neighbours[number].free_s
        cuts_s = shared_cuts_s(own, other)
        mine, theirs = own.strips(cuts_s), other.strips(cuts_s)
        offsets = Strips(
            mine.sample,
            mine.begin_m - theirs.begin_m,
            mine.chord_m - theirs.chord_m,
            mine.variances_m2 + theirs.variances_m2,
        )
        offsets = between(offsets, int(own.samples.times_s.searchsorted(free_s)), len(own.samples.times_s))
        distances_m, count = np.full(len(cuts_s), passive_distance_m(own)), len(cuts_s)
        return Separations(
            offsets, distances_m, distances_m, np.full(count, number), cuts_s, np.zeros(count, bool)
        )


def shared_cuts_s(a: BurnSweep, b: BurnSweep) -> Array:
    """The pieces of time in which either craft burns."""
    pieces_s = np.vstack([a.cuts_s, b.cuts_s])
    edges_s = np.unique(pieces_s.round(6))
    middles_s = (edges_s[:-1] + edges_s[1:])[:, None] / 2
    is_burning = ((middles_s > pieces_s[:, 0]) & (middles_s < pieces_s[:, 1])).any(axis=1)
    return np.column_stack([edges_s[:-1], edges_s[1:]])[is_burning]
