"""From a leg's orders to what a guidance law is given."""

import dataclasses
import math

import numpy as np

from covey_flight.missions.formation.flight_plan import OrderedLeg
from covey_flight.missions.formation.guidance.law import GuidanceTask
from covey_flight.missions.formation.guidance.paths import Trajectory, propagate
from covey_flight.missions.formation.guidance.station import HoldPiece, NextLeg, station_of
from covey_flight.missions.formation.guidance.transfer import TransferProblem, Vehicle
from covey_flight.missions.formation.messages import Keep, StateEstimate, fallback_name
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of


def task_of(name: str, vehicle: Vehicle, leg: OrderedLeg, estimate: StateEstimate) -> GuidanceTask:
    """For a manoeuvre; for the time of one in which the craft only keeps its slot; or for one piece of a hold."""
    station: HoldPiece | None = None
    if order := leg.clearance:
        # On the order's own reference, and not the navigator's, so that every craft derives the same corridors.
        model = model_of(leg.briefing.track, order.own.first)
        given = order.neighbours | {fallback_name(other): each for other, each in order.fallbacks.items()}
        own, neighbours = (
            propagate(model, order.own),
            {other: propagate(model, each) for other, each in given.items()},
        )
        if leg.target is None:
            station = HoldPiece(own, neighbours, own.last)
    else:
        assert leg.keep is not None
        station = piece_of(leg.keep, estimate)
        own, neighbours = flown_part(station)
    target = own.states[-1] if leg.target is None else np.array(leg.target)
    transfer = TransferProblem(own.model, vehicle, own.first, own.last, own.states[0], target)
    return GuidanceTask(name, transfer, own, neighbours, leg.rules, station)


def piece_of(order: Keep, estimate: StateEstimate) -> HoldPiece:
    assert order.kept != "coast"
    model = model_of(estimate.track, estimate.knot, estimate.anchor)
    piece = station_of(
        model, order.kept, order.slot, order.neighbours, math.inf if order.briefing else order.last
    )
    if order.expected_s is None:
        return piece
    return dataclasses.replace(piece, expected=(order.expected_s - model.track.start_s) / model.track.step_s)


def flown_part(piece: HoldPiece) -> tuple[Trajectory, dict[str, Trajectory]]:
    """The slot's path and the neighbours', without what guidance only looks ahead to."""
    first, last = piece.slot.model.first, piece.slot.model.span_end
    return piece.slot.between(first, last), {
        name: path.between(first, last) for name, path in piece.neighbours.items()
    }


def handover_to(leg: OrderedLeg, model: RelativeModel, drag_m2_kg: float) -> NextLeg | None:
    """At the last knot of a hold before this leg begins, if it is a manoeuvre and the model reaches that far."""
    if leg.target is None or leg.clearance is None or leg.from_s > model.times_s[model.last]:
        return None
    own, knot = leg.clearance.own, model.grid.knot_at(leg.from_s)

    def made() -> NextLeg:
        t_s, reference = float(model.times_s[knot]), model.reference[knot - model.first]
        state = model.track.coasted_lvlh(np.array(own.state), drag_m2_kg, leg.from_s, t_s, reference)
        return NextLeg(knot, state, leg.rules.handover_m)

    return model.remembered(own, made)
