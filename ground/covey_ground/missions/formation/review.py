"""A proposal as an operator reviews it, read from the archive. Every figure is a prediction, by the craft's own model."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from covey_flight.arrays import Array, apply
from covey_flight.missions.formation.guidance.passive import cut_off_clearance_m
from covey_flight.missions.formation.guidance.paths import Trajectory, effort_m_s2, propagate
from covey_flight.missions.formation.guidance.separation import clearances_m
from covey_flight.missions.formation.relative_motion import RelativeModel, model_of
from covey_ground.missions.formation.agreement.coordinator import SHELF
from covey_ground.missions.formation.agreement.phases import Phase
from covey_ground.missions.formation.agreement.record import Attempt, Request, Tender
from covey_ground.missions.formation.legs.conflicts import pairs_within
from covey_ground.missions.formation.legs.prediction import covariances, with_orbit_after
from covey_ground.missions.formation.terms import FormationTerms
from covey_ground.ops.archive import Archive

_MOST_CUT_OFF = 40  # craft, for which the passive separation is worked out; its cost grows with their square


def proposals_in(archive: Archive) -> list["Review"]:
    """In order. An archive of another mission, or of an earlier release, has none."""
    rows = archive.rows(
        "SELECT key, value FROM entries WHERE shelf = ? AND (key = 'terms' OR key LIKE 'request/%') ORDER BY key",
        SHELF,
    )
    stored = {row["key"]: row["value"] for row in rows}
    if "terms" not in stored:
        return []
    terms = msgspec.msgpack.decode(stored.pop("terms"), type=FormationTerms)
    requests = [msgspec.msgpack.decode(value, type=Request) for value in stored.values()]
    return [Review(terms, request) for request in requests if not request.is_way_back]


@dataclass(frozen=True)
class Review:
    terms: FormationTerms
    request: Request

    @property
    def has_paths(self) -> bool:
        attempt = self.request.attempt
        return bool(attempt and attempt.agreed and attempt.agreed_at_s is not None)

    def summary(self) -> dict[str, Any]:
        """One row of a table. What is not known yet is None."""
        request, attempt = self.request, self.request.attempt
        is_open = request.phase is Phase.PROPOSED and not request.is_approved
        return {
            "number": request.number,
            "status": request.phase.value,
            "start_s": request.start_s,
            "end_s": request.until_s if request.end_s is None else request.end_s,
            "approve_by_s": attempt.deadline_s(Phase.PROPOSED) if attempt and is_open else None,
            "delta_v_m_s": attempt.agreed_m_s if attempt and self.has_paths else None,
            "min_separation_m": self.separations_m[: self._plan.track.steps].min()
            if self._has_pairs
            else None,
            "detail": request.detail,
        }

    def figures(self) -> dict[str, Any]:
        """All of them. This can take seconds."""
        if not self.has_paths:
            return self.summary()
        craft, odds = self.by_craft(), self._attempt.odds
        return self.summary() | {
            "coast_separation_m": self.separations_m[self._plan.track.steps :].min()
            if self._has_pairs
            else None,
            "passive_separation_m": self._passive_separation_m() if self._has_pairs else None,
            "passive_risk": odds.passive_risk if odds and self.terms.passive_distance_m else None,
            "arrival_risk": odds.arrival_risk if odds else None,
            "safe_distance_m": self.terms.safe_distance_m,
            "passive_distance_m": self.terms.passive_distance_m,
            "assignment": {each["craft"]: each["slot"] for each in craft if each["takes_part"]},
            "craft": craft,
        }

    def by_craft(self) -> list[dict[str, Any]]:
        attempt, plan, rows = self._attempt, self._plan, []
        for name in self.terms.vehicles:
            takes_part = name in plan.movers
            slot = plan.offered.slots[attempt.slots[name]] if takes_part else plan.kept.get(name)
            burns = list(self._burns(self.paths[name])) if takes_part else []
            rows.append(
                {
                    "craft": name,
                    "takes_part": takes_part,
                    "slot": slot.name if slot else None,
                    "delta_v_m_s": sum((each["delta_v_m_s"] for each in burns), 0.0),
                    "fuel_left_m_s": attempt.bids[name].budget_m_s if name in attempt.bids else None,
                    "burns": burns,
                }
            )
        return rows

    @functools.cached_property
    def model(self) -> RelativeModel:
        """Over the manoeuvre, and an orbit after it."""
        return model_of(with_orbit_after(self._plan.track, self.terms.period_s))

    @functools.cached_property
    def paths(self) -> dict[str, Trajectory]:
        """Over the manoeuvre alone."""
        return {name: propagate(self.model, self._attempt.agreed[name]) for name in self.terms.vehicles}

    @functools.cached_property
    def separations_m(self) -> Array:
        """The least in each step of the model, with no thrust after the end. Where no pair is near, a lower bound."""
        paths = [path.between(0, self.model.last) for path in self.paths.values()]
        pairs, within_m = list(itertools.combinations(range(len(paths)), 2)), math.inf
        if len(paths) > _MOST_CUT_OFF:
            within_m = self.terms.least_m
            while not (pairs := pairs_within(paths, within_m := 2 * within_m)):
                pass
        return functools.reduce(np.minimum, (clearances_m(paths[a], paths[b]) for a, b in pairs)).clip(
            0, within_m
        )

    def ephemeris(self, craft: str) -> tuple[Array, Array, Array]:
        """Times, inertial states and their covariances, until an orbit after the end."""
        model, path = self.model, self.paths[craft].between(0, self.model.last)
        return model.times_s, model.reference + apply(model.from_lvlh, path.states), self._covariances

    @functools.cached_property
    def _covariances(self) -> Array:
        return covariances(
            self.terms, self.model, self._plan.reference_s, self._plan.order.rules.spacing.tube_m
        )

    def _passive_separation_m(self) -> float | None:
        """If any one craft stops thrusting at any instant, or never starts, and nobody reacts for an orbit."""
        if len(self.paths) > _MOST_CUT_OFF:
            return None
        least_m = float(self.separations_m.min())
        for name, other in itertools.permutations(self.paths, 2):
            if name in self._plan.movers:
                least_m = min(least_m, cut_off_clearance_m(self.paths[name], self.paths[other], least_m))
        return max(least_m, 0.0)

    def _burns(self, path: Trajectory) -> Iterator[dict[str, float]]:
        """Each run of steps that burn. One nozzle fires for a part of each."""
        costs_m_s = effort_m_s2(path.acceleration_m_s2, path.one_nozzle) * path.steps_s
        for first, last in np.flatnonzero(np.diff(np.concatenate([[0], path.burning, [0]]))).reshape(-1, 2):
            from_s, until_s = self.model.times_s[[first, last]].tolist()
            yield {"from_s": from_s, "until_s": until_s, "delta_v_m_s": float(costs_m_s[first:last].sum())}

    @property
    def _has_pairs(self) -> bool:
        return self.has_paths and len(self.terms.vehicles) > 1

    @property
    def _attempt(self) -> Attempt:
        assert self.request.attempt is not None
        return self.request.attempt

    @property
    def _plan(self) -> Tender:
        assert self.request.plan is not None
        return self.request.plan
