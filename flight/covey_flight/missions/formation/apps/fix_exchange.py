"""One round of fixes over the crosslink at each knot. With a chief, it alone speaks, and its fix is the origin."""

import math
from collections import Counter

import numpy as np

from covey_flight.app import Cycle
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
from covey_flight.missions.formation.navigation.grid_place import GridPlace
from covey_flight.missions.formation.navigation.kalman import NavigationFilter
from covey_flight.missions.formation.timetable import Briefing, Timetable
from covey_flight.missions.formation.track import SAME_INSTANT_S, grid_of
from covey_flight.wire.devices import OrbitFix
from covey_flight.wire.messages import State

_MEMORY = 0.6  # of the unexplained acceleration, from step to step: about as long as a fault takes to prove
# Of a fix that is carried to a knot; the higher harmonics move it by centimetres in that time.
_OLDEST_S = 30.0
_SAME_EPOCH_S = 0.05  # in which a common error of metres wanders by centimetres
_FARTHEST_M = 1e5  # between two opinions of the origin; more is no error of navigation
_SAME_KNOT_S = 1e-3  # far above the rounding of a time, and far below any step
_FEWEST_TO_SPARE = 4  # members, from which any one fix may be lost


def _orbits(fix: OrbitFix) -> bool:
    return RADIUS_M < math.hypot(*fix.state[:3]) < 1e10 and math.hypot(*fix.state[3:]) < 2e4


class FixExchange:
    def __init__(self, name: str, terms: Differencing, counters: Counter[str]) -> None:
        self._name, self._terms, self._counters = name, terms, counters
        self.t_s = -math.inf  # of this round's knot
        self.origin: tuple[float, State] | None = None  # the newest own opinion of it, and its time
        self._place: GridPlace
        self._briefing: Briefing
        self._heard: dict[float, dict[str, SharedFix]] = {}  # by knot, since another's clock may be ahead
        # While the clock is behind: the first fix of a coming knot's epoch, and that knot.
        self._kept: OrbitFix | None = None
        self._kept_s = -math.inf
        self._own: SharedFix | None = None
        self._is_used = False
        self._frame: Array = np.eye(6)  # into LVLH, at this craft's opinion of the origin
        self._before_s = -math.inf  # the knot of the last round
        self._last_fix: Array = np.zeros(6)  # at the time of `origin`
        self._commanded_m_s2, self._unexplained_m_s2 = np.zeros(3), np.zeros(3)

    def listen(self, cycle: Cycle, timetable: Timetable) -> None:
        if (leg := timetable.at(cycle.now_s)) is None:
            return
        next_s = timetable.knots_around(cycle.now_s)[1]
        for fix in cycle.read(OrbitFix):
            if fix.t_s is not None and fix.t_s > cycle.now_s + _SAME_EPOCH_S and _orbits(fix):
                knot_s = timetable.knots_around(fix.t_s + _SAME_EPOCH_S)[0]
                if knot_s == next_s != self._kept_s:
                    self._kept, self._kept_s = fix, knot_s
        current_s = (self.t_s, timetable.knots_around(cycle.now_s)[0], next_s)
        for sender, shared in cycle.letters(SharedFix):
            if (t_s := shared.t_s) is None:  # from a release, whose knots are those of its one track
                times_s = grid_of(leg.briefing.track).times_s
                t_s = float(times_s[min(shared.knot, len(times_s) - 1)])
            for knot_s in current_s if leg.briefing.chief in (None, sender) else ():
                if abs(t_s - knot_s) < _SAME_KNOT_S:
                    self._heard.setdefault(round(knot_s, 4), {})[sender] = shared

    def begin(self, place: GridPlace, t_s: float, briefing: Briefing, commanded_m_s2: Array) -> None:
        """`commanded_m_s2` is of the step that has just ended."""
        self._before_s, self.t_s = self.t_s, t_s
        self._place, self._briefing, self._commanded_m_s2 = place, briefing, commanded_m_s2
        self._own, self._is_used = None, False
        self._heard = {each: heard for each, heard in self._heard.items() if each >= t_s - _SAME_KNOT_S}

    def share(self, cycle: Cycle, estimator: NavigationFilter, diagnosis: Diagnosis) -> None:
        """Once in a round, as soon as there is a fix."""
        if self._own or (fix := self._fresh_fix(cycle)) is None:
            return
        place, chief, members = self._place, self._briefing.chief, self._briefing.members
        if members == 2 and not chief:
            self._explain(fix)
        origin, weight = fix, b""
        if chief != self._name:
            guess = place.model.to_lvlh[place.knot - place.model.first]
            origin, self._frame = origin_of(
                fix, estimator.expected_fix + diagnosis.bias, guess, place.track.forces
            )
            weight = packed_weight(estimator.spread)
        self.origin, self._last_fix = (self.t_s, tuple(origin.tolist())), fix
        unexplained_m_s2 = float(norm(self._unexplained_m_s2))
        self._own = SharedFix(
            place.knot, self.origin[1], weight, diagnosis.evidence, unexplained_m_s2, self.t_s
        )
        if chief in (None, self._name):
            for _ in range(self._terms.repeats if chief or members < _FEWEST_TO_SPARE else 1):
                cycle.transmit(self._own)

    def is_over(self, cycle: Cycle) -> bool:
        """Whether all fixes are in, or the wait for them is."""
        until_s = self.t_s + min(self._terms.gather_s, self._step_s / 4)
        chief = self._briefing.chief
        expected = int(chief != self._name) if chief else self._briefing.members - 1
        if (self._own and len(self._others) >= expected) or cycle.now_s >= until_s - SAME_INSTANT_S:
            return True
        cycle.wake_at(until_s)
        return False

    def innovation(self) -> Array | None:
        """Once in a round, if there is a fix of this craft's and one to difference it with."""
        if self._own is None or self._is_used:
            return None
        if (chief := self._briefing.chief) == self._name:
            self._is_used = True
            return np.zeros(6)
        shared = [self._own, *(each for _, each in sorted(self._others.items()))]
        if len(shared) == 1:
            return None
        origins = np.array([each.origin for each in shared])
        weights, usable = weights_of([each.weight for each in shared])
        usable = (usable | bool(chief)) & (np.abs(origins - origins[0]).max(axis=1) < _FARTHEST_M)
        if not usable.all():
            self._counters["malformed_messages"] += len(usable) - int(usable.sum())
        if not usable[1:].any():
            return None
        self._is_used = True
        offsets = (origins[usable] - origins[0]) @ self._frame.T
        return -offsets[1] if chief else innovation_of(offsets, weights[usable])

    def blames_another(self) -> bool:
        """One craft's fault shows in every difference. It is put down to the craft with the most evidence against it.

        Two craft have the same evidence, so there the inertial accelerations decide.
        """
        heard = [] if self._briefing.chief else self._others.values()
        if self._own and self._briefing.members == 2:
            return any(each.unexplained_m_s2 > self._own.unexplained_m_s2 for each in heard)
        return any(self._own and each.evidence > self._own.evidence for each in heard)

    @property
    def _others(self) -> dict[str, SharedFix]:
        return self._heard.get(round(self.t_s, 4), {})

    @property
    def _step_s(self) -> float:
        steps_s = self._place.model.steps_s
        return float(steps_s[min(self._place.knot, len(steps_s) - 1)])

    def _fresh_fix(self, cycle: Cycle) -> Array | None:
        """The newest fix of this cycle, or one that was kept for this knot, at the knot's time.

        The receivers' common error cancels only between fixes of one epoch. So a craft whose clock is ahead waits for it.
        """
        is_kept = self._kept is not None and abs(self._kept_s - self.t_s) < _SAME_KNOT_S
        for fix in [self._kept] if self._kept and is_kept else list(cycle.read(OrbitFix))[-1:]:
            early_s = self.t_s - (cycle.now_s if fix.t_s is None else fix.t_s)
            if _SAME_EPOCH_S < early_s < self._step_s / 2:
                cycle.wake_at(cycle.now_s + early_s)
            elif _orbits(fix) and abs(early_s) <= _OLDEST_S:
                return fix_at(self.t_s, fix, cycle.now_s, self._place.track.forces)
        return None

    def _explain(self, fix: Array) -> None:
        if self.origin and self.origin[0] == self._before_s:
            coasted = coast(self._last_fix, [self._before_s, self.t_s], self._place.track.forces)[-1]
            odd_m_s2 = (
                lvlh_axes(fix) @ (fix - coasted)[3:] / (self.t_s - self._before_s) - self._commanded_m_s2
            )
            self._unexplained_m_s2 += (1 - _MEMORY) * (odd_m_s2 - self._unexplained_m_s2)
