"""The craft in an orbit file, whose kind is told from its content."""

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from covey_flight.errors import InputError
from covey_ground.formats.elements import Elements
from covey_ground.formats.ephemeris import Tabulated, parse_oem
from covey_ground.formats.omm import parse_omm
from covey_ground.formats.text import MIB, read_text
from covey_ground.formats.tle import ELEMENT_LINE, parse_tle

Orbit = Elements | Tabulated


def read_orbits(path: Path, epoch: datetime) -> list[Orbit]:
    """One for each craft, under a name of its own. Of several sets of elements, the one nearest to `epoch`."""
    text = read_text(path, 64 * MIB)
    orbits: list[Orbit] = []
    if re.search(r"CCSDS_OEM_VERS|<(\w+:)?oem\b", text):
        orbits += parse_oem(path, text)
    elif re.search(r"MEAN.?MOTION|CCSDS_OMM_VERS", text, re.IGNORECASE):
        orbits += _nearest(parse_omm(path, text), epoch)
    elif ELEMENT_LINE.search(text):
        orbits += _nearest(parse_tle(path, text), epoch)
    if not orbits:
        raise InputError(f"{path}: holds no orbit; give a TLE, an OMM (JSON, CSV, KVN or XML) or an OEM")
    uses = Counter(orbit.name for orbit in orbits)
    return [
        replace(orbit, name=f"{orbit.name} [{orbit.number}]") if uses[orbit.name] > 1 else orbit
        for orbit in orbits
    ]


def check_fresh(
    elements: Elements, epoch: datetime, span_s: tuple[float, float], max_age_days: float
) -> None:
    """Far from its epoch SGP4 gives wrong places with no error."""
    age_days = max(abs(elements.age_days(epoch, t_s)) for t_s in span_s)
    if age_days > max_age_days:
        raise elements.row.error(
            f"the elements of {elements.name} are stale: from {elements.epoch:%Y-%m-%d}, {age_days:.1f} days from "
            f"the run; get newer ones, move `epoch`, or raise max_element_age_days ({max_age_days:g})"
        )


def _nearest(sets: list[Elements], epoch: datetime) -> list[Elements]:
    chosen: dict[str, Elements] = {}
    for elements in sets:
        key = elements.number or elements.name
        chosen[key] = min(chosen.get(key, elements), elements, key=lambda each: abs(each.epoch - epoch))
    return list(chosen.values())
