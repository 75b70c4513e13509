"""Shrinking-horizon MPC inside a corridor (Basu et al., 2023, algorithm 1)."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.missions.formation.guidance.evasion import Obstacle, detour
from covey_flight.missions.formation.guidance.law import GuidanceTask, Situation
from covey_flight.missions.formation.guidance.negotiation import arrives, gentle_ending
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import HalfSpaces, shared_walls, tube
from covey_flight.missions.formation.guidance.trajectory import Inside, Limit, plan_path
from covey_flight.missions.formation.guidance.transfer import TransferProblem

_FEWEST_STEPS = 3  # with fewer, six arrival conditions leave the solver no freedom
_LOOKAHEAD_STEPS = 6  # how far an error is carried forward, and full thrust allowed, to catch it
_EXACT_M = 1e-4  # an estimate that is better than this has no noise to chase
_ON_COURSE_M = 2e-3  # the solver's own tolerance; what is left of an optimal plan is still optimal
_SIGMAS = 3  # of the estimate's error, that a craft keeps from its walls
_BLIND_STEPS = 30  # that a craft without fixes expects to stay so; it replans three times in as many
# In metres of burn for a metre of that room: far above fuel, and below the walls themselves.
_CAUTION_PRICE = 30.0
_KEEP_BURNS = 0.01  # the surcharge on new burns, so that noise does not shuffle plans of equal cost


class ShrinkingHorizon:
    """Replans at each window, more often near the end, and whenever the craft drifts off its plan.

    A craft that is on course skips a window. With noise, a window is used only if the predicted miss stands out from
    its own uncertainty, and the plan may end one sigma from the slot: to aim closer would be to chase the noise.
    """

    def __init__(self, task: GuidanceTask) -> None:
        self._task, self._rules = task, task.rules
        self.transfer, self.spacing, self.path = task.transfer, task.rules.spacing, task.agreed
        self.detoured = False
        self._cleared = task.agreed  # the path in the middle of the tube
        self.is_breached = False  # the last plan could not stay inside the half-spaces
        self._neighbours = task.neighbours
        # A detour stays near this, since only nearby paths are known.
        self._roaming: Trajectory | None = task.agreed
        self._walls = shared_walls(task.agreed, task.neighbours.values(), self.spacing)
        self._leeway = np.zeros(6)  # of the last plan's arrival
        self._judged: tuple[Trajectory, bool] | None = None  # a path, and whether it arrives
        steps, windows = self.transfer.last - self.transfer.first, task.rules.windows
        starts = {round(steps * window / windows) for window in range(windows)}
        left = steps - max(starts)
        while (left := left // 2) >= _FEWEST_STEPS:
            starts.add(steps - left)
        self._window_knots = {self.transfer.first + start for start in starts}

    def has_time(self, knot: int) -> bool:
        return self.transfer.last - knot >= _FEWEST_STEPS

    def course(self) -> Trajectory:
        return self.path

    def heading_lvlh(self) -> Array:
        """Where the craft will be at the end."""
        return self.transfer.target if self.is_breached or self._arrives() else self.path.states[-1]

    def watched(self, now: Situation) -> tuple[Trajectory, Sequence[Obstacle]]:
        """The path and the strays' paths, over the time in which they must be clear of each other."""
        return self.path.tail(self._task.knot_of(now)), now.strays

    def is_due(self, now: Situation) -> bool:
        knot, model, last = self._task.knot_of(now), self.transfer.model, self.transfer.last
        if not self.has_time(knot):
            return False
        error = now.state_lvlh - self.path.states[knot - self.path.first]
        ahead = model.transition[model.rows(knot, min(_LOOKAHEAD_STEPS, last - knot) + 1), :3]
        drifts_m = ahead.dot(model.inverse_transition[knot - model.first].dot(error)).tolist()
        if max(itertools.starmap(math.hypot, drifts_m)) > self.spacing.margin_m / 8:
            return True
        if now.sigma_m < _EXACT_M:
            if knot not in self._window_knots:
                return False
            if last - knot <= 2 * _LOOKAHEAD_STEPS:
                return True
            miss_m = float(norm(model.carry(knot, last)[:3] @ error))
            if model.is_far(self.path.first, self.path.states):  # where a replan takes seconds
                return miss_m > self._rules.arrival_m
            return self.path is self._task.agreed or miss_m > _ON_COURSE_M
        if now.steps_without_fix and now.steps_without_fix % (_BLIND_STEPS // 3) == _FEWEST_STEPS:
            return True
        if knot not in self._window_knots and last - knot > 2 * _LOOKAHEAD_STEPS:
            return False
        to_end = model.carry(knot, last)
        sigmas = np.sqrt(np.diag(to_end @ now.covariance @ to_end.T))
        allowed = self._leeway + 2 * sigmas
        if (
            last - knot <= _LOOKAHEAD_STEPS
        ):  # the last chance to stop, and three axes must share the tolerance
            allowed[3:] = allowed[3:].clip(max=self._rules.speed_tolerance_m_s / 4)
        return bool((np.abs(self.path.states[-1] + to_end @ error - self.transfer.target) > allowed).any())

    def replan(self, now: Situation) -> bool:
        """False if no better plan was found, in which case the last one stands."""
        rest = self._rest(now)
        half_spaces = self._corridor()
        if now.sigma_m >= _EXACT_M:
            rest = rest.favouring(self.path, _KEEP_BURNS)
        if (path := plan_path(rest, half_spaces, self.path, self._caution(now))) is None:
            return False
        self.path, self._leeway = path, rest.leeway
        self.is_breached = self._breach_m(path, half_spaces) > self.spacing.margin_m / 4
        return True

    def evade(self, now: Situation) -> None:
        """Give up the corridor for a path that is clear of the strays and of everyone else."""
        rest = self._rest(now)
        knot, bounds = (
            rest.first,
            tube(self._roaming, self.spacing.safe_m) if self._roaming else HalfSpaces.join([]),
        )
        guess = self.path.tail(knot) if self._arrives() else plan_path(rest, bounds) or self.path.tail(knot)
        self.path, barriers = detour(rest, guess, self._obstacles(now.strays, knot), bounds, self.spacing)
        # What even this path breaks cannot be helped, and must not set off detour after detour.
        floors_m = barriers.floors_m - barriers.breaches_m(knot, self.path.hull).clip(0)
        self._walls, self._cleared = dataclasses.replace(barriers, floors_m=floors_m), self.path
        self.detoured, self.is_breached, self._leeway = True, False, rest.leeway

    def head_home(self, now: Situation) -> None:
        """If the detour misses the slot, try another, and keep it only if it arrives and is clear of everyone."""
        knot = self._task.knot_of(now)
        if self._arrives() or not self.has_time(knot):
            return
        before = self.path, self._cleared, self._walls
        self.evade(now)
        unsafe = any(
            each.threatens(self.path.tail(knot), self.spacing) for each in self._obstacles(now.strays, knot)
        )
        if unsafe or not self._arrives():
            self.path, self._cleared, self._walls = before

    def retarget(self, knot: int, target: Array, everyone: Mapping[str, Trajectory]) -> bool:
        """Take another slot, if it can be reached. The next step then plans a detour to it."""
        whole = dataclasses.replace(self.transfer, target=target)
        if not self.has_time(knot):
            return False
        direct = plan_path(
            dataclasses.replace(whole, first=knot, state=self.path.states[knot - self.path.first])
        )
        if direct is None or not arrives(direct, target, self._rules.arrival_m):
            return False
        self.transfer, self._neighbours, self._roaming, self.is_breached = whole, everyone, None, True
        self._judged = None
        return True

    def _arrives(self) -> bool:
        """It is asked at every step, and changes only with the plan."""
        if self._judged is None or self._judged[0] is not self.path:
            self._judged = self.path, self._ends_within(self.path, self._leeway)
        return self._judged[1]

    def _ends_within(self, path: Trajectory, leeway: Array) -> bool:
        leeway_m = leeway / np.repeat([1.0, path.model.mean_motion_rad_s], 3)
        return arrives(path, self.transfer.target, self._rules.arrival_m + leeway_m)

    @staticmethod
    def _breach_m(path: Trajectory, half_spaces: HalfSpaces) -> float:
        return float(half_spaces.between(path.first, path.last).breaches_m(path.first, path.hull).max())

    def _corridor(self) -> HalfSpaces:
        return HalfSpaces.join([self._walls, tube(self._cleared, self.spacing.tube_m)])

    def _caution(self, now: Situation) -> list[Limit]:
        """Without fixes the estimate decays. The craft backs off from each wall by as much as the margin fails to cover."""
        if now.steps_without_fix < _FEWEST_STEPS:
            return []
        knot = self._task.knot_of(now)
        walls = self._walls.between(knot + _FEWEST_STEPS, knot + _BLIND_STEPS)
        seen = np.einsum("ki,kij->kj", walls.normals, self.transfer.model.carry(knot, walls.steps + 1)[:, :3])
        sigmas_m = np.sqrt(np.einsum("ki,ij,kj->k", seen, now.covariance, seen))
        room_m = (_SIGMAS * sigmas_m - self.spacing.margin_m / 4).clip(0, self.spacing.tube_m)
        return [Inside(dataclasses.replace(walls, floors_m=walls.floors_m + room_m[:, None]), _CAUTION_PRICE)]

    def _obstacles(self, strays: Sequence[Obstacle], knot: int) -> list[Obstacle]:
        keepers = {
            name: Obstacle(name, path.tail(knot), drifting=False) for name, path in self._neighbours.items()
        }
        return list((keepers | {stray.name: stray for stray in strays}).values())

    def _rest(self, now: Situation) -> TransferProblem:
        whole, rules = self.transfer, self._rules
        rest = self._task.transfer_from(now, whole.last, whole.target)
        left = whole.last - rest.first
        # Fuel-optimal plans saturate at the very end, where nothing could be corrected any more.
        reserve = rules.thrust_reserve * left / (whole.last - whole.first)
        agreed = norm(self._task.agreed.acceleration_m_s2[-left:]) / whole.vehicle.max_acceleration_m_s2
        throttle = np.minimum(
            np.where(np.arange(left) < _LOOKAHEAD_STEPS, 1.0, 1 - reserve),
            np.maximum(gentle_ending(rest, rules), 1.5 * agreed),
        )
        leeway = np.zeros(6)
        if now.sigma_m >= _EXACT_M:
            tolerances = np.repeat([rules.tolerance_m, rules.speed_tolerance_m_s], 3)
            leeway = np.minimum(np.sqrt(np.diag(now.covariance)), tolerances / 8)
        return dataclasses.replace(rest, throttle=throttle, leeway=leeway)
