"""What a hold would cost at the least, and how near its slots come to one another. Both are judged on its first orbit.

Keeping a mean relative orbit undoes its drift (Gaias and D'Amico, 2015): the e vector costs n / 2 a metre, and so does
the semi-major axis, in the same burns; the i vector costs n. Drift along the track costs only the offset in
height that cancels it, as long as that fits in the deadband. Keeping a fixed point costs the whole of the acceleration there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.astro.earth import MU_M3_S2
from covey_flight.astro.orbits import mean_motion_rad_s
from covey_flight.missions.formation.guidance.paths import Trajectory, slot_paths
from covey_flight.missions.formation.guidance.separation import clearances_m
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.messages import KeepMode
from covey_flight.missions.formation.relative_elements import elements_of
from covey_flight.missions.formation.relative_motion import RelativeModel
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.conflicts import pairs_within
from covey_ground.missions.formation.legs.slots import Slot

# Of the orbit at its quickest, which makes clearances right to a part in 5,000 of a slot's size.
_STEP_RAD = 0.04
_MOST_STEPS = 2000


@dataclass(frozen=True)
class ClosePass:
    distance_m: float = math.inf
    after_s: float = 0.0
    pair: tuple[int, int] = (0, 0)


class OneOrbit:
    """A short model of its own, from any state of the reference."""

    def __init__(self, track: ReferenceTrack, reference: Array, longest_s: float = math.inf) -> None:
        period_s = math.tau / mean_motion_rad_s(reference)
        self.span_s = min(longest_s, period_s)
        steps = min(max(math.ceil(self.span_s * quickest_rad_s(reference) / _STEP_RAD), 3), _MOST_STEPS)
        own = ReferenceTrack(
            tuple(reference.tolist()), track.forces, track.drag_m2_kg, 0.0, ((self.span_s, steps),)
        )
        self.model = RelativeModel(own)

    def coast(self, state: Array, drag_m2_kg: float | None = None) -> Trajectory:
        drag_m2_kg = self.model.track.drag_m2_kg if drag_m2_kg is None else drag_m2_kg
        return Trajectory.flown(self.model, 0, state, np.zeros((self.model.last, 3)), drag_m2_kg)

    def kept(self, mode: KeepMode, slots: Sequence[Slot]) -> list[Trajectory]:
        """Craft that are left to coast stay near their slots' orbits, for one orbit at least."""
        numbers = np.array([slot.kept(mode) for slot in slots]).reshape(-1, 6)
        return slot_paths(self.model, "fixed" if mode == "fixed" else "orbit", numbers, self.model.last)

    def passes(
        self, paths: list[Trajectory], within_m: float, others: list[Trajectory] | None = None
    ) -> list[ClosePass]:
        """Those within a distance: of any two paths or, with `others`, of any path and any of those."""
        count, found = len(paths), []
        pairs = pairs_within([*paths, *(others or [])], within_m) if paths else []
        for a, b in pairs if others is None else [(a, b - count) for a, b in pairs if a < count <= b]:
            distances_m = clearances_m(paths[a], (others or paths)[b])
            if distances_m.min() < within_m:
                after_s = float(self.model.times_s[distances_m.argmin()])
                found.append(ClosePass(float(distances_m.min()), after_s, (a, b)))
        return found

    def closest(
        self, paths: list[Trajectory], within_m: float, others: list[Trajectory] | None = None
    ) -> ClosePass:
        """Of any two paths; or, with `others`, of any path and one of those with another index."""
        passes = (each for each in self.passes(paths, within_m, others) if each.pair[0] != each.pair[1])
        return min(passes, key=lambda each: each.distance_m, default=ClosePass())

    def drift_m(self, slot: Trajectory, drag_m2_kg: float | None = None) -> Array:
        """How a craft's mean relative elements change, if it coasts from a slot."""
        ends = self.coast(slot.states[0], drag_m2_kg).states[[0, -1]]
        before, after = elements_of(ends, self.model.reference[[0, -1]], self.model.track.forces)
        return after - before

    def height_m(self, drift_m: Array) -> Array:
        """The offset in height whose own drift cancels one along the track."""
        return np.abs(drift_m[..., 1]) / (1.5 * self.model.mean_motion_rad_s * self.span_s)

    def least_m_s(self, drift_m: Array, hold_s: float, room_m: float) -> Array:
        """For each row of drifts, to keep a mean relative orbit. What fits in the deadband is never undone."""
        n, whole_m = self.model.mean_motion_rad_s, np.abs(drift_m) * hold_s / self.span_s
        in_plane_m = np.maximum(whole_m[..., 0] - room_m, norm(whole_m[..., 2:4]) - room_m / 2).clip(0)
        # A height that does not fit is held against the drift by radial thrust, at 3/4 n^2 a metre or more.
        steady_m_s = (
            0.75 * n * n * hold_s * (self.height_m(drift_m) - room_m).clip(0) * (whole_m[..., 1] > room_m)
        )
        return n * (in_plane_m / 2 + (norm(whole_m[..., 4:]) - room_m).clip(0)) + steady_m_s

    def stopping_m_s(self, drift_m: Array, hold_s: float, room_m: float) -> Array:
        """For each row of drifts: to reach the height that cancels the one along the track."""
        leaves = np.abs(drift_m[..., 1]) * hold_s / self.span_s > room_m
        return self.model.mean_motion_rad_s / 2 * np.minimum(self.height_m(drift_m), room_m) * leaves

    def holding_m_s(self, slot: Trajectory, vehicle: Vehicle, hold_s: float) -> float:
        """To keep a fixed point."""
        return replace(slot, one_nozzle=vehicle.nozzle is not None).delta_v_m_s * hold_s / self.span_s

    @staticmethod
    def needed_n(slot: Trajectory, vehicle: Vehicle) -> Array:
        """The thrust that a fixed point needs in each step."""
        return vehicle.mass_kg * (
            norm(slot.acceleration_m_s2) if vehicle.nozzle else np.abs(slot.acceleration_m_s2).max(axis=1)
        )


def quickest_rad_s(reference: Array) -> float:
    """The angular rate at perigee."""
    momentum, n = float(norm(np.cross(reference[:3], reference[3:]))), mean_motion_rad_s(reference)
    axis_m = (MU_M3_S2 / n**2) ** (1 / 3)
    eccentricity = math.sqrt(max(1 - momentum**2 / (MU_M3_S2 * axis_m), 0.0))
    return momentum / (axis_m * (1 - eccentricity)) ** 2
