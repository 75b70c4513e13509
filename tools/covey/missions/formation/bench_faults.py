"""A campaign on four craft with real receivers and thrusters and passive safety, with one random fault in each run."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from covey.bench import BenchRow
from covey.missions.formation.bench_passive import FOUR_CRAFT
from covey_flight.errors import RunError
from covey_sim.faults import AnyFault

_RUNS = 1000
_SAFE_M, _PASSIVE_M, _TOLERANCE_M = (
    FOUR_CRAFT[f"formation.{key}_m"] for key in ("safe_distance", "passive_distance", "tolerance")
)
_FAULT_S, _FOR_GOOD_S = 120.0, 1e5  # a lost thruster never returns, since that is what passive safety is for
_NONE = "no fault"  # the baseline
KINDS = [fault.__struct_config__.tag for fault in get_args(AnyFault)]


def measure() -> Iterator[BenchRow]:
    with tempfile.TemporaryDirectory() as folder:
        yield from by_kind(-(-_RUNS // len(KINDS)), Path(folder))


def by_kind(runs: int, folder: Path) -> Iterator[BenchRow]:
    """Each kind has seeds of its own, and a campaign in the folder."""
    for number, kind in enumerate([*KINDS, _NONE]):
        flights = _campaign(kind, 1 + number * _RUNS, runs, folder / kind)
        false = sum(each["ok"] and not _within_limits(each) for each in flights)
        inside = sum(each["min_separation_m"] < _PASSIVE_M for each in flights)
        yield BenchRow(
            kind,
            f"{sum(each['ok'] for each in flights)} of {len(flights)} pass",
            f"{false} falsely; {inside} inside the passive distance; "
            f"least separation {min(each['min_separation_m'] for each in flights):.1f} m",
            "0 falsely" if kind == "stuck-thruster" else "0 and 0",
        )


def _within_limits(summary: dict[str, Any]) -> bool:
    """From the figures of truth, apart from the run's own verdict."""
    return bool(
        summary["min_separation_m"] >= _SAFE_M
        and summary["passive_separation_m"] >= _PASSIVE_M
        and summary["max_arrival_error_m"] <= _TOLERANCE_M
    )


def _campaign(kind: str, first_seed: int, runs: int, out: Path) -> list[dict[str, Any]]:
    fault = (
        f'random_faults=[{{kind="{kind}",duration_s={_FOR_GOOD_S if kind == "thruster-loss" else _FAULT_S}}}]'
    )
    keys = [f"{key}={json.dumps(value).replace(':', ' =')}" for key, value in FOUR_CRAFT.items()]
    settings = [f"--set={key}" for key in (*keys, f"seed={first_seed}", *([] if kind == _NONE else [fault]))]
    command = [
        sys.executable,
        "-m",
        "covey",
        "campaign",
        "formation-9-real",
        f"--runs={runs}",
        f"--out={out}",
    ]
    done = subprocess.run([*command, *settings], capture_output=True, text=True, check=False)
    summaries = [json.loads(path.read_bytes())["summary"] for path in (out / "runs").glob("*.json")]
    if len(summaries) < runs or not all("min_separation_m" in each for each in summaries):
        raise RunError(f"the campaign with {kind} did not finish: {(done.stdout + done.stderr)[-500:]}")
    return summaries
