"""Everywhere that a craft could be: on its path, or on the coast after losing its thrust at any instant.

A cut-off during a short piece of a burn leaves the craft on the line between the coasts from the two ends of that piece
(after Breger and How, 2008). So each piece sweeps a strip, for an orbit. Each point has a variance on each LVLH axis:
that of the closed loop, of the burn's own error so far, and of the drag since the cut-off.

Arrays of positions have the axis first, since sums over a short last axis are slow.
"""

import functools
import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, Indices, norm
from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence, Samples
from covey_flight.missions.formation.guidance.few_burns.feedback import Feedback, Window
from covey_flight.missions.formation.guidance.passive import cut_offs
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules

_FLIGHTS = 64  # from which the margins come
_SAG_SHARE = 0.01  # of the passive distance, by which the cut-offs of one piece may lie off their line
_BERTH_SIGMAS = 3
_MOST_PIECES = 8  # of one burn


class Strips(NamedTuple):
    """Lines that move, each through its own samples. A path is a strip with no width."""

    sample: Indices  # by strip; the last is repeated to fill a row
    begin_m: Array  # one end of the line, by axis, strip and sample
    chord_m: Array  # from there to the other
    variances_m2: Array

    def taken(self, rows: Indices) -> "Strips":
        return Strips(self.sample[rows], *(each[:, rows] for each in self[1:]))


def stacked(parts: Sequence[Strips]) -> Strips:
    width = max(part.sample.shape[1] for part in parts)
    filled = [
        part
        if part.sample.shape[1] == width
        else [each[..., np.arange(width).clip(max=part.sample.shape[1] - 1)] for each in part]
        for part in parts
    ]
    sample, *others = (np.concatenate(each, axis=-2) for each in zip(*filled, strict=True))
    return Strips(sample, *others)


def rows_between(first: Indices, last: Indices) -> Indices:
    """Of samples, as in `Strips.sample`."""
    return np.minimum(
        first[:, None] + np.arange(max(int((last - first).max(initial=0)) + 1, 3)), last[:, None]
    )


class BurnDispersion(NamedTuple):
    """It changes little as burns are moved, so that of one sequence serves for those near it."""

    path_m2: Array  # by axis and sample
    times_s: Array  # of the burns
    coasts_m2: Array  # by axis, burn and sample: of the coast from just before each
    trimmed_m2: Array  # likewise: the most of any coast from a trim just before or after it
    along: Array  # one sigma of each burn's error, as a share of it
    across: float
    drag_m_s2: float
    lasts_s: float  # from the end of a burn until its error is trimmed
    miss: float  # on arrival: the root mean square, as a share of the tolerance

    @classmethod
    def none(cls, samples: Samples, sigma_m: float = 0.0) -> "BurnDispersion":
        none_m2 = np.zeros((3, 1, len(samples.times_s)))
        return cls(none_m2[:, 0] + sigma_m**2, np.zeros(1), none_m2, none_m2, np.zeros(1), 0.0, 0.0, 0.0, 0.0)

    @classmethod
    def of(cls, samples: Samples, feedback: Feedback) -> "BurnDispersion":
        flights, chances, planned = feedback.flights(_FLIGHTS), feedback.chances, ~feedback.is_trim
        before, after = (each.swapaxes(1, 2) @ each / _FLIGHTS for each in flights[:2])
        so_far = np.concatenate([before[:1], after])[chances.times_s.searchsorted(samples.times_s)]
        seen, drag_m_s2 = samples.to_position, float(flights.drags_m_s2.std())
        path_m2 = np.einsum("ati,ati->at", np.einsum("atj,tij->ati", seen, so_far), seen)
        path_m2 += dragged_m(samples, drag_m_s2, samples.times_s - samples.end_s) ** 2
        coasts_m2 = ((seen[:, None] @ before[planned]) * seen[:, None]).sum(axis=-1)
        of_trims_m2 = ((seen[:, None] @ after) * seen[:, None]).sum(axis=-1) * ~planned[:, None]
        edges = np.concatenate([[0], np.flatnonzero(planned), [len(planned)]])
        around = zip(edges[:-2], edges[2:], strict=True)
        trimmed_m2 = np.stack([of_trims_m2[:, first:last].max(axis=1) for first, last in around], axis=1)
        along, across = feedback.error_shares
        miss = float(np.sqrt(np.square(feedback.misses(flights)).mean(axis=0)).max())
        delay_s = feedback.timing.delay_s
        return cls(
            path_m2,
            chances.times_s[planned],
            coasts_m2,
            trimmed_m2,
            along[planned],
            across,
            drag_m_s2,
            delay_s,
            miss,
        )


def dragged_m(samples: Samples, drag_m_s2: float, ages_s: Array) -> Array:
    """By axis: the secular part of Hill's answer to a steady push along the track."""
    ages_s = ages_s.clip(0)
    return drag_m_s2 * np.array([2 * ages_s / samples.mean_motion_rad_s, -1.5 * ages_s**2, 0 * ages_s])


class CoastDefects(NamedTuple):
    """What the linear model misses on the coast before each burn, beyond what it misses on the path.

    Over an orbit that can be metres. A coast with other constants gets the defect of the nearest point of this chain.
    """

    chain: Array  # the constants of each coast, and last the path's
    defects_m: Array  # by axis, coast and sample

    @classmethod
    def of(cls, whole: Trajectory, sweep: "BurnSweep") -> "CoastDefects":
        samples, burns, model = sweep.samples, sweep.burns, whole.model
        chain = samples.constants(burns, np.append(burns.from_s, samples.end_s))
        defects_m = np.zeros((3, len(chain), len(samples.knots)))
        for burn, (from_s, until_s) in enumerate(zip(burns.from_s, burns.until_s, strict=True)):
            first = max(int(model.times_s.searchsorted(from_s + 1e-6)) - 1, whole.first)
            last = samples.knots[
                samples.times_s.searchsorted(until_s + samples.horizon_s).clip(max=len(samples.knots) - 1)
            ]
            idle_m_s2 = np.zeros((last - first, 3))
            coast = model.nonlinear(first, whole.states[first - whole.first], idle_m_s2, whole.drag_m2_kg)
            at = np.flatnonzero((samples.knots >= first) & (samples.knots <= last))
            constants = samples.constants(burns, model.times_s[[first]])[0]
            linear_m = sweep.base_m[:, at] + samples.to_position[:, at] @ constants
            defects_m[:, burn, at] = coast[samples.knots[at] - first, :3].T - linear_m
            defects_m[:, burn, at[-1] :] = defects_m[:, burn, at[-1], None]
        return cls(chain, defects_m)

    def at(self, samples: Samples, constants: Array, sample: Indices) -> Array:
        """For the constants of one cut-off on each row of samples."""
        metres = (samples.to_end.T / np.repeat([1.0, samples.mean_motion_rad_s], 3)).T
        links, offsets = (
            np.diff(self.chain, axis=0) @ metres.T,
            (constants[:, None] - self.chain[:-1]) @ metres.T,
        )
        shares = ((offsets * links).sum(axis=-1) / (np.square(links).sum(axis=-1) + 1e-30)).clip(0, 1)
        link = norm(offsets - shares[..., None] * links).argmin(axis=1)
        before_m, after_m = (self.defects_m[:, link[:, None] + end, sample] for end in (0, 1))
        return before_m + shares[np.arange(len(link)), link, None] * (after_m - before_m)


@dataclass(frozen=True, eq=False)
class BurnSweep:
    samples: Samples
    base_m: Array  # the positions with no burn, by axis and sample
    base_end: Array  # likewise the last state
    burns: BurnSequence
    dispersion: BurnDispersion
    passive_m: float
    defects: CoastDefects | None = None

    @classmethod
    def of(
        cls, path: Trajectory, rules: Rules, burns: BurnSequence | None = None, windows: Sequence[Window] = ()
    ) -> "BurnSweep":
        """A path that is not a manoeuvre's own has no burns that count, and strays by its berth at most."""
        assert rules.burns is not None
        model, times_s = path.model, path.model.times_s[path.first : path.last + 1]
        whole = path.between(path.first, model.last if rules.spacing.passive_m else path.last)
        samples = Samples.along(whole, path.last)
        if burns is None:
            burns = BurnSequence.in_steps(times_s, path.acceleration_m_s2 * (not path.berth_m))
        dispersion = BurnDispersion.none(samples, path.berth_m / _BERTH_SIGMAS)
        if len(burns) and rules.burns.errors.are_any:
            dispersion = BurnDispersion.of(samples, Feedback(samples, burns, rules, windows))
        sweep = cls(samples, np.zeros((3, 1)), np.zeros(6), burns, dispersion, rules.spacing.passive_m)
        base_m = whole.positions_m[samples.knots - path.first].T - sweep.path_m
        sweep = replace(sweep, base_m=base_m, base_end=path.states[-1] - sweep.end)
        return (
            replace(sweep, defects=CoastDefects.of(whole, sweep)) if len(burns) and sweep.passive_m else sweep
        )

    @functools.cached_property
    def path_m(self) -> Array:
        constants = self.samples.constants(self.burns, self.samples.times_s)
        return self.base_m + np.einsum("atj,tj->at", self.samples.to_position, constants)

    @functools.cached_property
    def end(self) -> Array:
        constants = np.einsum("bij,bj->i", self.samples.effects(self.burns), self.burns.changes_m_s)
        return self.base_end + self.samples.to_end @ constants

    @functools.cached_property
    def cuts_s(self) -> Array:
        """The two ends of each piece. A line of cut-offs sags by about 0.4 times its burn times its span."""
        burns, ends_s = self.burns, [np.zeros((0, 2))]
        sags_m = 0.4 * norm(burns.changes_m_s) * burns.spans_s
        for from_s, until_s, sag_m in (
            zip(burns.from_s, burns.until_s, sags_m, strict=True) if self.passive_m else ()
        ):
            if sag_m < _SAG_SHARE**2 * self.passive_m / 100 and burns.from_s[0] < from_s < burns.from_s[-1]:
                continue  # its coast is that before the next burn
            count = min(math.ceil(math.sqrt(sag_m / (_SAG_SHARE * self.passive_m)) + 1e-9), _MOST_PIECES)
            ends_s.append(from_s + (until_s - from_s) / count * (np.arange(count)[:, None] + [0, 1]))
        return np.vstack(ends_s)

    def path(self, sample: Indices) -> Strips:
        begin_m = self.path_m[:, sample]
        return Strips(sample, begin_m, np.zeros_like(begin_m), self.dispersion.path_m2[:, sample])

    def strips(self, cuts_s: Array) -> Strips:
        """Each from its cut-offs, until an orbit after them."""
        samples, dispersion, times_s = self.samples, self.dispersion, self.samples.times_s
        last = times_s.searchsorted(cuts_s[:, 1] + samples.horizon_s).clip(max=len(times_s) - 1)
        sample = rows_between(times_s.searchsorted(cuts_s[:, 1]).clip(max=last), last)
        ends = samples.constants(self.burns, cuts_s)
        seen = samples.to_position[:, sample]
        begin_m, end_m = (
            self.base_m[:, sample]
            + np.einsum("apwj,pj->apw", seen, each)
            + (self.defects.at(samples, each, sample) if self.defects else 0.0)
            for each in ends.swapaxes(0, 1)
        )
        like = self._likest(cuts_s[:, 1])
        variances_m2 = dispersion.coasts_m2[:, like[:, None], sample] + self.burn_variances_m2(
            cuts_s[:, 1], seen
        )
        variances_m2 = np.maximum(variances_m2, dispersion.trimmed_m2[:, like[:, None], sample])
        variances_m2 += dragged_m(samples, dispersion.drag_m_s2, times_s[sample] - cuts_s[:, 1:]) ** 2
        return Strips(sample, begin_m, end_m - begin_m, variances_m2)

    def burn_at(self, cuts_s: Array) -> Indices:
        """The last to have begun."""
        return (self.burns.from_s.searchsorted(cuts_s) - 1).clip(0)

    def burn_variances_m2(self, cuts_s: Array, seen: Array) -> Array:
        """From the error of the burn that is cut off, or not yet trimmed. `seen` is F by axis, cut-off and sample."""
        burns, dispersion = self.burns, self.dispersion
        if not (len(burns) and (dispersion.across or dispersion.along.any())):
            return np.zeros(seen.shape[:-1])
        burn = self.burn_at(cuts_s)
        effects = self.samples.effects(burns, cuts_s)[np.arange(len(cuts_s)), burn]
        effects *= (cuts_s < burns.until_s[burn] + dispersion.lasts_s)[:, None, None]
        moved_s, change_m_s, along = (
            seen @ effects,
            burns.changes_m_s[burn],
            dispersion.along[self._likest(cuts_s)],
        )
        across_m2 = (
            np.einsum("apwi,apwi->apw", moved_s, moved_s)
            * (dispersion.across * norm(change_m_s))[:, None] ** 2
        )
        more = (along**2 - dispersion.across**2)[:, None]
        return across_m2 + more * np.einsum("apwi,pi->apw", moved_s, change_m_s) ** 2

    def _likest(self, cuts_s: Array) -> Indices:
        """Of the dispersion's burns."""
        return np.abs(cuts_s[:, None] - self.dispersion.times_s).argmin(axis=1)


_sweeps: weakref.WeakKeyDictionary[Trajectory, BurnSweep] = weakref.WeakKeyDictionary()


def sweep_of(path: Trajectory, rules: Rules) -> BurnSweep:
    """Of another craft's path. It is kept for as long as the path is."""
    if path not in _sweeps:
        _sweeps[path] = BurnSweep.of(path, rules)
    return _sweeps[path]


def earlier_strips(stand_in: Trajectory, samples: Samples, rules: Rules) -> Strips:
    """Of a path from `earlier_paths`. Each errs in proportion to the thrust that it goes without."""
    assert rules.burns is not None
    strips, errors = cut_offs(stand_in), rules.burns.errors
    last = samples.knots.searchsorted(strips.until, "right") - 1
    alive = np.flatnonzero(last >= 2)
    sample = rows_between(0 * alive, last[alive])
    coasts_m, knots = strips.coasts[..., :3].transpose(2, 0, 1), samples.knots[sample] - stand_in.first
    begin_m, end_m = (coasts_m[:, alive[:, None] + end, knots] for end in (0, 1))
    variances_m2 = (errors.fraction**2 + errors.tilt_rad**2) * (end_m - coasts_m[:, -1, knots]) ** 2
    return Strips(sample, begin_m, end_m - begin_m, variances_m2)
