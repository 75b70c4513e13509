"""What to observe and how to relay it, on given orbits (Rossi et al., problems 5 and 6). Data is in megabytes."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from covey_flight import solver
from covey_flight.arrays import Array, Indices
from covey_flight.errors import RunError

_FIRST_COLUMNS = 3  # for each craft and step
_MAX_NODES = 200


@dataclass(frozen=True)
class Offers:
    """Every observation that could be made."""

    slot: Indices  # craft times steps, plus step
    region: Indices  # of the rule that each is observed once
    reward: Array
    size_mb: Array


@dataclass(frozen=True)
class Schedule:
    reward: float
    share: Array  # of each offer
    flow_mb: Array  # by sender, receiver and step. The last receiver is the carrier; to oneself is memory
    link_price: Array  # what one more megabyte of each capacity would be worth


class ScheduleProgram:
    """Rows: data is conserved at each craft and step; one observation a slot; then one row for each region in use."""

    def __init__(self, offers: Offers, capacity_mb: Array, carrier_mb: float) -> None:
        self._offers, self._shape = offers, capacity_mb.shape
        craft, _, steps = self._shape
        self._slots = craft * steps
        self._highs = solver.new_highs(presolve="off", mip_max_nodes=_MAX_NODES, mip_rel_gap=5e-3)
        self._add_rows(np.zeros(self._slots), np.zeros(self._slots))
        self._add_rows(np.full(self._slots + 1, -np.inf), np.append(np.ones(self._slots), carrier_mb))
        self._row_of = np.full(offers.region.max(initial=0) + 1, -1)
        self._chosen = np.zeros(0, np.int64)
        sender, receiver, step = np.indices(self._shape).reshape(3, -1)
        home = receiver == craft
        # Whatever has not reached the carrier by the end is worth nothing, so it may not be observed at all.
        upper = np.where(home | (step < steps - 1), capacity_mb.ravel(), 0)
        into = np.where(home, 2 * self._slots, receiver * steps + (step + 1) % steps)
        self._add_columns(
            np.zeros(len(upper)),
            upper,
            [sender * steps + step, into],
            [-np.ones(len(upper)), np.ones(len(upper))],
        )
        self._flows = len(upper)

    def relaxed(self, generate: bool = True) -> Schedule:
        """The LP. With `generate`, a column is added only once its price says that it would be used."""
        offers = self._offers
        fresh = (
            self._best_of_each_slot(offers.reward, _FIRST_COLUMNS)
            if generate
            else np.arange(len(offers.reward))
        )
        while True:
            self._offer(fresh)
            if (values := solver.solve(self._highs)) is None:
                raise RunError("the solver failed on the observation schedule")
            solution = self._highs.getSolution()
            duals = np.append(solution.row_dual, 0.0)
            gain = (
                offers.reward
                + offers.size_mb * duals[offers.slot]
                + duals[self._slots + offers.slot]
                + duals[self._row_of[offers.region]]
            )
            gain[self._chosen] = 0
            if not len(fresh := self._best_of_each_slot(gain - 1e-7, 2)):
                prices = np.maximum(-np.array(solution.col_dual[: self._flows]), 0).reshape(self._shape)
                prices[:, :-1, -1] = 0
                return self._schedule(values, prices)

    def whole(self, relaxed: Schedule) -> Schedule:
        """The MILP over the columns that the LP has, started from its answer with the fractions dropped."""
        columns = (self._flows + np.arange(len(self._chosen))).astype(np.int32)
        floor = np.floor(relaxed.share[self._chosen] + 1e-6)
        self._highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        self._highs.setSolution(len(columns), columns, floor)
        values = solver.best_found(self._highs) if len(columns) else np.zeros(self._flows)
        if values is None:
            raise RunError("the solver found no schedule of whole observations")
        # With the observations fixed, move as little data as will do: no loops, and no needless hops.
        whole = values[self._flows :].round()
        self._highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8))
        self._highs.changeColsBounds(len(columns), columns, whole, whole)
        sender, receiver, _ = np.indices(self._shape).reshape(3, -1)
        self._highs.changeColsCost(
            self._flows, np.arange(self._flows, dtype=np.int32), np.where(sender == receiver, 1e-3, 1.0)
        )
        tidy = solver.solve(self._highs)
        return self._schedule(values if tidy is None else tidy, relaxed.link_price)

    def _schedule(self, values: Array, prices: Array) -> Schedule:
        share = np.zeros(len(self._offers.reward))
        share[self._chosen] = values[self._flows :]
        return Schedule(
            float(share @ self._offers.reward),
            share,
            values[: self._flows].reshape(self._shape).clip(0),
            prices,
        )

    def _best_of_each_slot(self, worth: Array, count: int) -> Indices:
        useful = np.flatnonzero(worth > 0)
        useful = useful[np.argsort(self._offers.slot[useful] + 1 / (2 + worth[useful]))]
        slots = self._offers.slot[useful]
        return useful[np.arange(len(useful)) - slots.searchsorted(slots) < count]

    def _offer(self, fresh: Indices) -> None:
        offers = self._offers
        regions = np.unique(offers.region[fresh])
        regions = regions[self._row_of[regions] < 0]
        self._row_of[regions] = self._highs.getNumRow() + np.arange(len(regions))
        self._add_rows(np.full(len(regions), -np.inf), np.ones(len(regions)))
        ones, rows = (
            np.ones(len(fresh)),
            [offers.slot[fresh], self._slots + offers.slot[fresh], self._row_of[offers.region[fresh]]],
        )
        self._add_columns(-offers.reward[fresh], ones * np.inf, rows, [offers.size_mb[fresh], ones, ones])
        self._chosen = np.append(self._chosen, fresh)

    def _add_rows(self, lower: Array, upper: Array) -> None:
        solver.add_rows(self._highs, lower, upper, np.zeros(0, np.int64), np.zeros((len(lower), 0)))

    def _add_columns(self, cost: Array, upper: Array, rows: list[Indices], values: list[Array]) -> None:
        count = len(cost)
        places = (np.concatenate(rows), np.tile(np.arange(count), len(rows)))
        matrix = sparse.csc_matrix((np.concatenate(values), places), (self._highs.getNumRow(), count))
        status = self._highs.addCols(
            count, cost, np.zeros(count), upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        if status == highspy.HighsStatus.kError:
            raise RunError("the solver refused the observation schedule")


def one_region_a_slot(offers: Offers, share: Array) -> Array:
    """The paper's post-processing: of each slot's fractions, only the largest is kept."""
    order = np.lexsort((-share, offers.slot))
    kept = np.zeros_like(share)
    first = order[np.unique(offers.slot[order], return_index=True)[1]]
    kept[first] = share[first]
    return kept
