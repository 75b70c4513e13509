"""Everything that the sim's scoring finds in one formation run, gathered for the summary and the report."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covey.missions.formation.keys import FormationKeys
from covey.missions.formation.problem import FormationProblem
from covey.missions.formation.stints import Stint, stints_of
from covey_flight.arrays import Array, Mask, norm
from covey_flight.missions.formation.guidance.paths import slot_states
from covey_flight.missions.formation.navigation.log import NavigationLog
from covey_flight.missions.formation.relative_elements import states_of
from covey_ground.missions.formation.agreement.coordinator import CoordinatorReport
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.agreement.record import Attempt, Request
from covey_ground.missions.formation.legs.leg import Leg
from covey_ground.missions.formation.legs.slots import Slot
from covey_sim.missions.formation import scoring
from covey_sim.missions.formation.cut_offs import CutOffStudy
from covey_sim.missions.formation.history import History
from covey_sim.physics.closest import Approach
from covey_sim.physics.force import Surroundings

_STANDARD_GRAVITY_M_S2 = 9.80665
# In distances worked out, about two seconds' worth. More is spent only if there is a passive distance to check.
_MOST_UNASKED_WORK = 2e7


class Arrival(NamedTuple):
    error_m: float
    speed_error_m_s: float
    craft: str
    slot: str


class KeptHold(NamedTuple):
    times_s: Array
    errors_m: Array  # by time and craft; zero for one that keeps no slot in it
    slots: dict[str, Slot]


class NavigationErrors(NamedTuple):
    times_s: Array
    errors: Array  # estimate less truth, by time and craft
    sigmas: Array


@dataclass(frozen=True)
class Findings:
    tables: FormationKeys
    problem: FormationProblem
    record: CoordinatorReport
    history: History
    coast: History  # the orbit after it
    surroundings: Surroundings
    logs: list[NavigationLog]  # none for a plan
    judged_until_s: float = np.inf  # after which a mission has the craft do other work than keep their slots

    @functools.cached_property
    def burns(self) -> list[scoring.Burn]:
        one_nozzle = np.array([each.nozzle is not None for each in self.problem.terms.vehicles.values()])
        return scoring.burns_of(self.history, np.array(self.problem.masses_kg), one_nozzle)

    @functools.cached_property
    def delta_v_m_s(self) -> Array:
        """By craft."""
        return np.bincount(
            [each.craft for each in self.burns],
            [each.delta_v_m_s for each in self.burns],
            len(self.problem.names),
        ).astype(float)

    @property
    def propellant_kg(self) -> Array:
        """The impulse over the exhaust speed."""
        isp_s = np.array([each.isp_s for each in self.problem.craft])
        return self.delta_v_m_s * self.problem.masses_kg / (_STANDARD_GRAVITY_M_S2 * isp_s)

    @functools.cached_property
    def released_s(self) -> Array | None:
        formation = self.tables.formation
        return scoring.released_s(self.history, formation.safe_distance_m) if formation.deployment else None

    @functools.cached_property
    def approaches(self) -> list[Approach]:
        return scoring.separation(self.history, self.released_s)

    @property
    def closest(self) -> Approach:
        return min(self.approaches, default=scoring.NO_APPROACH)

    @functools.cached_property
    def coast_approaches(self) -> list[Approach]:
        return scoring.separation(self.coast)

    @property
    def coast_closest(self) -> Approach:
        return min(self.coast_approaches, default=scoring.NO_APPROACH)

    @functools.cached_property
    def cut_offs(self) -> list[Approach] | None:
        """None if they were not worked out."""
        wanted = self.tables.formation.passive_distance_m or self._study.work < _MOST_UNASKED_WORK
        return self._study.approaches(self.released_s) if wanted else None

    @functools.cached_property
    def joint_cut_offs(self) -> list[Approach]:
        """Of every craft at once, if they are asked for."""
        formation = self.tables.formation
        wanted = formation.passive_distance_m and formation.passive_cut_offs == "all"
        return self._study.joint_approaches(self.released_s) if wanted else []

    @functools.cached_property
    def _study(self) -> CutOffStudy:
        orbit_s = self.coast.end_s - self.history.end_s
        return CutOffStudy(self.history.followed_by(self.coast), self.surroundings, orbit_s)

    @functools.cached_property
    def stints(self) -> list[Stint]:
        return stints_of(self.record.legs)

    @property
    def attempts(self) -> list[Attempt]:
        """Of the manoeuvres that any craft flew, the ways back included."""
        flown = {stint.leg.number for stint in self.stints}
        return [each.attempt for each in self.record.requests if each.attempt and each.leg in flown]

    def share_flown(self, attempt: Attempt) -> float:
        """Of a manoeuvre's time, before a way back took over."""
        own = [each for each in self.stints if attempt.plan and each.leg.number == attempt.plan.order.leg]
        return max((each.until_s - each.leg.from_s) / (each.leg.until_s - each.leg.from_s) for each in own)

    def outcome_of(self, request: Request) -> tuple[Phase, str]:
        """With its detail. The ground counts what is armed as flown, but an operator may end the run first."""
        outcome, detail = request.outcome_so_far
        if outcome is Phase.FLOWN and self.history.end_s < (request.until_s or 0.0) - 1e-6:
            return Phase.ABORTED, "the run ended first"
        return outcome, detail

    @property
    def last_slots(self) -> dict[str, Slot]:
        """Of each craft that ends with one, but the chief."""
        last = {name: stint.leg for stint in self.stints for name in stint.craft}
        return {
            name: last[name].slots[name]
            for name in self.problem.start.names
            if name in last and name in last[name].slots
        }

    @functools.cached_property
    def arrivals(self) -> tuple[list[Arrival], float]:
        """Of every manoeuvre that was completed; and the farthest that the origin was moved to judge one."""
        arrivals, offset_m, names = [], 0.0, self.problem.names
        for leg, until_s, craft in self.stints:
            if leg.is_hold or until_s < leg.until_s or self.history.end_s < until_s - 1e-6:
                continue
            errors, moved_m = scoring.errors_lvlh(
                self.history, np.array([until_s]), self._wanted(leg), self._centre(leg, craft)
            )
            offset_m = max(offset_m, float(moved_m[0]))
            arrivals += [
                Arrival(float(norm(miss[:3])), float(norm(miss[3:])), name, leg.slots[name].name)
                for name, miss in zip(names, errors[0], strict=True)
                if name in craft and name in leg.movers
            ]
        return arrivals, offset_m

    @functools.cached_property
    def holds(self) -> list[KeptHold]:
        """Those of the craft that took no part in a manoeuvre too."""
        holds = []
        for leg, until_s, craft in self.stints:
            until_s = min(until_s, self.history.end_s, self.judged_until_s)
            keeping = [
                name
                for name in craft
                if name in leg.slots and name not in leg.movers and name != self.problem.terms.chief
            ]
            if leg.keep == "coast" or not keeping or until_s <= leg.from_s + 1e-6:
                continue
            if leg.is_hold or not self.is_centred:
                times_s, errors_m = scoring.keeping_errors_m(
                    self.history, leg.from_s, until_s, self._wanted(leg), self._centre(leg, craft)
                )
            else:
                times_s, errors_m = self._errors_beside_movers_m(leg, until_s)
            if times_s.size:
                is_kept = np.isin(self.problem.names, keeping)
                holds.append(
                    KeptHold(times_s, errors_m * is_kept, {name: leg.slots[name] for name in keeping})
                )
        return holds

    def _errors_beside_movers_m(self, leg: Leg, until_s: float) -> tuple[Array, Array]:
        """While the others move, their slots cannot place the origin. Their estimates do, at the times that were logged."""
        times_s, states, _ = self._logged
        within = (times_s >= leg.from_s) & (times_s <= until_s)
        is_mover, slots = np.isin(self.problem.names, leg.movers)[:, None], self._wanted(leg)
        centre = ~np.isin(self.problem.names, leg.adrift) & is_mover[:, 0]
        if not (within.any() and centre.any()):
            return np.zeros(0), np.zeros(0)
        errors = scoring.errors_lvlh(
            self.history,
            times_s[within],
            lambda reference: np.where(is_mover, states[within], slots(reference)),
            centre,
        )[0]
        return times_s[within], norm(errors[..., :3])

    @functools.cached_property
    def _logged(self) -> tuple[Array, Array, Array]:
        """The times for which every craft has logged its estimate; and by time and craft, those and their sigmas."""
        times_s = functools.reduce(
            np.intersect1d, [np.round(log.times_s, 6) for log in self.logs] or [np.zeros(0)]
        )
        times_s = times_s[(times_s >= 0) & (times_s <= self.history.end_s)]
        rows = [np.searchsorted(np.round(log.times_s, 6), times_s) for log in self.logs]
        states, sigmas = (
            np.array(
                [
                    np.reshape(getattr(log, field), (-1, 6))[own]
                    for log, own in zip(self.logs, rows, strict=True)
                ]
            )
            .reshape(len(self.logs), len(times_s), 6)
            .swapaxes(0, 1)
            for field in ("states", "sigmas")
        )
        return times_s, states, sigmas

    @functools.cached_property
    def navigation(self) -> NavigationErrors | None:
        noise, (times_s, states, sigmas) = self.tables.noise, self._logged
        if not (times_s.size and (noise.position_m or noise.velocity_m_s)):
            return None
        everyone = np.pad(states, ((0, 0), (0, bool(self.problem.terms.chief)), (0, 0)))
        centre = np.ones(len(self.logs), bool) if self.is_centred else None
        errors = scoring.errors_lvlh(self.history, times_s, lambda _: everyone, centre)[0]
        return NavigationErrors(times_s, -errors[:, : len(self.logs)], sigmas)

    @property
    def is_centred(self) -> bool:
        """Whether the craft know only their differences."""
        return self.problem.terms.gnss and not self.problem.terms.chief

    def _centre(self, leg: Leg, craft: list[str]) -> Mask | None:
        placed = [name for name in craft if name in leg.slots and name not in leg.adrift]
        return np.isin(self.problem.names, placed) if self.is_centred else None

    def _wanted(self, leg: Leg) -> scoring.Wanted:
        """Relative elements are taken against the reference as it really is. A mover's is its slot on arrival."""
        names, forces = self.problem.names, self.problem.track.forces
        slots = [leg.slots.get(name) or Slot.origin(name) for name in names]
        is_mover = np.isin(names, leg.movers)[:, None, None]

        def wanted(reference: Array) -> Array:
            kept = np.array([slot.kept(leg.keep) for slot in slots])
            states = slot_states("fixed" if leg.keep == "fixed" else "orbit", kept, reference, forces)
            if leg.movers:
                given = states_of(np.array([slot.elements_m for slot in slots])[:, None], reference, forces)
                given = np.where(
                    [[[slot.is_elements]] for slot in slots], given, [[slot.state] for slot in slots]
                )
                states = np.where(is_mover, given, states)
            return states.swapaxes(0, 1)

        return wanted
