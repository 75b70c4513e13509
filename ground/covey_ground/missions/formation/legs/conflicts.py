"""Which of many paths come near each other."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from covey_flight.arrays import Array, Indices, norm, unit
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import Spacing

Pair = tuple[int, int]

_STRIDE = 3  # steps that are searched as one
_BLOCK = 20 * _STRIDE  # steps that are gathered from all paths at once


def pairs_within(paths: Sequence[Trajectory], distance_m: float, known: Collection[int] = ()) -> list[Pair]:
    """Every pair that comes within the distance at any time, and a few that do not; but none of two `known` paths."""
    found, wanted = [np.zeros((0, 2), np.int64)], ~np.isin(np.arange(len(paths)), list(known))
    for points in _control_points(paths) if wanted.any() else ():
        centres = (points[:, 0] + points[:, -1]) / 2
        radii = norm(points - centres[:, None]).max(axis=1)
        tree = cKDTree(centres, balanced_tree=False, compact_nodes=False)  # it serves one query
        pairs = tree.query_pairs(distance_m + 2 * radii.max(), output_type="ndarray")
        pairs = pairs[wanted[pairs[:, 0]] | wanted[pairs[:, 1]]]
        (a, b), apart_m = pairs.T, _differences(centres, pairs)
        maybe = norm(apart_m) < distance_m + radii[a] + radii[b]
        # Neighbours move alike, so the plane between them tells far more than their two balls do.
        gaps_m = (_differences(points, pairs[maybe]) @ unit(apart_m[maybe])[..., None])[..., 0]
        found.append(pairs[maybe][(gaps_m < distance_m).any(axis=1)])
    codes = np.unique(np.concatenate(found) @ [len(paths), 1])
    return [divmod(code, len(paths)) for code in codes.tolist()]


def _differences(values: Array, pairs: Indices) -> Array:
    return values.take(pairs[:, 0], axis=0) - values.take(pairs[:, 1], axis=0)


def _control_points(paths: Sequence[Trajectory]) -> Iterator[Array]:
    """For each stride in turn, those of every path."""
    for first in range(0, len(paths[0].hull), _BLOCK):
        hulls = np.array([path.hull[first : first + _BLOCK] for path in paths])
        hulls -= hulls.mean(axis=0)  # motion that all share brings no pair closer
        for step in range(0, hulls.shape[1], _STRIDE):
            yield hulls[:, step : step + _STRIDE].reshape(len(paths), -1, 3)


def neighbour_lists(paths: Sequence[Trajectory], distance_m: float) -> list[list[int]]:
    if distance_m == np.inf:
        return [[b for b in range(len(paths)) if b != a] for a in range(len(paths))]
    near: list[list[int]] = [[] for _ in paths]
    for a, b in pairs_within(paths, distance_m):
        near[a].append(b)
        near[b].append(a)
    return near


def conflicts(
    paths: Sequence[Trajectory], spacing: Spacing, known: Collection[int] = ()
) -> dict[Pair, float]:
    """The pairs that are not safe, with their shortfall in metres. Pairs of two `known` paths are left out."""
    berth_m = max((path.berth_m for path in paths), default=0.0)
    near = pairs_within(paths, spacing.safe_m + 2 * (spacing.margin_m + berth_m), known)
    shortfalls = {(a, b): spacing.shortfall_m(paths[a], paths[b]) for a, b in near}
    return {pair: shortfall_m for pair, shortfall_m in shortfalls.items() if shortfall_m > 0}
