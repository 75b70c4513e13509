"""The limits that a formation run missed, and what else its engineers should be warned of."""

import numpy as np

from covey.mission import Flown
from covey.missions.formation.findings import Findings
from covey_flight.arrays import norm
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.agreement.record import Request
from covey_ground.missions.formation.legs.margins import speed_sigma_m_s
from covey_sim.missions.formation import scoring
from covey_sim.physics.closest import Approach

_MOST_TOLD = 5  # craft that missed one limit
_SIGMAS = 4  # of the thruster's errors: a craft knows only the thrust that it commands


def misses_of(found: Findings, flown: Flown) -> list[str]:
    return [
        *_unflown(found, flown),
        *_split(found),
        *_too_near(found, flown),
        *_never_parted(found),
        *_not_passive(found),
        *_off_slot(found),
        *_overspent(found),
    ]


def warnings_of(found: Findings) -> list[str]:
    closest, warnings = found.coast_closest, []
    if closest.distance_m < found.tables.formation.safe_distance_m:
        warnings.append(
            f"if nobody thrusts after the end, {_pair(found, closest)} coast to within {closest.distance_m:.2f} m at "
            f"t = {closest.t_s:.0f} s, inside the safe distance; add a hold, or choose slots that stay apart"
        )
    warnings += [
        f"proposal {each.number} was called off: {each.outcome_so_far[1]}"
        for each in found.record.requests
        if not each.is_way_back
        and each.outcome_so_far[0] is Phase.CALLED_OFF
        and (each.is_replaced or not _is_missed(found, each))
    ]
    if any(not each.is_scripted for each in found.record.requests):
        slots = found.last_slots
        warnings += [
            f"{name} ends with no slot, and drifts" for name in found.problem.start.names if name not in slots
        ]
    return warnings


def _pair(found: Findings, approach: Approach) -> str:
    return " and ".join(found.problem.names[craft] for craft in approach.pair)


def _called_off(found: Findings) -> list[Request]:
    """But not for something that the operator asked for instead."""
    proposals = (each for each in found.record.requests if not (each.is_way_back or each.is_replaced))
    return [each for each in proposals if each.outcome_so_far[0] is Phase.CALLED_OFF]


def _is_missed(found: Findings, request: Request) -> bool:
    """It was to be flown, and no later request has made up for it."""
    later = (each for each in found.record.requests if each.serial > request.serial and not each.is_scripted)
    return (
        request.is_approved
        and not request.is_refused
        and not any(each.was_armed and each.phase is not Phase.CALLED_OFF for each in later)
    )


def _unflown(found: Findings, flown: Flown) -> list[str]:
    misses = [
        each.outcome_so_far[1]
        if each.is_scripted
        else f"proposal {each.number} was called off: {each.outcome_so_far[1]}"
        for each in _called_off(found)
        if _is_missed(found, each)
    ]
    for leg in (stint.leg for stint in found.stints if stint.leg.is_scripted and not stint.leg.is_hold):
        if absent := [name for name in found.problem.start.names if name not in leg.movers]:
            misses += [f"{name} was adrift, and took no part from t = {leg.from_s:g} s" for name in absent]
            break  # later legs would only repeat it
    if found.history.end_s < found.record.end_s - 1e-6 and not misses:
        is_moving = any(not each.leg.is_hold and each.until_s > found.history.end_s for each in found.stints)
        misses.append(
            f"the run was ended at t = {flown.bus.now_s:.0f} s, before the {'arrival' if is_moving else 'end of the hold'}"
        )
    return misses


def _split(found: Findings) -> list[str]:
    """Craft that did not do as the others did, or of which the ground never learnt what they did."""
    misses = []
    for leg in (
        leg for leg in found.record.legs if (leg.craft or leg.doubtful) and leg.from_s < found.history.end_s
    ):
        for name in leg.movers:
            if leg.is_scrubbed and name in leg.craft:
                misses.append(f"{name} never heard that, and started all the same")
            elif name in leg.doubtful:
                order = "scrub" if leg.is_recalled else "Go"
                misses.append(
                    f"{name} never answered the {order} for t = {leg.from_s:g} s, so the ground does not know what it flew"
                )
            elif not leg.is_scrubbed and name not in leg.craft:
                misses.append(f"{name} never heard the Go for t = {leg.from_s:g} s, and was left behind")
    return misses[:_MOST_TOLD]


def _too_near(found: Findings, flown: Flown) -> list[str]:
    closest, least_m = found.closest, found.tables.formation.safe_distance_m
    if closest.distance_m >= least_m and found.released_s is not None:
        # Even in a deployment, a pair must not close in.
        closest = min(scoring.separation(found.history), default=closest)
        a_m, b_m = found.problem.starts[list(closest.pair), :3]
        least_m = min(least_m, float(norm(a_m - b_m)) / 4)
    if closest.distance_m >= least_m:
        return []
    pair = [found.problem.names[craft] for craft in closest.pair]
    excuses = [
        f"{node} {event.text}"
        for node, event in flown.bus.events
        if node in pair and event.severity == "error"
    ]
    return [
        f"{_pair(found, closest)} came within {closest.distance_m:.2f} m at t = {closest.t_s:.0f} s",
        *excuses,
    ]


def _never_parted(found: Findings) -> list[str]:
    """A deployment excuses a pair only while it leaves the dispenser, not for the whole run."""
    if found.released_s is None:
        return []
    names = found.problem.names
    return [
        f"{names[a]} and {names[b]} never got beyond the safe distance; part them faster, or fly for longer"
        for a, b in np.argwhere(np.triu(np.isinf(found.released_s), 1))[:_MOST_TOLD]
    ]


def _not_passive(found: Findings) -> list[str]:
    if not (passive_m := found.tables.formation.passive_distance_m):
        return []
    misses = [
        f"{_pair(found, each)} {verb} within {each.distance_m:.2f} m at t = {each.t_s:.0f} s, inside the passive distance"
        for each, verb in ((found.closest, "came"), (found.coast_closest, "would coast to"))
        if each.distance_m < passive_m
    ]
    if (worst := min(found.cut_offs or [], default=scoring.NO_APPROACH)).distance_m < passive_m:
        lost, other = (found.problem.names[craft] for craft in worst.pair)
        misses.append(
            f"had {lost} lost its thrust at t = {worst.t_s:.0f} s, it would have passed {other} at {worst.distance_m:.2f} m, "
            "inside the passive distance"
        )
    return misses


def thin_passive_margin(found: Findings, planned_m: float | None) -> list[str]:
    """For a plan. Craft plan their coasts as if burns and fixes were exact, and a flight is judged as it was."""
    passive_m = found.tables.formation.passive_distance_m
    if not passive_m or planned_m is None:
        return []
    # An error v along the track grows to 3 v t.
    step_s = max(stint.leg.track.step_s for stint in found.stints)
    sigma_m = 3 * speed_sigma_m_s(found.problem.terms, step_s) * found.problem.terms.period_s
    if not 0 <= planned_m - passive_m < 2 * sigma_m:
        return []
    return [
        f"the plan clears the passive distance by {planned_m - passive_m:.1f} m, but errors of thrust and navigation move "
        f"a coast along the track by about {sigma_m:.1f} m in an orbit; fly a campaign, or part the slots radially and "
        "across the track"
    ]


def _off_slot(found: Findings) -> list[str]:
    tolerance_m = found.tables.formation.tolerance_m
    late = sorted((each for each in found.arrivals[0] if not each.error_m <= tolerance_m), reverse=True)
    strayed = sorted(
        (
            (float(errors_m.max()), name, hold.slots[name].name, float(hold.times_s[errors_m.argmax()]))
            for hold in found.holds
            for name, errors_m in zip(found.problem.names, hold.errors_m.T, strict=True)
            if name in hold.slots and not errors_m.max() <= tolerance_m
        ),
        reverse=True,
    )
    return [
        *(f"{each.craft} ended {each.error_m:.3g} m from {each.slot}" for each in late[:_MOST_TOLD]),
        *(
            f"{name} was {error_m:.3g} m from {'its start' if slot == name else slot} at t = {t_s:.0f} s, in a hold"
            for error_m, name, slot, t_s in strayed[:_MOST_TOLD]
        ),
    ]


def _overspent(found: Findings) -> list[str]:
    noise = found.tables.noise
    allowed = 1 + _SIGMAS * (noise.thrust_fraction + noise.thrust_scale + np.radians(noise.thrust_tilt_deg))
    return [
        f"{name} spent {spent_m_s:.3g} m/s, more than its budget"
        for (name, vehicle), spent_m_s in zip(
            found.problem.terms.thrusting.items(), found.delta_v_m_s, strict=False
        )
        if spent_m_s > vehicle.delta_v_budget_m_s * allowed + 1e-6
    ]
