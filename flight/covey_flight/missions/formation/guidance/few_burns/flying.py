"""Flying a few burns. Shortly before each, the craft aims it again by the gains of `feedback.py`.

Each new plan, with the trims that it foresees, is checked for passive safety and against the corridor. If the few burns
can no longer keep the corridor or reach the slot, the craft falls back on the shrinking horizon, and says so.
"""

import functools
from dataclasses import replace

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence
from covey_flight.missions.formation.guidance.few_burns.descent import windows_of
from covey_flight.missions.formation.guidance.few_burns.encounters import Company, Neighbour
from covey_flight.missions.formation.guidance.few_burns.feedback import Feedback
from covey_flight.missions.formation.guidance.few_burns.sweep import BurnSweep, sweep_of
from covey_flight.missions.formation.guidance.horizon import ShrinkingHorizon
from covey_flight.missions.formation.guidance.law import GuidanceTask, Situation
from covey_flight.missions.formation.guidance.passive import tell_if_unsafe
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import HalfSpaces, shared_walls, tube
from covey_flight.missions.formation.track import SAME_INSTANT_S

_SHARES = (1.0, 0.5, 0.0)  # of a correction, that are tried until one is passively safe
_SURPRISE = 0.5  # of the tube: a departure from the last plan that cannot wait for the next burn
_LOST_TOLERANCES = 2.0  # by which the last chances would miss the slot, before they are given up


class BurnByBurn(ShrinkingHorizon):
    def __init__(self, task: GuidanceTask) -> None:
        super().__init__(task)
        rules = task.rules
        assert rules.burns is not None
        self._agreed = BurnSweep.of(task.agreed, rules.with_burns(rules.burns.without_errors()))
        self._samples = samples = self._agreed.samples
        self._feedback = Feedback(
            samples, self._agreed.burns, rules, windows_of(task.transfer.vehicle, task.transfer.times_s)
        )
        self._flying = self._agreed.burns
        self._decided = -1  # the last chance that has had its say
        self._has_fallen_back = False

    @property
    def _is_on_its_burns(self) -> bool:
        return not (self._has_fallen_back or self.detoured)

    def heading_lvlh(self) -> Array:
        return self.transfer.target if self._is_on_its_burns else super().heading_lvlh()

    def is_due(self, now: Situation) -> bool:
        if not self._is_on_its_burns:
            return super().is_due(now)
        knot = self._task.knot_of(now)
        t_s, burns = self.transfer.model.times_s[knot], self._flying
        # A pulse may outlast its span, and a new plan would cut it short.
        reaches_s = (0.5 + self._rules.thrust_reserve / 2) * burns.spans_s - SAME_INSTANT_S
        if (np.abs(t_s - burns.times_s) < reaches_s)[burns.from_s < t_s].any():
            return False
        off_m = norm((now.state_lvlh - self.path.states[knot - self.path.first])[:3])
        return self._chance_at(t_s) is not None or float(off_m) > _SURPRISE * self.spacing.tube_m

    def replan(self, now: Situation) -> bool:
        if not self._is_on_its_burns:
            return super().replan(now)
        knot = self._task.knot_of(now)
        chance = self._chance_at(float(self.transfer.model.times_s[knot]))
        self._decided = self._decided if chance is None else chance
        plans = []
        for share in _SHARES:
            burns, path = self._planned(now, chance, share)
            plans.append((self._shortfall_m(now, burns), burns, path))
            if not plans[-1][0] or chance is None:
                break
        shortfall_m, burns, path = min(plans, key=lambda each: each[0])
        if why := self._why_not(path):
            self._has_fallen_back = True
            now.counters["burn_plans_given_up"] += 1
            now.event(
                f"gives up its planned burns, and their passive safety and limits, since they {why}",
                "warning",
            )
            return super().replan(now)
        self._flying, self.path = burns, path
        tell_if_unsafe(now, shortfall_m)
        return True

    def _chance_at(self, t_s: float) -> int | None:
        """The one that cannot wait for the next knot."""
        feedback = self._feedback
        chance = max(self._decided + 1, int(feedback.chances.from_s.searchsorted(t_s - SAME_INSTANT_S)))
        is_due = chance < len(feedback.chances) and feedback.decisions_s[chance] < t_s + self._samples.step_s
        return chance if is_due else None

    def _planned(self, now: Situation, deciding: int | None, share: float) -> tuple[BurnSequence, Trajectory]:
        """The closed loop from here, if nothing more goes wrong."""
        samples, feedback, chances = self._samples, self._feedback, self._feedback.chances
        rest = self._task.transfer_from(now, self.transfer.last, self.transfer.target)
        t_s, agreed = float(rest.times_s[0]), self._task.agreed
        left = np.flatnonzero(chances.from_s >= t_s - SAME_INSTANT_S)
        changes_m_s = chances.changes_m_s[left].copy()

        def flown() -> tuple[BurnSequence, Trajectory]:
            used = changes_m_s.any(axis=1)
            burns = BurnSequence.for_vehicle(
                rest.vehicle, samples.step_s, chances.times_s[left][used], changes_m_s[used]
            )
            # A burn that has grown must still lie between now and the end.
            middles_s = np.minimum(
                np.maximum(burns.times_s, t_s + burns.spans_s / 2), samples.end_s - burns.spans_s / 2
            )
            burns = replace(burns, times_s=middles_s)
            acceleration_m_s2 = (
                burns.acceleration_m_s2(rest.times_s) * rest.vehicle.may_thrust(rest.times_s)[:, None]
            )
            return burns, rest.fly(rest.vehicle.limited(acceleration_m_s2))

        departure = samples.to_constants(t_s) @ (now.state_lvlh - agreed.states[rest.first - agreed.first])
        miss = np.linalg.solve(samples.to_end, flown()[1].states[-1] - rest.target) - departure
        for row, chance in enumerate(left.tolist()):
            correction_m_s = feedback.correction_m_s(chance, departure, miss) * (
                share if chance == deciding else 1.0
            )
            changes_m_s[row] += correction_m_s
            departure = departure + feedback.effects[chance] @ correction_m_s
        return flown()

    def _why_not(self, path: Trajectory) -> str:
        if not self.has_time(path.first):
            return ""
        if self._breach_m(path, self._wide_corridor) > self.spacing.margin_m / 4:
            return "would leave its corridor"
        is_lost = (
            norm((path.states[-1] - self.transfer.target)[:3]) > _LOST_TOLERANCES * self._rules.tolerance_m
        )
        return "would miss its slot" if is_lost and self._rules.burns and not self._rules.burns.most else ""

    def _shortfall_m(self, now: Situation, burns: BurnSequence) -> float:
        """Of its own cut-offs against the others' agreed paths."""
        if not (self.spacing.passive_m and self._task.neighbours):
            return 0.0
        samples, agreed, knot = self._samples, self._task.agreed, self._task.knot_of(now)
        t_s = np.array(self.transfer.model.times_s[knot])
        constants = samples.to_constants(float(t_s)) @ (now.state_lvlh - agreed.states[knot - agreed.first])
        done = samples.constants(self._agreed.burns, t_s[None])[0]
        # A burn of nothing stands for a cut-off at this instant, and one for the coast after the end.
        times_s = np.concatenate([[t_s - 1], burns.times_s, [samples.end_s + 1]])
        every = BurnSequence(
            times_s, np.pad(burns.changes_m_s, ((1, 1), (0, 0))), np.pad(burns.spans_s, 1, constant_values=1)
        )
        base_m = self._agreed.base_m + samples.to_position @ (done + constants)
        defects = self._agreed.defects and self._agreed.defects._replace(
            chain=self._agreed.defects.chain - done
        )
        sweep = replace(self._agreed, base_m=base_m, burns=every, defects=defects)
        separations = self._company.separations(sweep)
        assert separations is not None
        cuts_s = separations.cuts_s[:, 0]
        own = separations.taken(np.flatnonzero(np.isfinite(cuts_s) & (cuts_s > t_s - 2)))
        return own.shortfall_m(samples.times_s, self.spacing.passive_m)

    @functools.cached_property
    def _wide_corridor(self) -> HalfSpaces:
        """A few burns let a craft stray further than its tube. With a wall to every path that it was told of, it may."""
        agreed, spacing = self._task.agreed, self.spacing
        walls = shared_walls(agreed, self._task.neighbours.values(), spacing, spacing.watch_m)
        return HalfSpaces.join([walls, tube(agreed, max(spacing.tube_m, spacing.safe_m / 2))])

    @functools.cached_property
    def _company(self) -> Company:
        rules, own = self._rules, self._task.agreed
        others = self._task.neighbours.values()
        return Company([Neighbour.beside(own, each, sweep_of(each, rules), rules) for each in others], rules)
