"""The least distance between any two craft, in continuous time."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from covey_flight.arrays import Array, Indices, norm, unit

_FRACTIONS = np.linspace(0, 1, 33)[:, None]
_HERMITE = np.hstack(
    [
        (1 + 2 * _FRACTIONS) * (1 - _FRACTIONS) ** 2,
        _FRACTIONS * (1 - _FRACTIONS) ** 2,
        _FRACTIONS**2 * (3 - 2 * _FRACTIONS),
        _FRACTIONS**2 * (_FRACTIONS - 1),
    ]
)
_FEW = 6  # craft, for which trying every pair is quicker than a tree in each step
_AT_ONCE = 20_000  # pairs and steps


class Approach(NamedTuple):
    distance_m: float
    t_s: float
    pair: tuple[int, int]


def closest_approaches(times_s: Array, states: Array, judged_from_s: Array | None = None) -> list[Approach]:
    """The closest in each step, with each path taken as a cubic. `states` is by time and craft.

    With `judged_from_s`, each pair counts only in the steps that begin at its time or later.
    """
    steps, a, b = _candidates(times_s, states, every=judged_from_s is not None)
    if judged_from_s is not None:
        judged = times_s[steps] >= judged_from_s[a, b]
        steps, a, b = steps[judged], a[judged], b[judged]
    distances_m, when_s = np.empty(len(steps)), np.empty(len(steps))
    for first in range(0, len(steps), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        k, step_s = steps[part], np.diff(times_s)[steps[part]]
        begin, end = (states[knot, a[part]] - states[knot, b[part]] for knot in (k, k + 1))
        distances_m[part], fractions = least_distance_m(along_cubic_m(begin, end, step_s))
        when_s[part] = times_s[k] + fractions * step_s
    order = np.lexsort((distances_m, steps))
    best = order[np.flatnonzero(np.diff(steps[order], prepend=-1))]
    pairs = zip(a[best].tolist(), b[best].tolist(), strict=True)
    return list(map(Approach, distances_m[best].tolist(), when_s[best].tolist(), pairs))


def along_cubic_m(begin: Array, end: Array, step_s: Array) -> Array:
    """For each row, points spread evenly over the step between two states."""
    lever_s = step_s[:, None]
    return _HERMITE @ np.stack(
        [begin[:, :3], lever_s * begin[:, 3:], end[:, :3], lever_s * end[:, 3:]], axis=1
    )


def least_distance_m(points_m: Array) -> tuple[Array, Array]:
    """Of each row's chain of points from the origin, and the share of the way along at which it falls."""
    offsets_m, shares = nearest_on_segments_m(points_m[:, :-1], points_m[:, 1:])
    distances_m = norm(offsets_m)
    rows, links = np.arange(len(points_m)), distances_m.argmin(axis=1)
    return distances_m[rows, links], (links + shares[rows, links]) / distances_m.shape[1]


def nearest_on_segments_m(begin_m: Array, end_m: Array) -> tuple[Array, Array]:
    """The point of each segment that is nearest to the origin, and its share of the way."""
    chord_m = end_m - begin_m
    shares = (-np.einsum("...i,...i->...", begin_m, chord_m) / np.maximum(norm(chord_m) ** 2, 1e-30)).clip(
        0, 1
    )
    return begin_m + shares[..., None] * chord_m, shares


def _candidates(times_s: Array, states: Array, every: bool) -> tuple[Indices, Indices, Indices]:
    """The steps and pairs that may hold each step's closest approach."""
    count, steps = states.shape[1], np.arange(len(times_s) - 1)
    if count <= _FEW or every or not len(steps):
        a, b = np.triu_indices(count, 1)
        return np.repeat(steps, len(a)), np.tile(a, len(steps)), np.tile(b, len(steps))
    speeds_m_s = norm(states[..., 3:] - states[..., 3:].mean(axis=1, keepdims=True)).max(axis=1)
    travel_m = 3 * np.maximum(speeds_m_s[:-1], speeds_m_s[1:]) * np.diff(times_s)
    found = []
    for step in steps:
        tree = cKDTree(states[step, :, :3])
        nearest_m = tree.query(states[step, :, :3], k=2)[0][:, 1].min() + 1e-6
        pairs = tree.query_pairs(nearest_m + travel_m[step], output_type="ndarray")
        begin, end = (
            states[knot].take(pairs[:, 0], axis=0) - states[knot].take(pairs[:, 1], axis=0)
            for knot in (step, step + 1)
        )
        found.append(pairs[_lower_bounds_m(begin, end, times_s[step + 1] - times_s[step]) <= nearest_m])
    a, b = np.concatenate(found).T
    return np.repeat(steps, list(map(len, found))), a, b


def _lower_bounds_m(begin: Array, end: Array, step_s: float) -> Array:
    """On the distance during a step. A cubic stays in the hull of its four Bezier points."""
    towards = unit(begin[:, :3])
    first_m, last_m = (np.einsum("ni,ni->n", each[:, :3], towards) for each in (begin, end))
    out_m, in_m = (step_s / 3 * np.einsum("ni,ni->n", each[:, 3:], towards) for each in (begin, end))
    return np.min([first_m, first_m + out_m, last_m - in_m, last_m], axis=0)
