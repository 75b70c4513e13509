"""Refuses slots that cannot be kept or are not safe, and hardware that is too coarse for a leg.

Each `KeyProblem` has the key of a scenario; or none, if it is about the slots as a whole.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covey_flight.arrays import Array, norm
from covey_flight.errors import KeyProblem
from covey_flight.missions.formation.guidance.nozzle_fuel import DUTY
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.transfer import Vehicle
from covey_ground.formats.unused import warn
from covey_ground.missions.formation.legs.assignment import least_fuel
from covey_ground.missions.formation.legs.holds import room_between
from covey_ground.missions.formation.legs.keeping_cost import ClosePass, OneOrbit
from covey_ground.missions.formation.legs.margins import coarseness_m, navigation_sigmas
from covey_ground.missions.formation.legs.slots import Formation, Slot
from covey_ground.missions.formation.terms import FormationTerms

_SIGMAS = 3  # of the navigation error, that must fit in the tolerance
# Of a hold: the deadband may ride out a shorter want of thrust, so that is flown and judged.
_BRIEF_SHARE = 0.1
_OVERDRAWN_M_S = 1e3  # added for a slot that a craft cannot afford, so that any other comes first


def check_coast(terms: FormationTerms, slots: Sequence[Slot], reference: Array, t_s: float) -> None:
    """Slots that meet when nobody thrusts leave no passively safe way to reach them."""
    if passive_m := terms.passive_distance_m:
        orbit, slots = OneOrbit(terms.track, reference), _with_chief(terms, slots)
        paths = [orbit.coast(np.array(slot.state)) for slot in slots]
        _refuse_pass(terms, slots, t_s, orbit.closest(paths, passive_m), "passive_distance_m", "coast to")


def check_apart(
    terms: FormationTerms, slots: Sequence[Slot], reference: Array, t_s: float, hold_s: float = math.inf
) -> float:
    """Whether the slots are safe to hold, judged on the first orbit. Returns how far a craft may stray from its own."""
    orbit, slots = OneOrbit(terms.track, reference, hold_s), _with_chief(terms, slots)
    closest = orbit.closest(orbit.kept(terms.keep, slots), terms.least_m + 2 * terms.tolerance_m)
    _refuse_pass(terms, slots, t_s, closest, "safe_distance_m", "come")
    if passive_m := terms.passive_distance_m:
        whole = OneOrbit(terms.track, reference)
        kept = whole.kept(terms.keep, slots)
        coasts = [whole.coast(path.states[0]) for path in kept]
        for each in (whole.closest(coasts, passive_m), whole.closest(coasts, passive_m, kept)):
            _refuse_pass(terms, slots, t_s, each, "passive_distance_m", "coast to")
    return room_between(terms, closest)


def _with_chief(terms: FormationTerms, slots: Sequence[Slot]) -> list[Slot]:
    return [*slots, Slot.origin(terms.chief)] if terms.chief else list(slots)


def _refuse_pass(
    terms: FormationTerms, slots: Sequence[Slot], t_s: float, found: ClosePass, limit: str, verb: str
) -> None:
    if found.distance_m < (least_m := getattr(terms, limit)):
        a, b = (slots[index].name for index in found.pair)
        raise KeyProblem(
            "",
            f"{a} and {b} {verb} within {max(found.distance_m, 0):.3g} m of each other "
            f"at t = {t_s + found.after_s:.0f} s; "
            f"part them radially and across the track (parallel e and i vectors do), "
            f"or lower formation.{limit} from {least_m:g}",
        )


@dataclass(frozen=True)
class HoldCost:
    """Of a hold whose slots stay apart."""

    terms: FormationTerms
    formation: Formation
    reference: Array
    begin_s: float
    duration_s: float
    room_m: float  # how far a craft may stray from its slot
    key: str  # by which a warning names it

    def by_craft_m_s(self, left_m_s: dict[str, float]) -> dict[str, float]:
        """For these craft, under the assignment that is kindest to what each has left."""
        terms, names, slots = self.terms, list(left_m_s), self.formation.slots
        orbit, vehicles = (
            OneOrbit(terms.track, self.reference, self.duration_s),
            [terms.vehicles[each] for each in names],
        )
        cost = self._fixed_m_s if terms.keep == "fixed" else self._orbit_m_s
        costs_m_s, lefts_m_s = (
            cost(orbit, orbit.kept(terms.keep, slots), vehicles),
            np.array([*left_m_s.values()]),
        )
        for name, slot in self.formation.reserved.items():
            if name in names:
                craft = names.index(name)
                own_m_s = costs_m_s[craft, slot]
                costs_m_s[craft], costs_m_s[:, slot] = math.inf, math.inf
                costs_m_s[craft, slot] = own_m_s
        taken = least_fuel(costs_m_s + _OVERDRAWN_M_S * (costs_m_s > lefts_m_s[:, None]))
        needs_m_s = costs_m_s[np.arange(len(names)), taken]
        if (needs_m_s > lefts_m_s).any():
            worst = int((needs_m_s - lefts_m_s).argmax())
            name, slot_name, need_m_s, has_m_s = (
                names[worst],
                slots[taken[worst]].name,
                needs_m_s[worst],
                lefts_m_s[worst],
            )
            raise KeyProblem(
                "",
                f"{name} needs about {need_m_s:.3g} m/s to keep {'its start' if slot_name == name else slot_name} about "
                f"{terms.chief or 'the reference'}, and has {has_m_s:.3g}, "
                f"which last until t = {self.begin_s + self.duration_s * has_m_s / need_m_s:.0f} s; "
                "raise craft.delta_v_budget_m_s, shorten the hold, or choose slots that drift less",
            )
        return dict(zip(names, needs_m_s.tolist(), strict=True))

    def _orbit_m_s(self, orbit: OneOrbit, paths: list[Trajectory], vehicles: list[Vehicle]) -> Array:
        """By craft and slot."""
        drifts_m = np.array([orbit.drift_m(path) for path in paths])
        worst = int(np.abs(drifts_m[:, 1]).argmax())
        drift_m_s = abs(drifts_m[worst, 1]) / orbit.span_s
        if min(orbit.height_m(drifts_m[worst]), drift_m_s * self.duration_s) > self.room_m:
            warn(
                f"{self.key}: {self.formation.names[worst]} drifts {drift_m_s:.2g} m/s "
                "along the track, so keeping it takes steady thrust; bring its da nearer to zero, "
                'raise formation.tolerance_m, or set formation.keep = "coast"'
            )
        dragged_m = {
            each: orbit.drift_m(paths[0], each) - drifts_m[0] for each in {one.drag_m2_kg for one in vehicles}
        }
        # A slot's own drift along the track is stopped once, unless the band has room for all of it.
        stopping_m_s = orbit.stopping_m_s(drifts_m, self.duration_s, self.room_m)
        return np.array(
            [
                orbit.least_m_s(drifts_m + dragged_m[each.drag_m2_kg], self.duration_s, self.room_m)
                + stopping_m_s
                for each in vehicles
            ]
        )

    def _fixed_m_s(self, orbit: OneOrbit, paths: list[Trajectory], vehicles: list[Vehicle]) -> Array:
        """By craft and slot."""
        strongest = max(vehicles, key=lambda each: each.max_acceleration_m_s2)
        needs_n = np.array([orbit.needed_n(path, strongest) for path in paths])
        slot = int(needs_n.max(axis=1).argsort()[len(vehicles) - 1])  # spare slots need not be held
        if (beyond := needs_n[slot] > strongest.max_thrust_n).any():
            problem = (
                f"holding {self.formation.names[slot]} still against {self.terms.chief or 'the reference'} "
                f"takes more than {strongest.max_thrust_n:g} N "
                f"from t = {self.begin_s + orbit.model.times_s[beyond.argmax()]:.0f} s, "
                f"and up to {needs_n[slot].max():.3g} N; "
                'raise craft.max_thrust_n, shorten the hold, or set formation.keep = "orbit"'
            )
            if beyond.mean() > _BRIEF_SHARE:
                raise KeyProblem("", problem)
            warn(f"{self.key}: {problem}")
        kinds = {each.nozzle is None: each for each in vehicles}
        rows = {
            kind: [orbit.holding_m_s(path, each, self.duration_s) for path in paths]
            for kind, each in kinds.items()
        }
        return np.array([rows[each.nozzle is None] for each in vehicles])


def check_hardware(terms: FormationTerms, steps_s: Sequence[float]) -> None:
    """For legs with steps of these lengths."""
    tolerance_m, blur_m = terms.tolerance_m, _SIGMAS * float(navigation_sigmas(terms)[0])
    if blur_m > tolerance_m:
        problem = (
            f"with this receiver a craft could hold about {blur_m:.2g} m ({_SIGMAS} sigma of its filter), not {tolerance_m:g}; "
            "raise formation.tolerance_m, or choose a better receiver"
        )
        if terms.gnss:
            raise KeyProblem("noise.position_m", problem)
        warn(f"noise.position_m: {problem}")  # release 1 flew such scenarios
    for name, vehicle in terms.thrusting.items():
        if not vehicle.nozzle:
            continue
        key, impulse_n_s = f"craft.overrides.{name}.min_impulse_n_s", vehicle.nozzle.min_impulse_n_s
        if blur_m <= tolerance_m < (held_m := math.hypot(blur_m, coarseness_m(vehicle, max(steps_s)))):
            raise KeyProblem(
                key,
                f"with pulses of {impulse_n_s:g} N s, {name} could hold about {held_m:.2g} m, not {tolerance_m:g}; "
                "raise formation.tolerance_m, or choose a finer thruster, quicker slews or shorter steps",
            )
        if (pulse_s := impulse_n_s / vehicle.max_thrust_n) > DUTY * min(steps_s):
            raise KeyProblem(
                key,
                f"the shortest pulse of {name} lasts {pulse_s:.3g} s, longer than a step; raise formation.step_s above that",
            )


def check_crosslink(terms: FormationTerms, slots: Sequence[Slot]) -> None:
    """With GNSS, each craft needs the chief's fixes, or else those of one other craft."""
    if not terms.gnss:
        return
    if len(terms.vehicles) < 2:
        problem = "a lone craft has no fix to difference its own with; add a craft, or formation.chief"
        raise KeyProblem("craft.navigation", problem)
    positions_m = np.array([slot.state[:3] for slot in slots])
    distances_m = norm(positions_m)
    if not terms.chief:
        distances_m = np.sort(norm(positions_m[:, None] - positions_m), axis=1)[:, min(1, len(slots) - 1)]
    if distances_m.max() > terms.radio.range_m:
        raise KeyProblem(
            "radio.range_km",
            f"{slots[int(distances_m.argmax())].name} is {distances_m.max() / 1e3:.3g} km "
            f"from {terms.chief or 'the nearest craft'}, whose fixes it needs; raise this",
        )
