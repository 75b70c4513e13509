"""The least-fuel transfer with thrusters on every axis, as a condensed linear program (Basu et al., 2023, eq. 25).

The model is x[k+1] = A[k] x[k] + B[k] u[k]. With the states eliminated, the last is the coasting one plus G b, where
b stacks each step's delta-v on each axis (see `Burns` for its scaling). Writing b = p - q makes the 1-norm linear:

    minimise    sum(p + q) + MISS_PRICE sum(m + n) + BREACH_PRICE sum(s)
    subject to  G (p - q) + m - n = target - coasting        six rows of arrival
                d[i]' G[i] (p - q) + s[i] >= floor[i]        one row for each half-space that was broken
                0 <= p, q <= full thrust;  m, n, s >= 0

G[i] is the effect of the burns at half-space i's knot. The limits on thrust rate and on the budget are further rows,
added only if an answer breaks them. Without half-spaces, at most six burns are neither zero nor at full thrust.
"""

import numpy as np

from covey_flight import solver
from covey_flight.arrays import Array, Indices
from covey_flight.missions.formation.guidance.program import MISS_PRICE, BurnProgram
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.guidance.work import Work


class AxesProgram(BurnProgram):
    """Columns: the burns forwards, the burns backwards, the arrival's slack, then each added row's slack."""

    def __init__(self, transfer: TransferProblem) -> None:
        super().__init__(transfer)
        burns, self._count = self._burns, self._burns.count
        self._rate_limited = self._budgeted = False
        cost = np.concatenate([burns.cost, burns.cost, np.full(12, MISS_PRICE)])
        upper = np.concatenate([burns.upper, burns.upper, np.full(12, solver.INFINITY)])
        solver.add_columns(self._highs, cost, upper)
        rows = np.hstack([burns.arrival, -burns.arrival, np.eye(6), -np.eye(6)])
        solver.add_rows(self._highs, np.zeros(6), np.zeros(6), np.arange(len(cost)), rows)

    def solve(self, work: Work | None = None) -> Array | None:
        while (values := self.run(work)) is not None:
            burns = values[: self._count] - values[self._count : 2 * self._count]
            slack = values[2 * self._count : 2 * self._count + 12]
            if not self._adds_up(burns, slack) or (np.abs(burns) > self._burns.upper + 1e-5).any():
                return None
            acceleration = self._burns.acceleration_m_s2(burns)
            self.delta_v_m_s = float(np.abs(burns).sum()) * self._transfer.model.mean_motion_rad_s
            # These two limits rarely bind, so their rows are added only once they are broken.
            if self._too_abrupt(acceleration):
                if self._rate_limited:
                    return None
                self._limit_rate()
            elif self.delta_v_m_s > self._transfer.budget_m_s + 1e-7:
                if self._budgeted:
                    return None
                self._limit_budget()
            else:
                return acceleration
        return None

    def _in_columns(self, effect: Array) -> tuple[Indices, Array]:
        return np.arange(2 * self._count), np.hstack([effect, -effect])

    def _surplus(self, worth: Array) -> float:
        return float((np.maximum(np.abs(worth) - 1, 0) * self._burns.upper).sum())

    def _allowed_jumps(self) -> Array:
        """The most that the acceleration may change into each step, and back to rest after the last."""
        vehicle, steps_s = self._transfer.vehicle, self._transfer.steps_s
        return (vehicle.max_thrust_rate_n_s or np.inf) / vehicle.mass_kg * np.append(steps_s, steps_s[-1])

    def _too_abrupt(self, acceleration: Array) -> bool:
        padded = np.vstack([self._transfer.acceleration_before_m_s2, acceleration, np.zeros(3)])
        return bool((np.abs(np.diff(padded, axis=0)) > self._allowed_jumps()[:, None] + 1e-10).any())

    def _limit_rate(self) -> None:
        self._rate_limited = True
        scale = self._burns.unit_m_s2[0]
        after = np.arange(self._count + 3)
        pair = np.stack([after, after - 3], axis=1)
        exists = (pair >= 0) & (pair < self._count)
        pair %= self._count
        weight = self._burns.unit_m_s2[pair] / scale * exists * [1, -1]
        centre = np.append(self._transfer.acceleration_before_m_s2, np.zeros(self._count)) / scale
        jump = np.repeat(self._allowed_jumps(), 3) / scale
        columns, values = np.hstack([pair, pair + self._count]), np.hstack([weight, -weight])
        solver.add_rows(self._highs, centre - jump, centre + jump, columns, values)

    def _limit_budget(self) -> None:
        self._budgeted = True
        most = np.array([max(self._transfer.budget_m_s, 0) / self._transfer.model.mean_motion_rad_s])
        solver.add_rows(
            self._highs, np.zeros(1), most, np.arange(2 * self._count), np.ones((1, 2 * self._count))
        )
