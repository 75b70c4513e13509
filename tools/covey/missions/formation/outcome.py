"""A formation's summary and verdict, from the sim's scoring and the ground's record."""

import math
from typing import Any

import numpy as np

from covey.mission import Flown, Outcome
from covey.missions.formation.findings import Findings
from covey.missions.formation.keys import FormationKeys
from covey.missions.formation.limits import breaches_of, misses_of, warnings_of
from covey.missions.formation.parts import OWN_LAW, law_name
from covey.missions.formation.planned import history_of
from covey.missions.formation.problem import FormationProblem
from covey.missions.formation.products import ephemerides_of, tables_of
from covey.missions.formation.report import sections
from covey.missions.formation.stints import stints_of
from covey.report.page import Section
from covey.report.words import mass
from covey_flight.errors import RunError
from covey_flight.missions.formation.navigation.log import NavigationLog
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.wire.messages import GROUND
from covey_ground.missions.formation.agreement.coordinator import CoordinatorReport
from covey_ground.missions.formation.agreement.record import Request
from covey_ground.missions.formation.legs.prediction import coast_after, predict
from covey_sim.missions.formation import scoring
from covey_sim.missions.formation.world import FormationWorld
from covey_sim.physics.force import Surroundings

_MOST_PROJECTED = 30  # craft, for which the radial-normal separation is worked out


def judge_flight(
    tables: FormationKeys,
    problem: FormationProblem,
    world: FormationWorld,
    flown: Flown,
    until_s: float = math.inf,
) -> Outcome:
    """Slots are to be kept until `until_s`."""
    record, coast = flown.report_of(GROUND, CoordinatorReport), world.coast(problem.terms.period_s)
    try:
        logs = [flown.report_of(name, NavigationLog) for name in problem.start.names]
    except (RunError, KeyError):  # a user's own agent need not keep one
        logs = []
    return _judge(
        Findings(tables, problem, record, world.history(), coast, world.surroundings, logs, until_s), flown
    )


def judge_plan(tables: FormationKeys, problem: FormationProblem, flown: Flown) -> Outcome:
    """Up to the first manoeuvre that is not agreed."""
    record, track = flown.report_of(GROUND, CoordinatorReport), problem.track
    legs = list({stint.leg.number: stint.leg for stint in stints_of(record.legs)}.values())
    unarmed_s = [
        each.start_s or 0.0
        for each in record.requests
        if each.is_scripted and not (each.was_armed or each.is_replaced)
    ]
    prediction = predict(problem.terms, problem.starts, legs, min([record.end_s, *unarmed_s]))
    assumed = Surroundings(
        ["reference", *problem.names],
        np.array([1.0, *problem.masses_kg]),
        np.array([track.drag_m2_kg, *problem.drags_m2_kg]),
        tables.epoch_utc,
        j2=track.forces.j2,
        density_scale=track.forces.density_scale,
    )
    history, coast = (
        history_of(problem, each)
        for each in (prediction, coast_after(problem.terms, prediction, problem.terms.period_s))
    )
    return _judge(Findings(tables, problem, record, history, coast, assumed, []), flown)


def add_comparison(tables: FormationKeys, outcome: Outcome, others: dict[str, Outcome]) -> None:
    """Sets flights of the same scenario under other guidance laws beside this one."""
    figures = ("delta_v_m_s", "min_separation_m", "max_arrival_error_m")
    method = tables.formation.method
    outcome.summary["compared"] = {
        law: {"ok": not other.misses, **{name: other.summary[name] for name in figures}}
        for law, other in others.items()
    }
    rows = [
        (
            f"{method}, then {law}",
            *(f"{each.summary[name]:.4f}" for name in figures),
            "no" if each.misses else "yes",
        )
        for law, each in [(f"{law_name(tables)} (this flight)", outcome), *others.items()]
    ]
    header = ("guidance", "delta-v (m/s)", "least separation (m)", "worst arrival (m)", "met its limits")
    caption = (
        "The same scenario, seed and scripted faults under each law, scored from truth by the same judge."
    )
    outcome.sections.insert(0, Section("Guidance laws", caption, table=[header, *rows], wide=True))
    outcome.headline += [
        (f"With {law}", f"{each['delta_v_m_s']:.4f} m/s, {each['min_separation_m']:.2f} m apart")
        for law, each in outcome.summary["compared"].items()
    ]


def _judge(found: Findings, flown: Flown) -> Outcome:
    summary = (
        {"safe": not breaches_of(found, flown)}
        | _fuel(found)
        | _safety(found)
        | _accuracy(found)
        | _agreement(found, flown)
    )
    return Outcome(
        summary,
        misses_of(found, flown),
        _headline(found, summary),
        sections(found),
        tables_of(found),
        warnings_of(found, flown),
        ephemerides_of(found),
    )


def _fuel(found: Findings) -> dict[str, Any]:
    names, spent_m_s = found.problem.names, float(found.delta_v_m_s.sum())
    bound_m_s = sum((attempt.bound_m_s * found.share_flown(attempt) for attempt in found.attempts), 0.0)
    return {
        "delta_v_m_s": spent_m_s,
        "delta_v_bound_m_s": bound_m_s,
        "delta_v_bound_is_estimate": spent_m_s < bound_m_s or not _is_bound(found),
        "keeping_estimate_m_s": sum(
            leg.keeping_m_s for leg in {each.leg.number: each.leg for each in found.stints}.values()
        ),
        "delta_v_by_craft_m_s": dict(zip(names, found.delta_v_m_s.tolist(), strict=True)),
        "propellant_kg": float(found.propellant_kg.sum()),
        "propellant_by_craft_kg": dict(zip(names, found.propellant_kg.tolist(), strict=True)),
        "burns": len(found.burns),
    }


def _is_bound(found: Findings) -> bool:
    """The bids are exact optima only of a linear model, so it must be the truth's, and from the true start."""
    tables, problem, noise = found.tables, found.problem, found.tables.noise
    environment, legs = tables.environment, [stint.leg for stint in found.stints if not stint.leg.is_hold]
    if (
        len(legs) != 1
        or (leg := legs[0]).from_s > 0
        or leg.until_s < found.history.end_s - 1e-6
        or noise != type(noise)()
        or environment.truth != "j2"
        or environment.forces
    ):
        return False
    if environment.drag and len({problem.track.drag_m2_kg, *problem.drags_m2_kg}) > 1:
        return False
    farthest_m = np.abs(found.history.states_lvlh[..., :3]).max(
        initial=np.abs(leg.offered.states[:, :3]).max()
    )
    return not model_of(leg.track).is_far(0, np.full((leg.track.steps + 1, 6), farthest_m))


def _safety(found: Findings) -> dict[str, Any]:
    passive = (
        None
        if found.cut_offs is None
        else min(found.closest, found.coast_closest, *found.cut_offs, *found.joint_cut_offs)
    )
    few = len(found.problem.names) <= _MOST_PROJECTED
    odds = [each.attempt.odds for each in found.record.requests if each.attempt and each.attempt.odds]
    flown = [each.odds for each in found.attempts if each.odds] or odds[
        -1:
    ]  # or else the plan that was refused
    has_risk = flown and found.tables.formation.passive_distance_m
    return {
        "passive_risk": round(1 - math.prod(1 - each.passive_risk for each in flown), 6)
        if has_risk
        else None,
        "min_separation_m": found.closest.distance_m,
        "coast_separation_m": found.coast_closest.distance_m,
        "passive_separation_m": passive and passive.distance_m,
        "min_radial_normal_separation_m": scoring.radial_normal_separation(found.history).distance_m
        if few
        else None,
    }


def _accuracy(found: Findings) -> dict[str, Any]:
    arrivals, offset_m = found.arrivals
    worst_m = (
        np.max([hold.errors_m.max(axis=0) for hold in found.holds], axis=0) if found.holds else np.zeros(0)
    )
    none = math.nan if found.record.requests else 0.0
    summary: dict[str, Any] = {
        "max_arrival_error_m": max((each.error_m for each in arrivals), default=none),
        "max_arrival_speed_error_m_s": max((each.speed_error_m_s for each in arrivals), default=none),
        "max_keeping_error_m": float(worst_m.max()) if found.holds else None,
        "keeping_error_by_craft_m": dict(zip(found.problem.start.names, worst_m.tolist(), strict=False)),
        "reference_offset_m": offset_m,
    }
    if navigation := found.navigation:
        ratios = navigation.errors / navigation.sigmas
        summary["navigation"] = {
            "position_rms_m": float(np.sqrt((navigation.errors[..., :3] ** 2).mean())),
            "velocity_rms_m_s": float(np.sqrt((navigation.errors[..., 3:] ** 2).mean())),
            "rms_over_sigma": float(np.sqrt((ratios**2).mean())),
            "share_within_3_sigma": float((np.abs(ratios) < 3).mean()),
        }
    return summary


def _agreement(found: Findings, flown: Flown) -> dict[str, Any]:
    attempts = [each.attempt for each in found.record.requests if each.attempt]
    # From the roll call to the agreed paths.
    negotiations_s = [each.agreed_at_s - each.opened_s for each in attempts if each.agreed_at_s is not None]
    return {
        "method": found.tables.formation.method,
        "guidance": law_name(found.tables),
        "manoeuvres": [_manoeuvre(found, each) for each in found.record.requests if not each.is_way_back],
        "assignment": {name: slot.name for name, slot in found.last_slots.items()},
        "crosslink_bytes": flown.bus.radio.traffic.by_kind["crosslink"],
        "downlink_bytes": flown.bus.radio.traffic.by_kind["downlink"],
        "negotiation_s": max(negotiations_s, default=None),
        "adrift": sorted({name for stint in found.stints for name in stint.leg.adrift}),
        "handed_on": [pair for attempt in attempts for pair in attempt.handed_on],
        "work_limit_reached": any(attempt.limit_reached for attempt in attempts),
    }


def _manoeuvre(found: Findings, request: Request) -> dict[str, Any]:
    outcome, detail = found.outcome_of(request)
    end_s = request.until_s if request.end_s is None else request.end_s
    return {
        "number": request.number,
        "start_s": request.start_s,
        "end_s": end_s,
        "outcome": outcome.value,
        "detail": detail,
    }


def _headline(found: Findings, summary: dict[str, Any]) -> list[tuple[str, str]]:
    formation = found.tables.formation
    own_law = "" if summary["guidance"] == OWN_LAW else f" and {summary['guidance']}"
    least_m_s = summary["delta_v_bound_m_s"] + summary["keeping_estimate_m_s"]
    kind = "estimate" if summary["delta_v_bound_is_estimate"] else "bound"
    rows = [
        ("Craft", f"{len(found.problem.names)}, by {summary['method']}{own_law}"),
        ("Delta-v", f"{summary['delta_v_m_s']:.4f} m/s ({kind} {least_m_s:.4f})"),
        ("Propellant", mass(summary["propellant_kg"])),
    ]
    distances = [
        ("Least separation", "min_separation_m", formation.safe_distance_m),
        ("Separation, coasting on", "coast_separation_m", None),
        ("Passive separation", "passive_separation_m", formation.passive_distance_m),
        ("Worst arrival", "max_arrival_error_m" if found.record.requests else "", None),
        ("Worst keeping error", "max_keeping_error_m", formation.tolerance_m),
    ]
    for label, key, limit_m in distances:
        if (value_m := summary.get(key)) is not None and math.isfinite(value_m):
            shown = (
                f"{1e3 * value_m:.3f} mm" if value_m < 0.01 else f"{value_m:.{3 if value_m < 10 else 2}f} m"
            )
            rows.append((label, shown + (f" (limit {limit_m:g} m)" if limit_m else "")))
    if summary["passive_risk"] is not None:
        rows.append(("Passive risk, as planned", f"{summary['passive_risk']:.2g}"))
    if any(not each.is_scripted for each in found.record.requests):
        rows.append(
            (
                "Proposals",
                ", ".join(f"no. {each['number']} {each['outcome']}" for each in summary["manoeuvres"][-12:]),
            )
        )
    if pairs := summary["handed_on"]:
        rows.append(("Pairs that tp2 handed on", str(len(pairs))))
    return [*rows, ("Crosslink", f"{summary['crosslink_bytes'] / 1e3:,.1f} kB")]
