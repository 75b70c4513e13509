"""Where a slot is during a hold."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import Kept, Trajectory, slot_paths
from covey_flight.missions.formation.relative_motion import RelativeModel
from covey_flight.wire.messages import State


@dataclass(frozen=True)
class HoldPiece:
    """One piece of a hold. Its paths run on past the piece's end, as far as the hold and the model do."""

    slot: Trajectory
    neighbours: Mapping[str, Trajectory]
    last: float  # the knot at which the whole hold ends, if it does
    expected: float = np.inf  # and the one at which the next leg is likely to begin


@dataclass(frozen=True)
class NextLeg:
    """Where a hold is to leave the craft, since the manoeuvre that is armed was agreed from there."""

    knot: int
    state: Array
    within_m: float


def slot_path(model: RelativeModel, kept: Kept, slot: State, last: int) -> Trajectory:
    """Guidance and the conjunction monitor both need it."""
    return model.remembered((kept, slot, last), lambda: slot_paths(model, kept, np.array([slot]), last)[0])


def station_of(
    model: RelativeModel, kept: Kept, slot: State, neighbours: Mapping[str, State], last: float
) -> HoldPiece:
    until = int(min(last, model.last))
    others = {name: slot_path(model, kept, each, until) for name, each in neighbours.items()}
    return HoldPiece(slot_path(model, kept, slot, until), others, last)
