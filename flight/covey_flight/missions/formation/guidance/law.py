"""The interface of a guidance law, and the laws by name."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.evasion import Obstacle
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.station import HoldPiece, NextLeg
from covey_flight.missions.formation.guidance.transfer import TransferProblem
from covey_flight.parts import Catalogue, Part
from covey_flight.wire.messages import Severity


@dataclass(frozen=True)
class GuidanceTask:
    """One craft's part in one manoeuvre, or in one piece of a hold.

    States are LVLH, in m and m/s. Step k runs from knot k to knot k + 1.
    """

    name: str
    transfer: TransferProblem  # private
    agreed: Trajectory  # private
    neighbours: Mapping[str, Trajectory]  # private
    rules: Rules  # private
    station: HoldPiece | None = None  # private

    @property
    def is_hold(self) -> bool:
        """In a hold the agreed path is the slot's own, and the tolerance applies at all times."""
        return self.station is not None

    @property
    def tolerance_m(self) -> float:
        return self.rules.tolerance_m

    @property
    def times_s(self) -> Array:
        """Of each knot, from the start of the manoeuvre to its end."""
        return self.transfer.model.times_s[self.agreed.first : self.agreed.last + 1].copy()

    @property
    def target_lvlh(self) -> Array:
        """The craft's slot, at the last knot."""
        return self.transfer.target.copy()

    @property
    def agreed_lvlh(self) -> Array:
        """The state at each knot of the path that the swarm has agreed on, which is clear of every other."""
        return self.agreed.states.copy()

    @property
    def agreed_m_s2(self) -> Array:
        """The acceleration in each step of that path."""
        return self.agreed.acceleration_m_s2.copy()

    @property
    def neighbours_lvlh(self) -> dict[str, Array]:
        """The agreed paths of the craft that come near, by name."""
        return {name: path.states.copy() for name, path in self.neighbours.items()}

    @property
    def mean_motion_rad_s(self) -> float:
        """Of the reference orbit."""
        return self.transfer.model.mean_motion_rad_s

    @property
    def max_acceleration_m_s2(self) -> float:
        """On each axis, or in all for one nozzle. More is clipped."""
        return self.transfer.vehicle.max_acceleration_m_s2

    def dynamics(self, step: int) -> tuple[Array, Array]:
        """A and B of the linear model x' = A x + B u over one step, J2 and eccentricity included."""
        model = self.transfer.model
        row = self.agreed.first + step - model.first
        return model.step_transition[row].copy(), model.step_input[row].copy()

    def knot_of(self, now: "Situation") -> int:  # private
        return self.agreed.first + now.step

    def transfer_from(self, now: "Situation", last: int, target: Array) -> TransferProblem:  # private
        """With the drag and thrust that the navigator has found."""
        vehicle = self.transfer.vehicle
        thrust_n = vehicle.max_thrust_n * min(now.thrust_scale, 1.0)
        return replace(
            self.transfer,
            vehicle=msgspec.structs.replace(vehicle, drag_m2_kg=now.drag_m2_kg, max_thrust_n=thrust_n),
            first=self.knot_of(now),
            last=last,
            state=now.state_lvlh,
            target=target,
            budget_m_s=now.budget_m_s,
            acceleration_before_m_s2=now.acceleration_m_s2,
            pointing=now.pointing_lvlh,
        )


@dataclass(frozen=True)
class Situation:
    """What the craft knows at one knot."""

    t_s: float
    step: int  # the one that begins now, counted from the start of the manoeuvre
    state_lvlh: Array  # the navigator's estimate
    acceleration_m_s2: Array  # commanded in the step that just ended
    budget_m_s: float  # what is left
    # Craft that have left their agreed paths, each with a `name`, and `path.states` from now on.
    strays: Sequence[Obstacle]
    event: Callable[[str, Severity], None]  # tells the operator
    counters: Counter[str]  # which go into telemetry and the summary
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))  # of the estimate
    steps_without_fix: int = 0
    drag_m2_kg: float = 0.0  # as estimated
    # The thrust given over the thrust commanded, as estimated; Covey makes up for it.
    thrust_scale: float = 1.0
    pointing_lvlh: Array | None = None  # of a single nozzle
    handover: NextLeg | None = None  # private

    @property
    def sigma_m(self) -> float:
        """Of the estimated position, on its worst axis."""
        return math.sqrt(max(0.0, *self.covariance.diagonal().tolist()[:3]))


class GuidanceLaw(Part):
    """Steers one craft through one manoeuvre, which is `self.task`.

    The swarm has assigned the slots and agreed on paths by then. Covey navigates, fires the thrusters, watches for
    faults and scores the flight. A law is made anew for each manoeuvre, for each piece of a hold, and after a reboot.
    """

    # The path to tell the neighbours of, while the craft is not on the agreed one.
    detour: Trajectory | None = None  # private
    # The path that it means to fly, if not the agreed one; and where that leaves it, if not at the slot.
    course: Trajectory | None = None  # private
    heading_lvlh: Array | None = None  # private

    def __init__(self, task: GuidanceTask, settings: Any = None) -> None:
        self.task, self.settings = task, settings

    def steer(self, now: Situation) -> ArrayLike | None:
        """The LVLH acceleration in m/s2 for this step, or a row for each of several steps. Zero follows.

        None leaves the last answer in force, which at first is the agreed path's.
        """
        raise NotImplementedError

    def retarget(self, step: int, target_lvlh: Array, others: Mapping[str, Trajectory]) -> bool:
        """The ground offers another slot from this step on, since a dead craft blocks its own. True to take it."""
        return False

    def resume(self) -> None:
        """The craft has left safe mode, in which `steer` was not called."""


def _check_acceleration(answer: Any, _now: Situation) -> str:
    try:
        rows = np.atleast_2d(np.array(np.zeros(3) if answer is None else answer, float))
    except (TypeError, ValueError):
        rows = np.zeros((0, 0))
    fits = rows.ndim == 2 and rows.shape[1] == 3 and len(rows) and np.isfinite(rows).all()
    return "" if fits else "return three finite numbers in m/s2, rows of three, or None"


LAWS = Catalogue(
    "guidance law",
    "covey.guidance",
    "covey_flight:GuidanceLaw",
    {"mpc": "covey_flight.missions.formation.guidance.mpc:CorridorMpc"},
    required=("steer",),
    checks={"steer": _check_acceleration},
)
