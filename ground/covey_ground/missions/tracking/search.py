"""Where to look for a target that may be outside the telescope's field.

The estimate is drawn as a cloud of possible targets, each flown through the full dynamics. A look that found nothing
rules out those that it would have seen. The next look is aimed where it covers most of the rest.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, Mask, unit
from covey_ground.missions.tracking.dynamics import states_after
from covey_ground.missions.tracking.kalman import BURN, TargetEstimate

_DRAWS = 200
_LOOKS_AT_ONCE = 4  # that the cloud is flown ahead; most searches end at the first
_FEWEST_LEFT = 4  # 2% of the draws; with fewer, the cloud is drawn again, wider
# The search is this many times as wide at first: one target in fifty is in the share that was left, with no burn at all.
_TAILS = 2.0
_WIDENINGS = 6  # each after that supposes a burn three times the last, from 3 m/s
_BURN_AGO_TU = 0.05  # five hours before the last fix, which may not have shown it yet

# From an observer's position, targets' positions and a time: which of them are bright enough and in the clear.
Sees = Callable[[Array, Array, float], Mask]


class Miss(NamedTuple):
    t_tu: float
    observer: Array  # its position
    boresight: Array


class TargetSearch:
    def __init__(self, estimate: TargetEstimate, times_tu: Array, half_field: float, sees: Sees) -> None:
        """From the estimate after the last fix, for looks at these times."""
        self._estimate, self._cosine, self._sees = estimate, math.cos(half_field), sees
        self._times_tu = times_tu[min(times_tu.searchsorted(estimate.t_tu), len(times_tu) - 1) :]
        self._widenings = self._counted = 0
        self._draw()

    @property
    def exhausted(self) -> bool:
        return self._left.sum() < _FEWEST_LEFT

    def rule_out(self, misses: Sequence[Miss]) -> None:
        """Give it all the misses since the last fix, each time, in the order in which they came."""
        while True:
            for miss in misses[self._counted :]:
                self._left &= ~self.covered(miss)
            self._counted = len(misses)
            if not self.exhausted or self._widenings == _WIDENINGS:
                return
            self._widenings += 1
            self._draw()

    def covered(self, look: Miss) -> Mask:
        positions = self._positions_at(look.t_tu)
        inside = unit(positions - look.observer) @ unit(look.boresight) >= self._cosine
        return inside & self._sees(look.observer, positions, look.t_tu)

    def aim(self, t_tu: float, observer: Array, taken: Sequence[Miss] = ()) -> tuple[Array, float]:
        """The best boresight, and its chance of finding the target where the looks that are `taken` do not."""
        positions, open_draws = self._positions_at(t_tu), self._left.copy()
        for look in taken:
            open_draws &= ~self.covered(look)
        sights = unit(positions - observer)[open_draws & self._sees(observer, positions, t_tu)]
        if not len(sights):
            return unit(positions[0] - observer), 0.0
        together = sights @ sights.T >= self._cosine
        centre = unit(sights[together[together.sum(axis=1).argmax()]].mean(axis=0))
        return centre, float((sights @ centre >= self._cosine).sum() / self._left.sum())

    def _draw(self) -> None:
        estimate, burn_order = self._estimate, max(self._widenings - 1, 0)
        if burn_order:
            estimate = estimate.after_burn(_BURN_AGO_TU, BURN * 3**burn_order)
        draws = np.random.default_rng(burn_order).standard_normal((_DRAWS, 6))
        draws *= _TAILS if self._widenings == 1 else 1.0
        self._states, self._flown_to_tu = estimate.state + draws @ estimate.root.T, estimate.t_tu
        self._positions: list[Array] = []  # by look, as far as they have been needed
        self._left = np.ones(_DRAWS, bool)
        self._counted = 0

    def _positions_at(self, t_tu: float) -> Array:
        wanted = int(np.abs(self._times_tu - t_tu).argmin())
        if wanted >= len(self._positions):
            times_tu = self._times_tu[len(self._positions) : wanted + _LOOKS_AT_ONCE]
            paths = np.stack(
                [states_after(state, times_tu - self._flown_to_tu) for state in self._states], axis=1
            )
            self._states, self._flown_to_tu = paths[-1], max(times_tu[-1], self._flown_to_tu)
            self._positions += list(paths[:, :, :3])
        return self._positions[wanted]
