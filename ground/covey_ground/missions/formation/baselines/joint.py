"""A baseline: all craft in one sequential convex program, as no swarm could solve it on board."""

from collections.abc import Sequence

import highspy
import numpy as np

from covey_flight import solver
from covey_flight.arrays import Array, Indices
from covey_flight.missions.formation.guidance.consensus import bargaining_stride, settled_path
from covey_flight.missions.formation.guidance.negotiation import Peer
from covey_flight.missions.formation.guidance.paths import Trajectory, hull_of
from covey_flight.missions.formation.guidance.program import BREACH_PRICE
from covey_flight.missions.formation.guidance.separation import HalfSpaces, Spacing, separating_normals
from covey_flight.missions.formation.guidance.transfer import Burns, TransferProblem
from covey_ground.missions.formation.legs.conflicts import Pair, conflicts, neighbour_lists, pairs_within

_FIRST_PRICE, _PRICE_GROWTH = 0.1, 1.5  # of a metre of shortfall, in metres of burn
_MAX_ITERATIONS = 60
_MAX_ROW_ROUNDS = 8
_CONVERGED = 2e-4  # the share of the fuel by which a round must still improve it
_POLISHING_ROUNDS = 4


def joint_scp(
    transfers: Sequence[TransferProblem], paths: Sequence[Trajectory], spacing: Spacing
) -> list[Trajectory]:
    """From each craft's own best path to a jointly optimal set, by the penalty convex-concave procedure.

    Separation is cheap to break at first, so that paths can change sides. The joint program holds thrust
    over several steps; the last touch is each craft's LP on the real grid.
    """
    burns = [Burns(transfer, bargaining_stride(transfer)) for transfer in transfers]
    before_m_s = np.inf
    for iteration in range(_MAX_ITERATIONS):
        price = min(_FIRST_PRICE * _PRICE_GROWTH**iteration, BREACH_PRICE)
        paths = _JointProgram(transfers, burns, paths, spacing, price).solve()
        fuel_m_s = sum(path.delta_v_m_s for path in paths)
        nearly_safe = max(conflicts(paths, spacing).values(), default=0) < spacing.margin_m
        if abs(fuel_m_s - before_m_s) < _CONVERGED * fuel_m_s and (nearly_safe or price == BREACH_PRICE):
            break
        before_m_s = fuel_m_s
    for _ in range(_POLISHING_ROUNDS):
        near = neighbour_lists(paths, spacing.reach_m)
        paths = [
            settled_path(transfer, path, [Peer(other, paths[other]) for other in others], spacing) or path
            for transfer, path, others in zip(transfers, paths, near, strict=True)
        ]
    return list(paths)


def _add_craft(highs: highspy.Highs, burns: Burns, wanted: Array) -> Indices:
    """Add one craft's burns, forwards then backwards, and its arrival rows. Returns its columns."""
    columns = solver.add_columns(highs, np.ones(2 * burns.count), np.tile(burns.upper, 2))
    solver.add_rows(highs, wanted, wanted, columns, np.hstack([burns.arrival, -burns.arrival]))
    return columns


class _JointProgram:
    """One convex step: the planes are those of the last paths, and each pair has one slack."""

    def __init__(
        self,
        transfers: Sequence[TransferProblem],
        burns: Sequence[Burns],
        paths: Sequence[Trajectory],
        spacing: Spacing,
        price: float,
    ) -> None:
        self._burns, self._paths, self._spacing, self._price = burns, paths, spacing, price
        self._highs = solver.new_highs(presolve="off")
        self._coasting = [path.without_thrust() for path in paths]
        self._columns = [
            _add_craft(self._highs, own, (transfer.target - states[-1]) * own.to_metres)
            for transfer, own, states in zip(transfers, burns, self._coasting, strict=True)
        ]
        self._slacks: dict[Pair, int] = {}

    def solve(self) -> Sequence[Trajectory]:
        paths, values = self._paths, np.zeros(0)
        for _ in range(_MAX_ROW_ROUNDS):
            near = pairs_within(paths, self._spacing.safe_m + 2 * self._spacing.margin_m)
            added = [self._separate(pair, paths, values) for pair in near]
            if values.size and not any(added):
                break
            if (solved := solver.solve(self._highs)) is None:
                break
            values = solved
            paths = [
                own.fly(values[columns]) for own, columns in zip(self._burns, self._columns, strict=True)
            ]
        return paths

    def _separate(self, pair: Pair, paths: Sequence[Trajectory], values: Array) -> bool:
        """Add rows where `paths` break the pair's planes. True if there were any."""
        a, b = pair
        old, other = self._paths[a], self._paths[b]
        normals, wanted_m = separating_normals(old, other), self._spacing.wanted_m(old, other)
        half_spaces = HalfSpaces(
            np.arange(old.first, old.last), normals, np.full((len(normals), 4), wanted_m)
        )
        # At first, rows that are merely tight are taken too.
        allowed_m = -self._spacing.margin_m
        if values.size:
            allowed_m = self._spacing.margin_m / 4 + (
                values[self._slacks[pair]] if pair in self._slacks else 0.0
            )
        chosen = half_spaces.worst(
            half_spaces.breaches_m(old.first, paths[a].hull - paths[b].hull) - allowed_m
        )
        if not chosen.size:
            return False
        if pair not in self._slacks:
            self._slacks[pair] = self._highs.getNumCol()
            solver.add_columns(self._highs, np.array([self._price]), np.array([solver.INFINITY]))
        rows = half_spaces.on_states(chosen, old.model.steps_s)
        own, others = self._burns[a].effect(*rows), self._burns[b].effect(*rows)
        floors_m = half_spaces.breaches_m(
            old.first, hull_of(self._coasting[a] - self._coasting[b], old.steps_s)
        ).flat[chosen]
        columns = np.concatenate([self._columns[a], self._columns[b], [self._slacks[pair]]])
        entries = np.hstack([own, -own, -others, others, np.ones((len(chosen), 1))])
        solver.add_rows(self._highs, floors_m, np.full(len(chosen), solver.INFINITY), columns, entries)
        return True
