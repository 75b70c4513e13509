"""The figures by which a formation's safety and accuracy are judged."""

from typing import Any

import numpy as np

from covey.missions.formation.findings import Findings, NavigationErrors
from covey.report.figures import Trace, axis, chart, colour, limit, line
from covey.report.page import Section
from covey_flight.arrays import Array
from covey_flight.missions.formation.relative_elements import elements_of
from covey_sim.physics.closest import Approach

_MOST_POINTS = 1500  # of one line
_MOST_LINES = 12  # craft in one figure
_POINTS_AN_ORBIT = 40


def safety_sections(found: Findings) -> list[Section]:
    parts = [_passive(found, found.cut_offs)] if found.cut_offs else []
    if found.holds:
        parts.append(_keeping(found))
    if found.navigation:
        parts.append(_navigation(found, found.navigation))
    return [*parts, _vectors(found), _radial_normal(found)]


def least_line(name: str, approaches: list[Approach], names: list[str], **more: Any) -> Trace:
    """Thinned so that no dip is lost."""
    stride = len(approaches) // _MOST_POINTS + 1
    least = [min(approaches[first : first + stride]) for first in range(0, len(approaches), stride)]
    pairs = [" and ".join(names[craft] for craft in each.pair) for each in least]
    return line(
        name, [each.t_s for each in least], [round(each.distance_m, 3) for each in least], text=pairs, **more
    )


def _shown(found: Findings) -> list[tuple[int, str]]:
    return list(enumerate(found.problem.start.names[:_MOST_LINES]))


def _some(found: Findings) -> str:
    return f" The first {_MOST_LINES} craft are shown." * (len(found.problem.start.names) > _MOST_LINES)


def _passive(found: Findings, cut_offs: list[Approach]) -> Section:
    ordered = sorted(cut_offs, key=lambda each: each.t_s)
    traces = [
        least_line(
            "craft cut off, and the one it passes",
            ordered,
            found.problem.names,
            mode="markers",
            marker={"size": 4},
        )
    ]
    if passive_m := found.tables.formation.passive_distance_m:
        traces.append(limit("passive distance", (0, found.history.end_s), passive_m))
    caption = (
        "The nearest that a craft would come to another within an orbit, if it lost its thrust at that time."
    )
    return Section("Passive separation", caption, chart(traces, "time of the cut-off (s)", "distance (m)"))


def _keeping(found: Findings) -> Section:
    traces = []
    for craft, name in _shown(found):
        times_s: list[float | None] = []
        errors_m: list[float | None] = []
        for hold in found.holds:
            starts = np.arange(0, len(hold.times_s), len(hold.times_s) * len(found.holds) // _MOST_POINTS + 1)
            times_s += [*hold.times_s[starts].round(1).tolist(), None]
            errors_m += [*np.maximum.reduceat(hold.errors_m[:, craft], starts).round(5).tolist(), None]
        traces.append(line(name, times_s, errors_m, line={"color": colour(craft), "width": 1}))
    traces.append(
        limit(
            "tolerance",
            (found.holds[0].times_s[0], found.holds[-1].times_s[-1]),
            found.tables.formation.tolerance_m,
        )
    )
    return Section(
        "Keeping error",
        f"Each craft's distance from its slot during the holds.{_some(found)}",
        chart(traces, "time (s)", "distance (m)"),
    )


def _navigation(found: Findings, navigation: NavigationErrors) -> Section:
    traces, times_s = [], navigation.times_s
    for craft, name in _shown(found):
        own, envelope_m = {"color": colour(craft), "width": 1}, 3 * navigation.sigmas[:, craft, 1]
        traces.append(
            line(name, times_s, navigation.errors[:, craft, 1].round(5), line=own, legendgroup=name)
        )
        traces += [
            line(
                "3 sigma",
                times_s,
                (sign * envelope_m).round(5),
                line=own | {"dash": "dot"},
                legendgroup=name,
                showlegend=False,
            )
            for sign in (1, -1)
        ]
    about = " The swarm's mean error is taken out." * found.is_centred
    caption = (
        f"Estimate less truth along the track, inside the filter's own 3 sigma (dotted).{about}{_some(found)}"
    )
    return Section("Navigation error", caption, chart(traces, "time (s)", "error (m)"))


def _sample_times_s(found: Findings, most: int) -> Array:
    orbits = found.history.end_s / found.problem.terms.period_s
    return np.linspace(0, found.history.end_s, int(np.clip(orbits * _POINTS_AN_ORBIT, 100, most)))


def _square(traces: list[Trace], x_title: str, y_title: str) -> dict[str, Any]:
    return chart(traces, x_title, y_title, yaxis=axis(y_title, scaleanchor="x"), height=420)


def _vectors(found: Findings) -> Section:
    states = found.history.at(_sample_times_s(found, _MOST_POINTS // 3))[:, : 1 + _MOST_LINES]
    elements_m = elements_of(
        found.history.in_lvlh(states).swapaxes(0, 1), states[:, 0], found.problem.track.forces
    ).round(2)
    traces = [
        line(
            f"{name}: {vector}",
            *elements_m[craft, :, first : first + 2].T,
            line={"color": colour(craft), "dash": dash},
            legendgroup=name,
        )
        for craft, name in _shown(found)
        for vector, first, dash in (("e", 2, "solid"), ("i", 4, "dot"))
    ]
    traces.append(
        line(
            "at the end",
            *elements_m[: len(_shown(found)), -1, 2:].reshape(-1, 2).T,
            mode="markers",
            marker={"color": "#1c2430"},
        )
    )
    caption = (
        f"Mean relative e (solid) and i (dotted) vectors. Parallel ones are passively safe.{_some(found)}"
    )
    figure = _square(traces, "towards the node (m)", "towards the apex (m)")
    figure["layout"]["showlegend"] = len(traces) < 10
    return Section("e and i vectors", caption, figure)


def _radial_normal(found: Findings) -> Section:
    """A long run is shown by whole orbits spread over it, since evenly spread points would skip round the ellipse."""
    end_s, period_s = found.history.end_s, found.problem.terms.period_s
    count = min(max(int(np.ceil(end_s / period_s)), 1), _MOST_POINTS // _POINTS_AN_ORBIT)
    times_s = np.linspace(0, max(end_s - period_s, 0), count)[:, None] + np.linspace(
        0, min(period_s, end_s), _POINTS_AN_ORBIT + 1
    )
    positions_m = (
        found.history.lvlh_at(times_s.ravel())[:, :_MOST_LINES, :3]
        .round(2)
        .reshape(count, _POINTS_AN_ORBIT + 1, -1, 3)
    )
    traces = [
        line(
            name,
            *(
                [value for orbit in positions_m[:, :, craft, each].tolist() for value in (*orbit, None)]
                for each in (2, 0)
            ),
            line={"color": colour(craft), "width": 1},
        )
        for craft, name in _shown(found)
    ]
    if chief := found.problem.terms.chief:
        traces.append(line(chief, [0], [0], mode="markers", marker={"color": "#1c2430"}))
    caption = (
        f"As seen along the track. Craft that stay apart here are safe whatever their drift.{_some(found)}"
    )
    return Section("Radial-normal plane", caption, _square(traces, "cross track (m)", "radial (m)"))
