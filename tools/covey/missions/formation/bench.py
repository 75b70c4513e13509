"""The nine-craft flight against real time, and the fuel LP against its textbook form."""

import itertools
import statistics
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import covey
from covey.bench import BenchRow, seconds
from covey.bench._runs import passed, run
from covey.missions.formation.problem import problem_of
from covey_flight.missions.formation.guidance.bids import FuelRow
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.relative_motion import model_of
from covey_ground.missions.formation.legs.grid import manoeuvre_track


def measure() -> Iterator[BenchRow]:
    scenario = covey.load("formation-9")
    duration_s = scenario.tables.formation.duration_s
    apart_s, together_s = (
        statistics.median(passed(run("fly", [], *flags))["elapsed_s"] for _ in range(3))
        for flags in ((), ("--in-process",))
    )
    yield BenchRow(
        "9 craft, 11 processes, start-up and report included",
        f"{apart_s:.1f} s, {duration_s / apart_s:.0f}x real time",
        f"in one process: {together_s:.1f} s",
        "500x",
    )

    problem = problem_of(scenario)
    track = manoeuvre_track(problem.terms, np.array(problem.track.reference), 0.0, problem.end_s)
    vehicle, state, slots = problem.terms.vehicles["sat1"], problem.start.states[0], problem.targets[0].states
    transfers = [TransferProblem(model_of(track), vehicle, 0, track.steps, state, slot) for slot in slots]
    count = len(transfers)
    condensed_s = seconds(lambda: FuelRow(transfers[0], slots).solve_cheapest(count), 9) / count
    each = itertools.cycle(transfers)
    textbook_s = seconds(lambda: [fuel_with_state_variables(next(each)) for _ in range(count)]) / count
    yield BenchRow(
        "one fuel LP of 300 steps, mean of a row, set-up included",
        f"{1e3 * condensed_s:.2f} ms, {textbook_s / condensed_s:.0f}x faster",
        f"state variables, linprog: {1e3 * textbook_s:.0f} ms",
        "150x",
    )


def fuel_with_state_variables(transfer: TransferProblem) -> float:
    """The least delta-v from the LP as Basu et al. write it (eqs. 17-20 and 25)."""
    model, vehicle, steps_s = transfer.model, transfer.vehicle, transfer.steps_s
    count, steps, most = len(steps_s), model.rows(transfer.first, len(steps_s)), vehicle.max_acceleration_m_s2
    push = sparse.block_diag(list(most * model.step_input[steps]))
    states = sparse.eye(6 * count, 6 * count + 6, 6) - sparse.hstack(
        [sparse.block_diag(list(model.step_transition[steps])), sparse.csr_matrix((6 * count, 6))]
    )
    ends = [(value, value) for value in (*transfer.state, *transfer.target)]
    rate_limits = {}
    if vehicle.max_thrust_rate_n_s:
        jump = sparse.eye(3 * count + 3, 3 * count) - sparse.eye(3 * count + 3, 3 * count, -3)
        jumps = sparse.hstack([sparse.csr_matrix((3 * count + 3, 6 * count + 6)), jump, -jump])
        allowed = vehicle.max_thrust_rate_n_s * steps_s[0] / vehicle.max_thrust_n
        rate_limits = {"A_ub": sparse.vstack([jumps, -jumps]), "b_ub": np.full(6 * count + 6, allowed)}
    result = linprog(
        np.concatenate([np.zeros(6 * count + 6), np.tile(np.repeat(steps_s, 3), 2)]),
        A_eq=sparse.hstack([states, -push, push]),
        b_eq=np.zeros(6 * count),
        bounds=ends[:6] + [(None, None)] * (6 * count - 6) + ends[6:] + [(0, 1)] * (6 * count),
        **rate_limits,
    )
    return float(result.fun * most) if result.success else np.inf
