"""One craft's task, and the same task with the states eliminated."""

import math
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from covey_flight.arrays import Array, Indices, Mask, norm
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.relative_motion import RelativeModel
from covey_flight.wire.messages import Vector

_SAME_WAY_RAD = 1e-6


class Nozzle(msgspec.Struct, frozen=True):
    """One on/off thruster, which the craft must turn to point."""

    min_impulse_n_s: float = 0.0
    slew_rate_rad_s: float | None = None  # at once if absent
    settling_s: float = 0.0  # after each turn

    def slew_s(self, direction: Array | None, to: Array) -> float:
        """Between unit vectors. From a direction that is not known, it may be half a turn."""
        if not (self.slew_rate_rad_s or self.settling_s):
            return 0.0
        angle = math.pi if direction is None else 2 * math.atan2(norm(to - direction), norm(to + direction))
        return angle / (self.slew_rate_rad_s or math.inf) + self.settling_s * (angle > _SAME_WAY_RAD)


class Vehicle(msgspec.Struct, frozen=True):
    mass_kg: float
    max_thrust_n: float  # along each LVLH axis, or of the nozzle; zero for a craft with no thruster
    max_thrust_rate_n_s: float | None
    drag_m2_kg: float
    delta_v_budget_m_s: float
    nozzle: Nozzle | None = None  # if absent, there are thrusters on every axis
    no_thrust: tuple[tuple[float, float], ...] = ()  # from and until; on board, these come with each order

    @property
    def has_thruster(self) -> bool:
        return self.max_thrust_n > 0

    @property
    def max_acceleration_m_s2(self) -> float:
        return self.max_thrust_n / self.mass_kg

    def limited(self, acceleration_m_s2: Array) -> Array:
        """What the thrusters can give of each acceleration."""
        most_m_s2 = self.max_acceleration_m_s2
        if self.nozzle:
            return acceleration_m_s2 * (most_m_s2 / np.maximum(norm(acceleration_m_s2), most_m_s2))[..., None]
        return acceleration_m_s2.clip(-most_m_s2, most_m_s2)

    def acceleration_m_s2(self, force_lvlh_n: Vector) -> Array:
        """What a command gives."""
        return self.limited(np.array(force_lvlh_n) / self.mass_kg)

    def may_thrust(self, times_s: Array) -> Mask:
        """For each step between these knots: whether all of it is outside every no-thrust window."""
        from_s, until_s = np.reshape(self.no_thrust, (-1, 2, 1)).swapaxes(0, 1)
        return np.sum((times_s[1:] > from_s + 1e-6) & (times_s[:-1] < until_s - 1e-6), axis=0) == 0


@dataclass(frozen=True)
class TransferProblem:
    """From `state` at knot `first` to `target` at knot `last`."""

    model: RelativeModel
    vehicle: Vehicle
    first: int
    last: int
    state: Array
    target: Array
    throttle: Array | float = 1.0  # the share of full thrust that may be planned, by step
    budget_m_s: float = np.inf
    acceleration_before_m_s2: Array = field(default_factory=lambda: np.zeros(3))
    # How far from the target, in each number, will do.
    leeway: Array = field(default_factory=lambda: np.zeros(6))
    surcharge: Array | float = 0.0  # on the fuel of each step, as a share
    pointing: Array | None = None  # of the nozzle at the start, if there is no time to turn it beforehand

    @property
    def times_s(self) -> Array:
        return self.model.times_s[self.first : self.last + 1]

    @property
    def steps_s(self) -> Array:
        return self.model.steps_s[self.first : self.last]

    def fly(self, acceleration_m_s2: Array) -> Trajectory:
        vehicle = self.vehicle
        return Trajectory.flown(
            self.model,
            self.first,
            self.state,
            acceleration_m_s2,
            vehicle.drag_m2_kg,
            vehicle.nozzle is not None,
        )

    def favouring(self, path: Trajectory, surcharge: float) -> "TransferProblem":
        """Many plans cost nearly the same. This keeps an LP to the steps in which a path already burns."""
        return replace(
            self,
            surcharge=np.where(
                path.burning[self.first - path.first : self.last - path.first], 0.0, surcharge
            ),
        )


class Burns:
    """The variables of every program here: three burns for each `stride` steps.

    A burn is its delta-v over the mean motion. That is a length, so every coefficient is near one
    whatever the craft's thrust.
    """

    def __init__(self, transfer: TransferProblem, stride: int = 1) -> None:
        model, steps_s = transfer.model, transfer.steps_s
        self._transfer, self._stride = transfer, stride
        self._starts = np.arange(0, len(steps_s), stride)
        self.count = 3 * len(self._starts)
        unit_m_s2 = model.mean_motion_rad_s / np.add.reduceat(steps_s, self._starts)
        self.unit_m_s2 = np.repeat(unit_m_s2, 3)  # the acceleration of a burn of one metre
        ceiling_m_s2 = (
            transfer.vehicle.max_acceleration_m_s2
            * transfer.throttle
            * transfer.vehicle.may_thrust(transfer.times_s)
        )
        self.upper = np.repeat(np.minimum.reduceat(ceiling_m_s2, self._starts), 3) / self.unit_m_s2
        self.cost = np.repeat((1 + transfer.surcharge * np.ones(len(steps_s)))[self._starts], 3)
        self._by_step = model.influence[model.rows(transfer.first, len(steps_s))]
        whole = np.add.reduceat(self._by_step, self._starts)
        self._influence = whole.transpose(1, 0, 2).reshape(6, -1) * self.unit_m_s2
        self.to_metres = np.repeat([1.0, 1 / model.mean_motion_rad_s], 3)
        self.arrival = self.to_metres[:, None] * (
            model.transition[transfer.last - model.first] @ self._influence
        )

    def effect(self, knots: Indices, directions: Array) -> Array:
        """What each burn adds to `directions[i] @ state` at `knots[i]`."""
        model = self._transfer.model
        at_start = np.einsum("ni,nij->nj", directions, model.transition[knots - model.first])
        steps = knots - self._transfer.first
        done, part = np.divmod(steps, self._stride)
        effect = np.einsum("nj,jb->nb", at_start, self._influence) * (
            np.arange(self.count) < 3 * done[:, None]
        )
        if (rows := np.flatnonzero(part)).size:  # a burn that is still going on at the knot
            so_far = np.concatenate([np.zeros((1, 6, 3)), self._by_step.cumsum(axis=0)])
            begun = so_far[steps[rows]] - so_far[steps[rows] - part[rows]]
            columns = 3 * done[rows, None] + np.arange(3)
            effect[rows[:, None], columns] = (
                np.einsum("nj,njb->nb", at_start[rows], begun) * self.unit_m_s2[columns]
            )
        return effect

    def acceleration_m_s2(self, burns: Array) -> Array:
        held = (burns.clip(-self.upper, self.upper) * self.unit_m_s2).reshape(-1, 3)
        return np.repeat(self._transfer.vehicle.limited(held), self._stride, axis=0)[: len(self._by_step)]

    def fly(self, values: Array) -> Trajectory:
        """The path of a program's answer: every burn forwards, then every burn backwards."""
        return self._transfer.fly(self.acceleration_m_s2(values[: self.count] - values[self.count :]))
