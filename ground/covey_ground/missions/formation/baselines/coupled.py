"""A baseline: assignment, paths and separation in one MILP (Basu et al., 2023, eq. 23).

Its time grows exponentially with the swarm, so it takes a few craft and a coarse grid. As in the paper,
craft keep out of one another's boxes, and only at the knots of that grid.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from covey_flight import solver
from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.transfer import Burns, TransferProblem

MAX_CRAFT = 5
_CELLS = 20
_MAX_NODES = 5000


@dataclass(frozen=True)
class Coupled:
    paths: list[Trajectory]
    slots: list[int]
    proven: bool  # false if the work limit came first


def coupled_milp(transfers: Sequence[TransferProblem], slots: Array, safe_m: float) -> Coupled | None:
    """On the linear model. The transfers' own targets are ignored. None if nothing feasible was found."""
    model, first, steps = transfers[0].model, transfers[0].first, len(transfers[0].steps_s)
    stride = max(1, steps // _CELLS)
    burns = [Burns(transfer, stride) for transfer in transfers]
    coasting = [model.linear(first, transfer.state, np.zeros((steps, 3))) for transfer in transfers]
    highs = solver.new_highs(mip_max_nodes=_MAX_NODES, mip_rel_gap=1e-3)
    columns = [solver.add_columns(highs, np.ones(2 * own.count), np.tile(own.upper, 2)) for own in burns]
    taken = np.array([solver.add_binaries(highs, np.zeros(len(slots))) for _ in transfers])
    for own, states, burn_columns, choice in zip(burns, coasting, columns, taken, strict=True):
        rows = np.hstack([own.arrival, -own.arrival, -((slots - states[-1]) * own.to_metres).T])
        solver.add_rows(highs, np.zeros(6), np.zeros(6), np.append(burn_columns, choice), rows)
    solver.add_rows(highs, np.ones(len(taken)), np.ones(len(taken)), taken, np.ones(taken.shape))
    solver.add_rows(highs, np.zeros(len(slots)), np.ones(len(slots)), taken.T, np.ones(taken.T.shape))

    extent_m = max(np.abs(slots[:, :3]).max(), *(np.abs(states[:, :3]).max() for states in coasting))
    big_m, sides = 4 * extent_m + 2 * safe_m, np.vstack([np.eye(3, 6), -np.eye(3, 6)])
    for (a, b), step in itertools.product(
        itertools.combinations(range(len(burns)), 2), range(stride, steps, stride)
    ):
        excused = solver.add_binaries(highs, np.zeros(6))
        mine, theirs = (burns[craft].effect(np.full(6, first + step), sides) for craft in (a, b))
        rows = np.hstack([mine, -mine, -theirs, theirs, big_m * np.eye(6)])
        floors_m = safe_m - sides @ (coasting[a][step] - coasting[b][step])
        solver.add_rows(
            highs,
            floors_m,
            np.full(6, solver.INFINITY),
            np.concatenate([columns[a], columns[b], excused]),
            rows,
        )
        solver.add_rows(highs, np.zeros(1), np.array([5.0]), excused, np.ones((1, 6)))

    if (values := solver.best_found(highs)) is None:
        return None
    paths = [own.fly(values[index]) for own, index in zip(burns, columns, strict=True)]
    return Coupled(
        paths,
        values[taken].argmax(axis=1).tolist(),
        highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
    )
