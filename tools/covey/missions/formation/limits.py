"""The limits that a formation run missed, and what else its engineers should be warned of."""

import itertools

import numpy as np

from covey.mission import Flown
from covey.missions.formation.findings import Findings
from covey_flight.arrays import norm
from covey_flight.missions.formation.apps.health import EnteredSafeMode, LeftSafeMode
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.agreement.record import Request
from covey_ground.missions.formation.agreement.refusals import CURE, risk_told
from covey_ground.missions.formation.terms import USUAL_RISK
from covey_sim.missions.formation import scoring
from covey_sim.physics.closest import Approach

_MOST_TOLD = 5  # craft that missed one limit
_VERY_NEAR = 0.2  # of the safe distance
_USUAL_ARRIVAL_RISK = 0.1
_CLOCK_S = 0.5  # by which a real valve may be early or late


def breaches_of(found: Findings, flown: Flown) -> list[str]:
    """Of the limits on separation. A run with none is safe, whoever arrived."""
    return [*_too_near(found, flown), *_never_parted(found), *_not_passive(found)]


def misses_of(found: Findings, flown: Flown) -> list[str]:
    return [
        *_unflown(found, flown),
        *_split(found),
        *breaches_of(found, flown),
        *_off_slot(found),
        *_adrift(found, flown),
        *_overspent(found),
        *_burnt_out_of_turn(found),
    ]


def warnings_of(found: Findings, flown: Flown) -> list[str]:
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
    return [*warnings, *_near_cut_off(found), *_poor_odds(found), *_off_plan(flown)]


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
        misses.append(f"{_cut_off(found, worst)}, inside the passive distance")
    if (worst := min(found.joint_cut_offs, default=scoring.NO_APPROACH)).distance_m < passive_m:
        misses.append(
            f"had all lost their thrust at t = {worst.t_s:.0f} s, {_pair(found, worst)} would have passed at "
            f"{worst.distance_m:.2f} m, inside the passive distance"
        )
    return misses


def _cut_off(found: Findings, approach: Approach) -> str:
    lost, other = (found.problem.names[craft] for craft in approach.pair)
    return f"had {lost} lost its thrust at t = {approach.t_s:.0f} s, it would have passed {other} at {approach.distance_m:.2f} m"


def _near_cut_off(found: Findings) -> list[str]:
    formation, worst = found.tables.formation, min(found.cut_offs or [], default=scoring.NO_APPROACH)
    if formation.passive_distance_m or worst.distance_m >= _VERY_NEAR * formation.safe_distance_m:
        return []
    return [f"{_cut_off(found, worst)}; set formation.passive_distance_m to plan against that"]


def _off_plan(flown: Flown) -> list[str]:
    told = {
        "burn_plans_given_up": "craft that gave up their planned burns, for which the odds were stated",
        "replans_not_passively_safe": "plans made in flight that were not passively safe",
    }
    return [f"{what}: {count}; see events.csv" for key, what in told.items() if (count := flown.total(key))]


def _poor_odds(found: Findings) -> list[str]:
    """A plan over a risk that was asked for is not flown at all."""
    warnings = []
    for odds in (each.odds for each in found.attempts if each.odds):
        if not found.tables.formation.risk and odds.passive_risk > USUAL_RISK:
            warnings.append(f"{risk_told(odds)}; set formation.risk to refuse such a plan, or {CURE}")
        if odds.arrival_risk > _USUAL_ARRIVAL_RISK:
            warnings.append(
                f"the plan has a chance of {odds.arrival_risk:.2g} that a craft ends outside its tolerances; "
                "raise formation.tolerance_m or formation.speed_tolerance_m_s, or allow more burns"
            )
    return warnings


def _off_slot(found: Findings) -> list[str]:
    tolerance_m = found.tables.formation.tolerance_m
    late = sorted((each for each in found.arrivals[0] if not each.error_m <= tolerance_m), reverse=True)
    most_m_s = found.problem.terms.arrival_m_s
    fast = [each for each in found.arrivals[0] if each not in late and not each.speed_error_m_s <= most_m_s]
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
            f"{each.craft} crossed {each.slot} at {1e3 * each.speed_error_m_s:.3g} mm/s, where "
            f"{1e3 * most_m_s:.3g} mm/s is allowed"
            for each in fast[:_MOST_TOLD]
        ),
        *(
            f"{name} was {error_m:.3g} m from {'its start' if slot == name else slot} at t = {t_s:.0f} s, in a hold"
            for error_m, name, slot, t_s in strayed[:_MOST_TOLD]
        ),
    ]


def _adrift(found: Findings, flown: Flown) -> list[str]:
    """By the craft's own word, which the ground may never have heard. One that has been relieved of its slot is no miss."""
    changes = (EnteredSafeMode.__name__, LeftSafeMode.__name__)
    last = {node: event for node, event in flown.bus.events if event.name in changes}
    return [
        f"{name} ends adrift: at t = {last[name].t_s:.0f} s it {last[name].text}"
        for name in found.last_slots
        if name in last and last[name].name == EnteredSafeMode.__name__
    ][:_MOST_TOLD]


def _overspent(found: Findings) -> list[str]:
    return [
        f"{name} spent {spent_m_s:.3g} m/s, more than its budget"
        for name, own, spent_m_s in zip(
            found.problem.names, found.problem.craft, found.delta_v_m_s, strict=True
        )
        if spent_m_s > own.delta_v_budget_m_s + 1e-6
    ]


def _burnt_out_of_turn(found: Findings) -> list[str]:
    """A dodge, or a fault, may break the limits on burns."""
    terms, misses = found.problem.terms, []
    for craft, name in enumerate(found.problem.names if terms.max_burns or terms.min_burn_gap_s else ()):
        burns = [each for each in found.burns if each.craft == craft]
        for leg, until_s, flying in found.stints:
            count = sum(leg.from_s <= each.from_s < until_s for each in burns)
            if name in flying and name in leg.movers and count > (terms.max_burns or count):
                misses.append(
                    f"{name} made {count} burns in the manoeuvre from t = {leg.from_s:g} s, over formation.max_burns"
                )
        gaps = [
            (after.from_s - each.from_s - each.duration_s, after.from_s)
            for each, after in itertools.pairwise(burns)
        ]
        if gaps and (least := min(gaps))[0] < terms.min_burn_gap_s - _CLOCK_S:
            misses.append(
                f"{name} burnt again after {least[0]:.0f} s, at t = {least[1]:.0f} s, within craft.min_burn_gap_s"
            )
    return misses[:_MOST_TOLD]
