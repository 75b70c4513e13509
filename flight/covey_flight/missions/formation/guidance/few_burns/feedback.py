"""How a craft corrects its burns in flight, and how far it strays all the same.

A craft has a chance to correct at each planned burn, and at a few times set aside for trims: soon after each burn, each
quarter of an orbit, and towards the end. With c the departure of its constants from the agreed path's, and d any
further miss that it foresees at the end, the correction u at each chance minimises

    sum over chances of (|u|^2 / v^2 + c' Q c)  +  (c + d)' E (c + d)

Q weighs how far a coast from there would stray in an orbit, and E the miss against the tolerances. That is a
linear-quadratic problem, whose gains come from Riccati's recursion. A trim is made only if it gains enough.

The gains follow from the burns alone, so any craft, and the ground, can simulate any other's closed loop.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, Mask, inverse, norm, unit
from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence, Samples
from covey_flight.missions.formation.guidance.rules import BurnRules, Rules

Window = tuple[float, float]

_STRAY_SHARE = 0.1  # of the distance to keep: a coast that strays so far costs one
_MISS_SHARE = 0.25  # of each tolerance: likewise
_FIRMNESS = 3.0  # by which a miss outweighs the two trims that take it out, so that they leave under a fifth
_SOON_ORBITS = 0.1
_WORTH = 0.5  # of that cost, which a trim must save
_LEAST_PULSE_SHARE = 0.7  # a smaller trim would be rounded up by more than it gains
_LEARNING_S, _LEARNING_ORBITS = 60.0, 0.01  # the least in which fixes show a burn's error


class BurnTiming(NamedTuple):
    gap_s: float  # from the end of one burn to the start of the next: to decide on it, and to turn
    delay_s: float  # from the end of a burn to the middle of its trim, and between the middles of two trims
    notice_s: float  # before a trim, at which it is decided

    @classmethod
    def of(cls, rules: BurnRules, step_s: float, period_s: float) -> "BurnTiming":
        gap_s = max(rules.gap_s, rules.turn_s) + 2 * step_s  # each burn may reach into a step beyond its span
        learning_s = max(_LEARNING_S, _LEARNING_ORBITS * period_s, step_s)
        return cls(gap_s, max(gap_s + step_s, learning_s + rules.turn_s + step_s), rules.turn_s + step_s / 2)


class Flights(NamedTuple):
    """Departures of the constants from the agreed path's, by chance and by flight."""

    before: Array
    after: Array
    drags_m_s2: Array  # by flight: along the track, beyond what the path assumes


class Feedback:
    def __init__(
        self, samples: Samples, burns: BurnSequence, rules: Rules, windows: Sequence[Window] = ()
    ) -> None:
        """`windows` are the times in which the craft may thrust, where they are known."""
        assert rules.burns is not None
        self._samples, self._rules, self._terms = samples, rules, rules.burns
        self.timing = BurnTiming.of(rules.burns, samples.step_s, samples.period_s)
        trims_s = self._trims_s(burns, windows or [(samples.start_s, samples.end_s)])
        times_s = np.append(burns.times_s, trims_s)
        order = times_s.argsort()
        self.chances = BurnSequence(
            times_s[order],
            np.vstack([burns.changes_m_s, np.zeros((len(trims_s), 3))])[order],
            np.append(burns.spans_s, np.full(len(trims_s), samples.step_s))[order],
        )
        self.is_trim: Mask = order >= len(burns)
        self.effects = samples.effects(self.chances)

    @functools.cached_property
    def decisions_s(self) -> Array:
        """When each is decided. The nozzle points at a planned burn already, which only needs time to grow."""
        chances, timing = self.chances, self.timing
        growth_s = (
            self._rules.thrust_reserve / 2 * chances.spans_s + self._terms.settling_s + timing.notice_s / 8
        )
        return np.where(self.is_trim, chances.times_s - timing.notice_s, chances.from_s - growth_s)

    def correction_m_s(self, chance: int, departures: Array, miss: Array | None = None) -> Array:
        """For one departure, or a row of them. `miss` is d."""
        gain, curvature = self._gains[chance]
        changes_m_s = -departures @ gain[:, :6].T - (0.0 if miss is None else gain[:, 6:] @ miss)
        if not self.is_trim[chance]:
            return changes_m_s
        is_worth = ((changes_m_s @ curvature) * changes_m_s).sum(axis=-1) > _WORTH
        return (
            changes_m_s
            * (is_worth & (norm(changes_m_s) > _LEAST_PULSE_SHARE * self._terms.least_m_s))[..., None]
        )

    @functools.cached_property
    def error_shares(self) -> tuple[Array, float]:
        """One sigma of each burn's error, along it and across. Each burn teaches the filter more of the thruster's scale."""
        errors, along = self._terms.errors, []
        scale_2 = errors.scale**2
        for size_m_s, is_trim in zip(norm(self.chances.changes_m_s).tolist(), self.is_trim, strict=True):
            along.append(math.sqrt(errors.fraction**2 + scale_2))
            if scale_2 and not is_trim:
                blur_2 = errors.fraction**2 + (errors.unseen_m_s(self.timing.delay_s) / size_m_s) ** 2
                scale_2 *= blur_2 / (blur_2 + scale_2)
        return np.array(along), errors.tilt_rad

    def flights(self, count: int, seed: int = 0) -> Flights:
        """The closed loop, on the linear model.

        The estimate errs as a settled filter's does, and by what the fixes have not yet shown of the last burn's error.
        """
        samples, errors, chances = self._samples, self._terms.errors, self.chances
        draws = _normal_draws(count, seed, len(chances))
        (along, across), drags_m_s2 = self.error_shares, errors.drag_m_s2 * draws[-1, :, 6]
        departures = draws[-1, :, :6] @ (samples.to_constants(samples.start_s) @ errors.start_root).T
        pushes = np.diff(samples.integral(np.append(samples.start_s, chances.times_s))[..., 1], axis=0)
        unseen, first_2, unseen_2, blamed = np.zeros((count, 3)), 0.0, 0.0, 0
        before, after = np.empty((2, len(chances), count, 6))
        for chance, own in enumerate(draws[:-1]):
            before[chance] = departures = departures + np.outer(drags_m_s2, pushes[chance])
            if (
                unseen_2
            ):  # Bayes: so much of the variance is left, and the rest has become a measurement's noise
                blur_2 = errors.unseen_m_s(self.decisions_s[chance] - chances.until_s[blamed]) ** 2
                left = min(first_2 * blur_2 / (first_2 + blur_2) / unseen_2, 1.0)
                unseen = left * unseen + math.sqrt(left * (1 - left) * unseen_2) * own[:, 6:9]
                unseen_2 *= left
            to_constants = samples.to_constants(self.decisions_s[chance]) @ errors.settled_root
            believed = departures - unseen @ self.effects[blamed].T + own[:, :6] @ to_constants.T
            correction_m_s = self.correction_m_s(chance, believed)
            wanted_m_s = chances.changes_m_s[chance] + correction_m_s
            error_m_s = across * norm(wanted_m_s)[:, None] * own[:, 9:]
            error_m_s += (
                (along[chance] - across) * (own[:, 9:] * unit(wanted_m_s)).sum(axis=1)[:, None] * wanted_m_s
            )
            after[chance] = departures = departures + (correction_m_s + error_m_s) @ self.effects[chance].T
            if not self.is_trim[chance]:
                unseen, blamed = error_m_s, chance
                first_2 = unseen_2 = float(np.square(error_m_s).mean())
        return Flights(before, after, drags_m_s2)

    def misses(self, flights: Flights) -> Array:
        """By flight: of the position and of the velocity at the end, each as a share of its tolerance."""
        miss = (flights.after[-1] @ self._samples.to_end.T).reshape(-1, 2, 3)
        return norm(miss) / [self._rules.tolerance_m, self._rules.speed_tolerance_m_s]

    def _trims_s(self, burns: BurnSequence, windows: Sequence[Window]) -> Array:
        """The most useful first, for as long as there is room between the others, and the limit on burns allows."""
        samples, (gap_s, delay_s, _) = self._samples, self.timing
        half_s, last_s = samples.step_s / 2, windows[-1][1] - samples.step_s / 2
        by_size = np.argsort(-norm(burns.changes_m_s), kind="stable")
        wanted_s = [last_s, *(burns.until_s[[*range(len(burns))[-1:], *by_size]] + delay_s)]
        wanted_s += [
            last_s - delay_s,
            last_s - 2 * delay_s,
            *(begin_s + half_s for begin_s, _ in windows[1:]),
        ]
        quarter_s = max(samples.period_s / 4, 2 * delay_s)
        wanted_s += np.arange(
            last_s - max(quarter_s / 2, 3 * delay_s), samples.start_s + delay_s, -quarter_s
        ).tolist()
        most, slack_s, found = (self._terms.most or math.inf) - len(burns), half_s, list[float]()
        for t_s in wanted_s:
            is_clear = (t_s > burns.until_s + delay_s - slack_s) | (t_s < burns.from_s - gap_s - half_s)
            if (
                len(found) < most
                and is_clear.all()
                and all(abs(t_s - other_s) > delay_s - 1e-3 for other_s in found)
                and any(begin_s + half_s - 1e-3 < t_s < end_s - half_s + 1e-3 for begin_s, end_s in windows)
            ):
                found.append(t_s)
        return np.array(found)

    @functools.cached_property
    def _gains(self) -> list[tuple[Array, Array]]:
        """By chance: from (c, d) to the correction, and the cost's curvature in it."""
        samples, spacing = self._samples, self._rules.spacing
        stray_m = _STRAY_SHARE * (spacing.passive_m or spacing.safe_m)
        # Thrust must be cheap enough for the last trims to take out a miss.
        closing_m_s = _MISS_SHARE * self._rules.tolerance_m / self.timing.delay_s
        effort_m_s = max(samples.mean_motion_rad_s * stray_m, closing_m_s)
        effort, firmness = np.eye(3) / effort_m_s**2, max(_FIRMNESS * closing_m_s / effort_m_s, 1.0)
        tolerances = _MISS_SHARE * np.repeat(
            [self._rules.tolerance_m / firmness, self._rules.speed_tolerance_m_s], 3
        )
        miss = np.tile(samples.to_end / tolerances[:, None], 2)
        squares = np.einsum("ati,atj->tij", samples.to_position, samples.to_position).cumsum(axis=0)
        times_s, last = self.chances.times_s, len(samples.times_s) - 1
        first = samples.times_s.searchsorted(times_s).clip(1, last) - 1
        an_orbit_on = samples.times_s.searchsorted(times_s + samples.period_s).clip(first + 1, last)
        strays = (squares[an_orbit_on] - squares[first]) / (an_orbit_on - first)[:, None, None] / stray_m**2
        # A departure that the next chance soon takes out counts for little, or no trim could fetch a position back.
        strays *= (np.diff(times_s, append=np.inf) / (_SOON_ORBITS * samples.period_s)).clip(max=1)[
            :, None, None
        ] ** 2
        cost, gains = miss.T @ miss, []
        for effect, stray in zip(self.effects[::-1], strays[::-1], strict=True):
            cost[:6, :6] += stray
            slope = effect.T @ cost[:6]
            curvature = effort + slope[:, :6] @ effect
            gain = inverse(curvature) @ slope
            cost = cost - slope.T @ gain
            gains.append((gain, curvature))
        return gains[::-1]


@functools.lru_cache(maxsize=8)
def _few_normal_draws(count: int, chances: int) -> Array:
    """With an exact covariance, so that a few flights give the right margins."""
    draws = np.random.default_rng(0).standard_normal((chances + 1, count, 12))
    return np.linalg.qr(draws)[0] * math.sqrt(count)


def _normal_draws(count: int, seed: int, chances: int) -> Array:
    """Twelve for each flight at each chance, and at the start. Seed zero is for margins."""
    if seed:
        return np.random.default_rng(seed).standard_normal((chances + 1, count, 12))
    return _few_normal_draws(count, chances)
