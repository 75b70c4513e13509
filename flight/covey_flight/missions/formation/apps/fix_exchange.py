"""One round of fixes over the crosslink at each knot: a member's part in it, and a chief's."""

import math
from collections import Counter

import msgspec
import numpy as np

from covey_flight.app import App, Cycle
from covey_flight.arrays import Array, norm
from covey_flight.astro.earth import RADIUS_M
from covey_flight.astro.frames import lvlh_axes
from covey_flight.astro.orbits import coast
from covey_flight.missions.formation.messages import Differencing, SharedFix
from covey_flight.missions.formation.navigation.diagnosis import Diagnosis
from covey_flight.missions.formation.navigation.differencing import (
    fix_at,
    innovation_of,
    origin_of,
    packed_weight,
    weights_of,
)
from covey_flight.missions.formation.navigation.kalman import NavigationFilter
from covey_flight.missions.formation.track import ReferenceTrack, TimeGrid, grid_of
from covey_flight.wire.devices import OrbitFix
from covey_flight.wire.messages import State

_MEMORY = 0.6  # of the unexplained acceleration, from step to step: about as long as a fault takes to prove
# Of a fix that is carried to a knot; the higher harmonics move it by centimetres in that time.
_OLDEST_S = 30.0
_SAME_EPOCH_S = 0.05  # in which a common error of metres wanders by centimetres
_FARTHEST_M = 1e5  # between two opinions of the origin; more is no error of navigation


def _fresh_fix(cycle: Cycle, grid: TimeGrid, knot: int, kept: OrbitFix | None = None) -> Array | None:
    """The newest fix of this cycle, or one that was kept for this knot, at the knot's time.

    The receivers' common error cancels only between fixes of one epoch. So a craft whose clock is ahead waits for it.
    """
    t_s, step_s = float(grid.times_s[knot]), float(grid.steps_s[min(knot, len(grid.steps_s) - 1)])
    for fix in [kept] if kept else list(cycle.read(OrbitFix))[-1:]:
        early_s = t_s - (cycle.now_s if fix.t_s is None else fix.t_s)
        if _SAME_EPOCH_S < early_s < step_s / 2:
            cycle.wake_at(cycle.now_s + early_s)
        elif _orbits(fix) and abs(early_s) <= _OLDEST_S:
            return fix_at(t_s, fix, cycle.now_s, grid.track.forces)
    return None


def _orbits(fix: OrbitFix) -> bool:
    return RADIUS_M < math.hypot(*fix.state[:3]) < 1e10 and math.hypot(*fix.state[3:]) < 2e4


class FixExchange:
    def __init__(self, track: ReferenceTrack, terms: Differencing, counters: Counter[str]) -> None:
        self._track, self._grid, self._terms, self._counters = track, grid_of(track), terms, counters
        self.knot = -1
        self._heard: dict[int, dict[str, SharedFix]] = {}  # by knot, since another's clock may be ahead
        # While the clock is behind: the first fix of a coming knot's epoch, and that knot.
        self._kept: OrbitFix | None = None
        self._kept_knot = -1
        self._own: SharedFix | None = None
        self._is_used = False
        self._frame: Array = np.eye(6)  # into LVLH, at this craft's opinion of the origin
        # The newest own fix: its knot, itself and the origin.
        self._last: tuple[int, Array, Array] | None = None
        self._commanded_m_s2, self._unexplained_m_s2 = np.zeros(3), np.zeros(3)

    def listen(self, cycle: Cycle) -> None:
        for fix in cycle.read(OrbitFix):
            if fix.t_s is not None and fix.t_s > cycle.now_s + _SAME_EPOCH_S and _orbits(fix):
                knot = self._grid.knot_at(fix.t_s + _SAME_EPOCH_S)
                if knot == self.knot + 1 and knot != self._kept_knot:
                    self._kept, self._kept_knot = fix, knot
        for sender, shared in cycle.letters(SharedFix):
            is_current = self.knot <= shared.knot <= self._grid.knot_at(cycle.now_s) + 1
            if is_current and self._terms.chief in (None, sender):
                self._heard.setdefault(shared.knot, {})[sender] = shared

    def begin(self, knot: int, commanded_m_s2: Array) -> None:
        """`commanded_m_s2` is of the step that has just ended."""
        self.knot, self._own, self._is_used, self._commanded_m_s2 = knot, None, False, commanded_m_s2
        self._heard = {each: heard for each, heard in self._heard.items() if each >= knot}

    def share(self, cycle: Cycle, estimator: NavigationFilter, diagnosis: Diagnosis) -> None:
        """Once in a round, as soon as there is a fix."""
        kept = self._kept if self._kept_knot == self.knot else None
        if self._own or (fix := _fresh_fix(cycle, self._grid, self.knot, kept)) is None:
            return
        if self._terms.members == 2 and not self._terms.chief:
            self._explain(fix)
        guess = estimator.model.to_lvlh[self.knot - estimator.model.first]
        origin, self._frame = origin_of(
            fix, estimator.expected_fix + diagnosis.bias, guess, self._track.forces
        )
        self._last = (self.knot, fix, origin)
        unexplained_m_s2 = float(norm(self._unexplained_m_s2))
        self._own = SharedFix(
            self.knot,
            tuple(origin.tolist()),
            packed_weight(estimator.spread),
            diagnosis.evidence,
            unexplained_m_s2,
        )
        for _ in range(0 if self._terms.chief else self._terms.repeats):
            cycle.transmit(self._own)

    def is_over(self, cycle: Cycle) -> bool:
        """Whether all fixes are in, or the wait for them is."""
        until_s = self._grid.times_s[self.knot] + self._terms.gather_s
        expected = 1 if self._terms.chief else self._terms.members - 1
        if (self._own and len(self._heard.get(self.knot, ())) >= expected) or cycle.now_s >= until_s - 1e-6:
            return True
        cycle.wake_at(until_s)
        return False

    def innovation(self) -> Array | None:
        """Once in a round, if there is a fix of this craft's and one to difference it with."""
        if self._own is None or self._is_used:
            return None
        shared = [self._own, *(each for _, each in sorted(self._heard.get(self.knot, {}).items()))]
        if len(shared) == 1:
            return None
        origins = np.array([each.origin for each in shared])
        weights, usable = weights_of([each.weight for each in shared])
        usable = (usable | bool(self._terms.chief)) & (np.abs(origins - origins[0]).max(axis=1) < _FARTHEST_M)
        if not usable.all():
            self._counters["malformed_messages"] += len(usable) - int(usable.sum())
        if not usable[1:].any():
            return None
        self._is_used = True
        offsets = (origins[usable] - origins[0]) @ self._frame.T
        return -offsets[1] if self._terms.chief else innovation_of(offsets, weights[usable])

    def blames_another(self) -> bool:
        """One craft's fault shows in every difference. It is put down to the craft with the most evidence against it.

        Two craft have the same evidence, so there the inertial accelerations decide.
        """
        heard = [] if self._terms.chief else self._heard.get(self.knot, {}).values()
        if self._own and self._terms.members == 2:
            return any(each.unexplained_m_s2 > self._own.unexplained_m_s2 for each in heard)
        return any(self._own and each.evidence > self._own.evidence for each in heard)

    def origin_at(self, knot: int) -> State | None:
        """The newest opinion of the origin, carried to a knot."""
        if self._last is None:
            return None
        times_s = self._grid.times_s[[self._last[0], knot]].tolist()
        return tuple(coast(self._last[2], times_s, self._track.forces, self._track.drag_m2_kg)[-1].tolist())

    def _explain(self, fix: Array) -> None:
        if self._last and self._last[0] == self.knot - 1:
            times_s = self._grid.times_s[self.knot - 1 : self.knot + 1].tolist()
            change_m_s = fix[3:] - coast(self._last[1], times_s, self._track.forces)[-1, 3:]
            odd_m_s2 = lvlh_axes(fix) @ change_m_s / (times_s[1] - times_s[0]) - self._commanded_m_s2
            self._unexplained_m_s2 += (1 - _MEMORY) * (odd_m_s2 - self._unexplained_m_s2)


class BeaconSettings(msgspec.Struct, frozen=True):
    track: ReferenceTrack
    repeats: int


class ChiefBeacon(App[BeaconSettings]):
    """All that a chief does for its formation: it tells the others its fix at each knot."""

    subscribes = (OrbitFix,)

    def boot(self) -> None:
        self._grid, self._knot = grid_of(self.settings.track), -1

    def step(self, cycle: Cycle) -> None:
        times_s, knot = self._grid.times_s, self._grid.knot_at(cycle.now_s)
        if knot + 1 < len(times_s):
            cycle.wake_at(times_s[knot + 1])
        if knot > self._knot and (fix := _fresh_fix(cycle, self._grid, knot)) is not None:
            self._knot = knot
            for _ in range(self.settings.repeats):
                cycle.transmit(SharedFix(knot, tuple(fix.tolist()), b""))
