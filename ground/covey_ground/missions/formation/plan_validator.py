"""The ground's own check of what the craft propose. Nothing flies that has not passed it."""

from collections.abc import Mapping

import numpy as np

from covey_flight.missions.formation.guidance.negotiation import arrives
from covey_flight.missions.formation.guidance.passive import PassiveLimit
from covey_flight.missions.formation.guidance.paths import EncodedTrajectory, Trajectory, propagate
from covey_flight.missions.formation.messages import Clearance, Manoeuvre, Objection
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of
from covey_ground.missions.formation.conflicts import Pair, conflicts, neighbour_lists
from covey_ground.missions.formation.record import LegRecord

_ROUNDING_M = 0.02  # a craft checks its own path before the burns are rounded for the radio


class PlanValidator:
    def __init__(
        self,
        model: RelativeModel,
        names: list[str],
        order: Manoeuvre,
        earlier: Mapping[str, EncodedTrajectory],
    ) -> None:
        """`names` has the chief too. `earlier` has the paths of a manoeuvre whose cut-offs last into this one."""
        self._model, self._names, self.order = model, names, order
        self._earlier = {
            name: propagate(model_of(model.track, each.first), each) for name, each in earlier.items()
        }
        self._paths: list[Trajectory] = []  # held, so that those that do not change are not propagated again
        self._conflicts: list[Pair] = []  # among them
        self._passive: dict[tuple[Trajectory, Trajectory], bool] = {}

    def review(self, leg: LegRecord) -> dict[str, Objection]:
        """Keeps the proposals if they are the best safe set yet.

        Returns what to tell each craft that rests although it is not safe: it may have missed an announcement.
        """
        names, order, rules = self._names, self.order, self.order.rules
        told = {name: leg.proposals[name].announcement for name in names if name not in leg.drifters}
        encoded = [told[name].encoded if name in told else leg.drifters[name] for name in names]
        paths = [propagate(self._model, each) for each in encoded]
        pairs = [(a, b) for a, b in self._conflicts_among(paths) if names[a] in told or names[b] in told]
        leg.unsafe = [(names[a], names[b]) for a, b in pairs]
        if rules.spacing.passive_m and not pairs:
            pairs = [
                (a, b) for a, b in self._passive_conflicts(paths) if names[a] in told or names[b] in told
            ]
            leg.unsafe = [(f"a cut-off of {names[a]}", names[b]) for a, b in pairs]
        leg.unsafe += [
            (name, "its slot")
            for name, path, slot in zip(names, paths, leg.slots, strict=False)
            if name in told and not arrives(path, np.array(order.slots[slot]), 2 * rules.arrival_m)
        ]
        fuel_m_s = sum(path.delta_v_m_s for path in paths)
        if not leg.unsafe and (leg.agreed_m_s is None or fuel_m_s < leg.agreed_m_s):
            leg.agreed, leg.agreed_m_s = encoded, fuel_m_s
        unaware = sorted(
            {
                craft
                for pair in pairs
                for craft in pair
                if names[craft] in told and leg.proposals[names[craft]].settled
            }
        )
        near = neighbour_lists(paths, rules.spacing.heed_m) if unaware else []
        return {
            names[craft]: Objection(
                order.leg, {names[other]: told[names[other]] for other in near[craft] if names[other] in told}
            )
            for craft in unaware
        }

    def clearances(self, leg: LegRecord) -> dict[str, Clearance]:
        """All from one set of paths, so that both craft of a pair derive the same wall whatever the radio lost."""
        near = neighbour_lists(
            [propagate(self._model, each) for each in leg.agreed], self.order.rules.spacing.watch_m
        )
        return {
            name: Clearance(
                self.order.leg,
                leg.agreed[craft],
                {self._names[other]: leg.agreed[other] for other in near[craft]},
            )
            for craft, name in enumerate(self._names)
            if name not in leg.drifters
        }

    def _conflicts_among(self, paths: list[Trajectory]) -> list[Pair]:
        """Only pairs with a new path are measured again."""
        same = {craft for craft, path in enumerate(self._paths) if path is paths[craft]}
        standing = [pair for pair in self._conflicts if same.issuperset(pair)]
        self._paths = paths
        self._conflicts = sorted([*standing, *conflicts(paths, self.order.rules.spacing, same)])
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
                if a != b:
                    if (owner, other) not in known:
                        known[owner, other] = (
                            PassiveLimit(self.order.rules.spacing, [other]).shortfall_m(owner) > _ROUNDING_M
                        )
                    self._passive[owner, other] = known[owner, other]
                    found += [(a, b)] * known[owner, other]
        return found
