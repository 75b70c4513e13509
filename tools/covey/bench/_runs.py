"""Runs the `covey` command in a process of its own, and watches its time and memory."""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from covey.run.results import read_result
from covey_flight.errors import RunError


def run(
    command: str,
    overrides: list[str],
    *flags: str,
    example: str = "formation-9",
    program: Sequence[str] = (sys.executable, "-m", "covey"),
) -> dict[str, Any]:
    """The summary, with `elapsed_s`, and `peak_mb` for all the run's processes together (Linux only)."""
    with tempfile.TemporaryDirectory() as out:
        settings = [f"--set={override}" for override in overrides]
        began, peak_mb = time.perf_counter(), 0.0
        arguments = [*program, command, example, "--out", out, *settings, *flags]
        with (
            Path(out, "log").open("wb") as log,
            subprocess.Popen(arguments, stdout=log, stderr=log) as process,
        ):
            while process.poll() is None:
                looked = time.perf_counter()
                peak_mb = max(peak_mb, proportional_mb(process.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    # Looking takes at most a fiftieth of a core.
                    process.wait(max(0.25, 50 * (time.perf_counter() - looked)))
        elapsed_s = time.perf_counter() - began
        if not Path(out, "summary.json").exists():
            raise RunError(f"covey {command} {example} failed: {Path(out, 'log').read_text()[-500:]}")
        return read_result(Path(out)).summary | {"elapsed_s": elapsed_s, "peak_mb": peak_mb}


def passed(summary: dict[str, Any]) -> dict[str, Any]:
    """For a benchmark that does not show failures itself: the time of a run that missed a limit means nothing."""
    if not summary["ok"]:
        raise RunError(f"a run in the benchmark missed a limit: {summary['misses'][0]}")
    return summary


def resident_mb(pid: int) -> float:
    return _size_mb(pid, "Rss")


def proportional_mb(pid: int) -> float:
    """Of a process and its descendants. A page that several share is divided among them, and so counts once."""
    children = []
    with contextlib.suppress(OSError):  # it may end at any moment
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            children += listing.read_text().split()
    return _size_mb(pid, "Pss") + sum(proportional_mb(int(child)) for child in children)


def _size_mb(pid: int, kind: str) -> float:
    try:
        found = re.search(rf"^{kind}: +(\d+) kB", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)
    except OSError:
        return 0.0
    return 1.024e-3 * int(found[1]) if found else 0.0
