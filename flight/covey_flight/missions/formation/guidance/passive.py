"""Passive safety: a craft may lose its thrust at any instant, and still miss all others for an orbit.

A cut-off during a step leaves the craft on the line between the two coasts that begin at the ends of that step (after
Breger and How, 2008). So each step that burns sweeps a strip through space and time, and no other craft's path may come
near any strip. Where one does, the strip's nearest line is held beyond a plane, by both of its ends:

    n' (coast(t) - other(t)) >= distance,      coast(t) = F(t, k) x[k] + what the linear model misses

which is one linear row on the state at each of the step's two knots.

A craft in a hold keeps its own strips clear of the others' deadbands in this way. The ground checks a manoeuvre's strips
here too, step by step and on the whole model, though `few_burns` has planned them on a coarser one.
"""

import copy
import functools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, Indices, nearest_on_chords, norm, unit
from covey_flight.missions.formation.guidance.law import Situation
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, Trajectory, propagate
from covey_flight.missions.formation.guidance.program import BREACH_PRICE, Floors
from covey_flight.missions.formation.guidance.separation import Spacing, clearances_m
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of
from covey_flight.missions.formation.track import ReferenceTrack

_DEFECT_PASSES = 2  # the second moves a coast by millimetres
# The line of one step's cut-offs sags by up to this, times the burn and the step: no entry of Hill's
# velocity-to-velocity matrix exceeds seven, and a parabola sags by an eighth.
_SAG = 7 / 8
_ZOOMS, _SAMPLES = 3, np.linspace(-1, 1, 9)  # each zoom narrows the time of closest approach fourfold
_SAME_ENCOUNTER_RAD = 0.3
_MAX_ROUNDS = 10  # an answer that still meets new strips after these has planes that contradict one another
_PLANNING_TOLERANCE = 0.2  # the share of the margin by which a path may fall short


class Encounter(NamedTuple):
    clearance_m: float  # the distance, less the strip's sag
    strip: int
    step: int
    share: float  # of that step
    normal: Array  # from the other craft towards the strip
    ends_m: Array  # of the strip's nearest line, from the other craft


class CutOffs:
    """A path's strips. Strip i lies between coasts i and i + 1, and the last coast is the path itself."""

    def __init__(self, path: Trajectory) -> None:
        grid, burns = path.model.grid, np.flatnonzero(path.burning)
        an_orbit_after = grid.times_s.searchsorted(grid.times_s[path.first : path.last + 1] + grid.period_s)
        an_orbit_after = an_orbit_after.clip(max=path.model.last)
        self.path = path.between(path.first, int(an_orbit_after[-1]))  # with the coast after its end
        self.steps, self.until = path.first + burns, an_orbit_after[burns + 1]
        self._idle_until = int(an_orbit_after[0])
        self.sag_m = _SAG * norm(path.acceleration_m_s2[burns]) * path.steps_s[burns] ** 2

    @functools.cached_property
    def coasts(self) -> Array:
        """The states, by coast and knot."""
        path, model = self.path, self.path.local_model
        steps = np.arange(path.first, path.last)
        alive = (np.arange(path.first, path.last + 1) <= self.until[:, None])[..., None]
        # Built by axis and then turned, so that successive steps lie side by side in memory.
        undone_m_s2 = (-path.acceleration_m_s2.T.copy() * (steps >= self.steps[:, None, None])).swapaxes(1, 2)
        departures = alive * model.linear(path.first, np.zeros(6), undone_m_s2)
        for _ in range(_DEFECT_PASSES):
            missed_m_s2 = model.departure_m_s2(path.first, path.states, departures, path.drag_m2_kg)
            departures = alive * model.linear(path.first, np.zeros(6), undone_m_s2 + missed_m_s2)
        by_axis = np.concatenate([departures.swapaxes(1, 2), np.zeros((1, 6, len(path.states)))])
        return (by_axis + path.states.T).swapaxes(1, 2)

    def seen_from(self, model: RelativeModel) -> "CutOffs":
        """On the grid of a later leg, for as long as the coasts last into it. Between knots each is a cubic."""
        own_s, later = self.path.model.times_s, copy.copy(self)

        def knots_by(knots: Indices | int) -> Indices:
            return (model.times_s.searchsorted(own_s[knots], "right") - 1).clip(model.first, model.last)

        times_s = model.times_s[model.first : knots_by(self.path.last) + 1]
        step = (own_s.searchsorted(times_s, "right") - 1).clip(self.path.first, self.path.last - 1)
        h = (own_s[step + 1] - own_s[step])[:, None]
        s = (times_s - own_s[step])[:, None] / h
        before, after = self.coasts[:, step - self.path.first], self.coasts[:, step + 1 - self.path.first]
        (p, v), (q, w) = np.split(before, 2, axis=2), np.split(after, 2, axis=2)
        square, cube = 3 * (q - p) - h * (2 * v + w), 2 * (p - q) + h * (v + w)
        positions_m, velocities_m_s = (
            p + s * (h * v + s * (square + s * cube)),
            v + s * (2 * square + 3 * s * cube) / h,
        )
        later.coasts = np.concatenate([positions_m, velocities_m_s], axis=2)
        later.path = Trajectory(
            model, model.first, np.zeros((len(times_s) - 1, 3)), later.coasts[-1], self.path.drag_m2_kg
        )
        later.steps, later.until = np.full(len(self.steps), model.first - 1), knots_by(self.until)
        later._idle_until = int(knots_by(self._idle_until))
        return later

    def idle_clearance_m(self, other: Trajectory, knot: int) -> float:
        """From a knot on, of the coast from the path's start, which lasts for an orbit whatever is planned."""
        idle = replace(self.path, states=self.coasts[0]).between(self.path.first, self._idle_until)
        return least_clearance_m(idle, other, knot)

    def encounters(self, other: Trajectory, within_m: float, from_knot: int = 0) -> list[Encounter]:
        """The closest approach of each pass of `other` by the strips, nearest first."""
        first, last = max(self.path.first, other.first, from_knot), min(self.path.last, other.last)
        if first >= last or not len(self.steps):
            return []
        own = self.coasts[:, first - self.path.first : last + 1 - self.path.first]
        offsets = own - other.states[first - other.first : last + 1 - other.first]
        steps, steps_s = np.arange(first, last), self.path.model.steps_s[first:last]
        distances_m, speeds_m_s = (
            norm(nearest_on_chords(offsets[:-1, :, :3], np.diff(offsets[:, :, :3], axis=0))),
            norm(offsets[..., 3:]),
        )
        travel_m = np.maximum(speeds_m_s[:-1], speeds_m_s[1:])
        travel_m = np.maximum(travel_m[:, :-1], travel_m[:, 1:]) * steps_s
        least_m = (distances_m[:, :-1] + distances_m[:, 1:] - travel_m) / 2 - self.sag_m[:, None]
        alive = (steps > self.steps[:, None]) & (steps < self.until[:, None])
        strips, at = np.nonzero(alive & (least_m < within_m))
        if not len(strips):
            return []
        sides = strips[:, None] + np.arange(2)
        shares, ends_m = _closest(offsets[sides, at[:, None]], offsets[sides, at[:, None] + 1], steps_s[at])
        nearest_m = nearest_on_chords(ends_m[:, 0], ends_m[:, 1] - ends_m[:, 0])
        clearances, times_s = norm(nearest_m) - self.sag_m[strips], self.path.model.times_s[first + at]
        same_s = _SAME_ENCOUNTER_RAD / self.path.model.mean_motion_rad_s
        found, open_m = [], np.where(clearances < within_m, clearances, np.inf)
        while open_m.min() < np.inf:
            i = int(open_m.argmin())
            normal = unit(nearest_m[i] + 1e-9)
            found.append(
                Encounter(
                    float(clearances[i]),
                    int(strips[i]),
                    first + int(at[i]),
                    float(shares[i]),
                    normal,
                    ends_m[i],
                )
            )
            open_m[
                (np.abs(times_s - times_s[i]) <= max(same_s, steps_s[at[i]]))
                & (np.abs(strips - strips[i]) <= 2)
            ] = np.inf
        return found


_cut_offs: weakref.WeakKeyDictionary[Trajectory, CutOffs] = weakref.WeakKeyDictionary()


def least_clearance_m(a: Trajectory, b: Trajectory, from_knot: int) -> float:
    """Until the shorter path ends."""
    last = min(a.last, b.last)
    return (
        float(clearances_m(a.between(from_knot, last), b.between(from_knot, last)).min())
        if from_knot < last
        else np.inf
    )


def cut_offs(path: Trajectory) -> CutOffs:
    """Kept for as long as the path is."""
    if path not in _cut_offs:
        _cut_offs[path] = CutOffs(path)
    return _cut_offs[path]


def earlier_paths(
    model: RelativeModel, track: ReferenceTrack, paths: Mapping[str, EncodedTrajectory]
) -> dict[str, Trajectory]:
    """Stand-ins on this model for the paths of an earlier manoeuvre: each has no steps, and that path's strips."""
    found = {name: propagate(model_of(track, each.first), each) for name, each in paths.items()}
    for name, path in found.items() if track != model.track else ():
        strips = cut_offs(path).seen_from(model)
        found[name] = strips.path.between(model.first, model.first)
        _cut_offs[found[name]] = strips
    return found


def cut_off_clearance_m(owner: Trajectory, other: Trajectory, within_m: float, from_knot: int = 0) -> float:
    """The least distance of one path's strips from another path, if it is within this."""
    strips = cut_offs(owner)
    found = strips.encounters(cut_offs(other).path, within_m, from_knot)
    return min((each.clearance_m + float(strips.sag_m[each.strip]) for each in found), default=np.inf)


def tell_if_unsafe(now: Situation, shortfall_m: float) -> None:
    """Of the plan that a craft has just adopted."""
    if shortfall_m > 0:
        now.counters["replans_not_passively_safe"] += 1
        now.event(
            f"its plan is not passively safe: a cut-off could come {shortfall_m:.1f} m too near", "warning"
        )


@dataclass
class PassiveLimit:
    """In a hold: one craft's strips against the others' deadbands. It is a `Limit`."""

    spacing: Spacing
    others: Sequence[Trajectory]
    _rounds: int = 0  # of rows given to one program

    def shortfall_m(self, path: Trajectory) -> float:
        """Against the others' slots, and the passive distance itself."""
        passive_m = self.spacing.passive_m
        least_m = min((cut_off_clearance_m(path, other, passive_m) for other in self.others), default=np.inf)
        return max(passive_m - least_m, 0.0)

    def __call__(self, path: Trajectory, is_guess: bool) -> Floors:
        self._rounds = 0 if is_guess else self._rounds
        if self._rounds >= _MAX_ROUNDS:
            return Floors.join([])
        beyond_m = self.spacing.passive_m if is_guess else -_PLANNING_TOLERANCE * self.spacing.margin_m / 2
        rows = [
            row
            for other in self.others
            for each, wanted_m in self._near(path, other, beyond_m)
            for row in _rows_for_strip(path, each, wanted_m)
        ]
        if not (rows := [row for row in rows if row[0] > path.first]):
            return Floors.join([])
        self._rounds += 1
        knots, directions, floors_m = map(np.array, zip(*rows, strict=True))
        return Floors(knots, directions, floors_m, np.full(len(rows), BREACH_PRICE))

    def _near(self, owner: Trajectory, other: Trajectory, beyond_m: float) -> list[tuple[Encounter, float]]:
        """The encounters that come within the distance wanted and `beyond_m` more, each with that distance."""
        spacing, strips, passing = self.spacing, cut_offs(owner), cut_offs(other).path
        extra_m = 0.75 * spacing.margin_m + spacing.tube_m
        found = strips.encounters(passing, spacing.passive_m + extra_m + beyond_m)
        if found and passing.first <= owner.last:
            # No plan can part two slots, or a slot from the coast of a craft that never starts.
            fixed_m = min(
                least_clearance_m(strips.path, passing, owner.last),
                strips.idle_clearance_m(passing, owner.last),
            )
            extra_m = float(np.clip((fixed_m - spacing.passive_m) * 0.9, spacing.margin_m / 2, extra_m))
        wanted_m = spacing.passive_m + extra_m
        return [(each, wanted_m) for each in found if each.clearance_m < wanted_m + beyond_m]


def _rows_for_strip(
    path: Trajectory, encounter: Encounter, wanted_m: float
) -> list[tuple[int, Array, float]]:
    strips, rows = cut_offs(path), []
    around: Indices = encounter.step + np.arange(2)
    for end, offset_m in enumerate(encounter.ends_m):
        knot = int(strips.steps[encounter.strip]) + end
        before, after = encounter.normal @ strips.path.local_model.carry(knot, around)[:, :3]
        direction = before + encounter.share * (after - before)
        short_m = wanted_m + strips.sag_m[encounter.strip] - encounter.normal @ offset_m
        rows.append((knot, direction, direction @ path.states[knot - path.first] + short_m))
    return rows


def _closest(before: Array, after: Array, steps_s: Array) -> tuple[Array, Array]:
    """For lines whose two ends each fly a cubic through a step: when each is nearest to the origin, and its ends then."""
    lever_s, rows = steps_s[:, None, None], np.arange(len(steps_s))
    terms = np.stack(
        [before[..., :3], lever_s * before[..., 3:], after[..., :3], lever_s * after[..., 3:]], axis=1
    )
    best = np.full(len(steps_s), 0.5)
    for zoom in range(_ZOOMS):
        s = (best[:, None] + _SAMPLES / 2 / 4**zoom).clip(0, 1)
        hermite = np.stack(
            [(1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s * s * (3 - 2 * s), s * s * (s - 1)], axis=-1
        )
        ends_m = (hermite @ terms.reshape(-1, 4, 6)).reshape(*s.shape, 2, 3)
        nearest = norm(nearest_on_chords(ends_m[:, :, 0], ends_m[:, :, 1] - ends_m[:, :, 0])).argmin(axis=1)
        best = s[rows, nearest]
    return best, ends_m[rows, nearest]
