"""The least-fuel transfer with one nozzle, which pays the 2-norm of each step's burn b[k]:

    minimise    sum(|b[k]|)    subject to  the rows of the program for axes,  |b[k]| <= full thrust

It is a cone program, solved here as an LP that generates its own columns. Each column is a burn in one step and one
direction. The rows' prices y give each step its primer vector p[k] = G[k]' y (Lawden, 1963), and a burn along it
lowers the cost wherever |p[k]| exceeds one plus the price of that step's thrust. Such columns are added until there
are none. So answers stay sparse, and a row or a new target starts from the last basis.

Turning the nozzle takes time. Where an answer leaves too little of it, the later burn's steps lose that much thrust,
and the program is solved again.
"""

import numpy as np

from covey_flight import solver
from covey_flight.arrays import Array, Indices, norm, unit
from covey_flight.missions.formation.guidance.program import MISS_PRICE, BurnProgram
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.guidance.work import Work

DUTY = 0.95  # of a step; the rest is for the small turn from one pulse to the next
_OPTIMAL = 1e-3  # the share of its fuel that a new column must save: directions are then right to 2.6 degrees
_COLUMNS_AT_ONCE = 16
_FIRST_STEPS = 8  # that begin with a column along each axis
_MAX_SOLVES = 300
_MAX_SLEW_CUTS = 12
_LOST_SHARE = 0.05  # of a pulse: less is not worth solving again for
_BUDGET_ROW = 6
_PRIMAL = 4  # HiGHS's simplex method for which a basis stays feasible as columns are added


class NozzleProgram(BurnProgram):
    """Rows: the arrival, the budget, and then floors and each used step's thrust, as they come."""

    def __init__(self, transfer: TransferProblem, guess_m_s2: Array | None = None) -> None:
        super().__init__(transfer, simplex_strategy=_PRIMAL)
        steps = len(transfer.steps_s)
        self._cost, self._full = self._burns.cost[::3], self._burns.upper[::3]
        self._whole_step = transfer.vehicle.max_acceleration_m_s2 / self._burns.unit_m_s2[::3]
        self._upper = np.minimum(self._full, DUTY * self._whole_step)
        self._effect = self._burns.arrival.reshape(6, steps, 3)  # on the arrival's rows and the floors'
        self._thrust_rows = np.full(steps, -1)
        self._columns, self._steps, self._directions = (
            np.zeros(0, np.int64),
            np.zeros(0, np.int64),
            np.zeros((0, 3)),
        )

        slacks = solver.add_columns(self._highs, np.full(12, MISS_PRICE), np.full(12, solver.INFINITY))
        most = np.append(np.zeros(6), max(transfer.budget_m_s, 0) / transfer.model.mean_motion_rad_s)
        solver.add_rows(
            self._highs,
            np.zeros(7),
            most,
            slacks,
            np.vstack([np.hstack([np.eye(6), -np.eye(6)]), np.zeros(12)]),
        )
        spread = np.unique(np.linspace(0, steps - 1, _FIRST_STEPS).astype(np.int64))
        self._add_burns(np.repeat(spread, 6), np.tile(np.vstack([np.eye(3), -np.eye(3)]), (len(spread), 1)))
        if guess_m_s2 is not None and (used := np.flatnonzero(guess_m_s2.any(axis=1))).size:
            self._add_burns(used, unit(guess_m_s2[used]))

    def solve(self, work: Work | None = None) -> Array | None:
        cuts = 0
        for _ in range(_MAX_SOLVES):
            if (values := self.run(work)) is None:
                return None
            if self._add_better_burns():
                continue
            burns = np.zeros((len(self._upper), 3))
            np.add.at(burns, self._steps, values[self._columns, None] * self._directions)
            if not self._adds_up(burns.ravel(), values[:12]) or (norm(burns) > self._upper + 1e-5).any():
                return None
            cuts += 1
            if cuts > _MAX_SLEW_CUTS or not self._make_time_to_slew(burns):
                self.delta_v_m_s = float(norm(burns).sum()) * self._transfer.model.mean_motion_rad_s
                return self._burns.acceleration_m_s2(burns.ravel())
        return None

    def _in_columns(self, effect: Array) -> tuple[Indices, Array]:
        by_step = effect.reshape(len(effect), -1, 3)
        self._effect = np.concatenate([self._effect, by_step])
        return self._columns, np.einsum("rci,ci->rc", by_step[:, self._steps], self._directions)

    def _surplus(self, worth: Array) -> float:
        return float(np.maximum(norm(worth.reshape(-1, 3)) - 1, 0) @ self._full)

    def _add_better_burns(self) -> bool:
        prices = np.array(self._highs.getSolution().row_dual)
        of_effects = np.concatenate([prices[:6], prices[self._floor_rows]])
        primers = (of_effects @ self._effect.reshape(len(of_effects), -1)).reshape(-1, 3)
        cost = (
            self._cost - prices[_BUDGET_ROW] - np.where(self._thrust_rows >= 0, prices[self._thrust_rows], 0)
        )
        gain = np.where(self._upper > 0, norm(primers) / cost - 1, -1)
        # Peaks first, so that every arc of burns gets a column before any gets two.
        better = np.flatnonzero(gain > _OPTIMAL)
        peaks = gain[better] >= np.maximum(gain[better - 1], gain[(better + 1) % len(gain)])
        better = better[np.lexsort((-gain[better], ~peaks))[:_COLUMNS_AT_ONCE]]
        if better.size:
            self._add_burns(better, unit(primers[better]))
        return bool(better.size)

    def _add_burns(self, steps: Indices, directions: Array) -> None:
        if (fresh := np.unique(steps[self._thrust_rows[steps] < 0])).size:
            self._thrust_rows[fresh] = self._highs.getNumRow() + np.arange(len(fresh))
            empty = np.zeros((len(fresh), 1))
            solver.add_rows(
                self._highs,
                np.full(len(fresh), -solver.INFINITY),
                self._upper[fresh],
                np.zeros(1, np.int64),
                empty,
            )
        count = len(steps)
        shared = np.concatenate([np.arange(6), self._floor_rows, [_BUDGET_ROW]])
        rows = np.vstack([np.repeat(shared[:, None], count, axis=1), self._thrust_rows[steps]])
        values = np.vstack([np.einsum("rci,ci->rc", self._effect[:, steps], directions), np.ones((2, count))])
        columns = solver.add_sparse_columns(
            self._highs, self._cost[steps], np.full(count, solver.INFINITY), rows, values
        )
        self._columns, self._steps = np.append(self._columns, columns), np.append(self._steps, steps)
        self._directions = np.vstack([self._directions, directions])

    def _make_time_to_slew(self, burns: Array) -> bool:
        """Times the pulses as the craft will. True if the first that cannot be aimed in time has had its thrust cut."""
        nozzle, times_s, steps_s = (
            self._transfer.vehicle.nozzle,
            self._transfer.times_s,
            self._transfer.steps_s,
        )
        assert nozzle is not None
        sizes, pointing, free_s = norm(burns), self._transfer.pointing, float(times_s[0])
        for step in np.flatnonzero(sizes > 1e-9):
            direction, pulse_s = (
                burns[step] / sizes[step],
                steps_s[step] * sizes[step] / self._whole_step[step],
            )
            ready_s = free_s + (0.0 if pointing is None else nozzle.slew_s(pointing, direction))
            end_s = max(ready_s, times_s[step] + (steps_s[step] - pulse_s) / 2) + pulse_s
            if end_s - times_s[step + 1] > _LOST_SHARE * pulse_s:
                left = ((times_s[step + 1 :] - ready_s) / steps_s[step:]).clip(0, 1)
                self._upper[step:] = np.minimum(self._upper[step:], left * self._whole_step[step:])
                used = np.flatnonzero(self._thrust_rows >= 0)
                solver.bound_rows(
                    self._highs,
                    self._thrust_rows[used],
                    np.full(len(used), -solver.INFINITY),
                    self._upper[used],
                )
                return True
            pointing, free_s = direction, min(end_s, times_s[step + 1])
        return False
