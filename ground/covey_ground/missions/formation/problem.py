"""What a formation is asked to fly: its start, its vehicles and its legs."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from covey_flight.arrays import Array, Mask
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_flight.missions.formation.track import ReferenceTrack

KeepMode = Literal["orbit", "fixed", "coast"]


@dataclass(frozen=True)
class Formation:
    """Craft or slots at one instant."""

    names: list[str]
    states: Array  # in LVLH
    elements_m: Array  # the mean relative orbits that they stand for
    are_elements: Mask  # which were given so
    reserved: dict[str, int] = field(default_factory=dict)  # the slots that only one craft may take

    def kept(self, mode: KeepMode) -> Array:
        """The six numbers of each slot that stay the same through a hold."""
        return np.pad(self.states[:, :3], ((0, 0), (0, 3))) if mode == "fixed" else self.elements_m


@dataclass(frozen=True)
class Leg:
    """A manoeuvre to some slots, or a hold of them, between two knots of the time grid."""

    first: int
    last: int
    slots: Formation
    hold: KeepMode | None = None
    # Of a hold:
    near: list[list[int]] = field(default_factory=list)  # for each slot, those that come near it
    # How far from its slot a craft may be, within both the tolerance and the safe distance.
    room_m: float = 0.0
    keeping_m_s: float = 0.0  # an estimate for all craft


@dataclass(frozen=True)
class FormationProblem:
    track: ReferenceTrack
    start: Formation
    vehicles: dict[str, Vehicle]  # without the chief
    legs: list[Leg]
    chief: str | None = None
    isp_s: dict[str, float] = field(default_factory=dict)
    chief_mass_kg: float = 1.0

    @property
    def names(self) -> list[str]:
        """With the chief last, as in the next three."""
        return [*self.start.names, *filter(None, [self.chief])]

    @property
    def starts(self) -> Array:
        return np.vstack([self.start.states, np.zeros(6)])[: len(self.names)]

    @property
    def masses_kg(self) -> list[float]:
        return [*(each.mass_kg for each in self.vehicles.values()), self.chief_mass_kg][: len(self.names)]

    @property
    def drags_m2_kg(self) -> list[float]:
        return [*(each.drag_m2_kg for each in self.vehicles.values()), self.track.drag_m2_kg][
            : len(self.names)
        ]

    @property
    def end_s(self) -> float:
        return float(self.track.times_s()[self.legs[-1].last])
