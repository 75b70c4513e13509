"""Craft or slots as an operator gives them: rings, relative orbits and states, in a list or in a table."""

from pathlib import Path
from typing import Annotated

import msgspec

from covey_flight.errors import InputError
from covey_flight.keys import Name, Table, about
from covey_flight.missions.formation.relative_elements import ELEMENT_NAMES
from covey_flight.wire.messages import State
from covey_ground.formats.table import Row, read_table
from covey_ground.formats.text import MIB
from covey_ground.missions.formation.terms import MAX_CRAFT

STATE_COLUMNS = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")


class FormationPlace(Table, frozen=True):
    """A ring of craft or slots spread evenly round a projected circular orbit, or one given by `roe_m` or `state_lvlh`."""

    radius_m: Annotated[
        Annotated[float, msgspec.Meta(ge=0, le=1e5)] | None,
        about("Of a ring, as seen along the radial axis."),
    ] = None
    count: Annotated[
        Annotated[int, msgspec.Meta(ge=1, le=MAX_CRAFT)] | None, about("How many are on the ring.")
    ] = None
    phase_deg: Annotated[float, about("Of the first; zero is straight ahead.", ge=-1e9, le=1e9)] = 0.0
    mirrored: Annotated[bool, about("Tilt the ring the other way, by flipping z.")] = False
    energy_matched: Annotated[bool, about("Trim speeds so that the ring does not drift.")] = True
    roe_m: Annotated[
        State | None,
        about("Mean relative orbital elements times the semi-major axis: da, dlambda, dex, dey, dix, diy."),
    ] = None
    name: Annotated[Name | None, about("Of a single craft or slot; numbered if absent.")] = None
    craft: Annotated[Name | None, about("The only craft that may take this single slot.")] = None
    state_lvlh: Annotated[
        State | None, about("Position in m and velocity in m/s, as a row of a file gives them.")
    ] = None

    def __post_init__(self) -> None:
        is_ring = (
            self.radius_m is not None
            or self.count
            or self.phase_deg
            or self.mirrored
            or not self.energy_matched
        )
        if not (self.roe_m or self.state_lvlh) and (self.radius_m is None or self.count is None):
            raise ValueError("give radius_m and count for a ring, or roe_m for one relative orbit")
        if self.roe_m and self.state_lvlh:
            raise ValueError("give roe_m or state_lvlh, not both")
        if (self.roe_m or self.state_lvlh) and is_ring:
            key = "roe_m" if self.roe_m else "state_lvlh"
            raise ValueError(f"{key} gives the whole relative orbit; leave out the keys of a ring")
        if (self.name or self.craft) and (self.count or 1) > 1:
            raise ValueError("name and craft are for one place; give each its own entry")


def read_place_file(
    path: Path, is_start: bool, more: tuple[str, ...] = ()
) -> list[tuple[FormationPlace, Row]]:
    """A file has the columns of states, of elements, or of both. Each row fills one set. `more` are optional columns."""
    states, elements = (
        {each: (each.partition("_")[0],) for each in columns} for columns in (STATE_COLUMNS, ELEMENT_NAMES)
    )
    # Each reading has the other headings of the names, and the optional columns.
    readings: list[tuple[tuple[str, ...], dict[str, tuple[str, ...]]]]
    if is_start:
        readings = [(("craft", "slot", "id"), dict.fromkeys(more, ()))]
    else:  # `craft` is a slot's owner beside a column of names, and the name itself without one
        readings = [(("slot", "id"), {"craft": ()}), (("craft", "slot", "id"), {})]
    errors = []
    for names, optional in readings:
        for required, other in ((states, elements), (elements, states)):
            try:
                rows = read_table(path, {"name": names, **required}, {**other, **optional}, 4 * MIB)
            except InputError as error:
                errors.append(error)
            else:
                return [(_from_row(row), row) for row in rows]
    raise min(errors, key=_columns_missing)


def _columns_missing(error: InputError) -> int:
    """The reading that got furthest says most: one that found its header, or else most of it."""
    return len(str(error).partition("the header has no ")[2].partition(";")[0].split())


def _from_row(row: Row) -> FormationPlace:
    has_state, has_elements = (any(map(row.text, columns)) for columns in (STATE_COLUMNS, ELEMENT_NAMES))
    if has_state and has_elements:
        raise row.error("it has both a state and relative elements; leave one set empty")
    x, y, z, u, v, w = (row.number(column) for column in (ELEMENT_NAMES if has_elements else STATE_COLUMNS))
    return FormationPlace(
        name=row.text("name"),
        craft=row.text("craft") or None,
        roe_m=(x, y, z, u, v, w) if has_elements else None,
        state_lvlh=None if has_elements else (x, y, z, u, v, w),
    )
