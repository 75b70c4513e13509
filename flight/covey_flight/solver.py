"""HiGHS, set up the one way Covey uses it: quiet, on one thread, with every option checked."""

import highspy
import numpy as np

from covey_flight.arrays import Array, Indices
from covey_flight.errors import RunError

INFINITY = highspy.kHighsInf


def new_highs(**options: bool | int | float | str) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        # HiGHS answers a misspelt option with a status, not an exception.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused the option {name} = {value!r}")
    return highs


def add_columns(highs: highspy.Highs, cost: Array, upper: Array) -> Indices:
    """Add variables from zero to `upper` that no row uses yet, and return their columns."""
    count, first, none = len(cost), highs.getNumCol(), np.zeros(0, np.int32)
    highs.addCols(count, cost, np.zeros(count), upper, 0, np.zeros(count, np.int32), none, np.zeros(0))
    return np.arange(first, first + count)


def add_sparse_columns(
    highs: highspy.Highs, cost: Array, upper: Array, rows: list[Indices], values: list[Array]
) -> Indices:
    """Each column has one entry in each of `rows`. Returns the new columns' numbers."""
    first, count = highs.getNumCol(), len(cost)
    starts = len(rows) * np.arange(count, dtype=np.int32)
    index, value = np.column_stack(rows).ravel().astype(np.int32), np.column_stack(values).ravel()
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


def solve(highs: highspy.Highs) -> Array | None:
    """The optimum, or None. `run` itself reports success even on an infeasible model."""
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(highs.getSolution().col_value)


def best_found(highs: highspy.Highs) -> Array | None:
    """A MILP's best feasible answer, whether or not a work limit stopped the proof."""
    highs.run()
    if highs.getInfo().primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
        return None
    return np.array(highs.getSolution().col_value)
