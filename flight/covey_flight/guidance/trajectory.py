"""The least-fuel path inside a set of fences, corrected for what the linear model misses."""

import numpy as np

from covey_flight.arrays import Array, Indices, Mask
from covey_flight.guidance.fuel import FuelProgram, Transfer
from covey_flight.guidance.paths import Path, hull_of
from covey_flight.guidance.separation import Fences

_TOLERANCE_M = 2e-3
_MAX_SOLVES = 60
_MAX_CORRECTIONS = 6
_ROWS_AT_ONCE = 24


def plan_path(transfer: Transfer, fences: Fences | None = None, guess: Path | None = None) -> Path | None:
    """None if the solver fails. Arrival and fences are soft: check the path that comes back.

    Thousands of fences may apply and a handful bind, so each becomes a row only once it is broken.
    """
    model, first, drag = transfer.model, transfer.first, transfer.vehicle.drag_m2_kg
    fences = (fences or Fences.join([])).between(first, transfer.last)
    program = FuelProgram(transfer)
    # Thrust cannot move the first step's first two control points.
    closed: Mask = (fences.steps[:, None] == first) & (np.arange(4) < 2)
    rows: Indices = np.zeros(0, np.int64)
    defect = np.zeros((transfer.last - first, 3))
    fresh = rows
    if guess is not None:
        defect = model.defect(first, guess.states[first - guess.first :], drag)
        hull = guess.hull[first - guess.first :]
        fresh = _worst(fences.breaches_m(first, hull) + 2 * _TOLERANCE_M, closed)

    corrections = 0
    for _ in range(_MAX_SOLVES):
        coasting = model.linear(first, transfer.state, defect)
        program.aim(transfer.target - coasting[-1])
        if len(fresh):
            program.add_floors(*_on_states(fences, fresh, model.steps_s))
            closed.flat[fresh] = True
            rows = np.append(rows, fresh)
        if len(rows):
            program.set_floors(fences.breaches_m(first, hull_of(coasting, transfer.steps_s)).flat[rows])
        if (acceleration := program.solve()) is None:
            return None
        assumed = model.linear(first, transfer.state, acceleration + defect)
        fresh = _worst(fences.breaches_m(first, hull_of(assumed, transfer.steps_s)), closed)
        if corrections < _MAX_CORRECTIONS:
            defect, before = model.defect(first, assumed, drag), defect
            moved_m = np.abs(model.linear(first, np.zeros(6), defect - before)).max()
            corrections += not len(fresh)
        else:
            moved_m = 0.0
        if not len(fresh) and moved_m < _TOLERANCE_M / 10:
            break
    assert acceleration is not None
    return Path.flown(model, first, transfer.state, acceleration, drag)


def _worst(breaches_m: Array, closed: Mask) -> Indices:
    """Flat indices of the control points to fence next: the peak of each stretch that is broken."""
    breaches_m = np.where(closed, -np.inf, breaches_m)
    depth = np.concatenate([[-np.inf], breaches_m.max(axis=1, initial=-np.inf), [-np.inf]])
    here = depth[1:-1]
    peaks = np.flatnonzero((here > _TOLERANCE_M) & (here >= depth[:-2]) & (here > depth[2:]))
    peaks = peaks[np.argsort(-here[peaks], kind="stable")[:_ROWS_AT_ONCE]]
    return 4 * peaks + breaches_m[peaks].argmax(axis=1)


def _on_states(fences: Fences, chosen: Indices, steps_s: Array) -> tuple[Array, Array]:
    """Each chosen control point's height, as a node and a direction in that node's state."""
    fence, point = np.divmod(chosen, 4)
    steps, normals = fences.steps[fence], fences.normals[fence]
    lever_s = np.array([0, 1, -1, 0])[point] * steps_s[steps] / 3
    return steps + point // 2, np.hstack([normals, normals * lever_s[:, None]])
