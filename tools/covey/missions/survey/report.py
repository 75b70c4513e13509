"""The survey mission's part of a report."""

import numpy as np

from covey.missions.survey.design import Design, Saved
from covey.report.figures import chart, colour, line, scene, trace_3d
from covey.report.page import Section
from covey_flight.arrays import Array
from covey_ground.planners.survey.problem import Problem

_KM = ("x (km)", "y (km)", "z (km)")


def sections(
    problem: Problem,
    names: list[str],
    saved: Saved,
    design: Design,
    baseline: Design,
    made: list[tuple[int, int, int]],
    flow_mb: Array,
) -> list[Section]:
    hours = (np.arange(problem.steps) + 1) * problem.step_s / 3600
    colours = ["#c9ced6"] * len(problem.shape.facets)
    for craft, _, region in made:
        colours[region] = colour(craft)
    body = {
        "type": "mesh3d",
        "flatshading": True,
        "facecolor": colours,
        "hoverinfo": "skip",
        "lighting": {"ambient": 0.7},
    }
    body |= dict(
        zip("xyzijk", (*(problem.shape.vertices_m.T / 1e3).round(4), *problem.shape.facets.T), strict=True)
    )
    paths_m = [*(each.positions_m for each in design.sorties), problem.carrier_m]
    orbits = [
        trace_3d(name, (path_m / 1e3).round(2), "lines", line={"color": colour(craft), "width": 3})
        for craft, (name, path_m) in enumerate(zip([*names, "carrier"], paths_m, strict=True))
    ]
    searches = [
        line(name, *zip(*each.history, strict=True), mode="lines+markers")
        for name, each in (("delivered, aware", saved.aware), ("collected, agnostic", saved.agnostic))
    ]
    return [
        Section("Coverage", "Each region observed has its craft's colour.", scene([body], _KM, height=440)),
        Section("Orbits", "Inertial, with the body as at t = 0.", scene([body, *orbits], _KM, height=440)),
        Section(
            "Data reaching the carrier",
            "By the craft that made the last hop.",
            chart(
                [line(name, hours, flow_mb[craft, -1].cumsum()) for craft, name in enumerate(names)],
                "time (h)",
                "so far (MB)",
            ),
        ),
        Section(
            "Memory",
            "At the end of each step.",
            chart(
                [line(name, hours, flow_mb[craft, craft]) for craft, name in enumerate(names)],
                "time (h)",
                "held (MB)",
            ),
        ),
        Section(
            "The search",
            "The baseline climbs what it could collect, most of which it cannot deliver.",
            chart(searches, "evaluations", "reward of the LP"),
        ),
        Section(
            "The two designs", "Whole observations, as planned.", table=_comparison(problem, design, baseline)
        ),
    ]


def _comparison(problem: Problem, *designs: Design) -> list[tuple[str, ...]]:
    """Table 2 of Rossi et al."""
    kinds = np.array([each.name for each in problem.instruments])
    made = [
        (
            kinds[each.offers.slot // problem.steps][chosen],
            np.concatenate([sortie.quality for sortie in each.sorties])[chosen],
        )
        for each in designs
        for chosen in [each.whole.share > 0.5]
    ]
    rows = [
        ("", "communication-aware", "agnostic"),
        ("Reward", *(f"{each.whole.reward:.2f}" for each in designs)),
    ]
    for kind in (None, *dict.fromkeys(kinds.tolist())):
        qualities = [quality if kind is None else quality[by == kind] for by, quality in made]
        cells = (f"{len(each)} at {each.mean():.3f}" if len(each) else "0" for each in qualities)
        rows.append((f"by {kind}" if kind else "Regions, at mean observability", *cells))
    return rows
