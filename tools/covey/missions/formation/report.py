"""The formation mission's part of a report."""

from typing import Any

import numpy as np

from covey.missions.formation.findings import Findings
from covey.missions.formation.report_safety import least_line, safety_sections
from covey.report.figures import animated, axis, bars, chart, colour, limit, line, scene, trace_3d
from covey.report.page import Section
from covey_ground.missions.formation.agreement.record import Attempt
from covey_ground.missions.formation.legs.slots import Formation
from covey_sim.missions.formation.history import History

_FRAMES = 100
_MOST_NAMED = 20  # beyond this, labels hide more than they tell
_MOST_THRUST_COLUMNS = 600
_MOST_MATRIX_ROWS = 300


def sections(found: Findings) -> list[Section]:
    history, names = found.history, found.problem.names
    parts = [_view(found)]
    if any(not each.is_scripted for each in found.record.requests):
        parts.append(_requests(found))
    if found.approaches:
        parts.append(_separation(found))
    parts += [*safety_sections(found), _thrust(names, history), _fuel(found)]
    for attempt in (each.attempt for each in found.record.requests if each.attempt):
        if attempt.plan and len(attempt.plan.offered.slots) > 1 and attempt.slots and attempt.bids:
            return [*parts, _matrix(attempt.plan.offered, attempt)]
    return parts


def _requests(found: Findings) -> Section:
    rows = [
        (
            str(each.number),
            "the scenario" if each.is_scripted else "the operator",
            *(
                "" if t_s is None else f"{t_s:,.0f}"
                for t_s in (each.start_s, each.until_s if each.end_s is None else each.end_s)
            ),
            found.outcome_of(each)[0].value,
            found.outcome_of(each)[1],
        )
        for each in found.record.requests
        if not each.is_way_back
    ]
    header = ("number", "asked by", "start (s)", "end (s)", "outcome", "")
    return Section(
        "Proposals", "Every request for a formation, and what came of it.", table=[header, *rows], wide=True
    )


def _view(found: Findings) -> Section:
    history, names = found.history, found.problem.names
    orbits = history.end_s / found.problem.terms.period_s
    times_s = np.linspace(0, history.end_s, int(np.clip(orbits * _FRAMES / 3, _FRAMES, 4 * _FRAMES)))
    positions_m = history.lvlh_at(times_s)[..., :3].round(1)
    colours = [colour(craft) for craft in range(len(names))]
    few = len(names) <= _MOST_NAMED
    traces = [
        trace_3d(
            name,
            positions_m[:, craft],
            "lines",
            line={"color": colours[craft], "width": 3 if few else 1},
            opacity=0.6,
            showlegend=False,
        )
        for craft, name in enumerate(names[:_MOST_MATRIX_ROWS])
    ]
    slots = (
        found.stints[-1].leg.offered
        if found.stints and found.stints[-1].leg.offered.slots
        else found.problem.start
    )
    marker = {"symbol": "diamond-open", "size": 5 if few else 2, "color": "#1c2430"}
    traces.append(
        trace_3d("last slots, on arrival", slots.states[:, :3], "markers", text=slots.names, marker=marker)
    )
    dots = {"size": 5 if few else 2, "color": colours}
    traces.append(
        trace_3d("craft", positions_m[0], "markers+text" if few else "markers", text=names, marker=dots)
    )
    figure = scene(traces, ("radial (m)", "along track (m)", "cross track (m)"))
    labels = [f"{t_s:.0f} s" for t_s in times_s]
    caption = "In the reference's rotating frame. Drag to turn it."
    return Section("Paths", caption, animated(figure, len(traces) - 1, labels, positions_m), wide=True)


def _separation(found: Findings) -> Section:
    traces = [
        least_line("closest pair", found.approaches, found.problem.names),
        least_line("coasting after the end", found.coast_approaches, found.problem.names),
        limit("safe distance", (0, found.coast.end_s), found.tables.formation.safe_distance_m),
    ]
    return Section(
        "Least separation",
        "Between any two craft, in continuous time.",
        chart(traces, "time (s)", "distance (m)"),
    )


def _thrust(names: list[str], history: History) -> Section:
    end_s = max(float(history.times_s[-1]), history.thrust[-1][0], 1.0)
    edges_s = np.linspace(0, end_s, min(_MOST_THRUST_COLUMNS, 200_000 // len(names)) + 1)
    changes: list[list[tuple[float, float]]] = [[] for _ in names]
    for t_s, craft, force_n in history.thrust:
        changes[craft].append((t_s, 1e3 * float(np.linalg.norm(force_n))))
    means = []
    for own in changes:
        times_s, levels = np.array([*own, (end_s, 0.0)]).T
        impulse = np.concatenate([[0], (np.diff(times_s) * levels[:-1]).cumsum()])
        means.append(np.diff(np.interp(edges_s, times_s, impulse)) / np.diff(edges_s))
    heat = {
        "type": "heatmap",
        "x": edges_s,
        "y": names,
        "z": np.round(means, 4),
        "colorscale": [[0, "#f6f8fb"], [0.02, "#bfd4fb"], [1, "#12307d"]],
        "colorbar": {"title": {"text": "mN"}, "thickness": 12},
    }
    figure = chart([heat], "time (s)", "", yaxis=axis("", type="category", autorange="reversed"))
    return Section("Thrust", "The size of the force; thrust.csv has each axis.", figure)


def _fuel(found: Findings) -> Section:
    names = found.problem.start.names
    alone_m_s = np.zeros(len(names))
    for attempt in found.attempts:
        for name in attempt.bids.keys() & attempt.slots.keys():
            alone_m_s[names.index(name)] += attempt.fuel_m_s([name])[0, attempt.slots[name]]
    grams = [f"{1e3 * each:,.3g} g" for each in found.propellant_kg[: len(names)]]
    traces = [
        bars("spent, with its propellant", names, found.delta_v_m_s[: len(names)], text=grams),
        bars("manoeuvres with nobody in the way", names, alone_m_s),
    ]
    figure = chart(traces, "", "delta-v (m/s)", xaxis=axis("", type="category"))
    return Section(
        "Fuel and propellant",
        "The difference is the price of keeping apart, of holds and of correcting errors.",
        figure,
    )


def _matrix(offered: Formation, attempt: Attempt) -> Section:
    rows, names = list(attempt.slots)[:_MOST_MATRIX_ROWS], offered.names
    heat = {
        "type": "heatmap",
        "x": names,
        "y": rows,
        "z": attempt.fuel_m_s(rows).round(4),
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": "m/s"}, "thickness": 12},
    }
    marker = {
        "symbol": "circle-open",
        "color": "#fff",
        "size": max(2, min(14, 200 // len(rows))),
        "line": {"width": 2},
    }
    taken = line(
        "assigned",
        [names[attempt.slots[name]] for name in rows],
        rows,
        mode="markers",
        marker=marker,
    )
    axes = {"xaxis": axis("", type="category"), "yaxis": axis("", type="category", autorange="reversed")}
    caption = "Each craft's delta-v to each slot; rings mark the assignment."
    if any(len(bid.exact) < len(names) for bid in attempt.bids.values()):
        caption += " Entries that could not win are lower bounds."
    return Section("Fuel matrix", caption, chart([heat, taken], "", "", showlegend=False, **axes))


def baselines_section(baselines: dict[str, dict[str, Any]]) -> Section:
    rows = [
        (
            name,
            f"{found['delta_v_m_s']:.4f}",
            f"{found['min_separation_m']:.2f}",
            f"{found['wall_s']:.1f}",
            found["note"],
        )
        for name, found in baselines.items()
    ]
    header = ("baseline", "delta-v (m/s)", "least separation (m)", "time (s)", "")
    return Section("Baselines", "The first manoeuvre, solved centrally.", table=[header, *rows])
