"""From the craft's bids to their slots."""

import functools
from collections.abc import Mapping

import numpy as np

from covey_flight.arrays import Array, Mask, norm
from covey_flight.missions.formation.guidance.negotiation import arrives, opening_path
from covey_flight.missions.formation.guidance.paths import Trajectory, coasting, propagate
from covey_flight.missions.formation.guidance.separation import clearances_m
from covey_flight.missions.formation.guidance.transfer import TransferProblem, Vehicle
from covey_flight.missions.formation.relative_motion import DivergenceError, RelativeModel
from covey_ground.missions.formation.agreement.record import Attempt, Tender, listed
from covey_ground.missions.formation.legs.assignment import collision_aware, least_fuel

_BLOCKED_M_S = 1e3  # added to a slot's cost, so that it is taken only if there is no other


class Auction:
    def __init__(self, model: RelativeModel, vehicles: Mapping[str, Vehicle], attempt: Attempt) -> None:
        """Among the craft that take part."""
        assert attempt.plan is not None
        self._model, self._vehicles, self._attempt = model, vehicles, attempt
        self._plan, self._order, self._names = attempt.plan, attempt.plan.order, attempt.plan.movers
        self._rows = np.arange(len(self._names))
        bids_m_s = attempt.fuel_m_s(self._names).reshape(-1, len(self._order.slots))
        self._diverged = [
            name for name, row in zip(self._names, bids_m_s, strict=True) if np.isnan(row).any()
        ]
        self._fuel_m_s = np.where(self.allowed(self._plan) & ~np.isnan(bids_m_s), bids_m_s, np.inf)
        self._budgets_m_s = np.array([attempt.bids[name].budget_m_s for name in self._names])
        self._affordable_m_s = np.where(self._fuel_m_s <= self._budgets_m_s[:, None], self._fuel_m_s, np.inf)
        self._idle_passes = self._passes_of_idle_craft()
        self._blocked_m_s = _BLOCKED_M_S * self._blocked()
        for craft, slot in self._idle_passes:  # so it had better take that slot itself
            self._blocked_m_s[self._rows != craft, slot] += _BLOCKED_M_S
        self._slots = least_fuel(self._affordable_m_s + self._blocked_m_s)
        cheapest = least_fuel(self._affordable_m_s) if self._blocked_m_s.any() else self._slots
        self.bound_m_s = float(self._affordable_m_s[self._rows, cheapest].sum())

    def unproven(self) -> dict[str, int]:
        """Entries in use that are only bounds. An optimum over bounds that uses none is the true optimum."""
        chosen = zip(self._names, self._slots.tolist(), strict=True)
        return {name: slot for name, slot in chosen if slot not in self._attempt.bids[name].exact}

    def why_impossible(self, is_scripted: bool) -> str:
        """Empty if it is not. The cure for a script may be other hardware; in flight it cannot be."""
        if self.bound_m_s < np.inf:
            return self._why_not_passive()
        duration = "formation.duration_s" if is_scripted else "duration_s"
        needs_m_s = self._fuel_m_s[self._rows, least_fuel(self._fuel_m_s)]
        if weak := [name for name, need in zip(self._names, needs_m_s, strict=True) if need == np.inf]:
            if self._diverged:
                cure = f"shorten {duration}, or reach the slots in several manoeuvres"
                return f"the iteration that plans for {listed(self._diverged)} diverged; {cure}"
            cure = f"raise {duration}, or choose nearer slots"
            if is_scripted:
                cure = f"raise craft.max_thrust_n, craft.max_thrust_rate_n_s or {duration}"
            if is_scripted and any(self._vehicles[name].no_thrust for name in weak):
                cure += ", or shorten formation.no_thrust"
            return f"{listed(weak)} cannot reach a free slot in time; {cure}"
        worst = int((needs_m_s - self._budgets_m_s).argmax())
        shortage = f"needs {needs_m_s[worst]:.3g} m/s or more and has {self._budgets_m_s[worst]:.3g}"
        cure = (
            "raise craft.delta_v_budget_m_s"
            if is_scripted
            else "that is over its budget, so choose nearer slots, or leave it out of craft"
        )
        return f"{self._names[worst]} {shortage}; {cure}"

    def award(self, max_solves: int) -> bool:
        """Writes the result into the attempt's record. True if the craft have conflicts left to negotiate."""
        attempt, spacing, slots, negotiate = self._attempt, self._order.rules.spacing, self._slots, True
        if self._order.rules.method == "tp2" and not self._order.rules.burns:
            choice = collision_aware(
                self._affordable_m_s + self._blocked_m_s, functools.cache(self._own_path), spacing, max_solves
            )
            slots, attempt.limit_reached = choice.slots, choice.limit_reached
            attempt.handed_on = [(self._names[a], self._names[b]) for a, b in choice.conflicts]
            negotiate = bool(choice.conflicts or self._plan.bystanders or self._plan.fallbacks)
        attempt.slots, attempt.bound_m_s = dict(zip(self._names, slots.tolist(), strict=True)), self.bound_m_s
        return negotiate

    @staticmethod
    def allowed(plan: Tender) -> Mask:
        """By craft and slot. A reserved slot is for its craft alone, and that craft takes no other."""
        allowed = np.ones((len(plan.movers), len(plan.order.slots)), bool)
        for name, slot in plan.order.reserved.items():
            allowed[:, slot] = False
            if name in plan.movers:
                allowed[plan.movers.index(name)] = np.arange(allowed.shape[1]) == slot
        for slot, others in plan.barred.items():
            allowed[:, slot] &= np.array([set(others) == {name} for name in plan.movers], bool)
        return allowed

    def _blocked(self) -> Array:
        """By craft and slot: one for the slots that a drifting craft will be at."""
        ends_m = [propagate(self._model, each).positions_m[-1] for each in self._plan.bystanders.values()]
        distances_m = norm(np.array(self._order.slots)[:, None, :3] - np.reshape(ends_m, (-1, 3)))
        return np.ones((len(self._names), 1)) * (
            distances_m.min(axis=1, initial=np.inf) < self._order.rules.spacing.safe_m
        )

    def _passes_of_idle_craft(self) -> dict[tuple[int, int], tuple[float, float]]:
        """A craft that never starts coasts for an orbit, and may outlast the manoeuvre.

        By craft and slot, for those that this would bring inside the passive distance: how near, and when.
        """
        model, order, spacing = self._model, self._order, self._order.rules.spacing
        until = min(
            int(model.times_s.searchsorted(model.times_s[order.first] + model.grid.period_s)), model.last
        )
        if not spacing.passive_m or until <= order.last:
            return {}
        slots = [
            propagate(model, coasting(order.last, until - order.last, np.array(each), model.track.drag_m2_kg))
            for each in order.slots
        ]
        passes = {}
        for craft, name in enumerate(self._names):
            idle = coasting(
                order.first,
                until - order.first,
                np.array(self._attempt.bids[name].state),
                self._vehicles[name].drag_m2_kg,
            )
            late = propagate(model, idle).tail(order.last)
            for slot, path in enumerate(slots):
                if (distances_m := clearances_m(late, path)).min() < spacing.passive_m + spacing.margin_m / 2:
                    passes[craft, slot] = (
                        float(distances_m.min()),
                        float(model.times_s[order.last + distances_m.argmin()]),
                    )
        return passes

    def _why_not_passive(self) -> str:
        for (craft, slot), (distance_m, t_s) in self._idle_passes.items():
            for other in np.flatnonzero((self._slots == slot) & (self._rows != craft)):
                return (
                    f"if {self._names[craft]} never started, it would pass {self._names[other]} on its slot "
                    f"at {max(distance_m, 0):.3g} m at t = {t_s:.0f} s, and no assignment avoids all such passes; "
                    "make formation.duration_s longer than an orbit, move the slots, "
                    "or lower formation.passive_distance_m"
                )
        return ""

    def _own_path(self, craft: int, slot: int) -> Trajectory | None:
        """The very path that the craft would plan for itself."""
        name, order = self._names[craft], self._order
        bid, target = self._attempt.bids[name], np.array(order.slots[slot])
        transfer = TransferProblem(
            self._model,
            self._vehicles[name],
            order.first,
            order.last,
            np.array(bid.state),
            target,
            budget_m_s=bid.budget_m_s,
        )
        try:
            _, path = opening_path(transfer, order.rules)
        except DivergenceError:
            return None
        return path if path and arrives(path, target, order.rules.arrival_m) else None
