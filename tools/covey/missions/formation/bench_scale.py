"""Time, bytes and memory from 9 to 1,000 craft. It also writes a page of plots to the working folder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from covey.bench import BenchRow
from covey.bench._runs import run
from covey.bench._swarms import disc
from covey.report.figures import axis, chart, line
from covey.report.page import Section, render

_COUNTS = (9, 30, 100, 300, 1000)
_PAGE = Path("formation-scale.html")


def measure() -> Iterator[BenchRow]:
    flown = run("fly", disc(300, 90, 65), "--in-process")
    speed, peak_gb = 6000 / flown["elapsed_s"], flown["peak_mb"] / 1e3
    measured = f"{speed:.0f}x real time, {peak_gb:.1f} GB, {flown['delta_v_m_s']:.2f} m/s"
    bound = f"bound {flown['delta_v_bound_m_s']:.2f} m/s"
    yield BenchRow("disc-300 flown in one process", measured if flown["ok"] else "missed", bound, "30x")

    plans = [run("plan", disc(count, 90, 65)) for count in _COUNTS]
    sent_kb = np.array([(plan["crosslink_bytes"] + plan["downlink_bytes"]) / 1e3 for plan in plans]) / _COUNTS
    for count, plan, each_kb in zip(_COUNTS, plans, sent_kb, strict=True):
        measured = f"{plan['wall_s']:.0f} s, {plan['peak_mb'] / 1e3:.2f} GB, {each_kb:.1f} kB sent a craft"
        target = {300: "3x the bytes", 1000: "4 GB"}.get(count, "")
        yield BenchRow(
            f"disc of {count} planned",
            measured if plan["ok"] else "no safe plan",
            f"{each_kb / sent_kb[1]:.1f}x the bytes of 30",
            target,
        )
    curves = {
        "planning time (s)": np.array([plan["wall_s"] for plan in plans]) / _COUNTS,
        "sent (kB)": sent_kb,
        "memory (MB)": np.array([plan["peak_mb"] for plan in plans]) / _COUNTS,
    }
    sections = [
        Section(
            f"Per craft: {name}",
            "Discs of equal density, planned in one process.",
            chart(
                [line(name, _COUNTS, values, mode="lines+markers")], "", name, xaxis=axis("craft", type="log")
            ),
        )
        for name, values in curves.items()
    ]
    _PAGE.write_text(
        render("Formation scale", [miss for plan in plans for miss in plan["misses"]], [], sections),
        encoding="utf-8",
    )
    yield BenchRow("plots", str(_PAGE))
