"""Keeping a helix: its fuel against the closed form, and its time against the length of the hold."""

import math
from collections.abc import Iterator

import covey
from covey.bench import BenchRow
from covey.bench._runs import passed, run
from covey_flight.astro.earth import J2, MU_M3_S2, RADIUS_M

_EXAMPLE, _DAY_S = "formation-tandem-x", 86_400


def measure() -> Iterator[BenchRow]:
    tables = covey.load(_EXAMPLE).tables
    axis_m, tilt = (
        1e3 * tables.reference.semi_major_axis_km,
        math.cos(math.radians(tables.reference.inclination_deg)),
    )
    n = math.sqrt(MU_M3_S2 / axis_m**3)
    turn_rad_s = 0.75 * n * J2 * (RADIUS_M / axis_m) ** 2 * abs(5 * tilt**2 - 1)
    # Gaias and D'Amico, 2015.
    least_m_s2 = n * math.hypot(*tables.formation.start[0].roe_m[2:4]) * turn_rad_s / 2
    for days in (10, 30):
        summary = passed(run("fly", [f"formation.then.0.hold_s={days * _DAY_S}"], example=_EXAMPLE))
        yield BenchRow(
            f"{_EXAMPLE} for {days} days, in {summary['processes']} processes",
            f"{summary['delta_v_m_s']:.3f} m/s in {summary['burns']} burns, {summary['elapsed_s']:.0f} s",
            f"turning the e vector back: {least_m_s2 * days * _DAY_S:.3f} m/s",
            "0.38 m/s, 120 s" * (days == 30),
        )
