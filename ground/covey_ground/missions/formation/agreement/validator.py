"""The ground's own check of what the craft propose. Nothing flies that has not passed it."""

import numpy as np

from covey_flight.missions.formation.guidance.negotiation import arrives
from covey_flight.missions.formation.guidance.passive import PassiveLimit, earlier_paths
from covey_flight.missions.formation.guidance.paths import Trajectory, propagate
from covey_flight.missions.formation.messages import Objection, fallback_name
from covey_flight.missions.formation.relative_motion import model_of
from covey_ground.missions.formation.agreement.record import Attempt, Tender
from covey_ground.missions.formation.legs.conflicts import Pair, conflicts, neighbour_lists

_ROUNDING_M = 0.02  # a craft checks its own path before the burns are rounded for the radio


class PlanValidator:
    """Its paths are those of the craft that take part, then the bystanders', and then those that a craft may fly instead."""

    def __init__(self, plan: Tender) -> None:
        self._plan, self._model, self._rules = plan, model_of(plan.track), plan.order.rules
        self._owners = [*plan.movers, *plan.bystanders, *plan.fallbacks]
        self._names = [*plan.movers, *plan.bystanders, *map(fallback_name, plan.fallbacks)]
        self._earlier = earlier_paths(self._model, plan.earlier_track or plan.track, plan.earlier)
        self._paths: list[Trajectory] = []  # held, so that those that do not change are not propagated again
        self._conflicts: list[Pair] = []  # among them
        self._passive: dict[tuple[Trajectory, Trajectory], bool] = {}

    def review(self, attempt: Attempt) -> dict[str, Objection]:
        """Keeps the proposals if they are the best safe set yet.

        Returns what to tell each craft that rests although it is not safe: it may have missed an announcement.
        """
        plan, names, rules, count = self._plan, self._names, self._rules, len(self._plan.movers)
        told = {name: attempt.proposals[name].announcement for name in plan.movers}
        encoded = {name: each.encoded for name, each in told.items()} | plan.bystanders
        paths = [propagate(self._model, each) for each in (*encoded.values(), *plan.fallbacks.values())]
        pairs = [pair for pair in self._conflicts_among(paths) if self._matters(*pair)]
        attempt.unsafe = [(names[a], names[b]) for a, b in pairs]
        if rules.spacing.passive_m and not pairs:
            pairs = self._passive_conflicts(paths)
            attempt.unsafe = [(f"a cut-off of {names[a]}", names[b]) for a, b in pairs]
        attempt.unsafe += [
            (name, "its slot")
            for name, path in zip(plan.movers, paths, strict=False)
            if not arrives(path, np.array(plan.order.slots[attempt.slots[name]]), 2 * rules.arrival_m)
        ]
        fuel_m_s = sum((path.delta_v_m_s for path in paths[:count]), 0.0)
        if not attempt.unsafe and (attempt.agreed_m_s is None or fuel_m_s < attempt.agreed_m_s):
            attempt.agreed, attempt.agreed_m_s = encoded, fuel_m_s
        unaware = sorted(
            {
                craft
                for pair in pairs
                for craft in pair
                if craft < count and attempt.proposals[names[craft]].settled
            }
        )
        near = neighbour_lists(paths[:count], rules.spacing.heed_m) if unaware else []
        return {
            names[craft]: Objection(
                plan.order.leg, {names[other]: told[names[other]] for other in near[craft]}
            )
            for craft in unaware
        }

    def _matters(self, a: int, b: int) -> bool:
        """One of the two must be free to move, and no craft flies two paths."""
        return min(a, b) < len(self._plan.movers) and self._owners[a] != self._owners[b]

    def _conflicts_among(self, paths: list[Trajectory]) -> list[Pair]:
        """Only pairs with a new path are measured again."""
        same = {craft for craft, path in enumerate(self._paths) if path is paths[craft]}
        standing = [pair for pair in self._conflicts if same.issuperset(pair)]
        self._paths = paths
        self._conflicts = sorted([*standing, *conflicts(paths, self._rules.spacing, same)])
        return self._conflicts

    def _passive_conflicts(self, paths: list[Trajectory]) -> list[Pair]:
        """The first of each pair would pass too near the second, if it lost its thrust at the wrong instant."""
        known, self._passive, found = self._passive, {}, []
        owners = [
            *enumerate(paths),
            *((self._names.index(name), path) for name, path in self._earlier.items()),
        ]
        for a, owner in owners:
            for b, other in enumerate(paths):
                if self._matters(a, b):
                    if (owner, other) not in known:
                        known[owner, other] = (
                            PassiveLimit(self._rules.spacing, [other]).shortfall_m(owner) > _ROUNDING_M
                        )
                    self._passive[owner, other] = known[owner, other]
                    if known[owner, other]:
                        found.append((a, b))
        return found
