"""The sections that every flight's report ends with."""

from collections.abc import Sequence

import numpy as np

from covey.report.figures import chart, line
from covey.report.page import Section
from covey_flight.wire.messages import Event
from covey_sim.radio import Traffic

_MOST_EVENTS = 300
_MOST_POINTS = 1000


def traffic_section(traffic: Traffic) -> Section:
    traces = []
    for kind in sorted(traffic.by_kind):
        seconds, sizes = np.array(
            sorted((t, size) for (of, t), size in traffic.by_second.items() if of == kind)
        ).T
        shown = np.unique(np.linspace(0, len(seconds) - 1, _MOST_POINTS).astype(int))
        traces.append(
            line(
                kind,
                seconds[shown],
                sizes.cumsum()[shown] / 1e3,
                mode="lines+markers",
                marker={"size": 3},
                line={"shape": "hv"},
            )
        )
    frames = ", ".join(f"{count:,} {fate}" for fate, count in traffic.frames.items()) or "none"
    return Section(
        "Radio traffic", f"Frames: {frames}.", chart(traces, "time (s)", "sent so far (kB)", showlegend=True)
    )


def events_section(events: Sequence[tuple[str, Event]]) -> Section:
    rows = [(f"{event.t_s:.1f}", node, event.severity, event.text) for node, event in events[:_MOST_EVENTS]]
    caption = f"{len(rows):,} of {len(events):,}; events.csv has them all."
    return Section("Events", caption, table=[("t (s)", "node", "severity", "what"), *rows])
