"""A formation's passes over its stations. Its craft are so close that all are predicted on the reference orbit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from covey_flight.astro.contacts import Geometry, merged
from covey_flight.astro.earth import SPIN_RAD_S
from covey_flight.astro.timetable import Contacts, contacts_of, in_order
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.legs.contact import Window
from covey_ground.ops.fleet import Pass
from covey_ground.ops.passes import predict_passes
from covey_ground.ops.trajectories import Coasting, Positions


@dataclass(frozen=True)
class Passes:
    passes: list[Pass]
    contacts: Contacts  # of each craft with the ground, which is numbered after the last

    @property
    def windows_s(self) -> list[Window]:
        """In which any craft is in reach."""
        spans_s = np.array([each[:2] for each in self.passes]).reshape(-1, 2)
        return [
            (start_s, end_s)
            for start_s, end_s in merged(np.zeros(len(spans_s), np.int64), spans_s, 0.0)[1].tolist()
        ]

    def since(self, t_s: float) -> "Passes":
        contacts = self.contacts[self.contacts["end_s"] > t_s].copy()
        contacts["start_s"] = contacts["start_s"].clip(t_s)
        return Passes(
            [each._replace(start_s=max(each.start_s, t_s)) for each in self.passes if each.end_s > t_s],
            contacts,
        )


def passes_of(
    track: ReferenceTrack, names: Sequence[str], geometry: Geometry, span_s: Window, antennas: int | None
) -> Passes:
    """With an antenna for every craft, all have the same passes, and one prediction serves."""
    from_s, until_s = span_s
    is_shared = antennas is None or antennas >= len(names)
    served = names[:1] if is_shared else names
    reference = Coasting(np.array(track.reference), track.epoch_s, span_s, track.forces, track.drag_m2_kg)
    earlier = replace(geometry, earth_angle_rad=geometry.earth_angle_rad + SPIN_RAD_S * from_s)
    orbits = Positions([reference] * len(served), from_s)
    passes, contacts = predict_passes(
        orbits, served, earlier, until_s - from_s, None if is_shared else antennas
    )
    passes = [each._replace(start_s=each.start_s + from_s, end_s=each.end_s + from_s) for each in passes]
    windows_s, craft = np.column_stack([contacts["start_s"], contacts["end_s"]]) + from_s, contacts["a"]
    if is_shared:
        passes = [each._replace(craft=name) for each in passes for name in names]
        windows_s, craft = (
            np.repeat(windows_s, len(names), axis=0),
            np.tile(np.arange(len(names)), len(windows_s)),
        )
    delay_s = float(contacts["delay_s"].max(initial=0))
    return Passes(passes, in_order([contacts_of(craft, len(names), windows_s, delay_s)]))
