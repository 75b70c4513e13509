"""Pairwise consensus: both craft of a pair share each dodge, at a price that they agree on.

It is the alternating direction method of multipliers on the joint problem. For each neighbour and each cell of time,
let d be the pair's least distance, n the direction from the neighbour there, and D the distance wanted. In each round
both craft compute the same

    h = (D - d) / 2                  each one's half of the shortfall
    price = max(price + w h, 0)      the dual update, with the penalty's weight w
    move = price / w + h

and then each solves its own `PenaltyProgram` for the change c of its path:

    minimise  fuel + w / 2 sum(max(move - n'c, 0)^2)

After a fixed number of such rounds the pairs split their gaps with planes, and each craft solves its LP inside them,
which makes the plan exactly safe.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from covey_flight.arrays import Array, norm, unit
from covey_flight.missions.formation.guidance.negotiation import Negotiator, Peer
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.penalty import PenaltyProgram
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.separation import (
    HalfSpaces,
    Spacing,
    offsets_between,
    tube,
    wall,
)
from covey_flight.missions.formation.guidance.trajectory import plan_path
from covey_flight.missions.formation.guidance.transfer import TransferProblem

_CELL_RAD = 0.11  # of the orbit: about 100 s in low Earth orbit
_FEWEST_CELLS, _MOST_CELLS = 30, 150  # enough to shape a dodge; few enough for a quick QP
_BARGAINING_ROUNDS, _SETTLING_ROUNDS = 50, 12  # of one attempt
# The penalty's weight, in mean motions per safe distance. Soft at first, so that paths can still pass
# through one another to a cheaper side; stiff at last, so that they agree.
_SOFT, _STIFF = 0.3, 3.0
_WATCHED = 0.08  # of the safe distance: how near a cell must come to get a row
_STILL = 0.002  # of the safe distance: a smaller move is not announced
_SLIGHT = 0.04  # of the safe distance: after a smaller move, a craft rests until the demands on it change by as much
_MOST_RESTS = 5  # rounds in a row; the weight grows meanwhile, and then it must answer again
_WORTHWHILE = 3e-4  # the least share of its fuel for which a safe craft changes its path


def bargaining_stride(transfer: TransferProblem) -> int:
    """How many steps make a cell."""
    cells = transfer.steps_s.sum() * transfer.model.mean_motion_rad_s / _CELL_RAD
    return max(1, round(len(transfer.steps_s) / np.clip(cells, _FEWEST_CELLS, _MOST_CELLS)))


def settled_path(
    transfer: TransferProblem, own: Trajectory, peers: Sequence[Peer], spacing: Spacing
) -> Trajectory | None:
    """The best path in this craft's half of each gap. If the others do likewise, all are safe."""
    walls = [wall(own, peer.path, spacing, peer.share) for peer in peers]
    return plan_path(transfer, HalfSpaces.join([*walls, tube(own, spacing.stride_m)]), own)


def _asked_m(peers: Sequence[Peer], moves_m: Array) -> dict[tuple[int, int], float]:
    """The moves that press on a path, by the peer's rank and the cell."""
    return {(peers[row].rank, cell): moves_m[row, cell] for row, cell in np.argwhere(moves_m > 0).tolist()}


class Consensus(Negotiator):
    def __init__(
        self, transfer: TransferProblem, rules: Rules, rank: int, path: Trajectory, rounds: int
    ) -> None:
        """`rounds` is how many there is time for."""
        super().__init__(transfer, rules, rank, path)
        self._stride = bargaining_stride(transfer)
        self._bargaining = min(_BARGAINING_ROUNDS, max(rounds * 2 // 3, rounds - _SETTLING_ROUNDS))
        self._prices: dict[int, Array] = {}
        self._program: PenaltyProgram | None = None
        self._unsafe = False
        self._answered_m: dict[tuple[int, int], float] = {}
        self._rests = 0
        self._clear: dict[int, tuple[Trajectory, Trajectory]] = {}  # by rank: the last two paths found safe

    @property
    def restless(self) -> bool:
        return self._unsafe

    def revise(self, round_number: int, peers: Mapping[str, Peer]) -> bool:
        # A pair that is not safe after settling bargains again, more stiffly.
        attempt, turn = divmod(round_number - 1, self._bargaining + _SETTLING_ROUNDS)
        self._unsafe = self.rough or not all(map(self._is_clear_of, peers.values()))
        if turn < self._bargaining and self._unsafe:
            stiffness = _SOFT * (_STIFF / _SOFT) ** ((turn / self._bargaining) ** 2 + min(attempt, 3) / 2)
            return self._bargain(list(peers.values()), stiffness / self.spacing.safe_m)
        return turn >= self._bargaining and self._settle(list(peers.values()))

    def _is_clear_of(self, peer: Peer) -> bool:
        """In most turns only one or two of the paths are new."""
        pair = (self.path, peer.path)
        if self._clear.get(peer.rank) != pair:
            if self.spacing.shortfall_m(*pair) > 0:
                return False
            self._clear[peer.rank] = pair
        return True

    def _bargain(self, peers: list[Peer], weight: float) -> bool:
        own, cells = self.path, math.ceil((self.path.last - self.path.first) / self._stride)
        # By peer, and then by knot or cell.
        offsets_m = offsets_between(own, [peer.path for peer in peers])
        distances_m = np.full((len(peers), cells * self._stride), np.inf)
        inner = own.last - own.first - 1  # nobody can move the two ends
        distances_m[:, :inner] = norm(offsets_m[:, 1:-1])
        wanted_m, shares = np.empty((2, len(peers), 1))
        prices = np.empty((len(peers), cells))
        for row, peer in enumerate(peers):
            if self.spacing.deploying:
                distances_m[row, :inner] += self.spacing.excused_m(own, peer.path)[:-1]
            wanted_m[row], shares[row] = self.spacing.wanted_m(own, peer.path), peer.share
            prices[row] = self._prices.get(peer.rank, 0.0)
        by_cell_m = distances_m.reshape(len(peers), cells, self._stride)
        half_m = (wanted_m - by_cell_m.min(axis=2)) * shares
        prices = np.maximum(prices + weight * half_m, 0)
        self._prices.update(zip((peer.rank for peer in peers), prices, strict=True))
        moves_m = prices / weight + half_m

        if self._is_content(peers, moves_m):
            return False
        rows, watched = np.nonzero(moves_m > -_WATCHED * self.spacing.safe_m)
        knots = self._stride * watched + by_cell_m[rows, watched].argmin(axis=1) + 1
        # Two paths through the very same point still need opposite ways out.
        nudges_m = 1e-9 * np.sign([self.rank - peer.rank for peer in peers])
        normals = unit(offsets_m[rows, knots] + nudges_m[rows, None])
        if self._program is None:
            # A tenth of the least move that is announced, from a millimetre to a centimetre.
            tolerance_m = min(max(_STILL * self.spacing.safe_m / 10, 1e-3), 1e-2)
            self._program = PenaltyProgram(self.transfer, self._stride, own, tolerance_m)
        path = self._program.solve(own, knots, normals, moves_m[rows, watched], weight)
        if path is None:
            return False
        moved = float(norm(path.positions_m - own.positions_m).max()) / self.spacing.safe_m
        if moved < _SLIGHT:
            self._answered_m, self._rests = _asked_m(peers, moves_m), _MOST_RESTS
        if self.rough and moved < _STILL:
            return False
        self.path, self.rough = path, True
        return True

    def _is_content(self, peers: list[Peer], moves_m: Array) -> bool:
        """A craft that hardly moved at its last solve sits out some rounds, while it is asked for much the same."""
        self._rests -= 1
        if self._rests >= 0:
            now_m, then_m = _asked_m(peers, moves_m), self._answered_m
            changes_m = [abs(now_m.get(key, 0) - then_m.get(key, 0)) for key in now_m | then_m]
            if max(changes_m, default=0) < _SLIGHT * self.spacing.safe_m:
                return True
        self._rests = 0
        return False

    def _settle(self, peers: list[Peer]) -> bool:
        own = self.path
        must_move = self._unsafe or not self.arrives(own)
        if not (must_move or self.dodging):
            return False
        path = settled_path(self.transfer, own, peers, self.spacing)
        self.dodging = path is not None and (
            must_move or path.delta_v_m_s < (1 - _WORTHWHILE) * own.delta_v_m_s
        )
        if path is None or not self.dodging:
            return False
        self.path, self.rough = path, False
        return True
