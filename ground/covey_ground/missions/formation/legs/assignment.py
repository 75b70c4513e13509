"""Who takes which slot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from covey_flight import solver
from covey_flight.arrays import Array, Indices
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import Spacing
from covey_ground.missions.formation.legs.conflicts import Pair, conflicts

_IMPOSSIBLE_M_S = 1e6  # stands for infinity, which the solvers refuse
_NODES_PER_SOLVE = 50  # a work limit that, unlike a time limit, gives the same answer each run
_CANDIDATES = 16  # slots a craft is considered for, beside its least-fuel one


def least_fuel(fuel_m_s: Array) -> Indices:
    """Each craft's slot (Basu et al., 2023, eq. 26). An infinite entry is used only if it must be."""
    return linear_sum_assignment(np.minimum(fuel_m_s, _IMPOSSIBLE_M_S))[1]


@dataclass(frozen=True)
class Choice:
    slots: Indices
    conflicts: dict[Pair, float]
    cost_m_s: float  # fuel, plus the price of the conflicts
    limit_reached: bool = False


def collision_aware(
    fuel_m_s: Array, path_of: Callable[[int, int], Trajectory | None], spacing: Spacing, max_solves: int
) -> Choice:
    """The assignment whose own paths stay apart (Basu et al., 2023, eq. 29), or else come closest (eq. 30).

    Of the N^4 possible conflicts, only those of assignments actually chosen are ever computed. The work
    limit counts solves and knots, not seconds, so that a run can be repeated.
    """
    slots = least_fuel(fuel_m_s)
    program = _AssignmentProgram(fuel_m_s, slots)
    # Any conflict should weigh more than the fuel that could be saved by allowing it.
    price_m_s = float(fuel_m_s[np.arange(len(slots)), slots].sum()) + 1e-3
    best = Choice(slots, {}, np.inf)
    for _ in range(max_solves):
        paths = [path_of(craft, slot) for craft, slot in enumerate(slots.tolist())]
        fresh = False
        for craft, path in enumerate(paths):
            fresh |= program.correct_fuel(craft, slots[craft], path.delta_v_m_s if path else np.inf)
        if len(flown := [path for path in paths if path]) == len(paths):
            found = conflicts(flown, spacing)
            prices = {pair: price_m_s * (1 + short_m / spacing.safe_m) for pair, short_m in found.items()}
            cost_m_s = sum(path.delta_v_m_s for path in flown) + sum(prices.values())
            if cost_m_s < best.cost_m_s:
                best = Choice(slots, found, cost_m_s)
            for (a, b), price in prices.items():
                fresh |= program.forbid((a, slots[a]), (b, slots[b]), price)
        if not fresh:
            return best
        if (chosen := program.solve()) is None:
            break
        slots = chosen
    return Choice(best.slots, best.conflicts, best.cost_m_s, limit_reached=True)


class _AssignmentProgram:
    """One binary for each craft and candidate slot, then one slack for each known conflict."""

    def __init__(self, fuel_m_s: Array, start: Indices) -> None:
        count, self._width = fuel_m_s.shape
        allowed = fuel_m_s.argsort(axis=1, kind="stable").argsort(axis=1) < _CANDIDATES
        allowed[np.arange(count), start] = True
        self._craft, self._slot = np.nonzero(allowed & np.isfinite(fuel_m_s))
        self._columns = {
            entry: column
            for column, entry in enumerate(zip(self._craft.tolist(), self._slot.tolist(), strict=True))
        }
        self._fuel_m_s = fuel_m_s[self._craft, self._slot]
        self._forbidden: set[tuple[int, int]] = set()
        self._soft = False
        size = len(self._columns)
        # The program is solved many times, and the next conflicts found outdate each answer. Cuts and costly
        # heuristics would spend most of the time on a proof that the node limit cuts short anyway.
        self._highs = solver.new_highs(
            mip_max_nodes=_NODES_PER_SOLVE,
            mip_rel_gap=1e-3,
            mip_pscost_minreliable=0,
            mip_allow_restart=False,
            mip_heuristic_run_rins=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
            mip_heuristic_run_feasibility_jump=False,
            mip_allow_cut_separation_at_nodes=False,
            mip_pool_soft_limit=1,
            mip_detect_symmetry=False,
        )
        solver.add_binaries(self._highs, self._fuel_m_s)
        for owner, total, least in ((self._craft, count, 1.0), (self._slot, self._width, 0.0)):
            rows = (owner == np.arange(total)[:, None]).astype(float)
            solver.add_rows(self._highs, np.full(total, least), np.ones(total), np.arange(size), rows)

    def correct_fuel(self, craft: int, slot: int, fuel_m_s: float) -> bool:
        """Put a path's real fuel in place of its bid, which may be only a bound. True if it matters."""
        column, fuel_m_s = self._columns[craft, slot], min(fuel_m_s, _IMPOSSIBLE_M_S)
        matters = fuel_m_s > 1.02 * self._fuel_m_s[column] + 1e-6
        self._fuel_m_s[column] = fuel_m_s
        self._highs.changeColCost(column, fuel_m_s)
        return bool(matters)

    def forbid(self, a: tuple[int, int], b: tuple[int, int], price_m_s: float) -> bool:
        """True if this conflict is new."""
        pair = (self._columns[a], self._columns[b])
        if pair in self._forbidden:
            return False
        self._forbidden.add(pair)
        columns = np.array([*pair, self._highs.getNumCol()])
        solver.add_columns(self._highs, np.array([price_m_s]), np.array([float(self._soft)]))
        solver.add_rows(
            self._highs, np.array([-solver.INFINITY]), np.ones(1), columns, np.array([[1.0, 1, -1]])
        )
        return True

    def solve(self) -> Indices | None:
        if (values := solver.best_found(self._highs)) is None:
            if self._soft:
                return None
            self._soft = True
            slacks = np.arange(len(self._columns), self._highs.getNumCol(), dtype=np.int32)
            self._highs.changeColsBounds(len(slacks), slacks, np.zeros(len(slacks)), np.ones(len(slacks)))
            return self.solve()
        taken = values[: len(self._columns)] > 0.5
        slots = self._slot[taken]
        valid = np.array_equal(self._craft[taken], np.unique(self._craft)) and len(set(slots)) == len(slots)
        return slots if valid else None
