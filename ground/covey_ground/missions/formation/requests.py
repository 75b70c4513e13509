"""What an operator may ask of a formation. These are commands for the ground."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from covey_flight.keys import Name, about
from covey_flight.wire.messages import Command
from covey_ground.missions.formation.places import FormationPlace, read_place_file
from covey_ground.missions.formation.terms import MAX_CRAFT

_Time = Annotated[float, msgspec.Meta(ge=-1e10, le=1e10)]
_Number = Annotated[int, about("The proposal's, from `covey proposals`.", ge=1, le=2**53)]


def _places_in(path: Path) -> Any:
    return msgspec.to_builtins([place for place, _ in read_place_file(path, is_start=False)])


class Reconfigure(Command, frozen=True, omit_defaults=True):
    """Ask for a new formation. The swarm agrees on a proposal, which then waits for `Approve`."""

    from_file = {"target": _places_in}

    target: Annotated[
        tuple[FormationPlace, ...],
        about("The slots, as in `formation.target`: a list, or a file.", min_length=1, max_length=MAX_CRAFT),
    ]
    duration_s: Annotated[float, about("Of the manoeuvre.", gt=0, le=1e7)]
    start_s: Annotated[_Time | None, about("When it starts; as soon as it can be agreed if absent.")] = None
    hold_s: Annotated[float, about("How long a simulated run goes on after it.", ge=0, le=1e9)] = 0.0
    craft: Annotated[
        Annotated[tuple[Name, ...], msgspec.Meta(min_length=1, max_length=MAX_CRAFT)] | str | None,
        about(
            "Who takes part: craft or groups. If absent, all that can thrust. The others keep their orbits."
        ),
    ] = None
    approved: Annotated[bool, about("Fly it with no review.")] = False


class Approve(Command, frozen=True):
    """Arm the swarm for a proposal."""

    hazardous = True
    number: _Number


class Reject(Command, frozen=True):
    """Drop a proposal that is not armed yet."""

    number: _Number


class Abort(Command, frozen=True):
    """End the manoeuvre that is armed or under way, in a formation that is safe to hold."""

    hazardous = True
