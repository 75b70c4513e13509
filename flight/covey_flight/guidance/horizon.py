"""Shrinking-horizon MPC inside a corridor (Basu et al., algorithm 1)."""

import dataclasses

import numpy as np

from covey_flight.arrays import Array, apply, norm
from covey_flight.guidance.paths import Path
from covey_flight.guidance.separation import Fences, Spacing
from covey_flight.guidance.trajectory import plan_path
from covey_flight.guidance.transfer import Transfer

_FEWEST_STEPS = 3  # with fewer, six arrival conditions leave the solver no freedom
_LOOKAHEAD_STEPS = 6


class ShrinkingHorizon:
    """Replans at each window, more often near the end, and whenever the craft drifts off its plan."""

    def __init__(
        self, transfer: Transfer, agreed: Path, fences: Fences, spacing: Spacing, windows: int, reserve: float
    ) -> None:
        self.transfer = transfer
        self.path = agreed
        self.fences = fences
        self._drift_limit_m = spacing.margin_m / 8
        self._reserve = reserve
        steps = transfer.last - transfer.first
        starts = {round(steps * window / windows) for window in range(windows)}
        left = steps - max(starts)
        while (left := left // 2) >= _FEWEST_STEPS:
            starts.add(steps - left)
        self._window_nodes = {transfer.first + start for start in starts}

    def is_due(self, node: int, state: Array) -> bool:
        if self.transfer.last - node < _FEWEST_STEPS:
            return False
        if node in self._window_nodes:
            return True
        model = self.transfer.model
        error = model.inverse_transition[node] @ (state - self.path.states[node - self.path.first])
        ahead = model.transition[node : node + _LOOKAHEAD_STEPS + 1, :3]
        return bool(norm(apply(ahead, error)).max() > self._drift_limit_m)

    def replan(self, node: int, state: Array, acceleration_m_s2: Array, budget_m_s: float) -> bool:
        """False if the solver failed, in which case the last plan stands."""
        whole = self.transfer
        # Fuel-optimal plans saturate at the very end, where nothing could be corrected any more.
        reserve = self._reserve * (whole.last - node) / (whole.last - whole.first)
        rest = dataclasses.replace(
            whole,
            first=node,
            state=state,
            throttle=np.where(np.arange(whole.last - node) < _LOOKAHEAD_STEPS, 1.0, 1 - reserve),
            budget_m_s=budget_m_s,
            acceleration_before_m_s2=acceleration_m_s2,
        )
        path = plan_path(rest, self.fences, self.path)
        self.path = path or self.path
        return path is not None
