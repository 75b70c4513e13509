"""A proposal's picture and ephemerides, for an operator and for whoever screens it outside."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from covey.report.figures import bars, chart, colour, limit, line, scene, trace_3d
from covey.report.page import Section, render
from covey.run.keys import file_name
from covey_flight.errors import InputError
from covey_ground.formats.oem_export import write_oem
from covey_ground.missions.formation.review import Review, proposals_in
from covey_ground.ops.archive import Archive

_MOST_DRAWN = 300  # paths; more hide one another


def proposals_of(archive: Archive) -> list["ExportedReview"]:
    epoch = archive.fleet().epoch
    return [ExportedReview(each.terms, each.request, epoch) for each in proposals_in(archive)]


@dataclass(frozen=True)
class ExportedReview(Review):
    epoch: datetime

    def export(self, folder: Path) -> list[Path]:
        """Returns the files, the picture first."""
        request = self.request
        if not self.has_paths:
            raise InputError(f"{request.title} has no agreed paths to export; it is {request.phase.value}")
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / f"proposal-{request.number}.html"]
        paths[0].write_text(self._page(), encoding="utf-8")
        for craft in self.terms.vehicles:
            times_s, states, covariances = self.ephemeris(craft)
            paths.append(folder / f"proposal-{request.number}-{file_name(craft, '.oem')}")
            write_oem(
                paths[-1],
                craft,
                self.epoch,
                list(zip(times_s.tolist(), states.tolist(), strict=True)),
                covariances,
            )
        return paths

    def _page(self) -> str:
        figures = self.figures()
        headline = [
            ("Start", f"t = {figures['start_s']:,.0f} s"),
            ("Duration", f"{self.request.asked.duration_s:,.0f} s"),
            ("Delta-v", f"{figures['delta_v_m_s']:.4f} m/s"),
        ]
        labels = {"min": "Least separation", "coast": "Coasting after it", "passive": "If one craft stops"}
        for key, label in labels.items():
            if (distance_m := figures[f"{key}_separation_m"]) is not None:
                headline.append((label, f"{distance_m:.1f} m"))
        if figures["passive_risk"] is not None:
            headline.append(("Passive risk", f"{figures['passive_risk']:.2g}"))
        sections = [self._view(), _fuel(figures["craft"]), _burns(figures["craft"])]
        if len(self.paths) > 1:
            sections.insert(1, self._separation())
        return render(self.request.title.capitalize(), [], headline, sections, standing=figures["status"])

    def _view(self) -> Section:
        drawn = dict(list(self.paths.items())[:_MOST_DRAWN])
        traces = [
            trace_3d(name, path.states[:, :3].round(1), "lines", line={"color": colour(index), "width": 4})
            for index, (name, path) in enumerate(drawn.items())
        ]
        for label, knot, symbol in (("start", 0, "circle"), ("end", -1, "diamond-open")):
            points_m = np.array([path.states[knot, :3] for path in drawn.values()])
            marker = {"symbol": symbol, "size": 4, "color": "#1c2430"}
            traces.append(trace_3d(label, points_m, "markers", text=list(drawn), marker=marker))
        figure = scene(traces, ("radial (m)", "along track (m)", "cross track (m)"))
        return Section(
            "Paths", "As agreed, in the reference's rotating frame. Drag to turn it.", figure, wide=True
        )

    def _separation(self) -> Section:
        times_s = self.model.times_s
        traces = [
            line("closest pair", times_s[:-1], self.separations_m, line={"shape": "hv"}),
            limit("safe distance", (times_s[0], times_s[-1]), self.terms.safe_distance_m),
        ]
        caption = "Predicted, through the manoeuvre and for an orbit of coasting after it."
        return Section("Least separation", caption, chart(traces, "time (s)", "distance (m)"))


def _fuel(craft: list[dict[str, Any]]) -> Section:
    movers = [row for row in craft if row["takes_part"]]
    names = [row["craft"] for row in movers]
    traces = [bars("planned", names, [row["delta_v_m_s"] for row in movers])]
    # A craft with no budget has no end to its fuel.
    if any(np.isfinite(left_m_s := [row["fuel_left_m_s"] for row in movers])):
        traces.append(bars("left before it", names, left_m_s))
    return Section("Fuel", "What each craft is to spend.", chart(traces, "", "delta-v (m/s)"))


def _burns(craft: list[dict[str, Any]]) -> Section:
    rows = [
        (
            row["craft"],
            row["slot"],
            f"{burn['from_s']:,.0f}",
            f"{burn['until_s']:,.0f}",
            f"{burn['delta_v_m_s']:.4f}",
        )
        for row in craft
        for burn in row["burns"]
    ]
    header = ("craft", "slot", "from (s)", "until (s)", "delta-v (m/s)")
    return Section(
        "Slots and burns", "Feedback adds small trims in flight.", table=[header, *rows], wide=True
    )
