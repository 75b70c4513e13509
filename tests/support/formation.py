"""Small formation problems, and an integrator that shares no code with the product."""

import csv
import itertools
import json
import subprocess
import sys

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.distance import pdist

import covey
from covey.missions.formation.problem import problem_of
from covey_flight.astro.forces import Forces
from covey_flight.astro.orbits import state_from_elements
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.transfer import TransferProblem, Vehicle
from covey_flight.missions.formation.messages import Manoeuvre
from covey_flight.missions.formation.relative_motion import model_of
from covey_flight.missions.formation.track import ReferenceTrack
from covey_ground.missions.formation.agreement.record import Tender
from covey_ground.missions.formation.legs.slots import Formation, ring

MU, J2_TERM = 3.986004418e14, 1.5 * 3.986004418e14 * 1.08262668e-3 * 6378137.0**2
VEHICLE = Vehicle(4.0, 0.003, 0.001, 0.0, 500.0)
NOISE = {"position_m": 0.1, "velocity_m_s": 1e-4, "thrust_fraction": 0.02}
# Three craft that must dodge one another, in a few seconds of computing.
SMALL = {
    "formation.start": [{"radius_m": 70, "count": 3}],
    "formation.target": [{"radius_m": 70, "count": 3, "phase_deg": 11, "mirrored": True}],
    "formation.safe_distance_m": 60,
    "formation.duration_s": 3000,
    "formation.step_s": 50,
    "formation.windows": 4,
}


def fly_example(out, overrides, in_process=True):
    return covey.fly(covey.load("formation-9", overrides), out, in_process=in_process)


def thrust_rows(out):
    with (out / "thrust.csv").open(newline="") as file:
        return [
            (float(t_s), craft, np.array(force_n, float))
            for t_s, craft, *force_n in list(csv.reader(file))[1:]
        ]


def referee(shared, scenario, out):
    command = [sys.executable, shared / "referee/formation.py", scenario, out]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=False).stdout)


def model(
    axis_m=6.8e6, eccentricity=0.0, inclination_deg=97.0, duration_s=6000.0, steps=300, j2=True, density=0.0
):
    reference = state_from_elements(axis_m, eccentricity, np.radians(inclination_deg), np.radians(10))
    return model_of(
        ReferenceTrack(tuple(reference.tolist()), Forces(j2, density), 0.0, 0.0, ((duration_s, steps),))
    )


def on_ring(model, radius_m, phase_deg, mirrored=False):
    return ring(radius_m, np.radians([phase_deg]), model.mean_motion_rad_s, mirrored)[0]


def transfer(model, state, target, vehicle=VEHICLE, **more):
    return TransferProblem(model, vehicle, 0, model.span_end, state, target, **more)


def tender(model, movers, slots, spacing, **more):
    order = Manoeuvre(0, 0, model.last, slots, Rules("consensus", spacing, 3, 0.1, 1.0, 1))
    return Tender(order, model.track, Formation([]), movers, {}, {}, **more)


def gravity(r):
    distance = np.linalg.norm(r)
    squeeze = 5 * (r[2] / distance) ** 2
    return -MU * r / distance**3 - J2_TERM / distance**5 * r * (np.array([1, 1, 3]) - squeeze)


def axes(reference):
    out, normal = reference[:3], np.cross(reference[:3], reference[3:])
    out, normal = out / np.linalg.norm(out), normal / np.linalg.norm(normal)
    return np.array([out, np.cross(normal, out), normal])


def axes_rate(reference):
    """By central differences, so that no formula for the frame's spin is taken on trust."""
    nudge = 0.05 * np.append(reference[3:], gravity(reference[:3]))
    return (axes(reference + nudge) - axes(reference - nudge)) / 0.1


def refly(reference, state_lvlh, accelerations, steps_s):
    """The final LVLH state, from the inertial equations under J2."""
    offset = axes(reference).T @ state_lvlh[:3]
    both = np.concatenate(
        [reference, offset, axes(reference).T @ (state_lvlh[3:] - axes_rate(reference) @ offset)]
    )

    def rate(_, y, thrust):
        pull = gravity(y[:3])
        return np.concatenate([y[3:6], pull, y[9:], gravity(y[:3] + y[6:9]) - pull + axes(y[:6]).T @ thrust])

    for thrust, step_s in zip(accelerations, steps_s, strict=True):
        both = solve_ivp(
            rate, (0, step_s), both, "DOP853", args=(thrust,), rtol=1e-11, atol=1e-9, first_step=step_s
        ).y[:, -1]
    frame = axes(both[:6])
    return np.append(frame @ both[6:9], frame @ both[9:] + axes_rate(both[:6]) @ both[6:9])


def least_separation_m(scenario, out):
    """From the thrust log alone, sampled each second."""
    problem, duration_s = problem_of(scenario), scenario.tables.formation.duration_s
    reference, names, rows = np.array(problem.track.reference), problem.start.names, thrust_rows(out)
    offsets = problem.start.states[:, :3] @ axes(reference)
    speeds = (problem.start.states[:, 3:] - offsets @ axes_rate(reference).T) @ axes(reference)
    states, thrust = (
        np.vstack([reference, reference + np.hstack([offsets, speeds])]),
        np.zeros((len(names) + 1, 3)),
    )

    def rate(_, flat):
        each = flat.reshape(-1, 6)
        return np.hstack(
            [each[:, 3:], np.array([gravity(r) for r in each[:, :3]]) + thrust @ axes(each[0])]
        ).ravel()

    least_m = np.inf
    for begin, end in itertools.pairwise(sorted({t_s for t_s, _, _ in rows} | {duration_s})):
        for _, craft, force_n in (row for row in rows if row[0] == begin):
            thrust[names.index(craft) + 1] = force_n / scenario.tables.craft.mass_kg
        times_s = np.linspace(begin, end, int(end - begin) + 2)
        flown = solve_ivp(rate, (begin, end), states.ravel(), "DOP853", times_s, rtol=1e-11, atol=1e-6).y.T
        states = flown[-1].reshape(-1, 6)
        least_m = min(least_m, *(pdist(sample.reshape(-1, 6)[1:, :3]).min() for sample in flown))
    return least_m


def least_passive_m(scenario, out, step_s=10.0, longer_s=0.0):
    """The least distance within an orbit of any cut-off, or of the end, from the thrust log alone.

    Every burn is cut every `step_s`, and the coasts of two neighbouring cuts are joined by a line.
    """
    problem, mass_kg = problem_of(scenario), scenario.tables.craft.mass_kg
    reference, names, rows = np.array(problem.track.reference), problem.names, thrust_rows(out)
    offsets = problem.starts[:, :3] @ axes(reference)
    speeds = (problem.starts[:, 3:] - offsets @ axes_rate(reference).T) @ axes(reference)
    states, count = np.vstack([reference, reference + np.hstack([offsets, speeds])]), len(names)
    orbit_s = 2 * np.pi * np.sqrt((1e3 * scenario.tables.reference.semi_major_axis_km) ** 3 / MU) + longer_s
    thrust, owners, born_s = np.zeros((count, 3)), [], []

    def rate(y):
        r2, z = (y[:, :3] ** 2).sum(axis=1, keepdims=True), y[:, 2:3]
        pull = -y[:, :3] * (MU / r2**1.5 + J2_TERM / r2**2.5 * (np.array([1, 1, 3]) - 5 * z * z / r2))
        pull[1 : count + 1] += thrust @ axes(y[0])
        return np.hstack([y[:, 3:], pull])

    least_m, end_s = np.inf, problem.end_s + orbit_s
    for t_s, next_s in itertools.pairwise(
        sorted({*np.arange(0, end_s, step_s), *(row[0] for row in rows), end_s})
    ):
        fired = thrust.any(axis=1)
        for _, craft, force_n in (row for row in rows if row[0] == t_s):
            thrust[names.index(craft)] = force_n / mass_kg
        cut = np.flatnonzero(fired | thrust.any(axis=1))
        states, owners, born_s = (
            np.vstack([states, states[1 + cut]]),
            [*owners, *cut],
            [*born_s, *[t_s] * len(cut)],
        )
        h, k1 = next_s - t_s, rate(states)
        k2 = rate(states + h / 2 * k1)
        k3 = rate(states + h / 2 * k2)
        before, states = states, states + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(states + h * k3))
        for craft in range(count):
            own = [
                1 + count + index
                for index, owner in enumerate(owners)
                if owner == craft and born_s[index] + orbit_s >= next_s
            ]
            others = [1 + other for other in range(count) if other != craft]
            shares = np.linspace(0, 1, 11)[:, None, None]
            points = before[:, :3] + shares * (states[:, :3] - before[:, :3])
            chain = points[:, [*own, 1 + craft, 1 + craft], None] - points[:, None, others]
            begin, line = chain[:, :-1], np.diff(chain, axis=1)
            along = (-(begin * line).sum(-1) / ((line * line).sum(-1) + 1e-12)).clip(0, 1)
            least_m = min(least_m, np.linalg.norm(begin + along[..., None] * line, axis=-1).min())
    return least_m


def table_of(out, name):
    with (out / name).open(newline="") as file:
        return [
            {
                key: cell if key in ("craft", "node", "severity", "text") else float(cell)
                for key, cell in row.items()
            }
            for row in csv.DictReader(file)
        ]


def relative_positions_m(out, craft, chief):
    """Times, and one craft's place in another's LVLH axes, from states.csv alone."""
    rows = table_of(out, "states.csv")
    own, origin = (
        np.array([list(row.values())[2:] for row in rows if row["craft"] == name]) for name in (craft, chief)
    )
    times_s = np.array([row["t_s"] for row in rows if row["craft"] == craft])
    return times_s, np.array(
        [axes(each) @ (other - each)[:3] for each, other in zip(origin, own, strict=True)]
    )


def fly_keys(out, in_process=True, **tables):
    """A scenario of its own, on a sun-synchronous orbit unless it says otherwise."""
    out.mkdir(exist_ok=True)
    (path := out / "s.toml").write_text(
        'mission = "formation"\nreference = { semi_major_axis_km = 6900, inclination_deg = 97.5 }'
    )
    return covey.fly(covey.load(path, tables), out, in_process=in_process)
