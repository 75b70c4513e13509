"""Craft or slots at one instant, from the places that an operator gave."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from covey_flight.arrays import Array, apply, norm
from covey_flight.astro.forces import Forces
from covey_flight.astro.frames import from_lvlh, to_lvlh
from covey_flight.errors import KeyProblem, nearest
from covey_flight.missions.formation.guidance.paths import Kept, slot_states
from covey_flight.missions.formation.messages import KeepMode
from covey_flight.missions.formation.relative_elements import elements_of, states_of
from covey_flight.missions.formation.track import grid_of
from covey_flight.wire.messages import GROUND, State
from covey_ground.missions.formation.places import FormationPlace
from covey_ground.missions.formation.terms import MAX_CRAFT, FormationTerms

_FARTHEST_M, _FASTEST_M_S = 5e5, 750.0
_ZEROS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Slot(msgspec.Struct, frozen=True, array_like=True):
    name: str
    state: State  # in LVLH, as it is taken up
    elements_m: State  # the mean relative orbit that it stands for
    is_elements: bool  # it was given so

    @classmethod
    def origin(cls, name: str) -> "Slot":
        return cls(name, _ZEROS, _ZEROS, True)

    def kept(self, mode: KeepMode) -> State:
        """The six numbers that stay the same through a hold."""
        return (*self.state[:3], 0.0, 0.0, 0.0) if mode == "fixed" else self.elements_m

    def later(self, mode: KeepMode, reference: Array, forces: Forces) -> "Slot":
        """Where it has got to when the reference has this state, if it is kept."""
        kept: Kept = "fixed" if mode == "fixed" else "orbit"
        state = slot_states(kept, np.array([self.kept(mode)]), reference[None], forces)[0, 0]
        return Slot(self.name, tuple(state.tolist()), self.elements_m, kept == "orbit")


class Formation(msgspec.Struct, frozen=True):
    slots: list[Slot]
    reserved: dict[str, int] = {}  # the slots that only one craft may take

    @property
    def names(self) -> list[str]:
        return [slot.name for slot in self.slots]

    @property
    def states(self) -> Array:
        return np.array([slot.state for slot in self.slots]).reshape(-1, 6)


class PlaceProblem(Exception):
    """Of one entry of a list of places, so that a file's row can be named."""

    def __init__(self, entry: int, text: str) -> None:
        super().__init__(text)
        self.entry = entry


def formation_of(
    terms: FormationTerms, places: Sequence[FormationPlace], reference: Array, craft: Sequence[str] | None
) -> Formation:
    """Slots for `craft`; or, without them, the craft themselves. The chief is left out, since it is the origin."""
    forces, chief = terms.track.forces, terms.chief
    chiefs = [
        entry for entry, each in enumerate(places) if chief and chief == (each.craft if craft else each.name)
    ]
    if len(chiefs) > 1:
        raise PlaceProblem(chiefs[1], f"the chief {chief} is given twice; take one out")
    for entry in chiefs:
        if any(places[entry].roe_m or places[entry].state_lvlh or [places[entry].radius_m]):
            raise PlaceProblem(
                entry, f"{chief} is the chief, and so the origin; give it zeros, or leave it out"
            )
    if not 0 < (count := sum(each.count or 1 for each in places) - len(chiefs)) <= MAX_CRAFT:
        raise KeyProblem("", f"has {count} places; give it 1 to {MAX_CRAFT}")

    given: dict[str, tuple[Array, bool]] = {}  # the six numbers, and whether they are elements
    reserved: dict[str, int] = {}
    numbered = 0
    for entry, place in enumerate(places):
        for numbers in _numbers_of(place, terms, reference):
            numbered += 1
            if entry in chiefs:
                continue
            name = f"{'sat' if craft is None else 'slot'}{numbered}" if place.name is None else place.name
            if problem := _problem(place, name, numbers, given, craft):
                raise PlaceProblem(entry, problem)
            if place.craft and reserved.setdefault(place.craft, len(given)) != len(given):
                raise PlaceProblem(entry, f"{place.craft} is given two slots; take it out of one")
            given[name] = numbers, place.roe_m is not None

    numbers = np.array([each for each, _ in given.values()])
    are_elements = np.array([[each] for _, each in given.values()])
    states = np.where(are_elements, states_of(numbers * are_elements, reference, forces), numbers)
    # A state stands for the orbit through it that does not drift.
    matched_m = elements_of(match_energy(states, reference, forces), reference, forces)
    rows = zip(
        given, states.tolist(), np.where(are_elements, numbers, matched_m).tolist(), are_elements, strict=True
    )
    slots = [
        Slot(name, tuple(state), tuple(elements_m), bool(is_so[0])) for name, state, elements_m, is_so in rows
    ]
    _check_spacing(terms, slots, is_start=craft is None)
    return Formation(slots, reserved)


def _numbers_of(place: FormationPlace, terms: FormationTerms, reference: Array) -> Array:
    if numbers := place.roe_m or place.state_lvlh:
        return np.array([numbers])
    assert place.count and place.radius_m is not None
    phases_rad = np.radians(place.phase_deg + 360 * np.arange(place.count) / place.count)
    states = ring(place.radius_m, phases_rad, grid_of(terms.track).mean_motion_rad_s, place.mirrored)
    return match_energy(states, reference, terms.track.forces) if place.energy_matched else states


def _problem(
    place: FormationPlace,
    name: str,
    numbers: Array,
    taken: dict[str, tuple[Array, bool]],
    craft: Sequence[str] | None,
) -> str:
    if name in taken:
        return f"{name!r} cannot be used twice; give each a name of its own"
    if not name.isprintable() or not 0 < len(name) <= 64 or name == GROUND:
        return f"{name[:64]!r} cannot be used; give each a name of its own, up to 64 characters, not {GROUND}"
    distance_m = math.hypot(*(numbers if place.roe_m else numbers[:3]))
    if distance_m > _FARTHEST_M or (not place.roe_m and math.hypot(*numbers[3:]) > _FASTEST_M_S):
        limits = f"{_FARTHEST_M / 1e3:g} km or {_FASTEST_M_S:g} m/s"
        return f"{name} is beyond {limits}; give its state relative to the reference, in m and m/s"
    if place.craft and craft is None:
        return "craft says who takes a slot; at the start, write name"
    if place.craft and craft is not None and place.craft not in craft:
        return f"there is no craft {place.craft[:64]!r} to take {name}; {nearest(place.craft, craft)}"
    return ""


def _check_spacing(terms: FormationTerms, slots: list[Slot], is_start: bool) -> None:
    slots = [*slots, Slot.origin(terms.chief)] if terms.chief else slots
    positions_m = np.array([slot.state[:3] for slot in slots])
    distances_m = norm(positions_m[:, None] - positions_m) + np.diag(np.full(len(slots), np.inf))
    a, b = divmod(int(distances_m.argmin()), len(slots))
    apart = f"{slots[a].name} and {slots[b].name} are {distances_m[a, b]:.4g} m apart"
    if is_start and terms.deployment:
        if not distances_m[a, b]:
            raise KeyProblem("", f"{apart}; give each its own place in the dispenser")
        return
    for limit in ("safe_distance_m", "passive_distance_m"):
        if distances_m[a, b] < (least_m := getattr(terms, limit) or 0):
            also = ", or set formation.deployment if they leave one dispenser" if is_start else ""
            raise KeyProblem("", f"{apart}; spread them, or lower formation.{limit} from {least_m:g}{also}")


def ring(radius_m: float, phases_rad: Array, mean_motion_rad_s: float, mirrored: bool = False) -> Array:
    """A projected circular orbit: seen along the radial axis, it is a circle."""
    sine, cosine, tilt = np.sin(phases_rad), np.cos(phases_rad), -1.0 if mirrored else 1.0
    velocity = mean_motion_rad_s * np.stack([cosine / 2, -sine, tilt * cosine], axis=1)
    return radius_m * np.hstack([np.stack([sine / 2, cosine, tilt * sine], axis=1), velocity])


def match_energy(states_lvlh: Array, reference: Array, forces: Forces) -> Array:
    """Scale each inertial velocity to the reference's energy, J2 included (Morgan et al., 2012).

    Equal energy means an equal period, so the craft does not drift along the track.
    """
    states = reference + apply(from_lvlh(reference, forces), states_lvlh)
    energy = reference[3:] @ reference[3:] / 2 + forces.potential(reference[:3])
    speed_m_s = np.sqrt(2 * (energy - forces.potential(states[:, :3])))
    states[:, 3:] *= (speed_m_s / norm(states[:, 3:]))[:, None]
    return apply(to_lvlh(reference, forces), states - reference)
