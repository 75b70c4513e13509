"""Evidence of a failed thruster, gathered over many steps: a generalised likelihood ratio test (Willsky and Jones, 1976).

Suppose that from some step on, an acceleration f acts that was not commanded (a stuck valve), or that the share f of
every command is missing (a dead one). Then the filter's error is G f and its innovations have the mean H G f, where

    predict   G = F G + B [I, -u]          correct   G = (I - K H) G

With d = sum (H G)' S^-1 innovation and C = sum (H G)' S^-1 H G, the likeliest fault is C^-1 d. Its evidence d' C^-1 d
is chi-squared if there is none. This is kept for an onset at each of the last steps.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.missions.formation.navigation.kalman import STATES

_REGULAR = 1e-30 * np.eye(3)  # for an onset that no fix has followed yet
_ONSETS = 32  # by then the filter has followed a fault, and older onsets tell no more


class Suspicion(NamedTuple):
    evidence: float
    stuck_m_s2: float = 0.0  # the size of the acceleration that would explain it
    lost_share: float = 0.0  # or the share of the thrust that is missing


class FaultEvidence:
    def __init__(self) -> None:
        self._errors = np.zeros((STATES, 4, _ONSETS))  # every onset's G, side by side
        self._sums, self._weights = np.zeros((_ONSETS, 4)), np.zeros((_ONSETS, 4, 4))
        self._kept: Array | None = None  # a correction that the errors still await
        # And the predictions after it.
        self._awaited: deque[tuple[Array, Array, Array]] = deque(maxlen=_ONSETS)
        self._steps = 0

    def clear(self) -> None:
        self._awaited.clear()
        if self._steps:
            self._errors[:], self._sums[:], self._weights[:] = 0, 0, 0
            self._kept, self._steps = None, 0

    def predict(self, change: Array, push: Array, commanded_m_s2: Array) -> None:
        """The work is left until there is a fix worth weighing."""
        self._awaited.append((change, push, commanded_m_s2))

    def weigh(self, innovation: Array, sensing: Array, inverse_spread: Array) -> Suspicion:
        """The likeliest fault, with this innovation counted."""
        while self._awaited:
            self._advance(*self._awaited.popleft())
        seen = _times(self._corrected(sensing), self._errors)
        weighted = _times(inverse_spread.T, seen)
        self._sums += _times(innovation[None], weighted)[0].T
        self._weights += np.einsum("zio,zjo->oij", weighted, seen)
        stuck = np.linalg.solve(self._weights[:, :3, :3] + _REGULAR, self._sums[:, :3, None])[..., 0]
        lost = self._sums[:, 3] / np.maximum(self._weights[:, 3, 3], 1e-30)
        of_stuck, of_dead = (stuck * self._sums[:, :3]).sum(axis=1), np.maximum(lost, 0) * self._sums[:, 3]
        # A stuck valve has two more numbers to fit with, which are worth this much once in a thousand times.
        dead_onset, stuck_onset = of_dead.argmax(), of_stuck.argmax()
        if of_dead[dead_onset] > max(of_stuck[stuck_onset] - 14, 0):
            return Suspicion(float(of_dead[dead_onset]), lost_share=float(lost[dead_onset]))
        return Suspicion(float(of_stuck[stuck_onset]), stuck_m_s2=float(norm(stuck[stuck_onset])))

    def correct(self, kept: Array) -> None:
        """It is applied along with the next prediction, since the product with every onset is the costly one."""
        if self._steps:
            self._kept = self._corrected(kept)

    def _advance(self, change: Array, push: Array, commanded_m_s2: Array) -> None:
        newest, self._steps = self._steps % _ONSETS, self._steps + 1
        self._errors[..., newest], self._sums[newest], self._weights[newest] = 0, 0, 0
        self._errors, self._kept = _times(self._corrected(change), self._errors), None
        self._errors[:6, :3] += push[..., None]
        self._errors[:6, 3] -= push.dot(commanded_m_s2)[:, None]

    def _corrected(self, matrix: Array) -> Array:
        return matrix if self._kept is None else matrix.dot(self._kept)


def _times(matrix: Array, by_onset: Array) -> Array:
    """One product serves all onsets."""
    return matrix.dot(by_onset.reshape(len(by_onset), -1)).reshape(-1, 4, _ONSETS)
