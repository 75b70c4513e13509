"""What the least-fuel programs for both kinds of thruster share: six rows of arrival, and soft floors on states."""

from typing import NamedTuple

import numpy as np

from covey_flight import solver
from covey_flight.arrays import Array, Indices
from covey_flight.missions.formation.guidance.transfer import Burns, TransferProblem
from covey_flight.missions.formation.guidance.work import Work

# Arrival and floors are soft, so that a late disturbance never leaves a craft without a plan.
# These prices per metre are far above what a metre can cost in fuel, and separation comes first.
MISS_PRICE = 1e3
BREACH_PRICE = 1e4
_SOLVE_WORK, _SETTING_UP = (
    5e5,
    50,
)  # what a solve takes before its first pivot: whatever its size, and in pivots


class Floors(NamedTuple):
    """Each row asks for `directions[i] @ state >= floors_m[i]` at `knots[i]`, or pays `prices[i]` a metre."""

    knots: Indices
    directions: Array
    floors_m: Array
    prices: Array

    @classmethod
    def join(cls, parts: "list[Floors]") -> "Floors":
        none = cls(np.zeros(0, np.int64), np.zeros((0, 6)), np.zeros(0), np.zeros(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


class BurnProgram:
    """The arrival's rows come first. After `solve`, `delta_v_m_s` and `miss_m` describe its answer."""

    def __init__(self, transfer: TransferProblem, **options: int) -> None:
        self._transfer, self._burns = transfer, Burns(transfer)
        self._leeway_m = transfer.leeway * self._burns.to_metres
        self._floor_rows = np.zeros(0, np.int64)
        self._highs = solver.new_highs(presolve="off", simplex_scale_strategy=0, **options)
        self.delta_v_m_s = self.miss_m = 0.0

    def aim(self, change: Array) -> None:
        """Ask for this change of the final state."""
        self._wanted = change * self._burns.to_metres
        solver.bound_rows(
            self._highs, np.arange(6), self._wanted - self._leeway_m, self._wanted + self._leeway_m
        )

    def add_floors(self, floors: Floors) -> None:
        """Add their rows; `set_floors` gives what the burns must add to each."""
        count, row = len(floors.knots), self._highs.getNumRow()
        columns, effect = self._in_columns(self._burns.effect(floors.knots, floors.directions))
        unbounded = np.full(count, solver.INFINITY)
        slacks = solver.add_columns(self._highs, floors.prices, unbounded)
        index = np.hstack([np.tile(columns, (count, 1)), slacks[:, None]])
        solver.add_rows(self._highs, -unbounded, unbounded, index, np.hstack([effect, np.ones((count, 1))]))
        self._floor_rows = np.append(self._floor_rows, np.arange(row, row + count))

    def set_floors(self, floors_m: Array) -> None:
        solver.bound_rows(self._highs, self._floor_rows, floors_m, np.full(len(floors_m), solver.INFINITY))

    def run(self, work: Work | None) -> Array | None:
        """One solve of the LP as it stands, if there is work left. Each pivot costs about the matrix's entries."""
        if work and work.is_spent:
            return None
        values = solver.solve(self._highs)
        if work:
            pivots = _SETTING_UP + self._highs.getInfo().simplex_iteration_count
            work.spend(_SOLVE_WORK + self._highs.getNumNz() * pivots)
        return values

    def solve(self, work: Work | None = None) -> Array | None:
        """The acceleration in each step, checked against the craft's limits; None if the solver fails."""
        raise NotImplementedError

    def lower_bounds_m_s(self, changes: Array) -> Array:
        """By weak duality, the last solve's prices bound the fuel for any other change from below."""
        prices = np.array(self._highs.getSolution().row_dual[:6])
        surplus = self._surplus(np.einsum("i,ib->b", prices, self._burns.arrival))
        return (
            (changes * self._burns.to_metres * prices).sum(axis=1) - surplus
        ) * self._transfer.model.mean_motion_rad_s

    def _in_columns(self, effect: Array) -> tuple[Indices, Array]:
        """From new rows' entries for each burn: the program's columns, and the entries in them."""
        raise NotImplementedError

    def _surplus(self, worth: Array) -> float:
        """The most that burns of this worth could earn above their fuel."""
        raise NotImplementedError

    def _adds_up(self, burns: Array, slack: Array) -> bool:
        """Whether an answer really meets the arrival's rows."""
        self.miss_m = float(slack.max())
        reached = np.einsum("ib,b->i", self._burns.arrival, burns) + slack[:6] - slack[6:]
        return bool((np.abs(reached - self._wanted) <= self._leeway_m + 1e-4).all())
