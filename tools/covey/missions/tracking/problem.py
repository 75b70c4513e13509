"""From a tracking scenario to its problem, refusing what cannot be flown."""

import functools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from covey.missions.tracking.keys import (
    LONGEST_PERIOD_TU,
    PeriodicOrbitTable,
    TrackingKeys,
    TrackingTable,
)
from covey.scenario.loading import Scenario
from covey_flight.astro.sun import days_from_j2000
from covey_flight.missions.tracking.telescope import Telescope
from covey_flight.missions.tracking.three_body import DAY_TU, LENGTH_KM, MASS_RATIO, SPEED_M_S, TIME_S
from covey_flight.wire.messages import GROUND
from covey_ground.formats.periodic_orbits import Listed, read_catalogue
from covey_ground.formats.unused import warn
from covey_ground.missions.tracking.dynamics import flow
from covey_ground.missions.tracking.families import orbit_of
from covey_ground.missions.tracking.orbits import OrbitError, PeriodicOrbit, checked_orbit
from covey_ground.missions.tracking.problem import Sky, TrackedObject, TrackingProblem
from covey_ground.missions.tracking.sun import SunModel

_MOST_LOOKS = 500_000  # observers times targets times steps
_MOST_GRID_LOOKS = {"max": 2e9, "maxmin": 2e8, "logdet": 2e8}
_LONGEST_HORIZON_TU = 100
# Of a target's errors over the horizon, past which doubles cannot hold its covariance.
_MOST_GROWTH_DIGITS = 18
_NEAREST_KM = 1e-3  # the information of a look from no distance is infinite
_PERIOD_MATCH = 0.01


def problem_of(scenario: Scenario[TrackingKeys]) -> TrackingProblem:
    tracking = scenario.tables.tracking
    _check_sizes(scenario)
    _check_burns(scenario)
    if tracking.objective == "logdet" and tracking.information_at != "horizon":
        warn("tracking.information_at is for the objectives max and maxmin, so logdet does not use it")
    read = functools.cache(read_catalogue)
    observers = _orbits(scenario, "observers", tracking.observers, read)
    targets = [
        TrackedObject(orbit, each.phase % 1, each.albedo * math.pi * (each.radius_m / 1e3 / LENGTH_KM) ** 2)
        for each, orbit in zip(
            tracking.targets, _orbits(scenario, "targets", tracking.targets, read), strict=True
        )
    ]
    for each, (orbit, *_) in zip(tracking.targets, targets, strict=True):
        digits_a_tu = (
            math.log10(np.abs(np.linalg.eigvals(flow(orbit.state, orbit.period_tu)[1])).max())
            / orbit.period_tu
        )
        if digits_a_tu * tracking.steps * tracking.step_tu > _MOST_GROWTH_DIGITS:
            most = int(_MOST_GROWTH_DIGITS / digits_a_tu / tracking.step_tu)
            raise scenario.error(
                "tracking.steps", f"{each.name} is too unstable to plan for that long; have at most {most:,}"
            )
    sky = Sky(
        targets,
        _telescope(tracking),
        tracking.step_tu,
        tracking.steps,
        np.repeat([tracking.prior_position_km / LENGTH_KM, tracking.prior_velocity_m_s / SPEED_M_S], 3),
        sun_of(scenario.tables).directions(tracking.steps * tracking.step_tu),
        tracking.information_at == "target-period",
    )
    return TrackingProblem(sky, observers)


def sun_of(tables: TrackingKeys) -> SunModel:
    return SunModel(tables.tracking.sun, days_from_j2000(tables.epoch_utc))


def _check_burns(scenario: Scenario[TrackingKeys]) -> None:
    tracking = scenario.tables.tracking
    end_s = tracking.steps * tracking.step_tu * TIME_S
    for index, target in enumerate(tracking.targets):
        for number, burn in enumerate(target.burns):
            if burn.t_s >= end_s:
                problem = (
                    f"is after the last step, which ends at {end_s:.0f} s; lower it, or raise tracking.steps"
                )
                raise scenario.error(f"tracking.targets.{index}.burns.{number}.t_s", problem)


def _check_sizes(scenario: Scenario[TrackingKeys]) -> None:
    tracking = scenario.tables.tracking
    observers = len(tracking.observers)
    if (looks := observers * len(tracking.targets) * tracking.steps) > _MOST_LOOKS:
        problem = f"observers times targets times steps is {looks:,}; have at most {_MOST_LOOKS:,}"
        raise scenario.error("tracking.steps", problem)
    if tracking.steps * tracking.step_tu > _LONGEST_HORIZON_TU:
        raise scenario.error(
            "tracking.steps", f"steps times step_tu may be at most {_LONGEST_HORIZON_TU} TU; lower one"
        )
    if (tracking.phase_grid or 0) > (most := int(_MOST_GRID_LOOKS[tracking.objective] / looks)):
        raise scenario.error("tracking.phase_grid", f"is too fine for this many looks; have at most {most:,}")
    if tracking.phases is not None and len(tracking.phases) != observers:
        problem = f"has {len(tracking.phases)} phases for {observers} observers; give one each"
        raise scenario.error("tracking.phases", problem)


def _telescope(tracking: TrackingTable) -> Telescope:
    field_deg = tracking.field_of_view_deg or min(max(3.0, 30 * tracking.angle_noise_deg), 180)
    return Telescope(
        math.radians(tracking.angle_noise_deg),
        tracking.exposure_fraction * tracking.step_tu,
        math.radians(field_deg) / 2,
        max(tracking.min_range_km, _NEAREST_KM) / LENGTH_KM,
        tracking.visibility,
        math.radians(tracking.sun_exclusion_deg),
        (math.radians(tracking.earth_exclusion_deg), math.radians(tracking.moon_exclusion_deg)),
        tracking.limiting_magnitude,
    )


def _orbits(
    scenario: Scenario[TrackingKeys],
    key: str,
    entries: tuple[PeriodicOrbitTable, ...],
    read: Callable[[Path], list[Listed]],
) -> list[PeriodicOrbit]:
    orbits, taken = [], {GROUND}
    for index, entry in enumerate(entries):
        if entry.name in taken:
            raise scenario.error(
                f"tracking.{key}.{index}.name", f"{entry.name} is taken; choose another name"
            )
        taken.add(entry.name)
        period_tu = entry.period_tu or (entry.period_days or 0) * DAY_TU
        try:
            if entry.family:
                orbits.append(orbit_of(entry.family, period_tu))
            elif entry.state:
                orbits.append(checked_orbit(np.array(entry.state), period_tu))
            else:
                listed = _chosen(entry, read(scenario.file(entry.catalogue or "")))
                orbits.append(checked_orbit(np.array(listed.state), listed.period_tu))
        except OrbitError as error:
            raise scenario.error(f"tracking.{key}.{index}", f"the orbit of {entry.name} {error}") from None
    return orbits


def _chosen(entry: PeriodicOrbitTable, catalogue: list[Listed]) -> Listed:
    """The row with the id, or the one with the nearest period."""
    field, wanted = next(
        (name, value)
        for name in ("id", "period_tu", "period_days")
        if (value := getattr(entry, name)) is not None
    )
    listed = min(catalogue, key=lambda each: abs(getattr(each, field) - wanted))
    if abs(getattr(listed, field) - wanted) > (0 if field == "id" else _PERIOD_MATCH * wanted):
        raise OrbitError(
            f"is not in {entry.catalogue}; the nearest {field} there is {getattr(listed, field):g}"
        )
    if field == "id" and len({each for each in catalogue if each.id == wanted}) > 1:
        raise OrbitError(f"is unclear: {entry.catalogue} has several orbits with the id {wanted}; keep one")
    if listed.mass_ratio is not None and not math.isclose(listed.mass_ratio, MASS_RATIO, rel_tol=1e-3):
        raise OrbitError(
            f"is for a mass ratio of {listed.mass_ratio:g}; use a catalogue of the Earth and the Moon"
        )
    if listed.period_tu > LONGEST_PERIOD_TU or max(map(abs, listed.state)) > 100:
        raise OrbitError(
            f"is too large; {entry.catalogue} must be in LU and TU, with periods up to {LONGEST_PERIOD_TU}"
        )
    return listed
