"""The ground's own check of what the craft propose. Nothing flies that has not passed it."""

import numpy as np

from covey_flight.missions.formation.guidance.few_burns.descent import windows_of
from covey_flight.missions.formation.guidance.few_burns.encounters import Company, Neighbour
from covey_flight.missions.formation.guidance.few_burns.sweep import sweep_of
from covey_flight.missions.formation.guidance.negotiation import arrives
from covey_flight.missions.formation.guidance.passive import cut_off_clearance_m, earlier_paths
from covey_flight.missions.formation.guidance.paths import Trajectory, propagate
from covey_flight.missions.formation.messages import Objection, fallback_name
from covey_flight.missions.formation.relative_motion import model_of
from covey_ground.missions.formation.agreement.record import Attempt, Tender
from covey_ground.missions.formation.legs.conflicts import Pair, conflicts, neighbour_lists
from covey_ground.missions.formation.legs.odds import Nearness, odds_of
from covey_ground.missions.formation.terms import USUAL_RISK, FormationTerms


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
        self._nearness = Nearness(self._rules)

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
        # Each turn of the few burns buys margin with fuel, so there the latest is the best.
        if not attempt.unsafe and (
            rules.burns or attempt.agreed_m_s is None or fuel_m_s < attempt.agreed_m_s
        ):
            attempt.agreed, attempt.agreed_m_s = encoded, fuel_m_s
        unaware = sorted(
            {
                craft
                for pair in pairs
                for craft in pair
                if craft < count and attempt.proposals[names[craft]].settled
            }
        )
        near = self.near(paths) if unaware else []
        return {
            names[craft]: Objection(
                plan.order.leg, {names[other]: told[names[other]] for other in near[craft] if other < count}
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
        known, self._passive, found, spacing = self._passive, {}, [], self._rules.spacing
        movers = range(len(self._plan.movers))
        pairs = [(a, paths[a], b) for a in movers for b in self.near(paths)[a]]
        pairs += [(self._names.index(name), path, b) for name, path in self._earlier.items() for b in movers]
        for a, owner, b in (each for each in pairs if self._matters(each[0], each[2])):
            if (pair := (owner, paths[b])) not in known:
                free = np.count_nonzero(spacing.excused_m(paths[a], paths[b]))
                known[pair] = cut_off_clearance_m(*pair, spacing.passive_m, int(free)) < spacing.passive_m
                known[pair] = known[pair] or (owner is paths[a] and self._meet_if_all_stop(*pair))
            self._passive[pair] = known[pair]
            found += [(a, b)] * known[pair]
        return found

    def _meet_if_all_stop(self, a: Trajectory, b: Trajectory) -> bool:
        if not (self._rules.burns and self._rules.burns.all_cut_offs):
            return False
        own, rules = sweep_of(a, self._rules), self._rules
        separations = Company([Neighbour.beside(a, b, sweep_of(b, rules), rules)], rules).separations(own)
        assert separations is not None
        both = separations.taken(
            np.flatnonzero(np.isfinite(separations.cuts_s[:, 0]) & ~separations.is_own_piece)
        )
        return both.shortfall_m(own.samples.times_s, rules.spacing.passive_m) > 0

    def near(self, paths: list[Trajectory]) -> list[list[int]]:
        """For each path, the others that matter to it in a negotiation."""
        if self._rules.heed_m < np.inf:
            return neighbour_lists(paths, self._rules.heed_m)
        return self._nearness.lists(paths)

    def weigh(self, attempt: Attempt, terms: FormationTerms) -> None:
        """Writes the odds of the agreed burns into the attempt, and which craft must heed one another."""
        plan, rules = self._plan, self._rules
        paths = {name: propagate(self._model, each) for name, each in attempt.agreed.items()}
        times_s = self._model.times_s[: plan.track.steps + 1]
        windows = {name: windows_of(terms.vehicle_in(plan.track, name), times_s) for name in plan.movers}
        near, names = self.near([*paths.values()]), list(paths)
        attempt.near = {
            name: [names[other] for other in others] for name, others in zip(names, near, strict=True)
        }
        attempt.odds = odds_of(paths, windows, near, rules, terms.risk or USUAL_RISK)
