"""The least-fuel path within a set of limits, corrected for what the linear model misses.

Thousands of limits may apply and a handful bind, so each becomes a row of the program only once an answer breaks it.
Near the reference, the target is shifted by the defect of the last answer. Far from it, the whole program is made
anew about the last answer, which is sequential linear programming.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from covey_flight.arrays import Array, Mask
from covey_flight.missions.formation.guidance.fuel import AxesProgram
from covey_flight.missions.formation.guidance.nozzle_fuel import NozzleProgram
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.program import BREACH_PRICE, BurnProgram, Floors
from covey_flight.missions.formation.guidance.separation import HalfSpaces
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.guidance.work import Work
from covey_flight.missions.formation.relative_motion import DivergenceError

# The rows that a path calls for. Of the first guess (True), also those that it nearly breaks.
Limit = Callable[[Trajectory, bool], Floors]

_TOLERANCE_M = 2e-3  # a hundredth of the least margin
_MAX_SOLVES = 60
_MOST_WORK = 5e8  # about a CPU second, as `BurnProgram.run` counts it
_MAX_CORRECTIONS = 6
_MAX_LINEARISATIONS = 25
# Over days, a burn is nearly as good in any orbit, and answers would hop between them for ever. So new steps cost
# this share more at first, and three times as much at each linearisation.
_FIRST_SURCHARGE = 3e-4


class Inside:
    """Half-spaces as a `Limit`. It gives each row once."""

    def __init__(self, half_spaces: HalfSpaces, price: float = BREACH_PRICE) -> None:
        self._all, self._price = half_spaces, price

    def __call__(self, path: Trajectory, is_guess: bool) -> Floors:
        if is_guess:
            self._half_spaces = self._all.between(path.first, path.last)
            # Thrust cannot move the first step's first two control points.
            self._closed: Mask = (self._half_spaces.steps[:, None] == path.first) & (np.arange(4) < 2)
        breaches_m = self._half_spaces.breaches_m(path.first, path.hull) + (
            _TOLERANCE_M if is_guess else -_TOLERANCE_M
        )
        fresh = HalfSpaces.worst(np.where(self._closed, -np.inf, breaches_m))
        self._closed.flat[fresh] = True
        knots, directions = self._half_spaces.on_states(fresh, path.model.steps_s)
        return Floors(
            knots, directions, self._half_spaces.floors_m.flat[fresh], np.full(len(fresh), self._price)
        )


def program_for(transfer: TransferProblem, guess_m_s2: Array | None = None) -> BurnProgram:
    return NozzleProgram(transfer, guess_m_s2) if transfer.vehicle.nozzle else AxesProgram(transfer)


def plan_path(
    transfer: TransferProblem,
    half_spaces: HalfSpaces | None = None,
    guess: Trajectory | None = None,
    limits: Sequence[Limit] = (),
) -> Trajectory | None:
    """As `least_fuel_path`, for a caller that has another path to fall back on: None also if the iteration diverges."""
    try:
        return least_fuel_path(transfer, [*([Inside(half_spaces)] if half_spaces else []), *limits], guess)
    except DivergenceError:
        return None


def least_fuel_path(
    transfer: TransferProblem, limits: Sequence[Limit] = (), guess: Trajectory | None = None
) -> Trajectory | None:
    """None if the solver fails, or its work runs out. Arrival and limits are soft: check the path that comes back."""
    model, first, steps = transfer.model.whole, transfer.first, len(transfer.steps_s)
    path = guess.between(first, transfer.last) if guess else transfer.fly(np.zeros((steps, 3)))
    work = Work(_MOST_WORK)
    for count in range(_MAX_LINEARISATIONS):
        far = count > 0 or model.is_far(first, path.states)
        local = transfer
        if far:
            own = model.about(first, path.states, path.acceleration_m_s2, transfer.vehicle.drag_m2_kg)
            target = model.straightened(transfer.last, transfer.target, path.states[-1])
            local = replace(
                transfer.favouring(path, min(_FIRST_SURCHARGE * 3**count, 10.0)), model=own, target=target
            )
        before, answer = path, _solved(local, limits, path, work)
        if answer is None:
            return None
        path, moved_m = answer, float(np.abs(answer.positions_m - before.positions_m).max())
        second_order_m = moved_m**2 * model.sensitivity(first, steps)
        if second_order_m < _TOLERANCE_M / 10 if far else not model.is_far(first, path.states):
            return transfer.fly(path.acceleration_m_s2)
        if second_order_m > moved_m:
            # The linear states are then no path at all, and worse to start from than the real one.
            path = transfer.fly(path.acceleration_m_s2)
    raise DivergenceError(f"the plan still moved by {moved_m:.3g} m after {count + 1} linearisations")


def _solved(
    transfer: TransferProblem, limits: Sequence[Limit], path: Trajectory, work: Work
) -> Trajectory | None:
    """On one linear model. The states that come back are the model's own, with the defect of the answer before."""
    model, first, vehicle = transfer.model, transfer.first, transfer.vehicle
    program, idle_m_s2 = program_for(transfer, path.acceleration_m_s2), np.zeros_like(path.acceleration_m_s2)
    defect = model.defect(first, path.states, path.acceleration_m_s2, vehicle.drag_m2_kg)
    rows, fresh = Floors.join([]), Floors.join([limit(path, True) for limit in limits])
    corrections = 0 if model is model.whole else _MAX_CORRECTIONS
    for solves in range(_MAX_SOLVES):
        coasting = model.linear(first, transfer.state, idle_m_s2, defect)
        program.aim(transfer.target - coasting[-1])
        if len(fresh.knots):
            program.add_floors(fresh)
            rows = Floors.join([rows, fresh])
        if len(rows.knots):
            program.set_floors(
                rows.floors_m - np.einsum("ni,ni->n", rows.directions, coasting[rows.knots - first])
            )
        # The plain transfer is always solved, since there may be no earlier plan to stand.
        if (acceleration := program.solve(work if len(rows.knots) else None)) is None:
            return None
        before, states = path, model.linear(first, transfer.state, acceleration, defect)
        path = Trajectory(
            model.whole, first, acceleration, states, vehicle.drag_m2_kg, vehicle.nozzle is not None
        )
        if model is model.whole and model.is_far(first, states):
            break
        # Rows that moved nothing are being paid for, and more of their kind would be too.
        paid = solves and len(fresh.knots) and np.abs(states - before.states).max() < _TOLERANCE_M / 10
        fresh, moved_m = Floors.join([] if paid else [limit(path, False) for limit in limits]), 0.0
        if corrections < _MAX_CORRECTIONS:
            defect, last_defect = model.defect(first, states, acceleration, vehicle.drag_m2_kg), defect
            moved_m = float(np.abs(model.linear(first, np.zeros(6), idle_m_s2, defect - last_defect)).max())
            corrections += not len(fresh.knots)
        if not len(fresh.knots) and moved_m < _TOLERANCE_M / 10:
            break
    return path
