"""The chance that a flight of agreed burns breaks the passive distance, by simulating every craft's closed loop.

A flight breaks it if any cut-off, at a planned burn or at a trim, or the coast after the end, comes inside it. Only the
samples that the margins show to be within reach are looked at, so the cost grows with the encounters and not the pairs.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from covey_flight.arrays import Array, Mask, nearest_on_chords, norm
from covey_flight.missions.formation.guidance.few_burns.encounters import shared_cuts_s
from covey_flight.missions.formation.guidance.few_burns.feedback import Feedback, Window
from covey_flight.missions.formation.guidance.few_burns.sweep import (
    BurnSweep,
    Strips,
    dragged_m,
    rows_between,
    sweep_of,
)
from covey_flight.missions.formation.guidance.few_burns.turns import HEED, reaches
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules

_SIGMAS = 5.0  # beyond which a sample cannot matter
_FEWEST_FLIGHTS, _MISSES_TO_SEE = 1000, 10  # so many flights that the risk allowed would break this many
# Of the distance, that a line may travel between two instants; a pass then seems 1% too wide at most.
_FINENESS = 0.3
_MOST_INSTANTS = 12  # between two samples


class Odds(msgspec.Struct, frozen=True):
    passive_risk: float
    arrival_risk: float  # that any craft ends outside its tolerances
    worst_pair: tuple[str, str] | None = None  # the first loses its thrust


class Nearness:
    """For each path, those that come near its strips, or whose strips come near it. Only new paths are measured."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._is_near = rules, dict[tuple[Trajectory, Trajectory], bool]()

    def lists(self, paths: list[Trajectory]) -> list[list[int]]:
        known, rules = self._is_near, self._rules
        for a, path in enumerate(paths):
            new = [other for other in paths[a + 1 :] if (path, other) not in known]
            found = reaches(path, sweep_of(path, rules), new, rules, is_whole=True)
            known |= {(path, other): reach < HEED for other, reach in zip(new, found, strict=True)}
        self._is_near = {pair: known[pair] for pair in itertools.combinations(paths, 2)}
        near: list[list[int]] = [[] for _ in paths]
        for a, b in itertools.combinations(range(len(paths)), 2):
            if known[paths[a], paths[b]]:
                near[a].append(b)
                near[b].append(a)
        return near


class _Scatter(NamedTuple):
    """Strips, and how the two ends of each depart from them in each flight."""

    strips: Strips
    constants: Array  # by strip, end and flight
    free_s: Array  # by strip: since when drag has had its way
    drags_m_s2: Array


class _Craft:
    def __init__(self, path: Trajectory, rules: Rules, windows: list[Window], count: int, seed: int) -> None:
        self.sweep: BurnSweep = sweep_of(path, rules)
        self._samples, burns = self.sweep.samples, self.sweep.burns
        self.arrives: Mask = np.ones(count, bool)
        self.cuts_s, self._chances = self.sweep.cuts_s, burns
        self._before = self._after = np.zeros((len(burns), count, 6))
        self._drags_m_s2 = np.zeros(count)
        if len(burns):
            feedback = Feedback(self._samples, burns, rules, windows)
            flights, self._chances = feedback.flights(count, seed), feedback.chances
            self._before, self._after, self._drags_m_s2 = flights
            self.arrives = feedback.misses(flights).max(axis=1) < 1
            trims_s = np.column_stack([self._chances.from_s, self._chances.until_s])[feedback.is_trim]
            self.cuts_s = np.vstack([self.cuts_s, trims_s])

    def departures(self, times_s: Array) -> Array:
        """Of the constants, with one more axis for the flights."""
        chances = self._chances
        if not len(chances):
            return np.zeros((*times_s.shape, len(self._drags_m_s2), 6))
        chance = (chances.from_s.searchsorted(times_s, "right") - 1).clip(0)
        shares = ((times_s - chances.from_s[chance]) / chances.spans_s[chance]).clip(0, 1)[..., None, None]
        return self._before[chance] + shares * (self._after[chance] - self._before[chance])

    def cut_off(self, cuts_s: Array) -> _Scatter:
        return _Scatter(self.sweep.strips(cuts_s), self.departures(cuts_s), cuts_s[:, 1], self._drags_m_s2)

    def after_the_end(self) -> _Scatter:
        samples = self._samples
        index = rows_between(np.array([samples.end]), np.array([len(samples.times_s) - 1]))
        ends_s = np.full((1, 2), samples.end_s)
        return _Scatter(self.sweep.path(index), self.departures(ends_s), ends_s[:, 1], self._drags_m_s2)

    def scattered_m(self, scatter: _Scatter | None, row: int, sample: Array) -> Array:
        """By end, sample, flight and axis: how far it is from its strip, or with none from its path."""
        samples, times_s = self._samples, self._samples.times_s[sample]
        seen = samples.to_position[:, sample].transpose(1, 2, 0)
        constants = scatter.constants[row][:, None] if scatter else self.departures(times_s)[None]
        dragged = dragged_m(samples, 1.0, times_s - (scatter.free_s[row] if scatter else samples.end_s))
        return constants @ seen + dragged.T[:, None] * self._drags_m_s2[:, None]


def odds_of(
    paths: Mapping[str, Trajectory],
    windows: Mapping[str, list[Window]],
    near: list[list[int]],
    rules: Rules,
    risk: float,
) -> Odds:
    """`risk` is the least that must be told from none."""
    assert rules.burns is not None
    count, names = max(_FEWEST_FLIGHTS, math.ceil(_MISSES_TO_SEE / risk)), list(paths)
    if not rules.burns.errors.are_any:
        return Odds(0.0, 0.0)
    craft = [
        _Craft(paths[name], rules, windows.get(name, []), count, 1 + seed) for seed, name in enumerate(names)
    ]
    breaks, blame = np.zeros(count, bool), Counter[tuple[str, str]]()
    for a, own in enumerate(craft if rules.spacing.passive_m else ()):
        scatters = [own.cut_off(own.cuts_s)] if len(own.cuts_s) else []
        ended = own.after_the_end()
        for b, other in enumerate(craft):
            pairs: list[tuple[_Scatter, _Scatter | None]] = [
                (each, None) for each in scatters if b in near[a]
            ]
            pairs += [(ended, None)] if a < b else []
            if (
                a < b
                and b in near[a]
                and rules.burns.all_cut_offs
                and len(cuts_s := shared_cuts_s(own.sweep, other.sweep))
            ):
                pairs.append((own.cut_off(cuts_s), other.cut_off(cuts_s)))
            free_s = own.sweep.samples.knots_s[
                np.count_nonzero(rules.spacing.excused_m(paths[names[a]], paths[names[b]]))
            ]
            for broken in (each for pair in pairs for each in _broken(own, other, *pair, free_s)):
                breaks |= broken
                blame[names[a], names[b]] = max(blame[names[a], names[b]], int(broken.sum()))
    arrive = np.logical_and.reduce([each.arrives for each in craft])
    return Odds(
        float(breaks.mean()), float(1 - arrive.mean()), blame.most_common(1)[0][0] if breaks.any() else None
    )


def _broken(
    own: _Craft, other: _Craft, mine: _Scatter, theirs: _Scatter | None, free_s: float
) -> Iterator[Mask]:
    """By flight, for each strip that comes within reach. With no strips of its own, the other is on its path."""
    distance_m, times_s = own.sweep.passive_m, own.sweep.samples.times_s
    strips, passing = mine.strips, theirs.strips if theirs else other.sweep.path(mine.strips.sample)
    begin_m, chord_m = strips.begin_m - passing.begin_m, strips.chord_m - passing.chord_m
    axes_m = distance_m + _SIGMAS * np.sqrt(strips.variances_m2 + passing.variances_m2)
    nearest = nearest_on_chords(*(np.moveaxis(each / axes_m, 0, -1) for each in (begin_m, chord_m)))
    travel = norm(np.diff(nearest, axis=1))
    is_near = (norm(nearest[:, :-1]) + norm(nearest[:, 1:]) - travel) / 2 < 1
    is_near &= (np.diff(strips.sample) > 0) & (times_s[strips.sample[:, :-1]] >= free_s)
    for row in np.flatnonzero(is_near.any(axis=1)).tolist():
        steps = np.flatnonzero(is_near[row])
        at = np.union1d(steps, steps + 1)
        sample, before = strips.sample[row, at], at.searchsorted(steps)
        ends_m = np.array([begin_m[:, row, at].T, (begin_m + chord_m)[:, row, at].T])[:, :, None]
        ends_m = ends_m + own.scattered_m(mine, row, sample) - other.scattered_m(theirs, row, sample)
        moved_m = ends_m[:, before + 1] - ends_m[:, before]
        count = min(
            math.ceil(float(norm(moved_m[:, :, 0]).max()) / (_FINENESS * distance_m) + 1e-9), _MOST_INSTANTS
        )
        for share in np.linspace(0, 1, count + 1):
            now_m = ends_m[:, before] + share * moved_m
            yield norm(nearest_on_chords(now_m[0], now_m[1] - now_m[0])).min(axis=0) < distance_m
