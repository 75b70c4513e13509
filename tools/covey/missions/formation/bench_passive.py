"""Passive safety: the fault campaign's four craft with no fault, and manoeuvres that are drawn at random."""

import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import covey
from covey.bench import BenchRow
from covey_flight.astro.earth import MU_M3_S2

# The ring shrinks until neighbours pass at 75 m, so that a craft which drifts does come near the passive distance.
FOUR_CRAFT: dict[str, Any] = {
    "formation.start": [{"radius_m": 110, "count": 4}],
    "formation.target": [{"radius_m": 70, "count": 4, "phase_deg": 40}],
    "formation.duration_s": 3000,
    "formation.step_s": 30,
    "formation.safe_distance_m": 60,
    "formation.passive_distance_m": 45,
    "formation.tolerance_m": 1,
}
_RUNS = 100
_AXES_KM = (6800, 6900, 7100, 7500, 12_000, 26_560, 42_164)


def measure() -> Iterator[BenchRow]:
    flights = [flown(FOUR_CRAFT | {"seed": seed}) for seed in range(1, _RUNS + 1)]
    yield BenchRow("Four craft: runs that pass", _passing(flights), "", "97 of 100")
    fuel_m_s, bound_m_s = (
        statistics.mean(each[key] for each in flights) for key in ("delta_v_m_s", "delta_v_bound_m_s")
    )
    yield BenchRow(
        "Their mean delta-v", f"{fuel_m_s:.3f} m/s", f"Collisions ignored: {bound_m_s:.3f}", "0.42"
    )
    yield BenchRow(
        "Burns of a craft", f"{statistics.median(each['burns'] / 4 for each in flights):g}", "", "12"
    )
    flights = [flown(keys) for keys in drawn_cases(_RUNS)]
    yield BenchRow("Drawn manoeuvres: runs that pass", _passing(flights), "", "90 of 100")
    yield BenchRow("The slowest", f"{max(each['cpu_s'] for each in flights):.0f} CPU s", "", "60")


def flown(keys: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        began_s, scenario = time.process_time(), covey.load("formation-9-real", keys)
        summary = covey.fly(scenario, Path(folder), in_process=True).summary
        return summary | {"cpu_s": time.process_time() - began_s}


def _passing(flights: list[dict[str, Any]]) -> str:
    started = [each for each in flights if each["delta_v_m_s"]]
    foreseen = sum(each["passive_risk"] for each in started)
    broken = sum(not each["safe"] for each in started)
    return f"{sum(each['ok'] for each in flights)} of {len(flights)}; {broken} unsafe, and {foreseen:.1f} foreseen"


def drawn_cases(count: int, first_seed: int = 101) -> Iterator[dict[str, Any]]:
    """Those that load: slots that are not safe in themselves are refused before any planning."""
    seed = first_seed
    while count:
        keys, seed = drawn(seed), seed + 1
        try:
            covey.load("formation-9-real", keys)
        except covey.InputError:
            continue
        count -= 1
        yield keys


def drawn(seed: int) -> dict[str, Any]:
    """Two to six craft, from low orbit to geostationary, with thrusters from cold gas to electric."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(math.exp(random.uniform(math.log(low), math.log(high))))

    axis_km, count, size_m = float(random.choice(_AXES_KM)), int(random.integers(2, 7)), between(100, 800)
    n, mass_kg = math.sqrt(MU_M3_S2 / (1e3 * axis_km) ** 3), between(4, 150)
    period_s, gap_m = math.tau / n, size_m / count
    # The whole manoeuvre takes about n x size, which the thruster gives in a hundredth to a fifth of an orbit.
    thrust_n = mass_kg * n * size_m / (between(0.01, 0.2) * period_s)
    step_s, position_m = min(round(period_s / between(80, 160)), 300), between(0.02, 0.2)
    is_gnss = axis_km < 8000 and random.random() < 0.6
    chief = {"chief": "chief"} if random.random() < 0.3 else {}
    nozzle = {
        "thruster": "single",
        "min_impulse_n_s": thrust_n * between(0.05, 0.5),
        "slew_rate_deg_s": between(0.7, 4),
    }
    return {
        "seed": seed,
        "reference": {
            "semi_major_axis_km": axis_km,
            "eccentricity": float(
                random.choice([0.0002, 0.002, 0.01] if axis_km < 8000 else [0.0002, 0.01, 0.1])
            ),
            "inclination_deg": float(random.uniform(3, 100)),
            "raan_deg": float(random.uniform(0, 360)),
            "true_anomaly_deg": float(random.uniform(0, 360)),
        },
        "environment.truth": str(random.choice(["j2", "full"])),
        "radio.loss": float(random.choice([0, 0.05, 0.1])),
        "craft": {
            "mass_kg": mass_kg,
            "area_m2": 0.012 * mass_kg ** (2 / 3),
            "max_thrust_n": thrust_n,
            "navigation": "gnss" if is_gnss else "relative",
            **(nozzle if random.random() < 0.7 else {}),
        },
        "noise": {
            "position_m": position_m,
            "velocity_m_s": position_m * between(0.003, 0.02),
            "correlation_s": float(random.choice([0, 100, 600])),
            "common_position_m": 2.0 * is_gnss,
            "common_velocity_m_s": 0.01 * is_gnss,
            "thrust_fraction": float(random.uniform(0.01, 0.04)),
            "thrust_scale": float(random.uniform(0.01, 0.05)),
            "thrust_tilt_deg": float(random.uniform(0.5, 2)),
            "drag_fraction": 0.1,
        },
        "formation": {
            "start": _places(random, count, size_m, bool(chief)),
            "target": _places(random, count, size_m * between(0.6, 1.6), bool(chief)),
            "duration_s": round(period_s * random.uniform(0.8, 2.0)),
            "step_s": step_s,
            "safe_distance_m": 0.4 * gap_m,
            "passive_distance_m": gap_m * random.uniform(0.15, 0.35),
            "tolerance_m": max(size_m * between(0.01, 0.04), 15 * position_m),
            **chief,
        },
    }


def _places(random: np.random.Generator, count: int, size_m: float, has_chief: bool) -> list[dict[str, Any]]:
    """A ring, or nested relative orbits whose e and i vectors are parallel."""
    phase_rad = random.uniform(0, math.tau)
    if random.random() < 0.5:
        return [{"radius_m": size_m, "count": count, "phase_deg": math.degrees(phase_rad)}]
    way = np.array([math.cos(phase_rad), math.sin(phase_rad)])
    sizes_m = np.delete(np.linspace(-size_m, size_m, count + has_chief), [count // 2] * has_chief)
    sizes_m -= np.linspace(-size_m, size_m, count + 1)[count // 2] * has_chief
    return [{"roe_m": [0.0, 0.0, *(each * way).tolist(), *(1.3 * each * way).tolist()]} for each in sizes_m]
