"""The formations that the benchmarks fly, and a way to run one in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

NINE = ["environment.drag=false"]


def disc(count: int, start_m: float, target_m: float, mirrored: bool = False) -> list[str]:
    """Overrides for rings of 6, 12, 18 ... craft that change their spacing, and perhaps their tilt."""
    starts: list[str] = []
    targets: list[str] = []
    while count > 0:
        ring = len(starts) + 1
        common = f"count={min(count, 6 * ring)},energy_matched=false"
        starts.append(f"{{radius_m={ring * start_m},{common}}}")
        targets.append(
            f"{{radius_m={ring * target_m},phase_deg={11 * ring},mirrored={str(mirrored).lower()},{common}}}"
        )
        count -= 6 * ring
    rings = [f"formation.start=[{','.join(starts)}]", f"formation.target=[{','.join(targets)}]"]
    return [*NINE, *rings, "formation.safe_distance_m=50"]


def run(command: str, overrides: list[str], *flags: str, example: str = "formation-9") -> dict[str, Any]:
    """The summary, with `elapsed_s`, and `peak_mb` for all the run's processes together (Linux only)."""
    with tempfile.TemporaryDirectory() as out:
        settings = [f"--set={override}" for override in overrides]
        began, peak_mb = time.perf_counter(), 0.0
        arguments = [sys.executable, "-m", "covey", command, example, "--out", out, *settings, *flags]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak_mb = max(peak_mb, resident_mb(process.pid))
                time.sleep(0.25)
        summary = json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))
        return summary | {"elapsed_s": time.perf_counter() - began, "peak_mb": peak_mb}


def resident_mb(pid: int) -> float:
    """Of a process and its descendants. Shared pages count once for each, so this errs on the high side."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6 + sum(resident_mb(int(child)) for child in children)
