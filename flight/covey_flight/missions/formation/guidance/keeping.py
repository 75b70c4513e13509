"""Keeping a slot with a deadband.

The craft coasts for as long as it is predicted to stay in the band for another orbit. When it is not, it plans the
least fuel over two orbits that keeps it near the slot on the way, and leaves it on the coast that stays nearest to the
slot afterwards. That coast has whatever drift makes up for J2 and drag along the track, and it starts on the far
side of the band from where its e and i vectors are turning. So burns come in small groups, and far apart.

A slot that no coast stays near, such as a fixed point off the track, needs thrust all the time. Then the horizon is a
few times the while in which a coast would leave the band.

Once a manoeuvre is armed, plans end where its agreed path starts.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from covey_flight.arrays import Array, apply, norm
from covey_flight.missions.formation.guidance.evasion import Obstacle, detour
from covey_flight.missions.formation.guidance.law import GuidanceTask, Situation
from covey_flight.missions.formation.guidance.passive import PassiveLimit, tell_if_unsafe
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.program import Floors
from covey_flight.missions.formation.guidance.separation import HalfSpaces, tube
from covey_flight.missions.formation.guidance.station import HoldPiece, NextLeg
from covey_flight.missions.formation.guidance.trajectory import Inside, Limit, plan_path
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.missions.formation.relative_elements import elements_of, states_of

LOOK_STEPS = 500  # the most that is predicted at each knot; plans are twice as long, and their coast follows
# As shares of the room that a craft has, which is the tolerance less its navigation error.
_BAND = 0.5  # to be predicted outside this calls for a plan
_PLANNED = 0.65  # which stays within this, so that it can wait for the cheap places to burn
_UPSTREAM = 0.4  # and ends this far on the other side
_IDLE = 0.05  # or this much off that, across the track
_SURPRISE = 0.12  # and is made again if the craft does this much worse than planned
_RETURN = 0.25  # of the drift that took a craft out along the track, at which it comes back
_SLOW_ORBITS = 8  # a way back that would be quicker than this is simply flown
_SIGMAS = 3  # of the navigation error, taken off the room
_DOUBT = 1.5  # sigmas by which a predicted error must exceed the band, so that noise is not chased
_STAY_PRICE = 30.0  # in metres of burn for each metre outside, at each row
_DETOUR_STAY_PRICE = 1.0  # in a detour the slot is left anyway, and fuel matters as much
_FEWEST_STEPS = 12
_HANDOVER_STEPS = 6  # in fewer, a correction costs more than the manoeuvre's own would
_ROWS_AT_ONCE = 12


class Deadband:
    def __init__(self, task: GuidanceTask, station: HoldPiece) -> None:
        self._task, self._station, self._slot = task, station, station.slot
        self._model, self.spacing = task.transfer.model, task.rules.spacing
        self.path = task.agreed  # then the plan, and the coast after it
        self._planned_until = -1
        self.detoured = self.is_breached = False
        orbit_steps = round(self._model.grid.period_s / task.agreed.steps_s[0])
        self._look = self._orbit = min(max(orbit_steps, _FEWEST_STEPS), LOOK_STEPS)
        self._forced = False

    def has_time(self, knot: int) -> bool:
        return knot < self._slot.last

    def course(self) -> Trajectory | None:
        """Under steady thrust a plan is too short to say anything that the slot does not."""
        return None if self._forced else self.path

    def heading_lvlh(self) -> None:
        return None

    def watched(self, now: Situation) -> tuple[Trajectory, Sequence[Obstacle]]:
        """The path and the strays' paths, over the time in which they must be clear of each other."""
        knot = self._task.knot_of(now)
        last = min(knot + self._look, self._slot.last)
        return self.path.between(knot, last), self._strays(now, last)

    def is_due(self, now: Situation) -> bool:
        knot, room_m = self._task.knot_of(now), self._room_m(now)
        if self.path is self._task.agreed:
            self._begin(now)
        handover = self._handover(now)
        if handover and handover.knot - knot < _HANDOVER_STEPS:
            return False
        knots = np.arange(knot, min(knot + self._look, handover.knot if handover else self._slot.last) + 1)
        planned_m = (
            self.path.positions_m[knots - self.path.first] - self._slot.positions_m[knots - self._slot.first]
        )
        ahead = self._model.carry(knot, knots)[:, :3]
        errors_m = norm(planned_m + apply(ahead, now.state_lvlh - self.path.states[knot - self.path.first]))
        sigmas_m = np.sqrt(np.einsum("kij,kij->k", ahead @ now.covariance, ahead))
        allowed_m = np.where(knots <= self._planned_until, norm(planned_m) + _SURPRISE * room_m, 0).clip(
            _BAND * room_m
        )
        due = bool((errors_m - _DOUBT * (sigmas_m - sigmas_m[0]).clip(0) > allowed_m).any())
        # Off its station, a craft must mind its neighbours on the way back.
        self.is_breached |= due and errors_m[0] > self.spacing.tube_m + self.spacing.margin_m / 2
        return due or (handover is not None and self._misses(now, handover))

    def replan(self, now: Situation) -> bool:
        """False if the solver failed, in which case the last plan stands."""
        transfer = self._transfer(now, 2 * self._look)
        transfer = dataclasses.replace(transfer, throttle=self._throttle(transfer))
        limits = [self._near_slot(now, _STAY_PRICE)]
        if self._forced:  # steady thrust bends a path between its knots, where the ball has no rows
            slot = self._slot.between(transfer.first, transfer.last)
            limits.append(Inside(tube(slot, _PLANNED * self._room_m(now) / 3**0.5), _STAY_PRICE))
        passive = PassiveLimit(
            self.spacing, list(self._station.neighbours.values()) * bool(self.spacing.passive_m)
        )
        if (path := plan_path(transfer, None, None, [*limits, passive])) is not None:
            tell_if_unsafe(now, passive.shortfall_m(path))
            self._adopt(path)
            self.is_breached |= self.detoured  # it must be made clear of whoever it was dodging
        return path is not None

    def evade(self, now: Situation) -> None:
        """Plan a path back to the slot that is clear of the strays and of every neighbour."""
        transfer = self._transfer(now, 2 * self._orbit)
        first, last, slot = transfer.first, transfer.last, self._slot.between(transfer.first, transfer.last)
        neighbours = self._station.neighbours.items()
        obstacles = {
            name: Obstacle(name, path.between(first, last), drifting=False) for name, path in neighbours
        }
        obstacles |= {stray.name: stray for stray in self._strays(now, last)}
        off_m = float(norm(now.state_lvlh[:3] - slot.positions_m[0]))
        # Only the neighbours near its slot are known to it.
        bounds = tube(slot, self.spacing.safe_m) if off_m < self.spacing.safe_m / 2 else HalfSpaces.join([])
        limits = [self._near_slot(now, _DETOUR_STAY_PRICE)] if off_m < self.spacing.tube_m else []
        guess = plan_path(transfer, bounds, None, limits) if self.is_breached and not self.detoured else None
        guess = guess or self.path.between(first, last)
        self._adopt(detour(transfer, guess, list(obstacles.values()), bounds, self.spacing, limits)[0])
        self.detoured, self.is_breached = True, False

    def head_home(self, now: Situation) -> None:
        """A detour is over once the rest of it lies within the room."""
        knot = self._task.knot_of(now)
        own, slot = (each.between(knot, max(self._planned_until, knot)) for each in (self.path, self._slot))
        self.detoured = bool(norm(own.positions_m - slot.positions_m).max() > self._room_m(now))

    def _throttle(self, transfer: TransferProblem) -> Array | float:
        """A craft that must settle, or wait between burns, may burn only in every so many steps of the piece."""
        if (terms := self._task.rules.burns) is None:
            return 1.0
        stride = 1 + math.ceil(max(terms.gap_s, terms.turn_s) / transfer.steps_s[0])
        return np.where(np.arange(transfer.first + 1, transfer.last + 1) % stride, 0.0, 1.0)

    def _handover(self, now: Situation) -> NextLeg | None:
        """If it is within the reach of a plan."""
        last = min(self._task.knot_of(now) + 2 * self._look, self._slot.last)
        return now.handover if now.handover and now.handover.knot <= last and not self._forced else None

    def _misses(self, now: Situation, handover: NextLeg) -> bool:
        knot, first = self._task.knot_of(now), self.path.first
        ahead = self._model.carry(knot, handover.knot)[:3]
        miss_m = self.path.positions_m[handover.knot - first] - handover.state[:3]
        miss_m = miss_m + ahead @ (now.state_lvlh - self.path.states[knot - first])
        sigma_m = math.sqrt(np.trace(ahead @ now.covariance @ ahead.T))
        return bool(norm(miss_m) > handover.within_m + _DOUBT * sigma_m)

    def _begin(self, now: Situation) -> None:
        knot = self._task.knot_of(now)
        idle_m_s2 = np.zeros((self._slot.last - knot, 3))
        self.path = self._task.transfer_from(now, self._slot.last, self._slot.states[-1]).fly(idle_m_s2)
        band_m = _BAND * self._room_m(now)
        _, residual_m, drift_m = self._best_coast(now, knot)
        self._forced = residual_m > band_m
        if self._forced:
            self._look = min(max(4 * int((drift_m > band_m).argmax()), _FEWEST_STEPS), self._orbit)

    def _best_coast(self, now: Situation, knot: int) -> tuple[Array, float, Array]:
        """The state whose coast fits the slot best over an orbit, and its worst error; and the errors of the slot's own."""
        slot = self._slot.between(knot, min(knot + self._orbit, self._slot.last))
        own = self._model.nonlinear(
            knot, slot.states[0], np.zeros_like(slot.acceleration_m_s2), now.drag_m2_kg
        )
        drift_m = own[:, :3] - slot.positions_m
        scale = np.repeat([1, self._model.mean_motion_rad_s], 3)
        ahead = slot.local_model.carry(knot, np.arange(knot, slot.last + 1))[:, :3] * scale
        change = np.linalg.lstsq(ahead.reshape(-1, 6), -drift_m.ravel(), rcond=None)[0]
        return slot.states[0] + scale * change, float(norm(drift_m + ahead @ change).max()), norm(drift_m)

    def _upstream(self, now: Situation, knot: int) -> Array:
        """The best coast's state, with its e and i vectors set back against their drift, so that they cross the whole band."""
        model, forces, room_m = self._model, self._model.track.forces, self._room_m(now)
        state, residual_m, _ = self._best_coast(now, knot)
        until = min(knot + self._orbit, self._slot.last)
        ends = model.nonlinear(knot, state, np.zeros((until - knot, 3)), now.drag_m2_kg)[[0, -1]]
        references = model.reference[[knot - model.first, until - model.first]]
        elements_m, later_m = elements_of(ends, references, forces)
        drift_m = (later_m - elements_m) * [0, 0, 1, 1, 0, 1]  # dix would change the drift along the track
        # An error of the e vector shows twice over along the track.
        swing_m = math.hypot(2 * norm(drift_m[2:4]), drift_m[5]) + 1e-9
        spare_m = max(_UPSTREAM * room_m - residual_m - 2 * _SIGMAS * now.sigma_m, 0.0)
        # It pays to go only as far upstream as there is time to drift back.
        end = (
            self._station.expected if self._task.knot_of(now) < self._station.expected else self._station.last
        )
        orbits = min(spare_m / swing_m, max(end - knot, 0) / self._orbit / 2)
        left_m = self._left_along(now, knot, elements_m)
        # Burns that set the e vector back can fetch a small offset back too, for nothing.
        is_free = abs(left_m[1]) / (3 * math.pi) < orbits * norm(drift_m[2:4])
        return states_of(elements_m - orbits * drift_m + left_m * (not is_free), references[0], forces)

    def _left_along(self, now: Situation, knot: int, wanted_m: Array) -> Array:
        """The elements of an offset along the track that a plan leaves, and of the drift that takes it back.

        To be back within two orbits would cost in proportion to the band. So the craft goes back no faster than a share
        of the drift that took it out, and what it spends depends on that drift alone.
        """
        model, first = self._model, self._task.knot_of(now)
        until = min(first + self._orbit, self._slot.last)
        ends = model.nonlinear(first, now.state_lvlh, np.zeros((until - first, 3)), now.drag_m2_kg)[[0, -1]]
        references = model.reference[[first - model.first, until - model.first]]
        own_m, later_m = elements_of(ends, references, model.track.forces)[:, 1] - wanted_m[1]
        orbits = (until - first) / self._orbit, (knot - first) / self._orbit
        back_m = _RETURN * abs(later_m - own_m) / max(orbits[0], 0.1)  # in an orbit
        left_m = min(max(abs(own_m) - back_m * orbits[1], 0.0), _BAND * self._room_m(now) - 4 * back_m)
        if left_m < _SLOW_ORBITS * back_m:
            return np.zeros(6)
        return math.copysign(1, own_m) * np.array([back_m / (3 * math.pi), left_m, 0, 0, 0, 0])

    def _transfer(self, now: Situation, steps: int) -> TransferProblem:
        if (handover := self._handover(now)) and not (now.strays or self.detoured or self.is_breached):
            return self._task.transfer_from(now, handover.knot, handover.state)
        last = min(self._task.knot_of(now) + steps, self._slot.last)
        transfer = self._task.transfer_from(now, last, self._slot.states[last - self._slot.first])
        if self._forced:
            return transfer
        if last < self._station.last - _FEWEST_STEPS:
            # Across the track nothing drifts away, so a small error there is not worth a burn.
            leeway = _IDLE * self._room_m(now) * np.array([0, 0, 1, 0, 0, self._model.mean_motion_rad_s])
            return dataclasses.replace(transfer, target=self._upstream(now, last), leeway=leeway)
        # The hold ends, and anywhere in the band will do, on a course that would not leave it at once.
        leeway_m = _BAND * self._room_m(now) / 2
        return dataclasses.replace(
            transfer, leeway=np.repeat([leeway_m, leeway_m / transfer.steps_s[-1] / _FEWEST_STEPS], 3)
        )

    def _near_slot(self, now: Situation, price: float) -> Limit:
        """A ball round the slot, as the planes that touch it where a path leaves it."""
        room_m, slot = self._room_m(now), self._slot
        off_m = float(norm(now.state_lvlh[:3] - slot.positions_m[self._task.knot_of(now) - slot.first]))
        radius_m = max(_PLANNED * room_m, min(off_m, (1 - _SURPRISE) * room_m))

        def limit(path: Trajectory, is_guess: bool) -> Floors:
            centres_m = slot.between(path.first, path.last).positions_m
            errors_m = path.positions_m - centres_m
            excess_m = np.pad(norm(errors_m)[1:] - radius_m * (1 + _SURPRISE / 4), 1, constant_values=-np.inf)
            peaks = np.flatnonzero(
                (excess_m > 0) & (excess_m >= np.roll(excess_m, 1)) & (excess_m >= np.roll(excess_m, -1))
            )
            peaks = peaks[: 0 if is_guess else _ROWS_AT_ONCE]
            inwards = -errors_m[peaks] / norm(errors_m[peaks])[:, None]
            floors_m = np.einsum("ki,ki->k", inwards, centres_m[peaks]) - radius_m
            return Floors(
                path.first + peaks, np.pad(inwards, ((0, 0), (0, 3))), floors_m, np.full(len(peaks), price)
            )

        return limit

    def _room_m(self, now: Situation) -> float:
        return max(self.spacing.tube_m - _SIGMAS * now.sigma_m, self.spacing.tube_m / 2)

    def _strays(self, now: Situation, last: int) -> list[Obstacle]:
        return [
            dataclasses.replace(each, path=each.path.between(each.path.first, last)) for each in now.strays
        ]

    def _adopt(self, path: Trajectory) -> None:
        self.path, self._planned_until = path.between(path.first, self._slot.last), path.last
