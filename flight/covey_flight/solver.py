"""HiGHS, set up the one way Covey uses it: quiet, on one thread, with every option checked."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from covey_flight.arrays import Array, Indices
from covey_flight.errors import RunError

INFINITY = highspy.kHighsInf
Highs = highspy.Highs

_Status = highspy.HighsModelStatus
# These say nothing of the model: the solver itself has failed.
_BREAKDOWNS = {
    _Status.kNotset,
    _Status.kLoadError,
    _Status.kModelError,
    _Status.kPresolveError,
    _Status.kSolveError,
    _Status.kPostsolveError,
    _Status.kMemoryLimit,
    _Status.kUnknown,
}
# What to try after one, each from a cold start.
_REMEDIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on", "simplex_scale_strategy": 1},
    {"solver": "ipm"},
)


class SolverError(RunError):
    """The solver failed, which is not the same as finding that there is no solution."""


def new_highs(**options: bool | int | float | str) -> highspy.Highs:
    highs = highspy.Highs()
    _set_options(highs, {"output_flag": False, "threads": 1, **options})
    return highs


def _set_options(highs: highspy.Highs, options: dict[str, Any]) -> None:
    for name, value in options.items():
        # HiGHS answers a misspelt option with a status, not an exception.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused the option {name} = {value!r}")


def add_columns(highs: highspy.Highs, cost: Array, upper: Array, lower: Array | None = None) -> Indices:
    """Add variables from `lower`, or zero, to `upper` that no row uses yet, and return their columns."""
    count, first, none = len(cost), highs.getNumCol(), np.zeros(0, np.int32)
    lower = np.zeros(count) if lower is None else lower
    highs.addCols(count, cost, lower, upper, 0, np.zeros(count, np.int32), none, np.zeros(0))
    return np.arange(first, first + count)


def add_sparse_columns(
    highs: highspy.Highs,
    cost: Array,
    upper: Array,
    rows: Indices | list[Indices],
    values: Array | list[Array],
) -> Indices:
    """Each column has one entry in each of `rows`. Returns the new columns' numbers."""
    first, count = highs.getNumCol(), len(cost)
    starts = len(rows) * np.arange(count, dtype=np.int32)
    index, value = np.ravel(rows, "F").astype(np.int32), np.ravel(values, "F")
    status = highs.addCols(count, cost, np.zeros(count), upper, len(index), starts, index, value)
    if status == highspy.HighsStatus.kError:
        raise RunError("the solver refused a program's columns")
    return first + np.arange(count)


def add_binaries(highs: highspy.Highs, cost: Array) -> Indices:
    columns = add_columns(highs, cost, np.ones(len(cost)))
    highs.changeColsIntegrality(len(cost), columns.astype(np.int32), np.ones(len(cost), np.uint8))
    return columns


def add_rows(highs: highspy.Highs, lower: Array, upper: Array, columns: Indices, values: Array) -> None:
    """Add rows of equal length: row i has `values[i]` in `columns[i]`. Zeros are left out."""
    kept = np.abs(values) > 1e-9
    counts = kept.sum(axis=1)
    starts = (np.cumsum(counts) - counts).astype(np.int32)
    index = np.broadcast_to(columns, values.shape)[kept].astype(np.int32)
    status = highs.addRows(len(lower), lower, upper, len(index), starts, index, values[kept])
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused a row")


def bound_rows(highs: highspy.Highs, rows: Indices, lower: Array, upper: Array) -> None:
    """Editing bounds in place keeps the basis, so the next solve starts warm."""
    highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)  # type: ignore[attr-defined]


def run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """What HiGHS has found out about the model. Its own `run` reports success even on an infeasible one."""
    failed = highs.run() == highspy.HighsStatus.kError
    if failed:  # most likely the user's own solve has fixed another number of threads
        release_threads()
        failed = highs.run() == highspy.HighsStatus.kError
    for remedy in _REMEDIES:
        if not failed and highs.getModelStatus() not in _BREAKDOWNS:
            break
        before = {name: highs.getOptionValue(name)[1] for name in remedy}
        _set_options(highs, remedy)
        highs.clearSolver()
        failed = highs.run() == highspy.HighsStatus.kError
        _set_options(highs, before)
    if failed or highs.getModelStatus() in _BREAKDOWNS:
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(f"HiGHS failed ({status}) on a program of {highs.getNumCol()} variables")
    return highs.getModelStatus()


@contextmanager
def _interruptible(highs: highspy.Highs) -> Iterator[None]:
    """Python hears Ctrl-C only between its own steps, and a search may take minutes. So HiGHS asks as it goes."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    pressed = threading.Event()

    def ask(event: Any) -> None:
        if pressed.is_set():
            event.interrupt()

    signal.signal(signal.SIGINT, lambda *_: pressed.set())  # HiGHS would swallow an exception
    highs.cbMipInterrupt.subscribe(ask)
    try:
        yield
    finally:
        highs.cbMipInterrupt.unsubscribe(ask)
        signal.signal(signal.SIGINT, usual)
        if pressed.is_set():
            signal.raise_signal(signal.SIGINT)


def release_threads() -> None:
    """HiGHS fixes its number of threads at the first solve. This leaves the next one free to choose again."""
    highspy.Highs.resetGlobalScheduler(True)


def solve_qp(program: Any) -> Any:
    """OSQP takes Ctrl-C for itself, and merely stops early. Hand it on to whoever should have had it."""
    while (result := program.solve(raise_error=False)).info.status == "interrupted":
        signal.raise_signal(signal.SIGINT)
    return result


def solve(highs: highspy.Highs) -> Array | None:
    """The optimum, or None if there is none or a work limit came first."""
    if run(highs) != _Status.kOptimal:
        return None
    return np.array(highs.getSolution().col_value)


def best_found(highs: highspy.Highs) -> Array | None:
    """A MILP's best feasible answer, whether or not a work limit stopped the proof."""
    with _interruptible(highs):
        run(highs)
    if highs.getInfo().primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
        return None
    return np.array(highs.getSolution().col_value)
