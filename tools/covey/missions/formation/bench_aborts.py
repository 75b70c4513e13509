"""The nine craft, aborted at twenty times across their manoeuvre, with and without one craft off the air."""

import tempfile
from collections.abc import Iterator
from typing import Any

import covey
from covey.bench import BenchRow

_TIMES_S = range(150, 6000, 300)
_DEAF_S = 900.0  # well past the start of any way back


def measure() -> Iterator[BenchRow]:
    for example in ("formation-9", "formation-9-real"):
        baseline = f"Not aborted: {_separations([_flown(example, {})])}"
        for what, deaf_s in (("all hear", None), (f"one is deaf for {_DEAF_S:g} s", _DEAF_S)):
            flights = [aborted(example, t_s, deaf_s) for t_s in _TIMES_S]
            turned = sum("turns back" in each["manoeuvres"][0]["detail"] for each in flights)
            yield BenchRow(
                f"{example}, {what}", f"{_separations(flights)}; {turned} turn back", baseline, "75 m"
            )


def aborted(example: str, t_s: int, deaf_s: float | None) -> dict[str, Any]:
    """The summary. The craft take turns at going deaf, a second before the abort."""
    outage = {
        "kind": "radio-outage",
        "craft": f"sat{1 + t_s // 300 % 9}",
        "t_s": t_s - 1,
        "duration_s": deaf_s,
    }
    abort = {"t_s": t_s, "to": "ground", "command": "Abort"}
    return _flown(example, {"commands": [abort], "faults": [outage] if deaf_s else []})


def _flown(example: str, keys: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return covey.fly(covey.load(example, keys), folder, in_process=True).summary


def _separations(flights: list[dict[str, Any]]) -> str:
    flown_m, coasting_m = (
        min(each[key] for each in flights) for key in ("min_separation_m", "coast_separation_m")
    )
    return f"{flown_m:.1f} m in flight, {coasting_m:.0f} m coasting"
