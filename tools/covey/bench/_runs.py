"""Runs the `covey` command in a process of its own, and watches its time and memory."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from covey.run.results import read_result
from covey_flight.errors import RunError


def run(command: str, overrides: list[str], *flags: str, example: str = "formation-9") -> dict[str, Any]:
    """The summary, with `elapsed_s`, and `peak_mb` for all the run's processes together (Linux only)."""
    with tempfile.TemporaryDirectory() as out:
        settings = [f"--set={override}" for override in overrides]
        began, peak_mb = time.perf_counter(), 0.0
        arguments = [sys.executable, "-m", "covey", command, example, "--out", out, *settings, *flags]
        with (
            Path(out, "log").open("wb") as log,
            subprocess.Popen(arguments, stdout=log, stderr=log) as process,
        ):
            while process.poll() is None:
                peak_mb = max(peak_mb, resident_mb(process.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.25)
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
    """Of a process and its descendants. Shared pages count once for each, so this errs on the high side."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6 + sum(resident_mb(int(child)) for child in children)
