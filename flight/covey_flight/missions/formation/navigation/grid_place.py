"""The knot at which the navigator stands, and how it gets from one leg's grid to the next."""

from dataclasses import dataclass, field

import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of
from covey_flight.missions.formation.timetable import LegGrid
from covey_flight.missions.formation.track import SAME_INSTANT_S, ReferenceTrack, grid_of
from covey_flight.wire.messages import State

_BETWEEN_LEGS = -2  # in place of a leg's number


@dataclass
class GridPlace:
    leg: int
    track: ReferenceTrack
    knot: int
    anchor: State | None = None  # the reference as this span began, where fixes have shown it
    model: RelativeModel = field(default=None)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        self.model = self.model or model_of(self.track, self.knot, self.anchor)

    @classmethod
    def on(
        cls, leg: LegGrid, t_s: float, before: "GridPlace | None", origin: tuple[float, State] | None = None
    ) -> "GridPlace":
        """The knot of a leg at this time. The reference comes from a fix of the `origin`, or else from prediction."""
        track = leg.briefing.track
        grid = grid_of(track)
        begin_s = (
            track.piece_start_s(t_s)
            if leg.endless
            else grid.times_s[grid.edges[grid.span_of(grid.knot_at(t_s))]]
        )
        known = (origin[0], np.array(origin[1])) if origin else None
        if not leg.endless:
            anchor = known and tuple(track.coasted(known[1], known[0], float(begin_s)).tolist())
            return cls(leg.leg, track, grid.knot_at(t_s), anchor)
        if known is None:
            is_later = before is not None and begin_s > track.start_s
            known = (
                (before.t_s, before.reference)
                if before and is_later
                else (track.epoch_s, np.array(track.reference))
            )
        piece = track.repeated(begin_s, track.coasted(known[1], known[0], begin_s))
        return cls(leg.leg, piece, grid_of(piece).knot_at(t_s))

    @property
    def t_s(self) -> float:
        return float(self.model.times_s[self.knot])

    @property
    def reference(self) -> Array:
        return self.model.reference[self.knot - self.model.first]

    def is_on(self, leg: LegGrid) -> bool:
        """Whether this model can go on with that leg from here."""
        return self.leg == leg.leg and self.knot < self.model.span_end

    def with_step_to(self, t_s: float) -> "GridPlace":
        """This same instant, on a grid whose next knot is at `t_s`. A leg may begin within a step of the one before."""
        if self.knot < self.model.span_end and abs(self.model.times_s[self.knot + 1] - t_s) < SAME_INSTANT_S:
            return self
        bridge = self.track.steps_between(self.reference, self.t_s, t_s, 1)
        return GridPlace(_BETWEEN_LEGS, bridge, 0, model=RelativeModel(bridge))

    def following(self) -> "GridPlace":
        return GridPlace(self.leg, self.track, self.knot + 1, self.anchor, self.model)
